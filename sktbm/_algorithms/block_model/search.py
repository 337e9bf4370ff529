"""Find the partition with the most evidence: start, move, merge, and split again."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from sktbm._algorithms.block_model.evidence import (
    assess,
    at_own_dispersions,
    composite_evidence,
    evaluate,
)
from sktbm._algorithms.block_model.merges import merge
from sktbm._algorithms.block_model.moves import move
from sktbm._algorithms.block_model.partition import Fit, Group, Labels
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.relations import are_sampled
from sktbm._algorithms.block_model.resolution import significant_when_coarse
from sktbm._algorithms.block_model.significance import (
    significant_groups,
    sure_evidence,
    without_noise,
)
from sktbm._algorithms.block_model.splits import (
    halve_by_embedding,
    halve_by_profile,
    promising,
)
from sktbm._algorithms.block_model.starts.partitions import GRAM_RANK, Starts

# After a start or a split, two sweeps do most of what any number would.
_SWEEPS = 2
# In a small tensor, a start's many clusters leave no cells to measure the noise in.
# So its merges pause at these counts, and the dispersions are estimated again.
_PAUSES = 16, 4
# Under a given count's even prior, modes that are fitted to each other's noise resist
# every single merge, though all together would pay. This bonus gets past that.
_BONUS = 3
# Splitting ends when each kind of split has added less than this share of evidence.
# Doubling even ten thousand equal clusters adds more.
_NOTABLE = 0.05
# Beyond this many clusters, moves between useless halves would double the time.
_MANY = 128
# A joint core of more blocks than this takes several times as long as all the pairs.
_MOST_BLOCKS = 1 << 17
# From this many entries, the pairs take seconds, and the Gram matrices far less.
_GRAM_FIRST_FROM = 1 << 20

Progress = Callable[[str, Labels], None]


class Search:
    """The steps of a search. It may take the joint tensor out of the `problem`."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, report: Progress
    ) -> None:
        self.problem, self.rng, self.report = problem, rng, report
        self.starts = Starts(problem, rng)
        # Finer clusters can cost more than they are sure to explain, so it is enough
        # that a group has been significant at some step.
        self.significant: set[Group] = set()

    def shortcut(self) -> Fit | None:
        """Fit a few given counts to a large tensor without its pairs, if that is all.

        It is if twice as many clusters merge back to just those.
        """
        problem, groups = self.problem, self.problem.groups
        given, whole = [group.given for group in groups], problem.relations[-1]
        is_large = whole.tensor.n_entries >= _GRAM_FIRST_FROM
        if not (is_large and 0 < min(given) <= max(given) <= GRAM_RANK):
            return None
        ranks = dict(zip(groups, given, strict=True))
        labels = self.starts.from_gram(problem.one_cluster(), ranks)
        fit = self.improve("Gram start", labels)
        if list(map(fit.count, groups)) != given:
            # Spare clusters can fit themselves to a few stray indices, which are free
            # to move only once those have merged.
            fit = self.improve("Gram start", fit.labels, fit)
        is_done = list(map(fit.count, groups)) == given
        self.significant = significant_groups(problem, fit)
        return fit if is_done and self.significant else None

    def run(self) -> Fit:
        """Give the finest partition that was found to be worth its clusters."""
        problem, starts, stage = self.problem, self.starts, "start from the pairs"
        labels = starts.from_pairs()
        if problem.joint:
            # Under so many clusters, the joint core is as large as the tensor.
            pairs = Search(
                dataclasses.replace(problem, joint=None), self.rng, self.report
            )
            labels = pairs.improve(stage, labels).labels
        fit = self.grow(self.improve(stage, labels))
        if not self.significant:
            self.significant = significant_when_coarse(problem, fit, self.rng)

        # The starts below cost more, and are needed only where little was found.
        if ranks := starts.gram_ranks(fit, bool(self.significant)):
            fit = self.restart(fit, "Gram start", starts.from_gram(fit.labels, ranks))
        if not self.significant and (problem.joint or len(problem.pairs) == 1):
            labels = starts.from_power_iteration(fit.labels)
            fit = self.restart(fit, "power iteration", labels)
        return without_noise(problem, fit, self.significant)

    def improve(self, stage: str, labels: Labels, like: Fit | None = None) -> Fit:
        """Move indices, then merge the clusters that the evidence does not support.

        Labels that are not `like` an earlier fit are judged by their own dispersions.
        """
        problem = self.problem
        fit = self.lighten(evaluate(problem, labels, like))
        fit = move(problem, fit, _SWEEPS, self.rng)
        for least in () if like else _PAUSES:
            fit = merge(problem, fit, least)
            if all(fit.count(group) > least for group in problem.groups):
                break
            fit = at_own_dispersions(problem, fit)
        fit = merge(problem, fit)
        if not like and any(0 < g.given < fit.count(g) for g in problem.groups):
            fits = [fit, merge(problem, fit, bonus=_BONUS)]
            fit = fits[best_of(problem.groups, fits)]
        self.report(stage, fit.labels)
        return fit

    def lighten(self, fit: Fit) -> Fit:
        """Do without a vast joint core, if the pairs alone pay for the clusters."""
        problem, pairs = self.problem, Fit(fit.labels, fit.cores[:-1])
        is_vast = problem.joint and len(fit.cores[-1].sums) > _MOST_BLOCKS
        is_whole = not are_sampled(problem.pairs)
        if is_vast and is_whole and composite_evidence(problem.groups, pairs) > 0:
            problem.joint = None
        return problem.restrict(fit)

    def grow(self, fit: Fit) -> Fit:
        """Halve every cluster and improve that, for as long as it helps notably."""
        problem, groups = self.problem, self.problem.groups
        wants_finest = any(group.n_clusters == "finest" for group in groups)
        notable = _NOTABLE / 10 if wants_finest else _NOTABLE
        splits, n_idle = [self.by_embeddings, self.by_profiles], 0
        fit = self.settle(fit)
        while n_idle < len(splits):
            labels, n_idle = splits[0](fit), n_idle + 1
            splits.reverse()
            if max(map(fit.count, groups)) > _MANY:
                labels = promising(problem, fit, labels)
            if all(map(np.array_equal, labels, fit.labels)):
                continue
            trial, fit = self.improve("split", labels, fit), problem.restrict(fit)
            before = sure_evidence(problem, fit)
            gain = sure_evidence(problem, trial) - before
            if _rank(groups, trial) > _rank(groups, fit):
                is_needed = _n_missing(groups, trial) < _n_missing(groups, fit)
                if is_needed or gain > notable * abs(before) + 1:
                    n_idle = 0
                fit = self.settle(trial)
            del trial  # Its core can be a fifth of the tensor.
        return fit

    def resume(self, problem: Problem, fit: Fit, may_grow: bool) -> Fit:
        """Go on from a fit, now that the relations are weighed otherwise."""
        before = composite_evidence(problem.groups, fit)
        self.problem, significant = problem, self.significant
        fit = merge(problem, evaluate(problem, fit.labels))
        # Undamped, the entries may be worth far more events, and so finer clusters.
        after = composite_evidence(problem.groups, fit)
        if may_grow and significant and after > 2 * before:
            finer = without_noise(problem, self.grow(fit), significant)
            if composite_evidence(problem.groups, finer) > (1 + _NOTABLE) * after:
                return finer
        return problem.restrict(fit)

    def restart(self, fit: Fit, stage: str, labels: Labels) -> Fit:
        """Go on from another start, if that is better already."""
        other, fit = self.improve(stage, labels), self.problem.restrict(fit)
        return self.grow(other) if best_of(self.problem.groups, [fit, other]) else fit

    def settle(self, fit: Fit) -> Fit:
        """Judge a fit by the variances that it leaves, and merge if one has risen."""
        judged = at_own_dispersions(self.problem, fit)
        has_risen = any(
            new.dispersion > (1 + _NOTABLE) * old.dispersion
            for new, old in zip(judged.cores, fit.cores, strict=True)
        )
        fit = merge(self.problem, judged) if has_risen else judged
        self.significant = significant_groups(self.problem, fit, self.significant)
        return fit

    def by_embeddings(self, fit: Fit) -> Labels:
        """Halve every cluster by the SVD of its pairs."""
        problem = self.problem
        halves = [
            halve_by_embedding(
                points, fit.labels[g.modes[0]], self.rng, problem.n_threads
            )
            for g, points in zip(problem.groups, self.starts.embeddings, strict=True)
        ]
        return problem.labels(halves)

    def by_profiles(self, fit: Fit) -> Labels:
        """Halve every cluster by its members' profiles."""
        problem = self.problem
        halves = [halve_by_profile(problem, fit, g, self.rng) for g in problem.groups]
        return problem.labels(halves)


def best_of(groups: Sequence[Group], fits: Sequence[Fit]) -> int:
    """Index the best at the least dispersions, which missed structure would raise."""
    least = np.min([[core.dispersion for core in fit.cores] for fit in fits], axis=0)

    def rank(fit: Fit) -> tuple[int, float]:
        cores = [
            core if core.dispersion == low else assess(core, low, core.concentration)
            for core, low in zip(fit.cores, least, strict=True)
        ]
        return _rank(groups, Fit(fit.labels, cores))

    return max(range(len(fits)), key=lambda place: rank(fits[place]))


def _rank(groups: Sequence[Group], fit: Fit) -> tuple[int, float]:
    return -_n_missing(groups, fit), composite_evidence(groups, fit)


def _n_missing(groups: Sequence[Group], fit: Fit) -> int:
    """Count the clusters that were asked for, and are not there yet."""
    return sum(max(group.given - fit.count(group), 0) for group in groups)
