"""Find the partition with the most evidence: start, move, merge, and split again."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sktbm._algorithms.block_model.dispersion import Dispersion, Spread
from sktbm._algorithms.block_model.evidence import Fit, assess
from sktbm._algorithms.block_model.merges import merge
from sktbm._algorithms.block_model.model import Group, Labels, Problem, relabelled
from sktbm._algorithms.block_model.moves import move
from sktbm._algorithms.block_model.splits import (
    halve_by_embedding,
    halve_by_profile,
    promising,
)
from sktbm._algorithms.block_model.starts.aggregates import (
    aggregate_embedding,
    damped_aggregates,
)
from sktbm._algorithms.block_model.starts.communities import communities
from sktbm._algorithms.block_model.starts.hollow_gram import gram_embedding
from sktbm._algorithms.block_model.starts.probing import probe
from sktbm._algorithms.embedding import unit_rows

# After a start or a split, two sweeps do most of what any number would.
_SWEEPS = 2
# A start has this many clusters per group, as far as a block keeps a few entries.
_START_COUNTS = 32, 16, 8
_ENTRIES_PER_BLOCK = 4
# On a vast tensor, it also keeps the profiles of a mode within this many sums.
_MOST_SUMS = 1 << 24
# Modes that are fitted to each other's noise resist every single merge, though all of
# them together would pay. Overrating the savings this much gets past that.
_EAGERNESS = 3
# Splitting ends when each kind of split has added less than this share of evidence.
# Doubling even ten thousand equal clusters adds more.
_NOTABLE = 0.05
_NOTABLE_FOR_FINEST = 0.005
# The hollow Gram matrix is tried up to this many clusters. Its cost grows with them,
# and with more, the profiles are detailed enough to show the rest.
_FEW = 8
# Beyond this many clusters, moving indices between useless halves would double the time.
_MANY = 128
# From this many entries, the aggregates cost several times what the Gram matrix does.
_GRAM_FIRST_FROM = 1 << 20


class Search:
    """The steps of a search, which share the embeddings and a stream of random numbers."""

    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        report: Callable[[str, Fit], None],
    ) -> None:
        self.problem = problem
        self.dispersion = Dispersion(problem)
        self.rng = rng
        self.report = report
        self.embeddings: list[np.ndarray] = []

    def run(self) -> Fit:
        """Give the finest partition that was found to be worth its clusters."""
        problem, groups = self.problem, self.problem.groups
        given = [group.given for group in groups]
        fits = []
        if (
            problem.tensor.n_entries >= _GRAM_FIRST_FROM
            and 0 < min(given) <= max(given) <= _FEW
        ):
            # If twice as many clusters merge back to just those, nothing more is there.
            fits.append(self.gram_start(given))
            if (
                fits[0].evidence > 0
                and list(map(fits[0].blocks.count, groups)) == given
            ):
                return fits[0]

        fit = self.grow(best_of(problem, [*fits, *self.aggregate_starts()]))
        if problem.tensor.order > 2 and (
            fit.evidence <= 0 or fit.blocks.count(groups[-1]) <= _FEW
        ):
            other = self.gram_start([count or _FEW for count in given])
            if best_of(problem, [fit, other]).blocks is other.blocks:
                fit = self.grow(other)
        if problem.tensor.order > 2 and fit.evidence <= 0:
            other = self.improve("probe", probe(problem, self.rng))
            if other.evidence > 0:
                fit = self.grow(other)
        return fit

    def improve(self, stage: str, labels: Labels, spread: Spread | None = None) -> Fit:
        """Move indices, then merge the clusters that the evidence does not support.

        Labels that come with no `spread` are a start, and are judged by their own.
        """
        problem, blocks = self.problem, self.problem.blocks(labels)
        fit = assess(problem, blocks, spread or self.dispersion.of_sums(blocks))
        fit = merge(problem, move(problem, fit, _SWEEPS, self.rng))
        if spread is None:
            fit = best_of(problem, [fit, merge(problem, fit, _EAGERNESS)])
        self.report(stage, fit)
        return fit

    def grow(self, fit: Fit) -> Fit:
        """Halve every cluster and improve that, for as long as it helps notably."""
        groups = self.problem.groups
        wants_finest = any(group.n_clusters == "finest" for group in groups)
        notable = _NOTABLE_FOR_FINEST if wants_finest else _NOTABLE
        splits, n_idle = [self.by_aggregates, self.by_profiles], 0
        fit = self.with_own_dispersion(fit)
        while n_idle < len(splits):
            labels = splits[0](fit.blocks.labels)
            splits.reverse()
            if max(map(fit.blocks.count, groups)) > _MANY:
                labels = promising(self.problem, fit, labels)
            if all(map(np.array_equal, labels, fit.blocks.labels)):
                n_idle += 1
                continue
            trial = self.improve("split", labels, fit.spread)
            gain = trial.evidence - fit.evidence
            is_needed = _n_missing(groups, trial) < _n_missing(groups, fit)
            is_notable = is_needed or gain > notable * abs(fit.evidence) + 1
            n_idle = 0 if is_notable else n_idle + 1
            if is_needed or gain > 0:
                fit = self.with_own_dispersion(trial)
        return fit

    def with_own_dispersion(self, fit: Fit) -> Fit:
        """Judge a fit by the variance that it leaves, and merge if that is notably more."""
        spread = self.dispersion.of_sums(fit.blocks)
        judged = assess(self.problem, fit.blocks, spread, fit.concentration)
        has_risen = spread.dispersion > (1 + _NOTABLE) * fit.dispersion
        return merge(self.problem, judged) if has_risen else judged

    def aggregate_starts(self) -> Iterator[Fit]:
        """Start from the SVD of the aggregates, and from the communities of a network."""
        problem, n_threads = self.problem, self.problem.tensor.n_threads
        aggregates = damped_aggregates(problem.tensor.fetchable())
        self.embeddings = [
            _directions(aggregate_embedding(aggregates, group, self.rng, n_threads))
            for group in problem.groups
        ]
        shared = [group for group in problem.groups if len(group.modes) > 1]
        found = [communities(aggregates, group, self.rng) for group in shared]
        del aggregates  # They are as large as the tensor.

        labels = self.divide(self.embeddings, self.start_counts())
        yield (fit := self.improve("start from the aggregates", labels))
        if shared:
            labels = fit.blocks.labels
            for group, own in zip(shared, found, strict=True):
                labels = relabelled(labels, group, own)
            yield self.improve("start from communities", labels)

    def gram_start(self, ranks: Sequence[int]) -> Fit:
        """Start from the hollow Gram matrices, with twice as many clusters as `ranks`."""
        problem = self.problem
        embeddings = [
            _directions(gram_embedding(problem, group, rank, self.rng))
            for group, rank in zip(problem.groups, ranks, strict=True)
        ]
        labels = self.divide(embeddings, [2 * rank for rank in ranks])
        return self.improve("start from the Gram matrices", labels)

    def by_aggregates(self, labels: Labels) -> Labels:
        """Halve every cluster by the embedding of the aggregates."""
        n_threads = self.problem.tensor.n_threads
        return self.problem.labels(
            [
                halve_by_embedding(points, labels[group.modes[0]], self.rng, n_threads)
                for group, points in zip(
                    self.problem.groups, self.embeddings, strict=True
                )
            ]
        )

    def by_profiles(self, labels: Labels) -> Labels:
        """Halve every cluster by its members' profiles."""
        problem = self.problem
        return problem.labels(
            [
                halve_by_profile(problem, labels, group, self.rng)
                for group in problem.groups
            ]
        )

    def divide(self, embeddings: Sequence[np.ndarray], counts: Sequence[int]) -> Labels:
        """Halve each embedding again and again, up to about its count."""
        divided, n_threads = [], self.problem.tensor.n_threads
        for points, count in zip(embeddings, counts, strict=True):
            labels = np.zeros(len(points), dtype=np.intp)
            for _ in range(math.ceil(math.log2(count))):
                labels = halve_by_embedding(points, labels, self.rng, n_threads)
            divided.append(labels)
        return self.problem.labels(divided)

    def start_counts(self) -> list[int]:
        """Give each group's number of clusters at the start."""
        problem = self.problem
        for count in _START_COUNTS:
            sizes = [min(count, size) for size in problem.tensor.shape]
            n_blocks, n_entries = math.prod(sizes), problem.tensor.n_entries
            n_sums = min(max(problem.tensor.shape) * n_blocks // count, n_entries)
            if n_blocks * _ENTRIES_PER_BLOCK <= n_entries and n_sums <= _MOST_SUMS:
                break
        return [max(count, group.given) for group in problem.groups]


def best_of(problem: Problem, fits: Sequence[Fit]) -> Fit:
    """Compare fits at one dispersion: the least, since structure that is missed adds to it."""
    spread = min(fits, key=lambda fit: fit.dispersion).spread
    judged = (
        fit
        if fit.spread == spread
        else assess(problem, fit.blocks, spread, fit.concentration)
        for fit in fits
    )
    return max(judged, key=lambda fit: (-_n_missing(problem.groups, fit), fit.evidence))


def _n_missing(groups: Sequence[Group], fit: Fit) -> int:
    """Count the clusters that were asked for, and are not there yet."""
    return sum(max(group.given - fit.blocks.count(group), 0) for group in groups)


def _directions(points: np.ndarray) -> np.ndarray:
    """Keep only the direction of each row; its length just tells the activity."""
    return unit_rows(points / (np.abs(points).max() or 1)).astype(
        np.float32, copy=False
    )
