"""How often two indices meet, by their leaves' counts and by their own.

Two indices meet as often as their leaves do, times a factor for each: how much more
often it has met the other's leaf than its own leaf has. Every such factor is an
empirical Bayes estimate, ``(seen + prior) / (expected + prior)``, with the prior that
best predicts an event left out.

Ties that only repeat make no leaves in the fit, but they do make a cell usual. So here
a busy index is a leaf of its own, whose lifts are those of the fit's leaf times one
more such factor.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.partition import (
    Labels,
    consecutive,
    indicator,
    narrowed,
)
from sktbm._tensor import MemoryTensor

# An index keeps its counts with this many leaves of each other mode, so that a stored
# model grows with the indices and not with the events.
_MOST_LEAVES = 32
# An index with this share of the events is busy, as is each of a few indices.
_BUSY = 1 / 128
# Unless that adds so much to some pair's mean log lift, it only makes a model larger.
_LEAST_GAIN = 0.005
_PRIORS = 2.0 ** np.arange(16, -9, -1)
# This many events choose among those.
_SAMPLE = 1 << 13
# Counts are stored in 32 bits, whatever the range of the weights.
MOST_EVENTS = 1e25


class ValueCounts(NamedTuple):
    """Each index's events with the leaves that it meets most, as a CSR matrix."""

    counts: np.ndarray
    leaves: np.ndarray
    starts: np.ndarray
    # What it has with the other leaves, over what is expected there.
    rest: np.ndarray
    prior: float

    def matrix(self, n_leaves: int) -> sp.csr_array:
        """Give the counts, indices × leaves."""
        shape = len(self.rest), n_leaves
        return sp.csr_array((self.counts, self.leaves, self.starts), shape)


class PairCounts(NamedTuple):
    """The events of two modes by leaf, and by index for each axis that keeps those."""

    modes: tuple[int, int]
    blocks: sp.csr_array
    prior: float
    value_counts: list[ValueCounts | None]
    # The pair of the fit's own leaves, and for each axis the one that a leaf is in.
    above: "PairCounts | None" = None
    parents: Sequence[np.ndarray] = ()

    @classmethod
    def of_blocks(
        cls,
        modes: tuple[int, int],
        blocks: sp.csr_array,
        parents: Sequence[np.ndarray] = (),
    ) -> "PairCounts":
        """Fit the prior of the leaves alone."""
        pair = cls(modes, blocks.astype(np.float32).sorted_indices(), 0, [None, None])
        if any(map(_has_busy_apart, parents)):
            sums = indicator(parents[0]) @ blocks @ indicator(parents[1]).T
            above = cls.of_blocks(modes, sp.csr_array(sums))
            pair = pair._replace(above=above, parents=parents)
        return pair._replace(prior=pair.fit_block_prior()[0])

    def by_chance(self, leaves: Sequence[np.ndarray]) -> np.ndarray:
        """Give the events that independence would put in some blocks."""
        totals = [self.blocks.sum(axis=axis, dtype=np.float64) for axis in (1, 0)]
        return totals[0][leaves[0]] * totals[1][leaves[1]] / totals[0].sum()

    def lifts(self, leaves: Sequence[np.ndarray]) -> np.ndarray:
        """Give the lifts of some blocks."""
        seen, above = _at(self.blocks, *leaves), self._lifts_above(leaves)
        return above * _factor(seen, self.by_chance(leaves) * above, self.prior)

    def shares(self, axis: int) -> np.ndarray:
        """Give each leaf's share of the events."""
        totals = self.blocks.sum(axis=1 - axis, dtype=np.float64)
        return totals / totals.sum()

    def log_lifts(
        self, cells: list[np.ndarray], labels: Labels, totals: list[np.ndarray]
    ) -> np.ndarray:
        """Judge pairs of indices; the `labels` and `totals` are of all modes."""
        leaves = [labels[m][at] for m, at in zip(self.modes, cells, strict=True)]
        lifts = self.lifts(leaves)
        logs = np.log(lifts)
        for axis, at in enumerate(cells):
            if counts := self.value_counts[axis]:
                others, shares = leaves[1 - axis], self.shares(1 - axis)
                events = np.maximum(totals[self.modes[axis]][at] - 1, 0)
                expected = events * shares[others] * lifts
                seen = _at(counts.matrix(len(shares)), at, others)
                seen = np.where(seen > 0, seen, 1 + counts.rest[at] * expected)
                logs += np.log(_factor(seen, expected, counts.prior))
        return logs.astype(np.float32)

    def fit_block_prior(self) -> tuple[float, float]:
        """Give the best prior for the blocks' factors, and its gain in log lift."""
        *leaves, seen, counts = _some_events(self.blocks)
        expected = self.by_chance(leaves) * self._lifts_above(leaves)
        return _fit_prior(seen, expected, counts)

    def fit_value_prior(
        self, axis: int, profiles: sp.csr_array, labels: np.ndarray
    ) -> tuple[float, float]:
        """Do the same for the indices of an axis, given their events by leaf."""
        indices, others, seen, counts = _some_events(profiles)
        events = np.maximum(profiles.sum(axis=1)[indices] - 1, 0)
        expected = events * self._rates(axis, labels[indices], others)
        return _fit_prior(seen, expected, counts)

    def count_values(
        self, axis: int, profiles: sp.csr_array, labels: np.ndarray
    ) -> ValueCounts:
        """Keep the largest of those events, and sum up the others."""
        kept, rest = largest_entries(profiles, _MOST_LEAVES), np.zeros(len(labels))
        cut = np.flatnonzero(np.diff(profiles.indptr) > _MOST_LEAVES)
        if len(cut):
            cells = kept[cut].tocoo()
            rates = self._rates(axis, labels[cut[cells.row]], cells.col)
            covered = np.bincount(cells.row, rates)
            left = 1 - cells.sum(axis=1) / profiles.sum(axis=1)[cut]
            rest[cut] = left / np.maximum(1 - covered, left / 10 + 1e-9)
        stored = kept.data.astype("f4"), narrowed(kept.indices), narrowed(kept.indptr)
        prior, _ = self.fit_value_prior(axis, profiles, labels)
        return ValueCounts(*stored, rest.astype(np.float16), prior)

    def _rates(self, axis: int, leaves: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Give the chance that an event of one of `leaves` is with one of `others`."""
        blocks = [others, leaves] if axis else [leaves, others]
        return self.shares(1 - axis)[others] * self.lifts(blocks)

    def _lifts_above(self, leaves: Sequence[np.ndarray]) -> Any:
        if not self.above:
            return 1.0
        return self.above.lifts(list(map(np.take, self.parents, leaves)))


def fit_pairs(
    tensor: MemoryTensor, unit: float, labels: Labels, pairs: list[tuple[int, int]]
) -> tuple[Labels, list[PairCounts]]:
    """Count the events of `pairs`, and give the leaves that they are counted by."""
    split = list(map(_with_busy_apart, labels, tensor.degrees))
    leaves, parents = [both[0] for both in split], [both[1] for both in split]
    # By two modes: the events of the first one's indices with the second one's leaves.
    profiles = {
        (mode, other): _count_events(tensor, unit, mode, other, leaves[other])
        for modes in pairs
        for mode, other in (modes, modes[::-1])
    }

    def of_leaves(modes: tuple[int, int]) -> PairCounts:
        blocks = sp.csr_array(indicator(leaves[modes[0]]) @ profiles[modes])
        return PairCounts.of_blocks(modes, blocks, [parents[mode] for mode in modes])

    def axes_with_values(pair: PairCounts) -> Iterator[tuple[int, int, int]]:
        for axis, (mode, other) in enumerate([pair.modes, pair.modes[::-1]]):
            if leaves[mode].max() + 1 < len(leaves[mode]):
                yield axis, mode, other

    # Busy indices stay apart only in the modes where that predicts better.
    gains = np.zeros(len(labels))
    for pair in map(of_leaves, pairs):
        if pair.above:
            np.maximum.at(gains, list(pair.modes), pair.fit_block_prior()[1])
        for axis, mode, other in axes_with_values(pair):
            _, gain = pair.fit_value_prior(axis, profiles[mode, other], leaves[mode])
            gains[other] = max(gains[other], gain)
    for mode in np.flatnonzero(gains <= _LEAST_GAIN).tolist():
        joins = indicator(parents[mode]).T
        for modes in profiles:
            if modes[1] == mode:
                profiles[modes] = (profiles[modes] @ joins).sorted_indices()
        leaves[mode], parents[mode] = labels[mode], np.arange(joins.shape[1])

    fitted = list(map(of_leaves, pairs))
    for pair in fitted:
        for axis, mode, other in axes_with_values(pair):
            counts = pair.count_values(axis, profiles[mode, other], leaves[mode])
            pair.value_counts[axis] = counts
    return leaves, fitted


def largest_entries(matrix: sp.csr_array, most: int) -> sp.csr_array:
    """Keep the `most` largest entries in each row of a positive matrix, sorted."""
    matrix = matrix.sorted_indices()
    lengths = np.diff(matrix.indptr)
    if lengths.max(initial=0) > most:
        rows = np.repeat(np.arange(len(lengths)), lengths)
        # The bits of positive floats sort as the numbers do.
        keys = (rows << 32) - matrix.data.astype(np.float32).view(np.int32)
        ranks = np.arange(len(rows)) - matrix.indptr[rows]
        matrix.data[np.argsort(keys, kind="stable")[ranks >= most]] = 0
        matrix.eliminate_zeros()
    return matrix


def _count_events(
    tensor: MemoryTensor, unit: float, mode: int, other: int, leaves: np.ndarray
) -> sp.csr_array:
    """Count the events of each index of `mode` with the `leaves` of the `other`."""
    bins = [leaves if m == other else None for m in range(tensor.order)]
    sums, (met,) = tensor.profiles(bins, mode)
    sums.sort_indices()
    events = np.minimum(sums.data / unit, MOST_EVENTS)
    shape = tensor.shape[mode], leaves.max() + 1
    return sp.csr_array((events, met[sums.indices], sums.indptr), shape)


def _has_busy_apart(parents: np.ndarray) -> bool:
    return bool(parents.max() + 1 < len(parents))


def _with_busy_apart(
    labels: np.ndarray, degrees: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each busy index a leaf of its own, and each leaf the one that it was in."""
    is_busy = (degrees >= _BUSY * degrees.sum()) | (len(labels) <= _MOST_LEAVES)
    apart = consecutive(np.where(is_busy, labels.max() + np.cumsum(is_busy), labels))
    parents = np.empty(apart.max() + 1, np.intp)
    parents[apart] = labels
    return apart, narrowed(parents)


def _factor(seen: Any, expected: Any, prior: Any) -> np.ndarray:
    """Leave an event out, or a lone odd row of the training table would be usual."""
    return (np.maximum(seen - 1, 0) + prior) / (expected + prior)


def _some_events(matrix: sp.csr_array) -> tuple[np.ndarray, ...]:
    """Give the rows, columns and entries of evenly spaced events, and their numbers."""
    ends = np.cumsum(matrix.data, dtype=np.float64)
    places = np.searchsorted(ends, (np.arange(_SAMPLE) + 0.5) * ends[-1] / _SAMPLE)
    places, counts = np.unique(places, return_counts=True)
    rows = np.searchsorted(matrix.indptr, places, side="right") - 1
    return rows, matrix.indices[places], matrix.data[places], counts


def _fit_prior(
    seen: np.ndarray, expected: np.ndarray, counts: np.ndarray
) -> tuple[float, float]:
    """Give the prior with the highest mean log factor, and that mean."""
    gains = np.log(_factor(seen, expected, _PRIORS[:, None])) @ counts / counts.sum()
    return float(_PRIORS[gains.argmax()]), float(gains.max())


def _at(matrix: sp.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    # SciPy gives a sparse result for no cells.
    return matrix[rows, columns] if len(rows) else np.empty(0)
