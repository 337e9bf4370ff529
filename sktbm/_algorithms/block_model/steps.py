"""The five steps of a fit: weigh, screen, search, embed and coarsen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.block_model.coarsen import Tree, coarsen
from sktbm._algorithms.block_model.coarsen.earlier import Earlier
from sktbm._algorithms.block_model.embedding import Spectra
from sktbm._algorithms.block_model.partition import Group
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.search import Progress, search, search_whole_tensor
from sktbm._algorithms.block_model.search.moves import Refinement, refine
from sktbm._algorithms.block_model.structure.screen import screen
from sktbm._algorithms.block_model.weigh.marginals import Weighed
from sktbm._algorithms.block_model.weigh.noise import NoiseModel, RowWeights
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
    """A finished fit, in the order of modes and on the indices that it was given."""

    weighed: Weighed
    problem: Problem
    spectra: Spectra
    refinement: Refinement
    trees: dict[Group, Tree]
    has_structure: bool


def run_steps(
    tensor: Tensor,
    groups: Sequence[Group],
    shape: tuple[int, ...],
    settings: Settings,
    rng: np.random.Generator,
    report: Progress,
    earlier: Sequence[Earlier] | None,
    rows: RowWeights | None,
) -> Outcome:
    """Fit a non-negative tensor that is not all zeros.

    `shape` has the sizes before empty slices were dropped. A last mode that it lacks
    holds the signs of the caller's entries. `earlier` has an item for each mode.

    Labels are hard and the cores are sparse, as in Peixoto (2017) and Côme and Latouche
    (2015), so every step costs time by the entries or by the non-empty blocks.
    """
    # Weigh.
    noise = NoiseModel(tensor, groups, shape, settings.counts, rows)
    weighed = Weighed(tensor, noise, groups, settings.degree_correction)

    # A large tensor with a few clusters given may need no pairs.
    found = None
    if not earlier:
        spectra = Spectra(weighed.whole_problem(), rng)
        found = search_whole_tensor(spectra, rng, report)

    if found is None:
        # Screen. Without degree correction, activity is a pattern, which it ignores.
        problem = weighed.paired_problem()
        if settings.degree_correction:
            problem = screen(problem, rng)
        # Search.
        spectra = Spectra(problem, rng)
        leaves = [mode.leaves for mode in earlier] if earlier else None
        found = search(problem, spectra, leaves, settings.n_init, rng, report)

    problem = found.problem
    report("refine", found.fit.labels)
    refinement = refine(problem, found.fit, settings.max_iter, settings.tol, rng)

    # Embed and coarsen.
    trees = {}
    for group in groups:
        before = earlier[group.modes[0]] if earlier else None
        trees[group] = coarsen(problem, refinement.fit, group, spectra, before, rng)
    return Outcome(weighed, problem, spectra, refinement, trees, bool(found.structured))
