"""The whole fit of a block model, in five steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.block_model.coarsen import Tree, coarsen
from sktbm._algorithms.block_model.coarsen.counts import Caps, capped
from sktbm._algorithms.block_model.embedding import index_points, leaf_points
from sktbm._algorithms.block_model.partition import Group, Labels
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.structure.screen import screen
from sktbm._algorithms.block_model.search import Progress, Search, best_search
from sktbm._algorithms.block_model.search.moves import Refinement, refine
from sktbm._algorithms.block_model.weigh.noise import NoiseModel, RowWeights
from sktbm._algorithms.block_model.weigh.marginals import Weighed
from sktbm._tensor import Tensor


class Settings(NamedTuple):
    """The estimator's parameters that steer a fit."""

    degree_correction: bool = True
    counts: str = "auto"
    max_clusters: int | None = None
    n_init: int = 1
    max_iter: int = 200
    tol: float = 1e-4


class Earlier(NamedTuple):
    """The leaves and clusters of an earlier fit, by mode, with -1 for a new index."""

    leaves: Labels
    clusters: Labels
    # How many clusters a user has joined in that of each index; else 1.
    n_merged: Labels
    # The count that was chosen, or 0 if it was given.
    counts: list[int]


class Outcome(NamedTuple):
    """A finished fit, in the order of modes and on the indices that it was given."""

    weighed: Weighed
    problem: Problem
    refinement: Refinement
    trees: dict[Group, Tree]
    # The spectra of the groups' pairs, and the points of their leaves.
    spectra: dict[Group, tuple[np.ndarray, np.ndarray]]
    of_leaves: dict[Group, np.ndarray]
    caps: Caps
    is_significant: bool


def fit_block_model(
    tensor: Tensor,
    groups: Sequence[Group],
    shape: tuple[int, ...],
    settings: Settings,
    rng: np.random.Generator,
    report: Progress,
    earlier: Earlier | None,
    rows: RowWeights | None,
) -> Outcome:
    """Fit a non-negative tensor that is not all zeros; `shape` has empty slices too.

    A last mode that `shape` lacks holds the signs of the caller's entries.

    Labels are hard and the cores are sparse, as in Peixoto (2017) and Côme and Latouche
    (2015), so every step costs time by the entries or by the non-empty blocks.
    """
    # Weigh.
    degree_correction = settings.degree_correction
    noise = NoiseModel(tensor, groups, shape, settings.counts, rows)
    weighed = Weighed(tensor, noise, groups, degree_correction)

    # Screen and search. A large tensor with a few clusters given may need no pairs.
    search = Search(weighed.whole_problem(), rng, report)
    least: dict[Group, int] = {}
    if earlier or not (fit := search.shortcut()):
        problem = weighed.paired_problem()
        # Without degree correction, activity is a pattern, which the screen ignores.
        if degree_correction:
            problem, least = screen(problem, rng)
        searches = [Search(problem, rng, report, least) for _ in range(settings.n_init)]
        search, fit = best_search(searches, earlier.leaves if earlier else None)
    problem = search.problem
    report("refine", fit.labels)
    refinement = refine(problem, fit, settings.max_iter, settings.tol, rng)

    # Embed and coarsen.
    fit, trees, of_leaves = refinement.fit, {}, {}
    for group in groups:
        of_indices = index_points(*search.starts.spectrum(group))
        of_leaves[group] = leaf_points(problem, fit, group, rng)
        points = of_indices, of_leaves[group]
        mode = group.modes[0]
        before = earlier and (
            earlier.clusters[mode],
            earlier.n_merged[mode],
            earlier.counts[mode],
        )
        trees[group] = coarsen(
            problem, fit, group, points, least.get(group, 1), before, rng
        )
    wanted = {group: trees[group].n_clusters for group in groups}
    counts, caps = capped(wanted, settings.max_clusters, shape)
    trees = {group: trees[group]._replace(n_clusters=counts[group]) for group in groups}
    spectra, is_significant = search.starts.spectra, bool(search.significant)
    return Outcome(
        weighed, problem, refinement, trees, spectra, of_leaves, caps, is_significant
    )
