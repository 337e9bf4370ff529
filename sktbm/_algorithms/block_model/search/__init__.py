"""Step 3: find the leaves with the most evidence; start, move, merge and split."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from sktbm._algorithms.block_model.evidence import (
    assess,
    at_own_dispersions,
    composite_evidence,
    evaluate,
)
from sktbm._algorithms.block_model.partition import Fit, Group, Labels, relabelled
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.marginal import are_sampled
from sktbm._algorithms.block_model.search.merges import merge
from sktbm._algorithms.block_model.search.moves import move
from sktbm._algorithms.block_model.search.significance import (
    significant_groups,
    without_noise,
)
from sktbm._algorithms.block_model.search.splits import (
    halve_by_embedding,
    halve_by_profile,
    promising,
)
from sktbm._algorithms.block_model.search.starts.partitions import GRAM_RANK, Starts

# After a start or a split, two sweeps do most of what any number would.
_SWEEPS = 2
# In a small tensor, a start's many clusters leave no cells to measure the noise in.
# So its merges pause at these counts, and the dispersions are estimated again.
_PAUSES = 16, 4
# Clusters that are fitted to each other's noise pay less than this times their price.
_DEAR = 3
# Splitting ends when each kind of split has added less than this share of evidence.
# Doubling even ten thousand equal clusters adds more.
_NOTABLE = 0.05
# Beyond this many clusters, moves between useless halves would double the time.
_MANY = 128
# Nor are so many halved again if they have fewer members than this, but for "finest".
_LEAST_MEMBERS = 8
# A joint core of more blocks than this takes several times as long as all the pairs.
_MOST_BLOCKS = 1 << 15
# From this many entries, the pairs take seconds, and the Gram matrices far less.
_GRAM_FIRST_FROM = 1 << 20

Progress = Callable[[str, Labels], None]


class Search:
    """The steps of a search. It may take the joint tensor out of the `problem`."""

    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        report: Progress,
        sure: Iterable[Group] = (),
    ) -> None:
        self.problem, self.rng, self.report = problem, rng, report
        self.starts = Starts(problem, rng)
        # Finer clusters can cost more than they are sure to explain, so it is enough
        # that a group has been significant at some step.
        self.significant = set(sure)

    def shortcut(self) -> Fit | None:
        """Fit a few given counts to a large tensor without its pairs, if that is all.

        It is if just those of twice as many clusters are clear-cut. Halves that are
        fitted to each other's noise barely pay, but resist every single merge.
        """
        problem, groups = self.problem, self.problem.groups
        given, whole = [group.given for group in groups], problem.relations[-1]
        is_large = whole.tensor.n_entries >= _GRAM_FIRST_FROM
        if not (is_large and 0 < min(given) <= max(given) <= GRAM_RANK):
            return None
        ranks = dict(zip(groups, given, strict=True))
        labels = self.starts.from_gram(problem.one_cluster(), ranks)
        fit = merge(problem, self.improve("Gram start", labels), min(given), _DEAR)
        if list(map(fit.count, groups)) != given:
            # Spare clusters can fit themselves to a few stray indices, which are free
            # to move only once those have merged.
            fit = self.improve("Gram start", fit.labels, fit)
        is_done = list(map(fit.count, groups)) == given
        self.significant = significant_groups(problem, fit)
        return fit if is_done and self.significant else None

    def run(self, earlier: Labels | None) -> Fit:
        """Give the finest partition that was found to be worth its clusters."""
        problem, starts, stage = self.problem, self.starts, "start from the pairs"
        labels = starts.from_pairs(earlier)
        if problem.joint and problem.pairs:
            # Under so many clusters, the joint core is as large as the tensor.
            paired = [g for g in problem.groups if problem.adjacency(g)[1]]
            pairs = dataclasses.replace(problem, groups=paired, joint=None)
            labels = Search(pairs, self.rng, self.report).improve(stage, labels).labels
        fit = self.grow(self.improve(stage, labels))

        # The starts below cost more, and are needed only where little was found.
        if ranks := starts.gram_ranks(fit, bool(self.significant)):
            fit = self.restart(fit, "Gram start", starts.from_gram(fit.labels, ranks))
        # Below the paper's threshold, no start finds what the pairs erase.
        joint = problem.joint
        is_ample = joint and 2 * joint.tensor.n_entries**2 >= joint.cells.n_cells
        if is_ample and not self.significant:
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
        if not like:
            # A start's clusters may pay only by each other, and so only fall together.
            fewer = merge(problem, fit, price=_DEAR)
            before, after = (
                composite_evidence(problem.groups, f) for f in (fit, fewer)
            )
            fit = fewer if after - before > _NOTABLE * abs(before) else fit
        self.report(stage, fit.labels)
        return fit

    def lighten(self, fit: Fit) -> Fit:
        """Do without a vast joint core, if the pairs alone pay for the clusters."""
        problem, pairs = self.problem, Fit(fit.labels, fit.cores[:-1])
        is_vast = problem.joint and len(fit.cores[-1].sums) > _MOST_BLOCKS
        is_whole = not are_sampled(problem.pairs)
        if is_vast and is_whole and composite_evidence(problem.groups, pairs) > 0:
            problem.joint = None
            for group in problem.groups:
                if not problem.roles(group):
                    fit = fit.unsplit(group)
        return problem.restrict(fit)

    def grow(self, fit: Fit) -> Fit:
        """Halve every cluster and improve that, for as long as it helps notably."""
        problem, groups = self.problem, self.problem.groups
        wants_finest = any(group.n_clusters == "finest" for group in groups)
        notable = _NOTABLE / 10 if wants_finest else _NOTABLE
        # Gains in the joint tensor may be its repeats, which would never fade.
        n_trusted = len(problem.pairs) + any(map(problem.trusts_joint, groups))
        fit, n_idle = self.settle(fit), 0
        for by_profile in itertools.cycle([False, True]):
            if (n_idle := n_idle + 1) > 2:
                break
            labels = self.halve(fit, by_profile)
            if all(map(np.array_equal, labels, fit.labels)):
                continue
            trial, fit = self.improve("split", labels, fit), problem.restrict(fit)
            # A sparse joint core is cheaper without the clusters that a pair has shown.
            is_lost = any(trial.count(g) == 1 < fit.count(g) for g in self.significant)
            rise = composite_evidence(groups, trial) - composite_evidence(groups, fit)
            if rise > 0 and not is_lost:
                before, after = (
                    sum(core.evidence for core in found.cores[:n_trusted])
                    for found in (fit, trial)
                )
                n_idle *= after - before <= notable * abs(before) + 1
                fit = self.settle(trial)
            del trial  # Its core can be a fifth of the tensor.
        return fit

    def halve(self, fit: Fit, by_profile: bool) -> Labels:
        """Halve the clusters by their members' profiles, or by the SVD of the pairs."""
        problem, labels = self.problem, fit.labels
        for group in problem.groups:
            is_fine = fit.count(group) > max(
                _MANY, problem.size(group) / _LEAST_MEMBERS
            )
            if not fit.cores_of(group) or (is_fine and group.n_clusters != "finest"):
                continue
            if by_profile:
                halves = halve_by_profile(problem, fit, group, self.rng)
            else:
                points, clusters = (
                    self.starts.spectrum(group)[1],
                    labels[group.modes[0]],
                )
                halves = halve_by_embedding(
                    points, clusters, self.rng, problem.n_threads
                )
            labels = relabelled(labels, group, halves)
        is_dear = max(map(fit.count, problem.groups)) > _MANY
        return promising(problem, fit, labels) if is_dear else labels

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


def best_search(
    searches: Sequence[Search], earlier: Labels | None
) -> tuple[Search, Fit]:
    """Run the searches of one problem, and give the best with its fit."""
    problem, fits = searches[0].problem, [search.run(earlier) for search in searches]
    fits = list(map(problem.restrict, fits))
    best = best_of(problem.groups, fits)
    return searches[best], fits[best]


def best_of(groups: Sequence[Group], fits: Sequence[Fit]) -> int:
    """Index the best at the least dispersions, which missed structure would raise."""
    least = np.min([[core.dispersion for core in fit.cores] for fit in fits], axis=0)

    def rank(fit: Fit) -> float:
        cores = [
            core if core.dispersion == low else assess(core, low, core.concentration)
            for core, low in zip(fit.cores, least, strict=True)
        ]
        return composite_evidence(groups, Fit(fit.labels, cores))

    return max(range(len(fits)), key=lambda place: rank(fits[place]))
