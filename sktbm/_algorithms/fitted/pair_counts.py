"""How often two indices meet, by their leaves and their own habits.

Two indices meet as often as their leaves do, times a factor for each: how much more
often it has met the other's leaf than its own leaf has. Every such factor is ``(seen +
prior) / (expected + prior)``, with the prior that best predicts an event left out.

Ties that only repeat make no leaves in the fit, but they do make a cell usual. So here
a busy index is a leaf of its own, whose lifts are those of the fit's leaf times one
more such factor.
"""

from collections.abc import Sequence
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


class Habits(NamedTuple):
    """Each index's events with the leaves that it meets most, as a CSR matrix."""

    counts: np.ndarray
    leaves: np.ndarray
    starts: np.ndarray
    # What it has with the other leaves, over what is expected there.
    rest: np.ndarray
    prior: float
    # What they add to the log lift of an event that is left out, on average.
    gain: float = 0

    def matrix(self, n_leaves: int) -> sp.csr_array:
        """Give the counts, indices × leaves."""
        shape = len(self.rest), n_leaves
        return sp.csr_array((self.counts, self.leaves, self.starts), shape)

    def on_all(self, indices: np.ndarray, size: int) -> "Habits":
        """Put the rows at these ascending `indices`, among `size`."""
        rest = np.zeros(size, self.rest.dtype)
        rest[indices] = self.rest
        starts = self.starts[np.searchsorted(indices, np.arange(size + 1))]
        return self._replace(starts=starts, rest=rest)


class Pair(NamedTuple):
    """The events of two modes by leaf, and the `habits` of each, if any were kept."""

    modes: tuple[int, int]
    blocks: sp.csr_array
    prior: float
    habits: list[Habits | None]
    # The pair of the fit's own leaves, and for each axis the one that a leaf is in.
    above: "Pair | None" = None
    parents: Sequence[np.ndarray] = ()
    gain: float = 0

    @classmethod
    def of_blocks(
        cls, modes: tuple[int, int], blocks: sp.csr_array, parents: Labels | None = None
    ) -> "Pair":
        """Fit the prior of the leaves alone."""
        pair = cls(modes, blocks, 0, [None, None])
        if parents and any(own.max() + 1 < len(own) for own in parents):
            sums = sp.csr_array(
                indicator(parents[0]) @ blocks @ indicator(parents[1]).T
            )
            above = cls.of_blocks(modes, sums.astype(np.float32).sorted_indices())
            pair = pair._replace(above=above, parents=parents)
        *leaves, seen, counts = _some_events(blocks)
        expected = pair.by_chance(leaves) * pair._lifts_above(leaves)
        prior, gain = _fit_prior(seen, expected, counts)
        return pair._replace(prior=prior, gain=gain)

    @classmethod
    def fit(
        cls,
        modes: tuple[int, int],
        profiles: Sequence[sp.csr_array],
        labels: Labels,
        parents: Labels,
    ) -> "Pair":
        """Take each mode's events by its indices and the other mode's leaves."""
        blocks = sp.csr_array(indicator(labels[0]) @ profiles[0])
        blocks.sort_indices()
        pair = cls.of_blocks(modes, blocks.astype(np.float32), parents)
        habits = [pair._habits(axis, profiles[axis], labels[axis]) for axis in (0, 1)]
        return pair._replace(habits=habits)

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
        for axis, (habits, at) in enumerate(zip(self.habits, cells, strict=True)):
            if habits:
                others, shares = leaves[1 - axis], self.shares(1 - axis)
                events = np.maximum(totals[self.modes[axis]][at] - 1, 0)
                expected = events * shares[others] * lifts
                seen = _at(habits.matrix(len(shares)), at, others)
                seen = np.where(seen > 0, seen, 1 + habits.rest[at] * expected)
                logs += np.log(_factor(seen, expected, habits.prior))
        return logs.astype(np.float32)

    def needs_busy_apart(self, mode: int) -> bool:
        """Tell whether anything gains that rests on the leaves of `mode`."""
        habits = self.habits[1 - self.modes.index(mode)]
        gains = self.gain if self.above else 0, habits.gain if habits else 0
        return max(gains) > _LEAST_GAIN

    def _lifts_above(self, leaves: Sequence[np.ndarray]) -> Any:
        if not self.above:
            return 1.0
        return self.above.lifts(list(map(np.take, self.parents, leaves)))

    def _habits(
        self, axis: int, profiles: sp.csr_array, labels: np.ndarray
    ) -> Habits | None:
        if labels.max() + 1 == len(labels):
            return None  # Each index is a leaf.
        totals, shares = profiles.sum(axis=1), self.shares(1 - axis)

        def rates(indices: np.ndarray, others: np.ndarray) -> np.ndarray:
            leaves = [labels[indices], others][:: 1 - 2 * axis]
            return shares[others] * self.lifts(leaves)

        indices, others, seen, counts = _some_events(profiles)
        expected = np.maximum(totals[indices] - 1, 0) * rates(indices, others)
        prior, gain = _fit_prior(seen, expected, counts)
        kept, rest = largest_entries(profiles, _MOST_LEAVES), np.zeros(len(labels))
        if len(cut := np.flatnonzero(np.diff(profiles.indptr) > _MOST_LEAVES)):
            cells = kept[cut].tocoo()
            covered = np.bincount(cells.row, rates(cut[cells.row], cells.col))
            left = 1 - cells.sum(axis=1) / totals[cut]
            rest[cut] = left / np.maximum(1 - covered, left / 10 + 1e-9)
        stored = kept.data.astype("f4"), narrowed(kept.indices), narrowed(kept.indptr)
        return Habits(*stored, rest.astype(np.float16), prior, gain)


def fit_pairs(
    tensor: MemoryTensor, unit: float, labels: Labels, pairs: list[tuple[int, int]]
) -> tuple[Labels, list[Pair]]:
    """Count the events of `pairs`, and give the leaves that they are counted by."""
    both = map(_with_busy_apart, labels, tensor.degrees)
    leaves, parents = map(list, zip(*both, strict=True))

    def count(mode: int, other: int) -> sp.csr_array:
        bins = [own if m == other else None for m, own in enumerate(leaves)]
        sums, (met,) = tensor.profiles(bins, mode)
        sums.sort_indices()
        events = np.minimum(sums.data / unit, MOST_EVENTS)
        shape = len(leaves[mode]), len(parents[other])
        return sp.csr_array((events, met[sums.indices], sums.indptr), shape)

    def fit(modes: tuple[int, int]) -> Pair:
        own = ([by_mode[m] for m in modes] for by_mode in (leaves, parents))
        return Pair.fit(modes, [counts[modes], counts[modes[::-1]]], *own)

    counts = {(a, b): count(a, b) for own in pairs for a, b in (own, own[::-1])}
    fitted = list(map(fit, pairs))
    rejoined = {
        mode
        for mode, own in enumerate(labels)
        if len(parents[mode]) > own.max() + 1
        and not any(p.needs_busy_apart(mode) for p in fitted if mode in p.modes)
    }
    for mode in rejoined:
        joins = indicator(parents[mode]).T
        for modes in (own for own in counts if own[1] == mode):
            counts[modes] = (counts[modes] @ joins).sorted_indices()
        leaves[mode], parents[mode] = labels[mode], np.arange(joins.shape[1])
    return leaves, [p if rejoined.isdisjoint(p.modes) else fit(p.modes) for p in fitted]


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
    """Leave an event out, or an odd row of the training table would excuse itself."""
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
