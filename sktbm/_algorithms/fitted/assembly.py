"""From a finished fit to the model on the caller's own modes and indices."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import starmap
from typing import Any

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.coarsen import Tree
from sktbm._algorithms.fitted.pair_counts import Pair
from sktbm._algorithms.fitted.leaves import FittedRelation, Leaves, Placing
from sktbm._algorithms.fitted.model import Clustering
from sktbm._algorithms.fitted.embedding import (
    Points,
    Projection,
    partner_basis,
    partner_means,
)
from sktbm._algorithms.fitted.surprise import Profiles
from sktbm._algorithms.block_model.steps import Outcome
from sktbm._algorithms.block_model.linkage import cut_linkage
from sktbm._algorithms.block_model.memberships import certain, likeliest_of
from sktbm._algorithms.block_model.partition import Core, Group, narrowed, relabelled
from sktbm._algorithms.block_model.problem import Role, as_matrix
from sktbm._algorithms.block_model.marginal import Relation
from sktbm._algorithms.block_model.subspaces import RANK, regularised_svd
from sktbm._algorithms.block_model.weigh.events import EventScale
from sktbm._algorithms.embedding import unit_rows

# A pair of modes, and the axis that a group has in it.
Side = tuple[Relation, int]


class Assembly:
    """The fit's mode m is the caller's ``origins[m]``, at the ``active[m]`` indices.

    `sizes` has the caller's size of each of the fit's modes, but for that of the signs.
    """

    def __init__(
        self,
        outcome: Outcome,
        origins: list[int],
        active: list[np.ndarray],
        sizes: tuple[int, ...],
    ) -> None:
        self.outcome, self.origins = outcome, origins
        self.active, self.sizes = active, sizes
        self.places: list[int] = np.argsort(origins).tolist()
        self.problem, self.fit = outcome.problem, outcome.refinement.fit
        # An unclustered mode is a group with no tree.
        self.group_of = {mode: Group((mode,), "auto") for mode in range(len(origins))}
        self.group_of |= {
            mode: group for group in outcome.trees for mode in group.modes
        }
        self.groups = sorted({self.group_of[mode] for mode in range(len(sizes))})
        self.relations: dict[Relation, Core | None] = dict(
            zip(self.problem.relations, self.fit.cores, strict=True)
        )
        for group in self.groups:
            for pair in self.problem.paired(group).pairs:
                self.relations.setdefault(pair, None)

    def clusterings(self) -> list[Clustering]:
        """Give the coarse level."""
        return self._by_mode(self._clustering)

    def leaves(self, degree_correction: bool) -> Leaves:
        """Give the fine level."""
        placings = self._by_mode(lambda group: self._placing(group, degree_correction))
        labels, weighing = self.fit.labels, self.outcome.weighed.noise.weighing
        if np.ndim(unit := weighing.unit):
            unit = self._on_all(unit, weighing.layers, unit.min())
        events = self._events(weighing.events, range(len(labels)), self.places)
        return Leaves(
            [
                narrowed(self._on_all(labels[m], m, labels[m].max() + 1))
                for m in self.places
            ],
            list(map(self._relation, self.relations)),
            placings,
            weighing._replace(
                unit=unit, layers=self.origins[weighing.layers], events=events
            ),
            is_signed=len(labels) > len(self.sizes),
        )

    def points(
        self, modes: Sequence[int], can_place: bool, rng: np.random.Generator
    ) -> list[Points | None]:
        """Give the points of some of the caller's `modes`."""
        groups = {self.group_of[self.places[mode]] for mode in modes}
        bases = cache(partial(self._basis, rng=rng))
        return self._by_mode(
            lambda group: (
                self._points(group, bases, can_place) if group in groups else None
            )
        )

    def profiles(self) -> Profiles:
        """Give each index's events with the other modes' leaves."""
        weighed, labels = self.outcome.weighed, list(self.fit.labels)
        for group, tree in self.outcome.trees.items():
            if tree.parts:
                labels = relabelled(labels, group, likeliest_of(tree.memberships)[0])
        unit = weighed.noise.unit
        found = Profiles.fit(weighed.tensor, unit, labels, weighed.related)

        def on_callers(pair: Pair) -> Pair:
            habits = [
                own and own.on_all(self.active[mode], self.sizes[mode])
                for own, mode in zip(pair.habits, pair.modes, strict=True)
            ]
            first, second = (self.origins[mode] for mode in pair.modes)
            return pair._replace(modes=(first, second), habits=habits)

        return Profiles(
            [narrowed(self._on_all(found.labels[m], m, -1)) for m in self.places],
            [self._on_all(found.totals[m], m, 0) for m in self.places],
            list(map(on_callers, found.pairs)),
        )

    def n_events(self) -> float:
        """Count the independent events of the relation that has the fewest."""
        both = zip(self.fit.cores, self.problem.relations, strict=True)
        counts = [core.n_events / relation.coverage for core, relation in both]
        counts += [p.n_events / p.coverage for p in self.problem.dropped]
        return min(counts) / self.outcome.weighed.whole.copies

    def _by_mode(self, build: Any) -> list[Any]:
        built = {group: build(group) for group in self.groups}
        return [built[self.group_of[mode]] for mode in self.places[: len(self.sizes)]]

    def _clustering(self, group: Group) -> Clustering:
        mode = group.modes[0]
        active, size = self.active[mode], self.sizes[mode]
        if not (tree := self.outcome.trees.get(group)):
            return Clustering(np.arange(size), None, active, None)
        rows, tips = tree.memberships, np.arange(len(tree.linkage) + 1)
        starts = rows.indptr[np.searchsorted(active, np.arange(size + 1))]
        memberships = sp.csr_array((rows.data, rows.indices, starts), (size, len(tips)))
        fine = Clustering(likeliest_of(rows)[0], memberships, tips, tree.linkage)
        coarse = fine.joined(cut_linkage(tree.linkage, tree.n_clusters))
        largest = np.bincount(coarse.labels).argmax()
        return coarse._replace(labels=self._on_all(coarse.labels, mode, largest))

    def _placing(self, group: Group, degree_correction: bool) -> Placing:
        roles, tree = self.problem.roles(group), self.outcome.trees.get(group)
        placing = Placing(
            roles,
            self.fit.sizes(group) if roles else np.ones(1),
            overlap=tree.overlap if tree else 1.0,
            is_mirrored=group.modes[0] in self.problem.mirrored,
            even_share=0 if degree_correction else 1 / self.sizes[group.modes[0]],
        )
        return self._with_parts(placing, group, tree) if tree else placing

    def _with_parts(self, placing: Placing, group: Group, tree: Tree) -> Placing:
        if not tree.parts:
            return placing
        rest, blocks = tree.parts.projection, []
        for pair, axis in (sides := self._sides(group)):
            block, rest = np.split(rest, [pair.tensor.shape[1 - axis]])
            blocks.append(self._on_all(block, pair.modes[1 - axis], 0))
        parts = tree.parts._replace(projection=np.vstack(blocks))
        return placing._replace(parts=parts, point_roles=self._roles(sides))

    def _sides(self, group: Group) -> list[Side]:
        paired = self.problem.paired(group)
        return [(paired.pairs[place], axis) for place, axis, _ in paired.roles(group)]

    def _roles(self, sides: list[Side]) -> list[Role]:
        return [Role(list(self.relations).index(pair), axis, 1) for pair, axis in sides]

    def _points(
        self, group: Group, bases: Callable[[Group], np.ndarray], can_place: bool
    ) -> Points:
        mode, size = group.modes[0], self.problem.size(group)
        memberships, of_leaves = certain(size), np.zeros((1, 0))
        if tree := self.outcome.trees.get(group):
            memberships, of_leaves = tree.memberships, self.outcome.of_leaves[group]
            of_leaves = of_leaves[tree.parts.leaves] if tree.parts else of_leaves
        # Where only the joint tensor shows the leaves, the pairs would add mere noise.
        is_joint = of_leaves.size and not self.problem.adjacency(group)[1]
        sides = [] if is_joint else self._sides(group)
        means = partner_means(
            size,
            starmap(as_matrix, sides),
            [bases(self.group_of[pair.modes[1 - axis]]) for pair, axis in sides],
            self.problem.n_threads,
        )
        projection = Projection.fit(self._roles(sides), means, memberships, of_leaves)
        points = narrowed(self.active[mode]), projection.apply(means, memberships)
        if not can_place:
            return Points(*points)
        return Points(*points, projection, self._on_all(bases(group), mode, 0))

    def _basis(self, group: Group, rng: np.random.Generator) -> np.ndarray:
        rows, _ = self.problem.paired(group).adjacency(group)
        if not rows.nnz:
            return np.zeros((rows.shape[0], 0), np.float16)
        if group in self.outcome.spectra:
            return partner_basis(self.outcome.spectra[group][1], rows.sum(axis=1))
        # The search needed none, as no pair showed anything or there are no clusters.
        directions = regularised_svd(rows, RANK, 2, rng, self.problem.n_threads)[1]
        return partner_basis(unit_rows(directions), rows.sum(axis=1))

    def _relation(self, relation: Relation) -> FittedRelation:
        core = self.relations[relation]
        modes = tuple(self.origins[mode] for mode in relation.modes)
        return FittedRelation(
            modes,
            core and core._replace(modes=modes),
            1.0 if relation is self.problem.joint else self.outcome.weighed.noise.unit,
            self._events(relation.noise.events, relation.modes, range(len(modes))),
        )

    def _events(
        self, scale: EventScale | None, modes: Sequence[int], order: Sequence[int]
    ) -> EventScale | None:
        return scale and scale._replace(
            filled=[self._on_all(scale.filled[axis], modes[axis], 0) for axis in order],
            curves=[scale.curves[axis] for axis in order],
        )

    def _on_all(self, values: np.ndarray, mode: int, fill: Any) -> np.ndarray:
        if mode == len(self.sizes) or len(values) == self.sizes[mode]:
            return values
        filled = np.full((self.sizes[mode], *values.shape[1:]), fill, values.dtype)
        filled[self.active[mode]] = values
        return filled
