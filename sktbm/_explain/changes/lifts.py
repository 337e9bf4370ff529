"""Changes in how often the clusters of two columns meet."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.partition import indicator
from sktbm._explain.changes.census import Census, Pair
from sktbm._explain.changes.change import Change, main_part
from sktbm._explain.changes.comparison import Comparison
from sktbm._explain.changes.significance import Rate, evidence, matters

_LEAST_RATIO = 1.1
# The values of a cluster differ, so the rows of one value's burst correlate this much.
_LIKENESS = 0.1
# A pair of columns lists this many lifts at most.
_MOST_LIFTS = 5
# In a cluster with less of the rows, a rate must change by more to matter.
_LARGE_CLUSTER = 0.25


def lifts(
    comparison: Comparison, pair: Pair, is_told: dict[int, np.ndarray]
) -> Iterator[Change]:
    """Find two clusters that have each changed how much it goes with the other.

    A lift also moves when one of them merely grows, or by the values that `is_told`
    marks, which is no news of the pair.
    """
    clusters, before, after = comparison.clusters, comparison.before, comparison.after
    old = _without_told(comparison, before, pair, is_told)
    new = _without_told(comparison, after, pair, is_told)
    if not (old.nnz and new.nnz):
        return
    cells = np.array((old + new).nonzero())
    if clusters.layout.symmetric and pair[1] in clusters.layout.group_of(pair[0]):
        cells = cells[:, cells[0] <= cells[1]]
    first, last = _lifts(before.blocks[pair], cells), _lifts(after.blocks[pair], cells)
    signs = np.sign(last - first)
    is_listed = np.maximum(first, last) >= _LEAST_RATIO * np.minimum(first, last)

    shifts = _optimism(comparison, pair, old, cells)
    later_shifts = _optimism(comparison, pair, new, cells)
    floors = np.maximum(
        *(
            comparison.floors(mode, clusters.labels[mode])[at]
            for mode, at in zip(pair, cells, strict=True)
        )
    )
    is_sure, moves, effects = np.zeros(len(signs), bool), np.ones(len(signs)), []
    for axis, (mode, other) in enumerate([pair, pair[::-1]]):
        earlier = _rate(old, cells, axis, shifts, signs)
        later = _rate(new, cells, axis, later_shifts, -signs)
        dispersion = comparison.of_partner((mode, other))
        dispersion += _LIKENESS * (comparison.dispersion - dispersion)
        scores = signs * evidence(
            earlier, later, np.maximum(dispersion, floors), floors
        )
        # This turns a rate within a cluster into a share of all rows.
        weights = (earlier.total / before.total + later.total / after.total) / 2
        scale = np.minimum(weights / _LARGE_CLUSTER, 1)
        is_notable = matters(scale * earlier.share, scale * later.share)
        is_sure |= is_notable & (scores > comparison.threshold(2 * len(signs)))
        earlier, later = (_rate(blocks, cells, axis, 0, signs) for blocks in (old, new))
        moves = np.minimum(moves, weights * abs(later.share - earlier.share))
        effects.append(signs * (_log_odds(later, floors) - _log_odds(earlier, floors)))
    # A block's own change moves its odds in both clusters, and growth in only one.
    is_listed &= is_sure & (np.min(effects, axis=0) > np.max(effects, axis=0) / 3)

    mode, rates = pair[0], _rate(before.blocks[pair], cells, 0, 0, signs).share
    listed = np.flatnonzero(is_listed)
    listed = listed[np.argsort(-moves[listed].round(12), kind="stable")]
    for place in listed[:_MOST_LIFTS]:
        cluster, other = cells[:, place].tolist()
        members = np.flatnonzero(clusters.labels[mode] == cluster)
        rows = after.profiles[pair][members]
        rises = rows[:, [other]].toarray()[:, 0] - rows.sum(axis=1) * rates[place]
        yield Change(
            "lift",
            mode,
            first[place],
            last[place],
            moves[place],
            clusters.vocabularies[mode],
            *main_part(members, signs[place] * rises),
            cluster,
            pair[1],
            other,
        )


def _without_told(
    comparison: Comparison, rows: Census, pair: Pair, is_told: dict[int, np.ndarray]
) -> sp.csr_array:
    """Give the blocks of some `rows`, less those of the values that were told."""
    blocks, labels = rows.blocks[pair], comparison.clusters.labels
    for modes in pair, pair[::-1]:
        mode = modes[0]
        left_out = is_told[comparison.role_of(mode)]
        # An undirected tie has one profile for both of its ends.
        is_mirrored = comparison.role_of(pair[0]) == comparison.role_of(pair[1])
        profiles = rows.profiles.get(pair if is_mirrored else modes)
        if profiles is not None and left_out.any():
            lost = indicator(labels[mode]) @ sp.diags_array(1.0 * left_out) @ profiles
            blocks = (blocks - (lost if modes == pair else lost.T)).maximum(0)
    return sp.csr_array(blocks)


def _by_chance(blocks: sp.csr_array, cells: np.ndarray) -> np.ndarray:
    rows, columns = blocks.sum(axis=1), blocks.sum(axis=0)
    return rows[cells[0]] * columns[cells[1]] / rows.sum()


def _lifts(blocks: sp.csr_array, cells: np.ndarray) -> np.ndarray:
    by_chance = _by_chance(blocks, cells)
    return blocks[cells[0], cells[1]] / np.where(by_chance > 0, by_chance, np.nan)


def _rate(
    blocks: sp.csr_array,
    cells: np.ndarray,
    axis: int,
    shifts: np.ndarray | float,
    signs: np.ndarray,
) -> Rate:
    """Give the blocks' rates in their clusters along `axis`, as far as can be sure.

    Where chance lies in the direction of `signs`, the hits move there by `shifts`.
    """
    hits = blocks[cells[0], cells[1]]
    gaps = signs * (_by_chance(blocks, cells) - hits)
    hits = hits + np.nan_to_num(signs * np.clip(gaps, 0, shifts))
    return Rate(hits, blocks.sum(axis=1 - axis)[cells[axis]])


def _row_shares(matrix: sp.csr_array) -> sp.csr_array:
    return sp.csr_array(sp.diags_array(Rate(1, matrix.sum(axis=1)).share) @ matrix)


def _log_odds(rate: Rate, row: np.ndarray) -> np.ndarray:
    return np.log(rate.hits + row / 2) - np.log(rate.total - rate.hits + row / 2)


def _optimism(
    comparison: Comparison, pair: Pair, blocks: sp.csr_array, cells: np.ndarray
) -> np.ndarray:
    """Give how far from chance each block may be only because its rows chose labels."""
    clusters, by_chance = comparison.clusters, _by_chance(blocks, cells)
    shifts = np.zeros(len(by_chance))
    for axis, mode in enumerate(pair):
        labels, seen = clusters.labels[mode], clusters.vocabularies[mode]
        n_rows, at = seen.n_rows[: seen.size], cells[axis]
        totals = np.bincount(labels, n_rows)
        oriented = sp.csr_array(blocks.T) if axis else blocks
        sizes = oriented.sum(axis=1)[at]
        # Some values belong to other clusters, and their later rows will show it. Their
        # earlier rows were chosen to hide it, so allow three times as much.
        memberships = clusters.model.clusterings[mode].memberships
        if memberships is not None:
            mixing = indicator(labels) @ sp.diags_array(1.0 * n_rows) @ memberships
            profiles = _row_shares(oriented)
            errors = _row_shares(mixing) @ profiles - profiles
            shifts += 3 * sizes * abs(errors[at, cells[1 - axis]])
        # Where a burst fixes both values, the fit may have taken it for a habit. That
        # moves a value by up to two standard errors.
        bursts = min(map(comparison.of_column, pair))
        excess = (
            bursts / comparison.floor - 1 if 2 * bursts > comparison.dispersion else 0
        )
        rates = Rate(by_chance + blocks[cells[0], cells[1]], 2 * sizes).share
        errors = (np.bincount(labels, np.sqrt(n_rows)) / totals)[at]
        shifts += 2 * sizes * errors * np.sqrt(max(excess, 0) * rates * abs(1 - rates))
    return shifts
