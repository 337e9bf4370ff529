"""What a report takes from the rows, part by part: their fit, times and oddities."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.labels import Texts
from sktbm._table.backends import take
from sktbm._table.bins import Bins
from sktbm._table.parts import Part, Table, itemwise

_UNUSUAL_BELOW = 0.5
_MOST_UNUSUAL = 24
ROWS_EACH = 5
_MOST_TIMELINES = 3
# The steps of all timelines together; each may still show the hours of a week.
_MOST_STEPS = 400


class Timeline(NamedTuple):
    """An axis of `n_steps`, each of `width` bins, between two bins' keys."""

    bins: Bins
    first: int
    last: int
    n_steps: int
    width: int = 1

    def steps(self, keys: np.ndarray) -> np.ndarray:
        """Give each bin's step, so that a gap in time is a gap on the axis."""
        return self.bins.distances(keys, self.first) // self.width


class Unusual(NamedTuple):
    """A block with a low lift, its number of rows, and the first few by position."""

    log_lift: float
    block: tuple[int, ...]
    n_rows: int
    rows: list[tuple[int, list[Any]]]


class Findings(NamedTuple):
    """`totals` are the rows, those with unseen values, the weight and its log lift.

    `activity` has, by time mode and mode, the weights by step of the clusters shown,
    and last of all other rows.
    """

    totals: np.ndarray
    activity: dict[tuple[int, int], np.ndarray]
    unusual: list[Unusual]


def find_timelines(clusters: TableClusters, table: Table) -> dict[int, Timeline]:
    """Lay out an axis for the first few time columns that have rows."""
    timed = {
        mode: own.bins
        for mode, own in enumerate(clusters.vocabularies)
        if own.bins is not None and own.bins.kind == "times"
    }
    timed = dict(list(timed.items())[:_MOST_TIMELINES])
    # A cycle's axis is known without a pass over the rows.
    spans = {mode: bins for mode, bins in timed.items() if not bins.period}
    found = table.reduce(partial(_ends, spans), itemwise(np.union1d)) if spans else []
    ends = dict(zip(spans, found, strict=True))
    timelines = {}
    for mode, bins in timed.items():
        if bins.period:
            timelines[mode] = Timeline(bins, 0, bins.period - 1, bins.period)
        elif len(keys := ends[mode]):
            n_bins = int(bins.distances(keys, keys.min()).max()) + 1
            width = -(-n_bins // (_MOST_STEPS // len(timed)))
            first, last = int(keys.min()), int(keys.max())
            timelines[mode] = Timeline(bins, first, last, -(-n_bins // width), width)
    return timelines


def examine(
    clusters: TableClusters,
    table: Table,
    timelines: dict[int, Timeline],
    shown: list[np.ndarray],
    texts: Texts,
) -> Findings:
    """Go through the rows once, following the `shown` clusters of each column."""
    return table.reduce(partial(_examine, clusters, timelines, shown, texts), _join)


def _ends(timed: dict[int, Bins], part: Part) -> list[np.ndarray]:
    keys = (part.columns[mode].keys(bins).keys for mode, bins in timed.items())
    return [np.append(own[:1], own[-1:]) for own in keys]


def _examine(
    clusters: TableClusters,
    timelines: dict[int, Timeline],
    shown: list[np.ndarray],
    texts: Texts,
    part: Part,
) -> Findings:
    blocks, weights = clusters.blocks_of_rows(part), part.weights.astype(np.float64)
    logs, places = clusters.lifts.of_cells(blocks)
    is_unseen = np.equal(np.transpose(blocks), clusters.counts).any(1) & (weights > 0)
    totals = (
        len(weights),
        is_unseen.sum(),
        weights.sum(),
        logs[places] @ weights,
    )

    activity = {}
    for time, timeline in timelines.items():
        keys, codes = part.columns[time].keys(timeline.bins)
        steps, has_time = timeline.steps(keys)[codes[codes >= 0]], codes >= 0
        for mode, own in enumerate(blocks):
            shape = len(shown[mode]) + 1, timeline.n_steps
            slots = np.full(clusters.counts[mode] + 1, len(shown[mode]))
            slots[shown[mode]] = np.arange(len(shown[mode]))
            cells = slots[own[has_time]] * shape[1] + steps
            sums = np.bincount(cells, weights[has_time], shape[0] * shape[1])
            activity[time, mode] = sums.reshape(shape)

    unusual = []
    indices = {m: clusters.vocabularies[m].positions(part.columns[m]) for m in texts}
    for place in np.argsort(logs, kind="stable")[:_MOST_UNUSUAL]:
        if logs[place] < np.log(_UNUSUAL_BELOW):
            at = np.flatnonzero(places == place)
            columns = [*part.layout.modes, part.layout.values]
            values = [
                take(part.table, c, at[:ROWS_EACH]) for c in columns if c is not None
            ]
            for mode, own in indices.items():
                values[mode] = list(map(texts[mode].get, own[at], values[mode]))
            rows = list(
                zip(at.tolist(), map(list, zip(*values, strict=True)), strict=False)
            )
            block = tuple(int(own[at[0]]) for own in blocks)
            unusual.append(Unusual(logs[place], block, len(at), rows))
    return Findings(np.array(totals, dtype=np.float64), activity, unusual)


def _join(first: Findings, second: Findings) -> Findings:
    unusual = {own.block: own for own in first.unusual}
    for log_lift, block, n_rows, rows in second.unusual:
        earlier = unusual.get(block, Unusual(log_lift, block, 0, []))
        rows = earlier.rows + [(int(first.totals[0]) + at, own) for at, own in rows]
        n_rows += earlier.n_rows
        unusual[block] = Unusual(log_lift, block, n_rows, rows[:ROWS_EACH])
    return Findings(
        first.totals + second.totals,
        {key: own + second.activity[key] for key, own in first.activity.items()},
        sorted(unusual.values())[:_MOST_UNUSUAL],
    )
