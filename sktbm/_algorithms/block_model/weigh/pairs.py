"""Choose a tensor's relations, and weigh each: its pairs of modes, and the joint."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtri

from sktbm._algorithms.block_model.partition import Group, product_at
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.relations import Relation, are_sampled
from sktbm._algorithms.block_model.weigh.cells import (
    FEW_CELLS,
    Weighing,
    find_layers,
    is_whole,
)
from sktbm._algorithms.block_model.weigh.events import EventScale, are_plain
from sktbm._tensor import MemoryTensor, Tensor
from sktbm._tensor.threads import map_threads

# With more modes, nearly every entry is alone in its block of the joint tensor.
MOST_JOINT = 5
# A mode keeps this many partners, so that a sweep's time grows only as the modes do.
_PARTNERS = 9
# They are chosen on a sample, of so many entries in all pairs together.
_SAMPLED = 1 << 27
# One mode determines another if its indices have at most so many partners on average.
_TYPOS = 1.02
# Sums that vary this many times as much as their cells explain have repeats.
_REPEATED = 1.5

Pair = tuple[int, int]


class Weighed:
    """A tensor whose modes ascend in size, with its cells weighed as `counts` says."""

    def __init__(
        self,
        tensor: Tensor,
        groups: Sequence[Group],
        shape: tuple[int, ...],
        counts: str,
        degree_correction: bool,
    ) -> None:
        self.weighing = Weighing.fit(tensor, counts, find_layers(shape, groups))
        self.groups, self.as_events = groups, counts in ("auto", "events")
        shared = [group for group in groups if len(group.modes) > 1]
        self.symmetric = [group for group in shared if tensor.is_symmetric(group.modes)]
        self.relation = partial(
            Relation,
            groups=groups,
            symmetric=self.symmetric,
            degree_correction=degree_correction,
        )
        self.tensor = tensor = self.weighing.apply(tensor)
        is_counts = self.weighing.counts in ("raw", "binary")
        self.step = tensor.least_step if is_counts else 0
        # The pairs count in multiples of this.
        self.is_whole = is_counts and is_whole(tensor)
        self.unit = (
            tensor.least_magnitude
            if is_counts and not self.is_whole
            else self.step or 1.0
        )
        self.whole = self.relation(tensor, tuple(range(tensor.order)), step=self.step)
        if tensor.order > len(shape):
            # A cell's two signs exclude each other, so their difference varies by the
            # whole square of a value, which is more than either sign shows.
            cells = self.whole.dispersion
            cells.floor = max(cells.floor, cells.squares / cells.total)
        # For each mode, those that determine it, with their typical weight per index.
        self.owners: list[dict[int, float]] = [{} for _ in tensor.shape]

    def whole_problem(self) -> Problem:
        """Pose the problem of the tensor alone."""
        mirrored = {mode for group in self.symmetric for mode in group.modes}
        shape, n_threads = self.tensor.shape, self.tensor.n_threads
        return Problem(shape, self.groups, [], self.whole, mirrored, n_threads)

    def paired_problem(self) -> Problem:
        """Pose that of the pairs, and of the joint tensor if it adds to them."""
        tensor, problem, sums = self.tensor, self.whole_problem(), {}
        for first, second in self._telling:
            sums[first, second] = pair = tensor.pair_sums(first, second)
            if _determines(pair):
                degrees = pair.degrees[1] / self.unit
                self.owners[first][second] = degrees @ degrees / degrees.sum()
        problem.pairs = map_threads(
            lambda modes: self._pair(sums.pop(modes), modes),
            list(sums),
            tensor.n_threads,
        )
        problem.joint = self._joint(are_sampled(problem.pairs))
        return problem

    def _joint(self, is_sampled: bool) -> Relation | None:
        """Leave out the modes that others determine."""
        shared = {m for g in self.groups if len(g.modes) > 1 for m in g.modes}
        # A row's id determines all else, but it is the id that adds nothing.
        ids = {mode for mode in self.whole.modes if _is_id(self.tensor, mode)}
        modes = [mode for mode in self.whole.modes if mode not in ids]
        kept = [m for m in modes if m in shared or self.owners[m].keys() <= ids]
        if not 3 - is_sampled <= len(kept) <= MOST_JOINT:
            return None
        if len(kept) == self.tensor.order:
            return self.whole
        return self.relation(self.tensor.aggregate(kept), tuple(kept), step=self.step)

    @property
    def related(self) -> list[Pair]:
        """The pairs that are fitted, with their mirror images."""
        kinds = set(map(self._kind, self._telling))
        pairs = itertools.combinations(self.whole.modes, 2)
        return [pair for pair in pairs if self._kind(pair) in kinds]

    @cached_property
    def _telling(self) -> list[Pair]:
        """Of the pairs with a clustered mode; of mirror images, only the first."""
        clustered = {mode for group in self.groups for mode in group.modes}
        pairs: dict[frozenset[int], Pair] = {}
        for pair in itertools.combinations(self.whole.modes, 2):
            if not clustered.isdisjoint(pair):
                pairs.setdefault(self._kind(pair), pair)
        return _telling_pairs(self.tensor, list(pairs.values()))

    def _kind(self, pair: Pair) -> frozenset[int]:
        first = {mode: g.modes[0] for g in self.symmetric for mode in g.modes}
        return frozenset(first.get(mode, mode) for mode in pair)

    def _pair(self, sums: MemoryTensor, modes: Pair) -> Relation:
        cells, unit = self.whole.dispersion, self.unit
        sums = MemoryTensor(sums.coords, sums.values / unit, sums.shape)
        is_tied, is_sum = modes[1] in self.owners[modes[0]], self.tensor.order > 2
        n_free = math.inf if is_tied else math.prod(size - 1 for size in sums.shape)
        # Sparse joint cells can witness for a larger pair. Full ones, as in a short
        # survey, vary by the very clusters that are sought.
        is_few = n_free <= (4 if is_sum and self.whole.is_sparse else 1) * FEW_CELLS
        # The attributes of a user come together, in all of that user's rows.
        left, right = (self.owners[mode] for mode in modes)
        owned = max((left[owner] for owner in left.keys() & right), default=0)
        step = max(owned, cells.floor / unit if is_sum or self.step else 0)
        of_cells = max(cells.of_independence, cells.floor) / unit
        has_repeats, events = _variance_ratio(sums) > _REPEATED * of_cells, None
        tensor: Tensor = sums
        prior: float | None = max(step, of_cells)
        if is_few:
            # Few cells cannot tell their own noise, so the rows are the witnesses.
            prior = max(step, 1 if self.is_whole and n_free <= FEW_CELLS else of_cells)
        elif self.as_events and is_sum and (is_tied or not are_plain(sums)):
            events, step, prior = EventScale.fit(sums), 0, None
            tensor = events.apply(sums)
        pair = self.relation(tensor, modes, step=step, prior=prior)
        if not (is_few or pair.is_sparse):
            # A fit with a cluster per value leaves no cell free to show the noise.
            pair.dispersion.prior = min(pair.dispersion.prior, _typical_ratio(tensor))
        pair.events, pair.dispersion.is_known = events, is_few
        pair.coverage = sums.degrees[0].sum() * unit / cells.total
        pair.has_repeats = has_repeats
        if is_tied:
            # Any split of an attribute fits its owner perfectly, so that alone must not
            # pay for one. The id of a row has nothing but its attributes to go by.
            n_others = self.tensor.order - 2 if _is_id(self.tensor, modes[1]) else 1
            n_per_event = 1 + 1 / max(n_others, 1)
            pair.dispersion.floor = n_per_event * pair.dispersion.mean_entry
        return pair


def _variance_ratio(pair: MemoryTensor) -> float:
    """Give the variance of a pair's cells around independence, over their mean."""
    total = pair.degrees[0].sum()
    spreads = np.array([(sums / total) @ (sums / total) for sums in pair.degrees])
    means = product_at(pair.degrees, pair.coords) / total
    residual = pair.values @ (pair.values - 2 * means) + total**2 * spreads.prod()
    return float(residual / total / np.maximum(1 - spreads, 1e-3).prod())


def _typical_ratio(pair: Tensor) -> float:
    """Estimate the same from the median cell, which a few blocks do not sway."""
    coords, values, _ = pair.state().values()
    means = product_at(pair.degrees, coords) / values.sum()
    return float(np.median((values - means) ** 2 / means) / chdtri(1, 0.5))


def _is_id(tensor: Tensor, mode: int) -> bool:
    """Tell whether each index of a mode has one entry."""
    return tensor.n_entries <= _TYPOS * tensor.shape[mode]


def _determines(pair: Tensor) -> bool:
    """Tell whether each index of the second mode has one partner."""
    return bool(pair.n_entries <= _TYPOS * np.count_nonzero(pair.degrees[1]))


def _telling_pairs(tensor: Tensor, pairs: list[Pair]) -> list[Pair]:
    """Keep for each mode the pairs that depart most surely from independence."""
    if tensor.order <= _PARTNERS + 1:
        return pairs
    sample = tensor.sample(max(_SAMPLED // len(pairs), 1 << 13))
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
    best = {pair for ranks in ranked for *_, pair in sorted(ranks)[:_PARTNERS]}
    return [pair for pair in pairs if pair in best or _is_id(tensor, pair[1])]
