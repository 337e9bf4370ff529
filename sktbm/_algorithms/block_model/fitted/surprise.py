"""How well the indices of a cell fit each other, by their leaves and their own habits.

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
    Core,
    Labels,
    consecutive,
    indicator,
    narrowed,
    product_at,
)
from sktbm._tensor import MemoryTensor, Tensor
from sktbm._tensor.profiles import locate_cells

# An index keeps its counts with this many leaves of each other mode, so that a stored
# model grows with the indices and not with the events.
_MOST_LEAVES = 32
# An index with this share of the events is busy, as is each of a few indices.
_BUSY = 1 / 128
_PRIORS = 2.0 ** np.arange(16, -9, -1)
# This many events choose among those.
_SAMPLE = 1 << 13
# An index's own events outweigh its leaf's habits once they are more than this.
_FEW_EVENTS = 3
# A lazy tensor too large to fetch is judged by a sample of this many entries.
_FETCHED = 1 << 24
# Counts are stored in 32 bits, whatever the range of the weights.
_MOST_EVENTS = 1e25


class Habits(NamedTuple):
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
        return pair._replace(prior=_fit_prior(seen, expected, counts))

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
        prior = _fit_prior(seen, expected, counts)
        kept, rest = largest_entries(profiles, _MOST_LEAVES), np.zeros(len(labels))
        if len(cut := np.flatnonzero(np.diff(profiles.indptr) > _MOST_LEAVES)):
            cells = kept[cut].tocoo()
            covered = np.bincount(cells.row, rates(cut[cells.row], cells.col))
            left = 1 - cells.sum(axis=1) / totals[cut]
            rest[cut] = left / np.maximum(1 - covered, left / 10 + 1e-9)
        stored = kept.data.astype("f4"), narrowed(kept.indices), narrowed(kept.indptr)
        return Habits(*stored, rest.astype(np.float16), prior)


class Verdicts(NamedTuple):
    """For each cell: its surprise, the mode at fault, and that mode's worst partner.

    The last two are -1 where no two indices are known.
    """

    surprises: np.ndarray
    modes: np.ndarray
    partners: np.ndarray


class Profiles(NamedTuple):
    """What judges cells. An index without events has the label -1."""

    labels: Labels
    totals: list[np.ndarray]
    pairs: list[Pair]

    @classmethod
    def fit(
        cls, tensor: Tensor, unit: float, labels: Labels, pairs: list[tuple[int, int]]
    ) -> "Profiles":
        """Count the events of some `pairs` of modes, where one weighs `unit`."""
        here = tensor.in_memory_up_to()
        here = here if isinstance(here, MemoryTensor) else here.sample(_FETCHED)
        both = list(map(_with_busy_apart, labels, here.degrees))
        labels, parents = [own for own, _ in both], [own for _, own in both]

        def count(mode: int, other: int) -> sp.csr_array:
            bins = [own if m == other else None for m, own in enumerate(labels)]
            sums, (leaves,) = here.profiles(bins, mode)
            sums.sort_indices()
            events = np.minimum(sums.data / unit, _MOST_EVENTS)
            shape = len(labels[mode]), labels[other].max() + 1
            return sp.csr_array((events, leaves[sums.indices], sums.indptr), shape)

        fitted = [
            Pair.fit(
                (a, b),
                [count(a, b), count(b, a)],
                [labels[a], labels[b]],
                [parents[a], parents[b]],
            )
            for a, b in pairs
        ]
        totals = [np.minimum(own / unit, _MOST_EVENTS) for own in here.degrees]
        return cls(labels, [own.astype(np.float32) for own in totals], fitted)

    @classmethod
    def of_core(
        cls, bins: Labels, core: MemoryTensor, n_events: float, pairs: Any
    ) -> "Profiles":
        """Go by the clusters' shares alone, for a release that kept no profiles."""
        fitted = []
        for modes in pairs:
            sums = core.aggregate(modes)
            blocks = sp.csr_array((n_events * sums.values, sums.coords), sums.shape)
            fitted.append(Pair.of_blocks(modes, blocks))
        known = zip(bins, core.shape, strict=True)
        return cls([np.where(own < count, own, -1) for own, count in known], [], fitted)

    def judge(
        self,
        cells: Sequence[np.ndarray],
        groups: Sequence[Sequence[int]],
        joint: tuple[Core, Labels] | None,
    ) -> Verdicts:
        """Judge `cells`, where an index after the last is unknown.

        One wrong index spoils all its pairs, so their log lifts are summed by mode. The
        surprise is the log odds that some mode's index was drawn at random. The `joint`
        core, with its labels, has half the say.
        """
        leaves = [
            np.append(own, -1)[at] for own, at in zip(self.labels, cells, strict=True)
        ]
        sums, partners, is_tie = self._by_mode(cells, leaves, groups)
        # Of two that only clash with each other, the one with fewer indices is blamed:
        # what is usual there is easier to tell.
        order = np.argsort(list(map(len, self.labels)), kind="stable")
        modes, rows = order[sums[order].argmin(axis=0)], np.arange(len(is_tie))
        partner, n_judged = partners[modes, rows], (partners >= 0).sum(axis=0)
        logs = np.where(n_judged, sums[modes, rows], 0)
        odds = np.exp(logs - sums).sum(axis=0, dtype=np.float64)
        logs = logs - np.log(np.maximum(odds, 1) / np.maximum(n_judged, 1))
        if joint:
            core = joint[0]
            is_known = np.all([leaves[mode] >= 0 for mode in core.modes], axis=0)
            rows = np.flatnonzero(is_known & ~is_tie)
            blocks = np.array([joint[1][m][cells[m][rows]] for m in core.modes])
            logs[rows] = (logs[rows] + _joint_log_lifts(core, blocks)) / 2
        return Verdicts(0 - logs, np.where(partner < 0, -1, modes), partner)

    def usual_leaves(self, mode: int, partner: int, indices: np.ndarray) -> np.ndarray:
        """Give the leaf of `mode` that each of the partner's `indices` meets most.

        Where that has under half its events, the second column has the next; else -1.
        """
        pair = next(own for own in self.pairs if {*own.modes} == {mode, partner})
        axis = pair.modes.index(partner)
        blocks = sp.csr_array(pair.blocks.T) if axis else pair.blocks
        scales = _FEW_EVENTS / np.maximum(blocks.sum(axis=1), 1e-30)
        events = largest_entries(sp.csr_array(sp.diags_array(scales) @ blocks), 2)
        events, totals = events[self.labels[partner][indices]], _FEW_EVENTS
        if habits := pair.habits[axis]:
            events = events + habits.matrix(blocks.shape[1])[indices]
            totals += self.totals[partner][indices]
        cells = largest_entries(events, 2).tocoo()
        order = np.lexsort((-cells.data, cells.row))
        rows, is_next = cells.row[order], np.diff(cells.row[order], prepend=-1) == 0
        usual, most = np.full((len(indices), 2), -1), np.zeros(len(indices))
        usual[rows, is_next.astype(np.intp)] = cells.col[order]
        most[rows[~is_next]] = cells.data[order][~is_next]
        usual[2 * most >= totals, 1] = -1
        return usual

    def _by_mode(
        self, cells: Sequence[np.ndarray], leaves: Labels, groups: Sequence[Any]
    ) -> tuple[np.ndarray, ...]:
        """Give each mode's sum and worst partner, and mark the ties to oneself."""
        shape = len(cells), len(cells[0])
        sums, worst = np.zeros(shape, np.float32), np.full(shape, np.inf, np.float32)
        partners, is_tie = np.full(shape, -1, np.int32), np.zeros(shape[1], bool)
        n_pairs = np.zeros((len(cells), 1), np.float32)
        for pair in self.pairs:
            a, b = pair.modes
            rows = np.flatnonzero((leaves[a] >= 0) & (leaves[b] >= 0))
            logs = self._log_lifts(pair, [cells[a][rows], cells[b][rows]])
            if any(a in group and b in group for group in groups):
                # As in the fit, a tie to oneself is no evidence.
                is_tie |= cells[a] == cells[b]
                logs[cells[a][rows] == cells[b][rows]] = 0
            for mode, other in (a, b), (b, a):
                sums[mode, rows] += logs
                n_pairs[mode] += 1
                is_worse = logs < worst[mode, rows]
                worst[mode, rows[is_worse]] = logs[is_worse]
                partners[mode, rows[is_worse]] = other
        # Further partners largely repeat each other. In full, many slight misfits of a
        # wide table would outweigh one that is impossible.
        rest = (
            np.where(partners < 0, 0, sums - worst) / np.maximum(n_pairs - 1, 1) ** 0.5
        )
        return worst + rest, partners, is_tie

    def _log_lifts(self, pair: Pair, cells: list[np.ndarray]) -> np.ndarray:
        leaves = [self.labels[m][at] for m, at in zip(pair.modes, cells, strict=True)]
        lifts = pair.lifts(leaves)
        logs = np.log(lifts)
        for axis, (habits, at) in enumerate(zip(pair.habits, cells, strict=True)):
            if habits:
                others, shares = leaves[1 - axis], pair.shares(1 - axis)
                totals = np.maximum(self.totals[pair.modes[axis]][at] - 1, 0)
                expected = totals * shares[others] * lifts
                seen = _at(habits.matrix(len(shares)), at, others)
                seen = np.where(seen > 0, seen, 1 + habits.rest[at] * expected)
                logs += np.log(_factor(seen, expected, habits.prior))
        return logs.astype(np.float32)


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


def _fit_prior(seen: np.ndarray, expected: np.ndarray, counts: np.ndarray) -> float:
    gains = np.log(_factor(seen, expected, _PRIORS[:, None])) @ counts
    return float(_PRIORS[gains.argmax()])


def _at(matrix: sp.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    # SciPy gives a sparse result for no cells.
    return matrix[rows, columns] if len(rows) else np.empty(0)


def _joint_log_lifts(core: Core, blocks: np.ndarray) -> np.ndarray:
    """Take the posterior mean under the prior of the fit's evidence."""
    seen = np.append(core.sums / core.dispersion, 0)[locate_cells(blocks, core.coords)]
    volumes = np.maximum(product_at(core.masses, blocks), 1e-300)
    lifts = np.maximum(seen - 1, 0) / volumes + core.concentration
    return np.log(lifts / (core.n_events + core.concentration))
