"""Take from a finished fit what the fitted model keeps, still on the fit's indices."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from sktbm._algorithms.block_model.linkage import cut_linkage
from sktbm._algorithms.block_model.marginal import Marginal
from sktbm._algorithms.block_model.memberships import certain, likeliest_of
from sktbm._algorithms.block_model.partition import Group, relabelled
from sktbm._algorithms.block_model.problem import Axis, Problem, as_matrix
from sktbm._algorithms.block_model.steps import Outcome, Settings
from sktbm._algorithms.block_model.weigh.cells import Weighing
from sktbm._algorithms.fitted.embedding import (
    Embedding,
    Projection,
    partner_basis,
    partner_means,
)
from sktbm._algorithms.fitted.leaves import FittedMarginal, Leaves, Placing
from sktbm._algorithms.fitted.model import Clustering, FittedModel
from sktbm._algorithms.fitted.surprise import Profiles


def assemble(
    outcome: Outcome,
    order: int,
    counts: dict[Group, int],
    embedded: Sequence[int],
    is_table: bool,
) -> FittedModel:
    """Cut the trees at `counts`. A mode after the first `order` holds signs."""
    problem, fit = outcome.problem, outcome.refinement.fit
    group_of = [problem.group_of(mode) for mode in range(order)]
    # A dropped pair is kept, without a core, for a group that has no other.
    marginals = problem.marginals
    for group in sorted(set(group_of)):
        marginals += [p for p in problem.paired(group).pairs if p not in marginals]

    clusterings, placings, embeddings = {}, {}, {}
    basis_of = cache(partial(_partner_basis, outcome))
    for group in sorted(set(group_of)):
        clusterings[group] = _clustering(outcome, group, counts)
        placings[group] = _placing(outcome, group, marginals)
        if group.axes(embedded):
            embedding = _embedding(outcome, group, marginals, basis_of)
            if is_table:
                embeddings[group] = embedding._replace(basis=basis_of(group))
            else:
                embeddings[group] = embedding._replace(projection=None)

    noise, fitted = outcome.weighed.noise, []
    for place, marginal in enumerate(marginals):
        core = fit.cores[place] if place < len(fit.cores) else None
        unit = 1.0 if marginal is problem.joint else noise.unit
        fitted.append(FittedMarginal(marginal.modes, core, unit, marginal.noise.events))
    leaves = Leaves(
        fit.labels,
        fitted,
        [placings[group] for group in group_of],
        noise.weighing,
        is_signed=len(fit.labels) > order,
    )
    return FittedModel(
        [clusterings[group] for group in group_of],
        leaves,
        lifts=None,
        embeddings=[embeddings.get(group) for group in group_of],
        profiles=_profiles(outcome) if is_table else None,
    )


def empty_model(
    shape: Sequence[int], groups: Sequence[Group], settings: Settings, is_signed: bool
) -> FittedModel:
    """Give one cluster per group to a tensor that is empty, but for its diagonals."""
    clustered = {mode for group in groups for mode in group.modes}
    root = np.zeros(1, dtype=np.intp)
    clusterings = [
        Clustering(root.repeat(size), certain(size), root, None)
        if mode in clustered
        else Clustering(np.arange(size), None, root, None)
        for mode, size in enumerate(shape)
    ]
    is_fitted_scale = settings.counts in ("auto", "events")
    weighing = Weighing("raw" if is_fitted_scale else settings.counts)
    placings: list[Placing | None] = [Placing([], np.ones(1))] * len(shape)
    return FittedModel(
        clusterings,
        Leaves([], [], placings, weighing, is_signed),
        lifts=None,
        embeddings=[Embedding.empty()] * len(shape),
        profiles=Profiles([np.full(size, -1) for size in shape], [], []),
    )


def count_events(outcome: Outcome) -> float:
    """Count the independent events of the marginal table that has the fewest."""
    problem, cores = outcome.problem, outcome.refinement.fit.cores
    both = zip(cores, problem.marginals, strict=True)
    counts = [core.n_events / marginal.coverage for core, marginal in both]
    counts += [pair.n_events / pair.coverage for pair in problem.dropped]
    return min(counts) / outcome.weighed.whole.copies


def _clustering(outcome: Outcome, group: Group, counts: dict[Group, int]) -> Clustering:
    if group not in outcome.trees:
        indices = np.arange(outcome.problem.size(group))
        return Clustering(indices, None, indices, None)
    tree = outcome.trees[group]
    labels, tips = likeliest_of(tree.memberships)[0], np.arange(len(tree.linkage) + 1)
    fine = Clustering(labels, tree.memberships, tips, tree.linkage)
    return fine.joined(cut_linkage(tree.linkage, counts[group]))


def _placing(outcome: Outcome, group: Group, marginals: list[Marginal]) -> Placing:
    problem, tree = outcome.problem, outcome.trees.get(group)
    axes = problem.axes_of(group)
    placing = Placing(
        axes,
        outcome.refinement.fit.sizes(group) if axes else np.ones(1),
        overlap=tree.overlap if tree else 1.0,
        is_mirrored=group.modes[0] in problem.mirrored,
        even_share=0 if outcome.weighed.degree_correction else 1 / problem.size(group),
    )
    if tree and tree.parts:
        part_axes = _pair_axes(problem, group, marginals)
        return placing._replace(parts=tree.parts, part_axes=part_axes)
    return placing


def _pair_axes(problem: Problem, group: Group, marginals: list[Marginal]) -> list[Axis]:
    """List the group's axes in its pairs, as places among the `marginals`."""
    sides = problem.paired(group).sides(group)
    return [Axis(marginals.index(pair), position, 1) for pair, position in sides]


def _embedding(
    outcome: Outcome,
    group: Group,
    marginals: list[Marginal],
    basis_of: Callable[[Group], np.ndarray],
) -> Embedding:
    problem, size = outcome.problem, outcome.problem.size(group)
    memberships, of_leaves = certain(size), np.zeros((1, 0))
    if tree := outcome.trees.get(group):
        memberships, of_leaves = tree.memberships, tree.leaf_embedding
    axes = _pair_axes(problem, group, marginals)
    if of_leaves.size and not problem.has_pairs(group):
        # Only the joint table shows the leaves, so the pairs would add mere noise.
        axes = []
    partners = [marginals[axis.marginal].modes[1 - axis.position] for axis in axes]
    means = partner_means(
        size,
        (as_matrix(marginals[axis.marginal], axis.position) for axis in axes),
        [basis_of(problem.group_of(mode)) for mode in partners],
        problem.n_threads,
    )
    projection = Projection.fit(axes, means, memberships, of_leaves)
    return Embedding(np.arange(size), projection.apply(means, memberships), projection)


def _partner_basis(outcome: Outcome, group: Group) -> np.ndarray:
    rows = outcome.problem.paired(group).adjacency(group)
    if not rows.nnz:
        return np.zeros((rows.shape[0], 0), np.float16)
    return partner_basis(outcome.spectra.of_pairs(group).directions, rows.sum(axis=1))


def _profiles(outcome: Outcome) -> Profiles:
    weighed, labels = outcome.weighed, outcome.refinement.fit.labels
    for group, tree in outcome.trees.items():
        if tree.parts:
            labels = relabelled(labels, group, likeliest_of(tree.memberships)[0])
    return Profiles.fit(weighed.tensor, weighed.noise.unit, labels, weighed.related)
