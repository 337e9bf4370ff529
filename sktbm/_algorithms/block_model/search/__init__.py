"""Step 3: find the leaves with the most evidence; start, move, merge and split."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.block_model.embedding import Spectra
from sktbm._algorithms.block_model.evidence import (
    assess,
    at_own_dispersions,
    composite_evidence,
    evaluate,
    reassessed,
)
from sktbm._algorithms.block_model.marginal import are_sampled
from sktbm._algorithms.block_model.partition import Fit, Group, Labels
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.search import starts
from sktbm._algorithms.block_model.search.merges import merge
from sktbm._algorithms.block_model.search.moves import move
from sktbm._algorithms.block_model.search.splits import halve_clusters
from sktbm._algorithms.block_model.structure import structured_groups

# After a start or a split, two sweeps do most of what any number would.
_SWEEPS = 2
# In a small tensor, a start's many clusters leave no cells to measure the noise in.
# So its merges pause at these counts, and the dispersions are estimated again.
_PAUSES = 16, 4
# Clusters that fit noise have a log Bayes factor of under this many prior penalties.
_STRICT_PENALTY = 3
# Splitting ends when each kind of split has added less than this share of evidence.
# Doubling even ten thousand equal clusters adds more.
_NOTABLE = 0.05
# A smaller rise of a dispersion is not worth another round of merges.
_DISPERSION_RISE = 0.05
# A joint core of more blocks than this takes several times as long as all the pairs.
_MOST_BLOCKS = 1 << 15
# From this many entries, the pairs take seconds, and the Gram matrices far less.
_GRAM_FIRST_FROM = 1 << 20

Progress = Callable[[str, Labels], None]


class Found(NamedTuple):
    """The problem that was solved, its leaves, and the groups that have structure."""

    problem: Problem
    fit: Fit
    structured: set[Group]


def search(
    problem: Problem,
    spectra: Spectra,
    earlier: Labels | None,
    n_init: int,
    rng: np.random.Generator,
    report: Progress,
) -> Found:
    """Give the best of `n_init` searches, which may go on from `earlier` leaves."""
    partitions = [
        _fit_pairs(problem, spectra, earlier, rng, report) for _ in range(n_init)
    ]
    if _can_do_without_joint(problem, partitions[0]):
        problem = dataclasses.replace(problem, joint=None)
    results = [
        Search(problem, spectra, rng, report).run(labels) for labels in partitions
    ]
    return results[_best_of(problem.groups, [found.fit for found in results])]


def search_whole_tensor(
    spectra: Spectra, rng: np.random.Generator, report: Progress
) -> Found | None:
    """Fit a few given counts to a large tensor without its pairs, if that is enough.

    It is if twice as many clusters merge down to just those counts.
    """
    problem = spectra.problem
    given = {group: group.given for group in problem.groups}
    is_large = problem.marginals[-1].tensor.n_entries >= _GRAM_FIRST_FROM
    are_few = all(0 < count <= starts.GRAM_RANK for count in given.values())
    if not (is_large and are_few):
        return None
    steps = Search(problem, spectra, rng, report)
    labels = starts.from_gram(problem, problem.one_cluster(), given, rng)
    fit = steps.improve("Gram start", labels)
    # Spare clusters can fit themselves to a few stray indices, which are free to move
    # only once those have merged.
    if any(fit.count(group) != count for group, count in given.items()):
        fit = steps.improve("Gram start", fit.labels, fit)
    if any(fit.count(group) != count for group, count in given.items()):
        return None
    structured = structured_groups(problem, fit)
    return Found(problem, fit, structured) if structured else None


class Search:
    """One search, from one start."""

    def __init__(
        self,
        problem: Problem,
        spectra: Spectra,
        rng: np.random.Generator,
        report: Progress,
    ) -> None:
        self.problem, self.spectra = problem, spectra
        self.rng, self.report = rng, report
        # The penalty of finer clusters can outgrow their evidence, so it is enough
        # that a group has shown structure at some step.
        self.structured: set[Group] = set()

    def run(self, labels: Labels) -> Found:
        """Give the finest partition that the evidence was found to support."""
        problem, joint = self.problem, self.problem.joint
        for group in problem.groups:
            if not problem.axes_of(group):
                labels = Fit(labels, []).unsplit(group).labels
        fit = self.grow(self.improve("start from the pairs", labels))

        # The starts below cost more, and are needed only where little was found.
        ranks = starts.gram_ranks(problem, fit, bool(self.structured))
        if ranks:
            labels = starts.from_gram(problem, fit.labels, ranks, self.rng)
            fit = self.restart(fit, "Gram start", labels)
        # Below the paper's threshold, no start finds what the pairs erase.
        is_ample = joint and 2 * joint.tensor.n_entries**2 >= joint.cells.n_cells
        if is_ample and not self.structured:
            labels = starts.from_power_iteration(problem, fit.labels, self.rng)
            fit = self.restart(fit, "power iteration", labels)
        return Found(problem, self.without_noise(fit), self.structured)

    def improve(self, stage: str, labels: Labels, like: Fit | None = None) -> Fit:
        """Move indices, then merge the clusters that the evidence does not support.

        Labels that are not `like` an earlier fit are judged by their own dispersions.
        """
        problem = self.problem
        fit = move(problem, evaluate(problem, labels, like), _SWEEPS, self.rng)
        if like is None:
            for least in _PAUSES:
                fit = merge(problem, fit, least)
                if all(fit.count(group) > least for group in problem.groups):
                    break  # The merges ended before this pause.
                fit = at_own_dispersions(problem, fit)
        fit = merge(problem, fit)
        if like is None:
            fit = self.without_overfit(fit)
        self.report(stage, fit.labels)
        return fit

    def without_overfit(self, fit: Fit) -> Fit:
        """Merge on through a loss of evidence, if that ends notably higher.

        In a large sparse matrix, a start's rows and columns fit each other's noise.
        Every single merge then loses, though all of them together gain.
        """
        fewer = merge(self.problem, fit, penalty=_STRICT_PENALTY)
        before = composite_evidence(self.problem.groups, fit)
        after = composite_evidence(self.problem.groups, fewer)
        return fewer if after - before > _NOTABLE * abs(before) else fit

    def grow(self, fit: Fit) -> Fit:
        """Halve every cluster and improve that, for as long as it helps notably."""
        fit = self.settle(fit)
        kinds, n_failures = itertools.cycle(["embedding", "profile"]), 0
        while n_failures < 2:
            finer = self.split(fit, next(kinds))
            if finer is not None and self.is_notably_better(finer, fit):
                n_failures = 0
            else:
                n_failures += 1
            if finer is not None:
                fit = self.settle(finer)
            del finer  # Its core can be a fifth of the tensor.
        return fit

    def split(self, fit: Fit, kind: str) -> Fit | None:
        """Give the fit that one round of splits leads to, if it is better."""
        groups = self.problem.groups
        labels = halve_clusters(self.problem, fit, kind, self.spectra, self.rng)
        if all(map(np.array_equal, labels, fit.labels)):
            return None
        finer = self.improve("split", labels, fit)
        # A sparse joint core favours losing the clusters that a pair has shown.
        if any(finer.count(g) == 1 < fit.count(g) for g in self.structured):
            return None
        is_better = composite_evidence(groups, finer) > composite_evidence(groups, fit)
        return finer if is_better else None

    def is_notably_better(self, finer: Fit, fit: Fit) -> bool:
        """Tell whether the evidence has risen enough to go on splitting."""
        problem = self.problem
        # Gains in the joint table may be its repeats, which would never fade.
        has_joint = any(map(problem.has_independent_joint, problem.groups))
        counted = slice(None if has_joint else len(problem.pairs))
        before = sum(core.evidence for core in fit.cores[counted])
        after = sum(core.evidence for core in finer.cores[counted])
        wants_finest = any(group.n_clusters == "finest" for group in problem.groups)
        share = _NOTABLE / 10 if wants_finest else _NOTABLE
        return after - before > share * abs(before) + 1

    def restart(self, fit: Fit, stage: str, labels: Labels) -> Fit:
        """Go on from another start, if that is better already."""
        other = self.improve(stage, labels)
        if _best_of(self.problem.groups, [fit, other]) == 0:
            return fit
        return self.grow(other)

    def settle(self, fit: Fit) -> Fit:
        """Judge a fit by the variances that it leaves, and merge if one has risen."""
        judged = at_own_dispersions(self.problem, fit)
        has_risen = any(
            new.dispersion > (1 + _DISPERSION_RISE) * old.dispersion
            for new, old in zip(judged.cores, fit.cores, strict=True)
        )
        fit = merge(self.problem, judged) if has_risen else judged
        self.structured = structured_groups(self.problem, fit, self.structured)
        return fit

    def without_noise(self, fit: Fit) -> Fit:
        """Give one cluster to each group that has shown no structure."""
        noise = [
            group
            for group in self.problem.groups
            if group not in self.structured and fit.count(group) > 1
        ]
        if not noise:
            return fit
        # The clusters of other groups may have rested on those.
        return merge(self.problem, reassessed(reduce(Fit.unsplit, noise, fit)))


def _fit_pairs(
    problem: Problem,
    spectra: Spectra,
    earlier: Labels | None,
    rng: np.random.Generator,
    report: Progress,
) -> Labels:
    """Start, and merge by the pairs alone: the joint core would be the whole tensor."""
    labels = starts.from_pairs(problem, spectra, earlier, rng)
    if not (problem.joint and problem.pairs):
        return labels
    groups = list(filter(problem.has_pairs, problem.groups))
    pairs = dataclasses.replace(problem, groups=groups, joint=None)
    steps = Search(pairs, spectra, rng, report)
    return steps.improve("start from the pairs", labels).labels


def _can_do_without_joint(problem: Problem, labels: Labels) -> bool:
    """Tell whether the joint core is vast, while the pairs support the clusters."""
    if not (problem.joint and problem.pairs) or are_sampled(problem.pairs):
        return False
    if len(problem.joint.core(labels).sums) <= _MOST_BLOCKS:
        return False
    pairs = dataclasses.replace(problem, joint=None)
    return composite_evidence(problem.groups, evaluate(pairs, labels)) > 0


def _best_of(groups: Sequence[Group], fits: Sequence[Fit]) -> int:
    """Index the best at the least dispersions, which missed structure would raise."""
    least = np.min([[core.dispersion for core in fit.cores] for fit in fits], axis=0)

    def evidence(fit: Fit) -> float:
        cores = [
            core if core.dispersion == low else assess(core, low, core.concentration)
            for core, low in zip(fit.cores, least, strict=True)
        ]
        return composite_evidence(groups, Fit(fit.labels, cores))

    return int(np.argmax([evidence(fit) for fit in fits]))
