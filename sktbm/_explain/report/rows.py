"""What a report takes from the rows, part by part: their fit, times and oddities."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._algorithms.table_clusters.rows import blocks_of
from sktbm._explain.changes import census
from sktbm._explain.labels import Texts
from sktbm._explain.report.rare import MOST_RARE, Rare, find_rare
from sktbm._explain.report.unusual import MOST_ROWS, Unusual, find_unusual
from sktbm._explain.surprises import read_cells
from sktbm._table.bins import Bins
from sktbm._table.parts import Part, Table, itemwise
from sktbm._table.vocabulary import positions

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


class Findings(NamedTuple):
    """`totals` are the rows, those with unseen values, the weight and its log lift.

    `activity` has, by time mode and mode, the weights by step of the clusters shown,
    and last of all other rows.
    """

    totals: np.ndarray
    activity: dict[tuple[int, int], np.ndarray]
    unusual: list[Unusual]
    rare: list[Rare]
    counts: census.Counts


def find_timelines(clusters: TableClusters, table: Table) -> dict[int, Timeline]:
    """Lay out an axis for the first few time columns that have rows."""
    timed = {
        mode: seen.bins
        for mode, seen in enumerate(clusters.vocabularies)
        if seen.bins is not None and seen.bins.kind == "times"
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
    return [np.append(of_part[:1], of_part[-1:]) for of_part in keys]


def _examine(
    clusters: TableClusters,
    timelines: dict[int, Timeline],
    shown: list[np.ndarray],
    texts: Texts,
    part: Part,
) -> Findings:
    cells = positions(clusters.vocabularies, part)
    blocks, weights = blocks_of(clusters, cells), part.weights.astype(np.float64)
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
        for mode, of_rows in enumerate(blocks):
            shape = len(shown[mode]) + 1, timeline.n_steps
            slots = np.full(clusters.counts[mode] + 1, len(shown[mode]))
            slots[shown[mode]] = np.arange(len(shown[mode]))
            at = slots[of_rows[has_time]] * shape[1] + steps
            sums = np.bincount(at, weights[has_time], shape[0] * shape[1])
            activity[time, mode] = sums.reshape(shape)

    cells = read_cells(clusters, part)
    return Findings(
        np.array(totals, dtype=np.float64),
        activity,
        find_unusual(clusters, cells, texts, part),
        find_rare(clusters, cells, texts, part),
        census.count(clusters, False, part),
    )


def _join(first: Findings, second: Findings) -> Findings:
    offset = int(first.totals[0])
    unusual = [row._replace(at=offset + row.at) for row in second.unusual]
    rare = [row._replace(at=offset + row.at) for row in second.rare]
    return Findings(
        first.totals + second.totals,
        {
            key: weights + second.activity[key]
            for key, weights in first.activity.items()
        },
        sorted(first.unusual + unusual)[:MOST_ROWS],
        sorted(first.rare + rare)[:MOST_RARE],
        census.add(first.counts, second.counts),
    )
