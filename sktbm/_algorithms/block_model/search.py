"""The moves of the search: starts, merges, splits and a vote."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sktbm._algorithms.block_model import budget, starts
from sktbm._algorithms.block_model.criterion import criterion
from sktbm._algorithms.block_model.em import run_em
from sktbm._algorithms.block_model.merging import merge_clusters
from sktbm._algorithms.block_model.model import (
    Fit,
    Memberships,
    Problem,
    harden,
    one_hot,
)
from sktbm._algorithms.block_model.probing import probe
from sktbm._algorithms.block_model.splitting import (
    halve,
    split_by_graph,
    split_by_profile,
)
from sktbm._algorithms.kmeans import cluster_points

_TOLERANCE = 1e-3
_START_STEPS = 30
_SPLIT_STEPS = 8
_SETTLE_STEPS = 15
_MOST_ROUNDS = 8
# A gain of this share of what is already explained earns more rounds.
_NOTABLE = 0.005
_SPLITS = (split_by_profile, split_by_graph)
# A fit has a vote if it explains this share of what the best one does.
_NEARLY_AS_GOOD = 0.9
_MOST_VOTERS = 12


@dataclasses.dataclass
class Search:
    """A problem under search; a count that is not given stays within `depth`."""

    problem: Problem
    depth: int
    max_iter: int
    rng: np.random.Generator
    report: Callable[[Fit], None]

    def value(self, fit: Fit) -> float:
        """Rate a fit by the criterion."""
        return criterion(self.problem, fit)

    def baseline(self) -> float:
        """Rate the model with one cluster in every group."""
        groups = [group._replace(n_clusters=None) for group in self.problem.groups]
        problem = dataclasses.replace(self.problem, groups=groups)
        return criterion(problem, run_em(problem, problem.one_cluster(), 0, 0))

    def em(self, memberships: Memberships, n_steps: int = _SETTLE_STEPS) -> Fit:
        """Run a short EM."""
        fit = run_em(self.problem, memberships, min(n_steps, self.max_iter), _TOLERANCE)
        self.report(fit)
        return fit

    def starts(self, n_init: int) -> Iterator[Fit]:
        """Yield fits from each embedding, at several numbers of clusters."""
        problem, rng = self.problem, self.rng
        plans = budget.starting_counts(problem)
        ranks = np.max(plans, axis=0).tolist()

        def fits(embedding: starts.Embedding, plans: list[list[int]]) -> Iterator[Fit]:
            tried: list[np.ndarray] = []
            for counts in plans * n_init:
                memberships = starts.partition(embedding, counts, rng)
                labels = np.concatenate([_by_first_member(w) for w in memberships])
                if not any(np.array_equal(labels, other) for other in tried):
                    tried.append(labels)
                    yield self.em(memberships, _START_STEPS)

        spare = budget.spare_rank(problem, plans[0])
        gram = starts.gram_embedding(problem, [rank + spare for rank in ranks], rng)
        lean = [
            points[:, : k + spare] for points, k in zip(gram, plans[0], strict=True)
        ]
        yield from fits(starts.refine_embedding(problem, lean, rng), plans[:1])
        yield from fits(gram, plans)
        yield from fits(starts.aggregate_embedding(problem, ranks, rng), plans)

    def probe(self) -> Fit:
        """Fit from the costly start that finds the faintest signals."""
        return self.em(probe(self.problem, self.rng), _START_STEPS)

    def settle(self, fit: Fit, places: Sequence[int] | None = None) -> Fit:
        """Merge the groups at `places`, by default all, down to their counts."""
        blocks, memberships = fit.blocks, list(fit.memberships)
        for place in reversed(range(len(memberships))) if places is None else places:
            modes, count = self.problem.groups[place]
            blocks, memberships[place] = merge_clusters(
                blocks, memberships[place], modes, count or 1, count or self.depth
            )
        is_unchanged = [weights.shape[1] for weights in memberships] == fit.counts
        return fit if is_unchanged else self.em(memberships)

    def improve(
        self, best: Fit, places: Sequence[int], n_rounds: int = _MOST_ROUNDS
    ) -> Fit:
        """Split a group's clusters, run EM and merge back, for as long as it helps."""
        best_value, n_idle = self.value(best), 0
        notable = 1 + _NOTABLE * max(best_value - self.baseline(), 0)
        for round_ in range(n_rounds):
            n_idle += 1
            for place in places:
                memberships = self._split(best, place, _SPLITS[round_ % len(_SPLITS)])
                if memberships is None:
                    continue
                fit = self.settle(self.em(memberships, _SPLIT_STEPS), [place])
                gain = self.value(fit) - best_value
                if gain > 0:
                    best, best_value = fit, best_value + gain
                if gain > notable:
                    n_idle = 0
            if n_idle >= len(_SPLITS):
                break
        return self.settle(best)

    def supported_count(self, fit: Fit, place: int, with_em: bool) -> int:
        """Split a group once, and count the clusters that the criterion then keeps."""
        memberships = self._split(fit, place, split_by_profile) or fit.memberships
        split = self.em(memberships, _SPLIT_STEPS if with_em else 0)
        weights, modes = split.memberships[place], self.problem.groups[place].modes
        return merge_clusters(split.blocks, weights, modes, 1, len(weights))[1].shape[1]

    def looks_final(self, fit: Fit) -> bool:
        """Tell cheaply that all counts are given and met, and no move would help."""
        counts = [weights.shape[1] for weights in harden(fit.memberships)]
        return (
            counts == [group.n_clusters for group in self.problem.groups]
            # Modes fitted to each other's noise resist a merge in any one of them.
            and self.value(fit) > self.baseline()
            and all(
                self.supported_count(fit, place, with_em=False) == count
                for place, count in enumerate(counts)
            )
        )

    def vote(self, best: Fit, others: Sequence[Fit]) -> Fit:
        """Cluster the last group by how often nearly equal fits join its indices.

        Where the data hold more structure than the count allows, many partitions fit
        about equally well. The winner is then an accident; what they share is not.
        """
        place = len(best.memberships) - 1
        rivals = [self.em([*best.memberships[:-1], f.memberships[-1]]) for f in others]
        rivals = sorted(rivals, key=self.value, reverse=True)[:_MOST_VOTERS]
        voters = [best, *(self.improve(fit, [place], len(_SPLITS)) for fit in rivals)]
        gains = np.array([self.value(fit) for fit in voters]) - self.baseline()
        ballots = [
            fit.memberships[place]
            for fit, gain in zip(voters, gains, strict=True)
            if gain >= min(_NEARLY_AS_GOOD * gains.max(), gains.max())
        ]
        random_state = np.random.RandomState(self.rng.integers(2**32))
        labels, _ = cluster_points(
            np.hstack(ballots), best.counts[place], 5, random_state
        )
        memberships = list(voters[gains.argmax()].memberships)
        memberships[place] = one_hot(labels)
        return self.settle(self.em(memberships))

    def _split(
        self, fit: Fit, place: int, split: Callable[..., np.ndarray]
    ) -> Memberships | None:
        most = budget.room(self.problem, fit.counts, place)
        if most <= fit.counts[place] or self.problem.groups[place].n_clusters == 1:
            return None
        memberships = list(fit.memberships)
        scores = split(self.problem, memberships, place, self.rng)
        memberships[place] = halve(memberships[place], scores, most, self.rng)
        return memberships


def _by_first_member(weights: np.ndarray) -> np.ndarray:
    """Name each cluster by its first index, so that equal partitions compare equal."""
    return weights.argmax(axis=0)[weights.argmax(axis=1)]
