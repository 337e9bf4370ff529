"""Choose a tensor's marginal tables, and weigh each: its pairs, and the joint table."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from functools import cached_property, partial

from sktbm._algorithms.block_model.dispersion import Cells
from sktbm._algorithms.block_model.marginal import Marginal, are_sampled
from sktbm._algorithms.block_model.partition import Group
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.weigh.dependence import determines, is_id
from sktbm._algorithms.block_model.weigh.noise import NoiseModel
from sktbm._tensor import MemoryTensor, Tensor
from sktbm._tensor.threads import map_threads

# With more modes, nearly every entry is alone in its block of the joint table.
MOST_JOINT = 5
# A mode keeps this many partners, so that a sweep's time grows only as the modes do.
_PARTNERS = 9
# They are chosen on a sample, of so many entries in all pairs together.
_SAMPLED = 1 << 27

Pair = tuple[int, int]


class Weighed:
    """A weighed tensor whose modes ascend in size, and its marginal tables."""

    def __init__(
        self,
        tensor: Tensor,
        noise: NoiseModel,
        groups: Sequence[Group],
        degree_correction: bool,
    ) -> None:
        self.noise, self.groups = noise, groups
        self.degree_correction = degree_correction
        shared = [group for group in groups if len(group.modes) > 1]
        self.symmetric = [group for group in shared if tensor.is_symmetric(group.modes)]
        self.tensor = tensor = noise.tensor
        self.whole = self._of_cells(tensor, tuple(range(tensor.order)))
        # For each mode, those that determine it, with their typical weight per index.
        self.owners: list[dict[int, float]] = [{} for _ in tensor.shape]

    def whole_problem(self) -> Problem:
        """Pose the problem of the tensor alone."""
        mirrored = {mode for group in self.symmetric for mode in group.modes}
        shape, n_threads = self.tensor.shape, self.tensor.n_threads
        return Problem(shape, self.groups, [], self.whole, mirrored, n_threads)

    def paired_problem(self) -> Problem:
        """Pose that of the pairs, and of the joint table if it adds to them."""
        tensor, sums = self.tensor, {}
        for first, second in self._fitted_pairs:
            sums[first, second] = pair = tensor.pair_sums(first, second)
            if determines(pair):
                degrees = pair.degrees[1] / self.noise.unit
                self.owners[first][second] = degrees @ degrees / degrees.sum()
        pairs = map_threads(
            lambda modes: self._pair(sums.pop(modes), modes),
            list(sums),
            tensor.n_threads,
        )
        joint = self._joint(are_sampled(pairs))
        return dataclasses.replace(self.whole_problem(), pairs=pairs, joint=joint)

    def _joint(self, is_sampled: bool) -> Marginal | None:
        """Leave out the modes that others determine."""
        shared = {m for g in self.groups if len(g.modes) > 1 for m in g.modes}
        # A row's id determines all else, but it is the id that adds nothing.
        ids = {mode for mode in self.whole.modes if is_id(self.tensor, mode)}
        modes = [mode for mode in self.whole.modes if mode not in ids]
        kept = [m for m in modes if m in shared or self.owners[m].keys() <= ids]
        # Two modes add to their pair only if that has seen just a sample.
        fewest = 2 if is_sampled else 3
        if not fewest <= len(kept) <= MOST_JOINT:
            return None
        if len(kept) == self.tensor.order:
            return self.whole
        return self._of_cells(self.tensor.aggregate(kept), tuple(kept))

    @property
    def related(self) -> list[Pair]:
        """The pairs that are fitted, with their mirror images."""
        kinds = set(map(self._kind, self._fitted_pairs))
        pairs = itertools.combinations(self.whole.modes, 2)
        return [pair for pair in pairs if self._kind(pair) in kinds]

    @cached_property
    def _fitted_pairs(self) -> list[Pair]:
        """The pairs that have a clustered mode; of mirror images, only the first."""
        clustered = {mode for group in self.groups for mode in group.modes}
        pairs: dict[frozenset[int], Pair] = {}
        for pair in itertools.combinations(self.whole.modes, 2):
            if not clustered.isdisjoint(pair):
                pairs.setdefault(self._kind(pair), pair)
        return _most_dependent(self.tensor, list(pairs.values()))

    def _kind(self, pair: Pair) -> frozenset[int]:
        first = {mode: g.modes[0] for g in self.symmetric for mode in g.modes}
        return frozenset(first.get(mode, mode) for mode in pair)

    def _of_cells(self, tensor: Tensor, modes: tuple[int, ...]) -> Marginal:
        cells = self._cells(modes, tensor)
        return Marginal(modes, cells, self.noise.of_joint(cells), self._copies(modes))

    def _pair(self, sums: MemoryTensor, modes: Pair) -> Marginal:
        whole, measure = self.whole.cells, partial(self._cells, modes)
        sums = MemoryTensor(sums.coords, sums.values / self.noise.unit, sums.shape)
        coverage = sums.degrees[0].sum() * self.noise.unit / whole.total
        cells, noise = self.noise.of_pair(sums, modes, whole, self.owners, measure)
        return Marginal(modes, cells, noise, self._copies(modes), coverage)

    def _cells(self, modes: Sequence[int], tensor: Tensor) -> Cells:
        clustered = [group.axes(modes) for group in self.groups]
        return Cells(tensor, clustered, self.degree_correction)

    def _copies(self, modes: Sequence[int]) -> int:
        return math.prod(math.factorial(len(g.axes(modes))) for g in self.symmetric)


def _most_dependent(tensor: Tensor, pairs: list[Pair]) -> list[Pair]:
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
        ranked[b].append((determines(pair), -score, (a, b)))
    best = {pair for ranks in ranked for *_, pair in sorted(ranks)[:_PARTNERS]}
    return [pair for pair in pairs if pair in best or is_id(tensor, pair[1])]
