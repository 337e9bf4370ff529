"""The three starts: from the pairs, the hollow Gram matrices, and power iteration."""

import math

import numpy as np

from sktbm._algorithms.block_model.embedding import RANK, Spectra, directions_of
from sktbm._algorithms.block_model.marginal import are_sampled
from sktbm._algorithms.block_model.partition import Fit, Group, Labels, relabelled
from sktbm._algorithms.block_model.problem import Problem, as_matrix
from sktbm._algorithms.block_model.search.splits import halve_by_embedding
from sktbm._algorithms.block_model.search.starts.communities import communities
from sktbm._algorithms.block_model.search.starts.hollow_gram import gram_embedding
from sktbm._algorithms.block_model.search.starts.probing import probe

# The start has this many clusters in a group; twice as many gave no better fits.
_COUNT = 64
# The Gram matrices get this rank, and more while rank × entries is affordable.
GRAM_RANK = 8
_GRAM_WORK = 1 << 23


def from_pairs(
    problem: Problem, spectra: Spectra, earlier: Labels | None, rng: np.random.Generator
) -> Labels:
    """Give too many clusters; indices that had `earlier` leaves start in those."""
    by_group = []
    for group in problem.groups:
        labels = _fine_clusters(problem, group, spectra, rng)
        if earlier and labels.any() and earlier[group.modes[0]].max() > 0:
            known = earlier[group.modes[0]]
            labels = np.where(known < 0, known.max() + 1 + labels, known)
        by_group.append(labels)
    return problem.labels(by_group)


def from_gram(
    problem: Problem, labels: Labels, ranks: dict[Group, int], rng: np.random.Generator
) -> Labels:
    """Divide the hollow Gram embeddings into twice as many clusters as `ranks`."""
    for group, rank in ranks.items():
        embedding = gram_embedding(problem.marginals[-1], group, rank, rng)
        clusters = _bisect(directions_of(embedding), 2 * rank, rng, problem.n_threads)
        labels = relabelled(labels, group, clusters)
    return labels


def from_power_iteration(
    problem: Problem, labels: Labels, rng: np.random.Generator
) -> Labels:
    """Halve the groups of the strongest rank-one term."""
    joint = problem.marginals[-1]
    groups = [group for group in problem.groups if group.axes(joint.modes)]
    for group, halves in zip(groups, probe(joint, groups, rng), strict=True):
        labels = relabelled(labels, group, halves)
    return labels


def gram_ranks(problem: Problem, fit: Fit, has_structure: bool) -> dict[Group, int]:
    """Give the ranks at which the Gram matrices may show more than a fit; or none.

    They may where clusters are few, or a mode has just one: the profiles are then too
    coarse to show what the pairs erase.
    """
    joint = problem.joint
    if joint is None:
        return {}
    groups = [group for group in problem.groups if group.axes(joint.modes)]
    most = GRAM_RANK
    if any(fit.count(group) == 1 < problem.size(group) for group in groups):
        most = int(np.clip(_GRAM_WORK // joint.tensor.n_entries, GRAM_RANK, RANK))
    elif has_structure and are_sampled(problem.pairs):
        # On a vast tensor, they take a shuffle for each mode and double the passes.
        return {}
    if has_structure and max(map(fit.count, groups)) > most:
        return {}
    ranks = {g: int(np.clip(2 * fit.count(g), GRAM_RANK, most)) for g in groups}
    if not has_structure:
        ranks |= {group: group.given for group in groups if group.given}
    return ranks


def _fine_clusters(
    problem: Problem, group: Group, spectra: Spectra, rng: np.random.Generator
) -> np.ndarray:
    """Give a network's communities, or else parts of the SVD."""
    size = problem.size(group)
    if not problem.axes_of(group):
        return np.zeros(size, dtype=np.intp)
    ties = [as_matrix(p) for p in problem.pairs if len(group.axes(p.modes)) == 2]
    # Where most pairs have a tie, modularity has no communities to go by.
    if ties and 2 * ties[0].nnz < size**2:
        graph = sum((tie.log1p() for tie in ties[1:]), ties[0].log1p())
        return communities(graph + graph.T, rng)
    directions = spectra.of_kept_pairs(group).directions
    return _bisect(directions, max(_COUNT, group.given), rng, problem.n_threads)


def _bisect(
    embedding: np.ndarray, count: int, rng: np.random.Generator, n_threads: int
) -> np.ndarray:
    """Halve an embedding again and again, up to about `count` clusters."""
    # A few layers can all differ, though no embedding shows it.
    if len(embedding) <= count:
        return np.arange(len(embedding))
    labels = np.zeros(len(embedding), dtype=np.intp)
    for _ in range(math.ceil(math.log2(count))):
        labels = halve_by_embedding(embedding, labels, rng, n_threads)
    return labels
