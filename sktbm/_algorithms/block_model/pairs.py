"""Choose the relations of a tensor, and damp those whose cells repeat themselves."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from sktbm._algorithms.block_model.counts import damp, observation_sizes
from sktbm._algorithms.block_model.partition import Group, Labels
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.relations import Relation, are_sampled
from sktbm._tensor import MemoryTensor, Tensor

# Counts that vary more than this many times as much as Poisson ones are bursty.
_BURSTY = 2
# So few free cells, as in two five-point scales, cannot tell bursts from clusters.
_FEW_CELLS = 16
# With more modes, nearly every entry is alone in its block of the joint tensor.
MOST_JOINT = 5
# A mode keeps this many partners, so that a sweep's time grows only as the modes do.
_PARTNERS = 9
# They are chosen on a sample, of so many entries in all pairs together.
_SCREENED = 1 << 27
# One mode determines another if its indices have at most so many partners on average.
_TYPOS = 1.02

Pair = tuple[int, int]


class Sums:
    """A tensor whose modes ascend in size, and its sums down to pairs of modes."""

    def __init__(
        self,
        tensor: Tensor,
        groups: Sequence[Group],
        degree_correction: bool,
        is_counts: bool,
    ) -> None:
        self.tensor, self.groups = tensor, groups
        self.symmetric = [
            g for g in groups if len(g.modes) > 1 and tensor.is_symmetric(g.modes)
        ]
        self.relation = partial(
            Relation,
            groups=groups,
            symmetric=self.symmetric,
            degree_correction=degree_correction,
        )
        self.step = tensor.least_step if is_counts else 0
        self.whole = self.relation(tensor, tuple(range(tensor.order)), step=self.step)
        # For each mode, those that determine it, with their typical weight per index.
        self.owners: list[dict[int, float]] = [{} for _ in tensor.shape]

    def is_bursty(self, labels: Labels) -> bool:
        """Tell whether the cells vary far more around `labels` than counts would."""
        most = _BURSTY * self.tensor.least_magnitude
        is_uneven = self.tensor.value_range[1] > most
        return is_uneven and self.whole.dispersion_around(labels) > most

    def bursty_pairs(self, labels: Labels) -> list[bool]:
        """Tell the same for each pair, which must vary more than the cells explain."""
        return [
            pair.modes[1] in self.owners[pair.modes[0]]
            or (
                math.prod(size - 1 for size in pair.tensor.shape) > _FEW_CELLS
                and pair.dispersion_around(labels) > _BURSTY * pair.dispersion.prior
            )
            for pair in self.pairs
        ]

    def problem(self, is_damped: Sequence[bool] | None) -> Problem:
        """Pose the problem with some pairs damped; for None, the whole tensor alone."""
        pairs, joint = [], self.whole if is_damped is None else self.joint
        if is_damped is not None:
            both = zip(self.pairs, is_damped, strict=True)
            pairs = [self._damped(pair) if is_due else pair for pair, is_due in both]
        mirrored = {mode for group in self.symmetric for mode in group.modes}
        shape, n_threads = self.tensor.shape, self.tensor.n_threads
        return Problem(shape, self.groups, pairs, joint, mirrored, n_threads)

    @cached_property
    def pairs(self) -> list[Relation]:
        """The sums down to the pairs that matter, in units of the least entry."""
        tensor, cells = self.tensor, self.whole.dispersion
        unit, sums = tensor.least_magnitude, {}
        for first, second in _telling_pairs(tensor, self._distinct_pairs()):
            sums[first, second] = pair = tensor.pair_sums(first, second)
            if _determines(pair):
                degrees = pair.degrees[1] / unit
                self.owners[first][second] = degrees @ degrees / degrees.sum()
        least = cells.floor / unit if tensor.order > 2 or self.step else 0
        pairs = []
        for modes in list(sums):
            coords, values, shape = sums.pop(modes).state().values()
            # The attributes of a user come together, in all of that user's rows.
            left, right = (self.owners[mode] for mode in modes)
            step = max([least, *(left[owner] for owner in left.keys() & right)])
            prior = max(cells.of_independence / unit, cells.floor / unit, step)
            scaled = MemoryTensor(coords, values / unit, shape, tensor.n_threads)
            pairs.append(self.relation(scaled, modes, step=step, prior=prior))
            pairs[-1].coverage = pairs[-1].dispersion.total * unit / cells.total
        return pairs

    @cached_property
    def joint(self) -> Relation | None:
        """The tensor without the modes that others determine, if it adds to pairs."""
        is_sampled = are_sampled(self.pairs)
        shared = {m for g in self.groups if len(g.modes) > 1 for m in g.modes}
        # A row's id determines all else, but it is the id that adds nothing.
        sizes, n_entries = self.tensor.shape, self.tensor.n_entries
        ids = {m for m, size in enumerate(sizes) if n_entries <= _TYPOS * size}
        modes = [mode for mode in self.whole.modes if mode not in ids]
        kept = [m for m in modes if m in shared or self.owners[m].keys() <= ids]
        if not 3 - is_sampled <= len(kept) <= MOST_JOINT:
            return None
        if len(kept) == self.tensor.order:
            return self.whole
        return self.relation(self.tensor.aggregate(kept), tuple(kept), step=self.step)

    def _distinct_pairs(self) -> list[Pair]:
        """List the pairs with a clustered mode; of mirror images, only the first."""
        clustered = {mode for group in self.groups for mode in group.modes}
        first = {mode: g.modes[0] for g in self.symmetric for mode in g.modes}
        pairs: dict[frozenset[int], Pair] = {}
        for pair in itertools.combinations(self.whole.modes, 2):
            if not clustered.isdisjoint(pair):
                pairs.setdefault(frozenset(first.get(m, m) for m in pair), pair)
        return list(pairs.values())

    def _damped(self, pair: Relation) -> Relation:
        units = [observation_sizes(pair.tensor, axis) for axis in (0, 1)]
        damped = self.relation(damp(pair.tensor, units), pair.modes, step=0)
        damped.units, damped.coverage = units, pair.coverage
        if pair.modes[1] in self.owners[pair.modes[0]]:
            # Any split of an attribute fits its owner perfectly, so that alone must not
            # pay for one.
            damped.dispersion.floor = 2 * damped.dispersion.mean_entry
        return damped


def _determines(pair: Tensor) -> bool:
    """Tell whether each index of the second mode has one partner."""
    return bool(pair.n_entries <= _TYPOS * np.count_nonzero(pair.degrees[1]))


def _telling_pairs(tensor: Tensor, pairs: list[Pair]) -> list[Pair]:
    """Keep for each mode the pairs that depart most surely from independence."""
    if tensor.order <= _PARTNERS + 1:
        return pairs
    sample = tensor.sample(max(_SCREENED // len(pairs), 1 << 13))
    shares = [degrees / degrees.sum() for degrees in sample.degrees]
    total, squares = sample.degrees[0].sum(), sample.slice_sums(0, power=2).sum()
    ranked: list[list[tuple[bool, float, Pair]]] = [[] for _ in shares]
    for a, b in pairs:
        pair = sample.pair_sums(a, b)
        means = total * shares[a][pair.coords[0]] * shares[b][pair.coords[1]]
        spread = (shares[a] @ shares[a]) * (shares[b] @ shares[b])
        excess = pair.values @ (pair.values - 2 * means) + total**2 * spread - squares
        score = excess / math.sqrt(spread)
        ranked[a].append((False, -score, (a, b)))
        # An item's own attributes must not crowd out its users.
        ranked[b].append((_determines(pair), -score, (a, b)))
    return sorted({pair for own in ranked for *_, pair in sorted(own)[:_PARTNERS]})
