"""The whole fit: from a tensor to memberships and blocks."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.block_model import budget
from sktbm._algorithms.block_model.dispersion import Dispersion
from sktbm._algorithms.block_model.em import run_em
from sktbm._algorithms.block_model.model import Fit, Group, Problem
from sktbm._algorithms.block_model.resolution import coarse_count
from sktbm._algorithms.block_model.search import Search
from sktbm._tensor import Tensor

# The search looks this far, and a little beyond, even if fewer clusters are allowed.
_LEAST_DEPTH = 20
_BEYOND = 4
# Counts that vary more than this many times as much as Poisson ones are bursty.
_BURSTY = 2


class Settings(NamedTuple):
    """The estimator's parameters that steer a fit."""

    degree_correction: bool
    counts: str
    max_clusters: int
    n_init: int
    max_iter: int
    tol: float


class Outcome(NamedTuple):
    """A finished fit, to values transformed by `counts` over ``2 ** exponent``."""

    problem: Problem
    fit: Fit
    counts: str
    exponent: int
    capped_modes: list[int]
    found_structure: bool


def fit_block_model(
    tensor: Tensor,
    groups: Sequence[Group],
    settings: Settings,
    rng: np.random.Generator,
    report: Callable[[Fit], None],
) -> Outcome:
    """Fit a non-negative tensor that is not all zeros. The last group matters most."""
    counts = settings.counts
    scale = _Scale(tensor, groups, settings, "raw" if counts == "auto" else counts)
    raw = scale if counts == "auto" and scale.is_bursty(None) else None
    if raw:
        scale = _Scale(tensor, groups, settings, "log")
    depth = max(settings.max_clusters, _LEAST_DEPTH) + _BEYOND
    search = Search(scale.problem_for(None), depth, settings.max_iter, rng, report)

    fits, is_final = _run_starts(search, settings.n_init)
    best = max(fits, key=search.value)
    # Blocks explain some of the variance, so only now can the rest be judged.
    if raw and not raw.is_bursty(best):
        scale = raw
    before, search.problem = search.problem, scale.problem_for(best)

    capped: list[int] = []
    if not is_final:
        after = search.problem
        if after.tensor is not before.tensor or after.dispersion != before.dispersion:
            fits = [search.em(fit.memberships, 2) for fit in fits]
        best, capped = _search(search, fits, settings)
    fit = _finish(search.problem, best, settings)
    found = search.value(fit) > search.baseline()
    return Outcome(search.problem, fit, scale.counts, scale.exponent, capped, found)


class _Scale:
    """The problem under one transform of the counts."""

    def __init__(
        self, tensor: Tensor, groups: Sequence[Group], settings: Settings, counts: str
    ) -> None:
        tensor = tensor.with_counts(counts)
        self.counts, self.exponent = counts, tensor.safe_exponent()
        self.is_within_one = tensor.value_range[1] <= 1
        self.problem = Problem.from_tensor(
            tensor.scaled_down(self.exponent), groups, settings.degree_correction
        )
        self.dispersion = Dispersion(self.problem)

    def problem_for(self, fit: Fit | None) -> Problem:
        """Set the dispersion from the residuals of a fit, or of one cluster."""
        memberships = fit.memberships if fit else self.problem.one_cluster()
        dispersion = self.dispersion.of_sums(memberships)
        return dataclasses.replace(self.problem, dispersion=dispersion)

    def is_bursty(self, fit: Fit | None) -> bool:
        """Tell whether cells vary far more around a fit than Poisson counts would."""
        if self.is_within_one:
            return False
        memberships = fit.memberships if fit else self.problem.one_cluster()
        unit = max(self.problem.tensor.least_magnitude, 1)
        return self.dispersion.of_cells(memberships) > _BURSTY * unit


def _run_starts(search: Search, n_init: int) -> tuple[list[Fit], bool]:
    """Collect the starts, and tell whether one of them made the others needless."""
    in_a_hurry = budget.in_a_hurry(search.problem)
    may_end_early = search.problem.tensor.n_entries >= budget.EARLY_END_FROM
    fits = []
    for fit in search.starts(1 if in_a_hurry else n_init):
        if may_end_early and search.looks_final(fit):
            return [fit], True
        fits.append(fit)
    return fits, False


def _search(
    search: Search, fits: list[Fit], settings: Settings
) -> tuple[Fit, list[int]]:
    """Improve the best start and choose the open counts; list the modes capped."""
    places = range(len(search.problem.groups))
    target = places[-1]
    capped: list[int] = []
    settled = [search.settle(fit) for fit in fits]
    is_blank = max(map(search.value, settled)) <= search.baseline() + 1
    if is_blank and search.problem.tensor.order > 2:
        settled.append(search.probe())
    best = search.improve(max(settled, key=search.value), places)
    while fixed := _counts_to_fix(search, best, settings.max_clusters):
        groups = list(search.problem.groups)
        for place, (chosen, is_capped) in fixed.items():
            groups[place] = groups[place]._replace(n_clusters=chosen)
            capped += groups[place].modes * is_capped
        search.problem = dataclasses.replace(search.problem, groups=groups)
        best = search.settle(best)
        if target in fixed:
            settled = [search.settle(fit) for fit in search.starts(settings.n_init)]
            best = max([best, *settled], key=search.value)
        best = search.improve(best, places)

    count = search.problem.groups[target].n_clusters
    if count and search.supported_count(best, target, with_em=True) > count:
        best = search.vote(best, settled)
    return best, sorted(capped)


def _counts_to_fix(
    search: Search, fit: Fit, max_clusters: int
) -> dict[int, tuple[int, bool]]:
    """Find the open groups that have too many clusters: their count, and if capped."""
    groups = search.problem.groups
    # The other modes are what tells the last one's clusters apart.
    needed = groups[-1].n_clusters or 1
    fixed = {}
    for place, (modes, given) in enumerate(groups):
        if given:
            continue
        found = fit.counts[place]
        count = min(max(coarse_count(fit, place, modes, search.depth), needed), found)
        if count < found or count > max_clusters:
            fixed[place] = min(count, max_clusters), count > max_clusters
    return fixed


def _finish(problem: Problem, fit: Fit, settings: Settings) -> Fit:
    """Run EM to the end, dropping the clusters that are no index's likeliest."""
    memberships = fit.memberships
    while True:
        fit = run_em(problem, memberships, settings.max_iter, settings.tol, patience=2)
        used = [w[:, np.unique(w.argmax(axis=1))] for w in fit.memberships]
        if [weights.shape[1] for weights in used] == fit.counts:
            return fit
        memberships = [w / w.sum(axis=1, keepdims=True) for w in used]
