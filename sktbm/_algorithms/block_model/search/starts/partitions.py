"""The three starts: from the pairs, the hollow Gram matrices, and power iteration."""

import math

import numpy as np

from sktbm._algorithms.block_model.partition import Fit, Group, Labels, relabelled
from sktbm._algorithms.block_model.problem import Problem, as_matrix
from sktbm._algorithms.block_model.marginal import are_sampled
from sktbm._algorithms.block_model.search.splits import halve_by_embedding
from sktbm._algorithms.block_model.search.starts.communities import communities
from sktbm._algorithms.block_model.search.starts.hollow_gram import gram_embedding
from sktbm._algorithms.block_model.search.starts.probing import probe
from sktbm._algorithms.block_model.subspaces import RANK, regularised_svd
from sktbm._algorithms.embedding import unit_rows
from sktbm._checks import check_memory

# The power steps of the SVD; twice as many gave no better fits.
_STEPS = 4
# The start has this many clusters in a group; twice as many gave no better fits.
_COUNT = 64
# The Gram matrices get this rank, and more while rank × entries is affordable.
GRAM_RANK = 8
_GRAM_WORK = 1 << 23


class Starts:
    """Makes starts, and keeps the spectra for later splits and for the points."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rng = rng
        self.spectra: dict[Group, tuple[np.ndarray, np.ndarray]] = {}

    def spectrum(self, group: Group) -> tuple[np.ndarray, np.ndarray]:
        """Give `Σ` and the directions of the rows of ``U Σ``, for a group's pairs."""
        if group in self.spectra:
            return self.spectra[group]
        size, pairs = self.problem.size(group), self.problem.adjacency(group)[0]
        if not pairs.nnz:
            return np.zeros(0), np.zeros((size, 0), np.float32)
        # Subspace iteration holds about six arrays of 4-byte numbers.
        check_memory(
            3 * size * RANK,
            f"Embedding the {size:,} indices of a mode",
            "Keep only the busier indices, or leave that mode unclustered.",
        )
        values, points = regularised_svd(
            pairs, RANK, _STEPS, self.rng, self.problem.n_threads
        )
        return self.spectra.setdefault(group, (values, _directions(points)))

    def from_pairs(self, earlier: Labels | None) -> Labels:
        """Give too many clusters: a network's communities, or else parts of an SVD.

        Indices that had leaves in an `earlier` fit start in those instead.
        """
        problem, divided = self.problem, []
        for group in problem.groups:
            _, points = self.spectrum(group)
            ties = [
                as_matrix(p) for p in problem.pairs if len(group.axes(p.modes)) == 2
            ]
            # Where most pairs have a tie, modularity has no communities to go by.
            if not problem.roles(group):
                labels = np.zeros(len(points), dtype=np.intp)
            elif ties and 2 * ties[0].nnz < len(points) ** 2:
                graph = sum((tie.log1p() for tie in ties[1:]), ties[0].log1p())
                labels = communities(graph + graph.T, self.rng)
            else:
                labels = self.divide(points, max(_COUNT, group.given))
            if (
                earlier
                and labels.any()
                and (known := earlier[group.modes[0]]).max() > 0
            ):
                labels = np.where(known < 0, known.max() + 1 + labels, known)
            divided.append(labels)
        return problem.labels(divided)

    def from_gram(self, labels: Labels, ranks: dict[Group, int]) -> Labels:
        """Divide the hollow Gram embeddings into twice as many clusters as `ranks`."""
        for group, rank in ranks.items():
            points = gram_embedding(self.problem.relations[-1], group, rank, self.rng)
            labels = relabelled(
                labels, group, self.divide(_directions(points), 2 * rank)
            )
        return labels

    def from_power_iteration(self, labels: Labels) -> Labels:
        """Halve the groups of the strongest rank-one term."""
        relation = self.problem.relations[-1]
        groups = [g for g in self.problem.groups if g.axes(relation.modes)]
        for group, sides in zip(groups, probe(relation, groups, self.rng), strict=True):
            labels = relabelled(labels, group, sides)
        return labels

    def gram_ranks(self, fit: Fit, is_found: bool) -> dict[Group, int]:
        """Give the ranks at which the Gram matrices may show more than a fit; or none.

        They may where clusters are few, or a mode has just one: the profiles are then
        too coarse to show what the pairs erase.
        """
        problem, joint = self.problem, self.problem.joint
        if joint is None:
            return {}
        groups = [g for g in problem.groups if g.axes(joint.modes)]
        is_coarse = any(fit.count(g) == 1 < problem.size(g) for g in groups)
        affordable = min(_GRAM_WORK // joint.tensor.n_entries, RANK)
        most = max(affordable * is_coarse, GRAM_RANK)
        # On a vast tensor, they take a shuffle for each mode and double the passes.
        is_dear = are_sampled(problem.pairs) and not is_coarse
        if is_found and (is_dear or max(map(fit.count, groups)) > most):
            return {}
        return {
            group: group.given
            if group.given and not is_found
            else int(np.clip(2 * fit.count(group), GRAM_RANK, most))
            for group in groups
        }

    def divide(self, points: np.ndarray, count: int) -> np.ndarray:
        """Halve an embedding again and again, up to about `count` clusters."""
        # A few layers can all differ, though no embedding shows it.
        if len(points) <= count:
            return np.arange(len(points))
        labels = np.zeros(len(points), dtype=np.intp)
        for _ in range(math.ceil(math.log2(count))):
            labels = halve_by_embedding(
                points, labels, self.rng, self.problem.n_threads
            )
        return labels


def _directions(points: np.ndarray) -> np.ndarray:
    """Keep only the direction of each row; its length just tells the activity."""
    points = unit_rows(points / (np.abs(points).max() or 1))
    return points.astype(np.float32, copy=False)
