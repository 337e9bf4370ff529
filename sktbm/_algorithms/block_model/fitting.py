"""The whole fit of a block model, from top to bottom."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.block_model.counts import Weighing
from sktbm._algorithms.block_model.evidence import reassessed
from sktbm._algorithms.block_model.moves import Refinement, refine
from sktbm._algorithms.block_model.pairs import Sums
from sktbm._algorithms.block_model.partition import Group
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.resolution import (
    Caps,
    cut_trees,
    down_to_given,
    supported_trees,
)
from sktbm._algorithms.block_model.search import Progress, Search, best_of
from sktbm._algorithms.block_model.tree import Tree, merge_tree
from sktbm._algorithms.block_model.warm_start import Earlier, go_on
from sktbm._tensor import Tensor


class Settings(NamedTuple):
    """The estimator's parameters that steer a fit."""

    degree_correction: bool = True
    counts: str = "auto"
    max_clusters: int | None = None
    n_init: int = 1
    max_iter: int = 200
    tol: float = 1e-4


class Outcome(NamedTuple):
    """A finished fit, with a tree per group. The pairs count in multiples of `unit`."""

    problem: Problem
    weighing: Weighing
    unit: float
    refinement: Refinement
    trees: list[Tree]
    caps: Caps
    is_significant: bool


def fit_block_model(
    tensor: Tensor,
    groups: Sequence[Group],
    shape: tuple[int, ...],
    layers: int | None,
    settings: Settings,
    rng: np.random.Generator,
    report: Progress,
    earlier: Earlier | None,
) -> Outcome:
    """Fit a non-negative tensor that is not all zeros; `shape` has empty slices too.

    A last mode that `shape` lacks holds the signs of the caller's entries.

    Labels are hard and the cores are sparse, as in Peixoto (2017) and Côme and Latouche
    (2015), so every step costs time by the entries or by the non-empty blocks.
    """

    def summed(weighing: Weighing) -> tuple[Weighing, Sums]:
        weights, is_counts = weighing.apply(tensor), "log" not in weighing.counts
        sums = Sums(weights, groups, settings.degree_correction, is_counts)
        if tensor.order > len(shape):
            # A cell's two signs exclude each other, so their difference varies by the
            # whole square of a value, which is more than either sign shows.
            cells = sums.whole.dispersion
            cells.floor = max(cells.floor, cells.squares / cells.total)
        return weighing, sums

    # Weigh: damp the cells, and then each pair, if independence leaves them bursty.
    is_open = settings.counts == "auto"
    counts = "raw" if is_open else settings.counts
    weighing, sums = raw = summed(Weighing.for_tensor(tensor, counts, layers))
    problem = sums.problem(None)
    unsplit = problem.one_cluster()
    if is_damped := is_open and sums.is_bursty(unsplit):
        weighing, sums = summed(Weighing.for_bursts(tensor, layers))
        problem = sums.problem(None)

    # Search: start, move, merge and split, down to the finest clusters that pay.
    search, damped, is_settled = Search(problem, rng, report), None, False
    if earlier or not (fit := search.shortcut()):
        damped = [is_open and is_bursty for is_bursty in sums.bursty_pairs(unsplit)]
        problem = sums.problem(damped)
        searches = [Search(problem, rng, report) for _ in range(settings.n_init)]
        if earlier:
            search = searches[0]
            fit, is_settled = go_on(search, earlier)
        else:
            fits = [problem.restrict(fit) for fit in list(map(Search.run, searches))]
            best = best_of(groups, fits)
            search, fit = searches[best], fits[best]

    # Weigh again: the clusters may explain what looked like bursts.
    if is_undone := is_damped and not raw[1].is_bursty(fit.labels):
        weighing, sums = raw
    again = sums.bursty_pairs(fit.labels) if is_open and damped else damped
    if is_undone or again != damped:
        has_joint, problem = problem.joint is not None, sums.problem(again)
        problem.joint = problem.joint if has_joint else None
        fit = search.resume(problem, fit, may_grow=bool(damped) and not is_settled)

    # Cut: merge each group into a tree, and take the level that was asked for.
    finest = fit
    fit, trees = supported_trees(problem, fit, is_settled)
    fit = down_to_given(problem, fit, trees, rng)
    fit, caps = cut_trees(problem, fit, trees, settings.max_clusters, shape, is_settled)

    # Refine: with the counts settled, move indices until the evidence levels off.
    settled = [group._replace(n_clusters="auto") for group in groups]
    problem = dataclasses.replace(problem, groups=settled)
    report("refine", fit.labels)
    refinement = refine(problem, reassessed(fit), settings.max_iter, settings.tol, rng)
    if fit is not finest:
        trees = [merge_tree(problem, refinement.fit, group) for group in settled]
    unit, is_found = sums.tensor.least_magnitude, bool(search.significant)
    return Outcome(problem, weighing, unit, refinement, trees, caps, is_found)
