"""Why the most unusual rows are so."""

from typing import NamedTuple

import numpy as np

from sktbm._algorithms.block_model.fitted.lifts import to_lifts
from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.relations import related_pairs
from sktbm._explain.report.formats import HUGE, ratio
from sktbm._explain.report.rows import ROWS_EACH, Unusual
from sktbm._tensor.profiles import locate_cells
from sktbm._text import shorten, spell

_MOST_REASONS = 8
_LONGEST_VALUE = 80


class Reason(NamedTuple):
    """Some modes with their clusters, and their lift, or None if they never meet."""

    block: tuple[tuple[int, int], ...]
    lift: str | None
    is_one_of_several: bool


class Rows(NamedTuple):
    """The first rows with one reason, by position, with their values in `modes`."""

    reason: Reason
    modes: list[int]
    rows: list[tuple[int, list[str]]]
    n_more: int


def group_unusual(
    clusters: TableClusters, unusual: list[Unusual], most_columns: int
) -> list[Rows]:
    """Gather the rows by their reason; of a wide table, show only its columns."""
    by_reason: dict[Reason, list[Unusual]] = {}
    for own, pair in zip(unusual, _rarest_pairs(clusters, unusual), strict=True):
        by_reason.setdefault(_reason(clusters, own, *pair), []).append(own)
    found, order = [], len(clusters.counts)
    for reason, blocks in list(by_reason.items())[:_MOST_REASONS]:
        modes = list(range(order))
        if order > most_columns:
            modes = [mode for mode, _ in reason.block[:most_columns]]
        # A row's weight comes after its values.
        rows = [
            (
                at,
                [
                    shorten(spell(v), _LONGEST_VALUE)
                    for v in [*(row[m] for m in modes), *row[order:]]
                ],
            )
            for at, row in [row for own in blocks for row in own.rows][:ROWS_EACH]
        ]
        n_more = sum(own.n_rows for own in blocks) - len(rows)
        found.append(Rows(reason, modes, rows, n_more))
    return found


def _rarest_pairs(
    clusters: TableClusters, unusual: list[Unusual]
) -> list[tuple[float, tuple[int, ...], bool]]:
    """Give for each block a pair's lift, its modes, and whether it never occurs."""
    if not unusual:
        return []
    blocks = np.transpose([own.block for own in unusual])
    is_known = blocks < np.array(clusters.counts)[:, None]
    rarest: list[tuple[float, tuple[int, ...], bool]] = [(np.inf, (), False)]
    rarest *= len(unusual)
    for pair in related_pairs(clusters):
        found = clusters.lifts.of_blocks(pair)
        places = locate_cells(blocks[list(pair)], found.coords)
        lifts = np.append(found.lifts, found.smoothing)[places]
        for at in np.flatnonzero(is_known[list(pair)].all(axis=0)):
            rarest[at] = min(rarest[at], (lifts[at], pair, places[at] < 0))
    return rarest


def _reason(
    clusters: TableClusters,
    unusual: Unusual,
    lift: float,
    modes: tuple[int, ...],
    is_new: bool,
) -> Reason:
    """Name the pair of clusters that makes a block rare, or else all of them."""
    block, counts = unusual.block, clusters.counts
    # A pair is the reason if it accounts for half of the log lift.
    is_partial = 2 * np.log(lift) > unusual.log_lift
    is_one_of_several = bool(is_partial and clusters.lifts.is_sparse and lift < 1)
    if is_partial and not is_one_of_several:
        lift = float(to_lifts(unusual.log_lift))
        modes = tuple(m for m, count in enumerate(counts) if count > max(block[m], 1))
        seen = clusters.lifts.core.coords[list(modes)].T
        is_new = not (seen == [block[mode] for mode in modes]).all(axis=1).any()
    bound = None if is_new else ratio(max(lift, 1 / HUGE))
    return Reason(tuple((m, block[m]) for m in modes), bound, is_one_of_several)
