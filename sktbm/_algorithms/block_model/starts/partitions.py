"""Turn the embeddings and the communities into labels for every mode."""

import math
from collections.abc import Sequence

import numpy as np

from sktbm._algorithms.block_model.evidence import Fit
from sktbm._algorithms.block_model.model import Group, Labels, Problem, relabelled
from sktbm._algorithms.block_model.splits import halve_by_embedding
from sktbm._algorithms.block_model.starts.aggregates import (
    Aggregates,
    aggregate_embedding,
    damped_aggregates,
)
from sktbm._algorithms.block_model.starts.communities import communities
from sktbm._algorithms.block_model.starts.hollow_gram import gram_embedding
from sktbm._algorithms.embedding import unit_rows
from sktbm._checks import check_memory

# The embedding's rank and power steps. More clusters than coordinates still lie apart,
# as under a random projection; twice as many of either gave no better fits.
RANK, _STEPS = 32, 4
# Near the threshold, the signal's eigenvalues lead by only some percent.
_FAINT_STEPS = 32
# A start has this many clusters per group, as far as a block keeps a few entries.
# The first count is for matrices, where it gains a little and costs nothing.
_COUNTS = 64, 32, 16, 8
_ENTRIES_PER_BLOCK = 4
# On a vast tensor, it also keeps the profiles of a mode within this many sums.
_MOST_SUMS = 1 << 24
# The Gram matrices get this rank, and more while rank × entries is affordable.
GRAM_RANK = 8
_GRAM_WORK = 1 << 23


class Starts:
    """Makes starts, and keeps what later steps need of the aggregates."""

    embeddings: list[np.ndarray]
    communities: dict[Group, np.ndarray]

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rng = rng

    def from_aggregates(self) -> Labels:
        """Divide the SVD of the aggregates into more clusters than may be needed."""
        groups = self.problem.groups
        size = max(map(self.problem.size, groups))
        # Subspace iteration holds about six arrays of 4-byte numbers.
        check_memory(
            3 * size * RANK,
            f"Embedding the {size:,} indices of a mode",
            "Keep only the busier indices, or leave that mode unclustered.",
        )
        aggregates = damped_aggregates(self.problem.tensor.fetchable())
        self.embeddings = self._embed(aggregates, [RANK] * len(groups), _STEPS)
        self.communities = {
            group: communities(aggregates, group, self.rng)
            for group in groups
            if len(group.modes) > 1
        }
        return self.divide(self.embeddings, self._affordable_counts())

    def from_communities(self, labels: Labels) -> Labels:
        """Replace the labels of each network's nodes by their communities."""
        for group, own in self.communities.items():
            labels = relabelled(labels, group, own)
        return labels

    def for_faint_signal(self) -> Labels:
        """Divide few, accurate singular vectors into just the clusters asked for."""
        counts = [group.given or 2 for group in self.problem.groups]
        ranks = [min(count + 1, RANK) for count in counts]
        aggregates = damped_aggregates(self.problem.tensor.fetchable())
        return self.divide(self._embed(aggregates, ranks, _FAINT_STEPS), counts)

    def from_gram(self, ranks: Sequence[int]) -> Labels:
        """Divide the hollow Gram embeddings into twice as many clusters as `ranks`."""
        embeddings = [
            _directions(gram_embedding(self.problem, group, rank, self.rng))
            for group, rank in zip(self.problem.groups, ranks, strict=True)
        ]
        return self.divide(embeddings, [2 * rank for rank in ranks])

    def gram_ranks(self, fit: Fit) -> list[int]:
        """Give the ranks at which the Gram matrices may show more than a fit; or none.

        They may where clusters are few, or a mode has just one: the profiles are then
        too coarse to show what the aggregates erase.
        """
        problem, groups = self.problem, self.problem.groups
        is_coarse = any(fit.blocks.count(g) == 1 < problem.size(g) for g in groups)
        affordable = min(_GRAM_WORK // problem.tensor.n_entries, RANK)
        most = max(affordable * is_coarse, GRAM_RANK)
        is_detailed = fit.blocks.count(groups[-1]) > most and fit.evidence > 0
        if problem.tensor.order == 2 or is_detailed:
            return []
        return [
            group.given
            if fit.evidence <= 0 < group.given
            else int(np.clip(2 * fit.blocks.count(group), GRAM_RANK, most))
            for group in groups
        ]

    def divide(self, embeddings: Sequence[np.ndarray], counts: Sequence[int]) -> Labels:
        """Halve each embedding again and again, up to about its count."""
        divided, n_threads = [], self.problem.tensor.n_threads
        for points, count in zip(embeddings, counts, strict=True):
            labels = np.zeros(len(points), dtype=np.intp)
            for _ in range(math.ceil(math.log2(count))):
                labels = halve_by_embedding(points, labels, self.rng, n_threads)
            # A few layers can all differ, though no embedding shows it.
            divided.append(np.arange(len(points)) if len(points) <= count else labels)
        return self.problem.labels(divided)

    def _embed(
        self, aggregates: Aggregates, ranks: Sequence[int], n_steps: int
    ) -> list[np.ndarray]:
        rng, n_threads = self.rng, self.problem.tensor.n_threads
        return [
            _directions(
                aggregate_embedding(aggregates, g, rank, n_steps, rng, n_threads)
            )
            for g, rank in zip(self.problem.groups, ranks, strict=True)
        ]

    def _affordable_counts(self) -> list[int]:
        shape, n_entries = self.problem.tensor.shape, self.problem.tensor.n_entries
        for count in _COUNTS[len(shape) > 2 :]:
            n_blocks = math.prod(min(count, size) for size in shape)
            n_sums = min(max(shape) * n_blocks // count, n_entries)
            if n_blocks * _ENTRIES_PER_BLOCK <= n_entries and n_sums <= _MOST_SUMS:
                break
        return [max(count, group.given) for group in self.problem.groups]


def _directions(points: np.ndarray) -> np.ndarray:
    """Keep only the direction of each row; its length just tells the activity."""
    points = unit_rows(points / (np.abs(points).max() or 1))
    return points.astype(np.float32, copy=False)
