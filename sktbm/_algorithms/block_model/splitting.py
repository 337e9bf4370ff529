"""Propose a split of every cluster of a group, by power iteration within each."""

from collections.abc import Callable

import numpy as np

from sktbm._algorithms.block_model.graph import IndexGraph
from sktbm._algorithms.block_model.model import Memberships, Problem, one_hot

_PROFILE_STEPS = 12
_GRAPH_STEPS = 6


def split_by_profile(
    problem: Problem, memberships: Memberships, place: int, rng: np.random.Generator
) -> np.ndarray:
    """Score indices by how their profiles depart from their cluster's."""
    modes = problem.groups[place].modes
    members = one_hot(memberships[place].argmax(axis=1))
    degrees = problem.pooled_degrees(modes)
    scale = 1 / np.sqrt(degrees + 1e-3 * degrees.mean())[:, None]
    profiles = [problem.profiles(memberships, mode) for mode in modes]
    typical = [profile.T @ members + problem.dispersion for profile in profiles]

    def apply(block: np.ndarray) -> np.ndarray:
        block = block * scale
        pairs = zip(profiles, typical, strict=True)
        return scale * sum(p @ (p.T @ block / counts) for p, counts in pairs)

    return _within_clusters(apply, members, degrees * scale[:, 0], _PROFILE_STEPS, rng)


def split_by_graph(
    problem: Problem, memberships: Memberships, place: int, rng: np.random.Generator
) -> np.ndarray:
    """Score indices by their neighbours, which shows parts with equal profiles."""
    modes = problem.groups[place].modes
    members = one_hot(memberships[place].argmax(axis=1))
    degrees = problem.pooled_degrees(modes)
    graph = IndexGraph(problem)
    nodes = graph.nodes(modes[0])

    def apply(block: np.ndarray) -> np.ndarray:
        spread = np.zeros((graph.size, block.shape[1]))
        spread[nodes] = block
        return graph.dot(graph.dot(spread))[nodes]

    trivial = degrees * graph.weights[nodes, 0]
    return _within_clusters(apply, members, trivial, _GRAPH_STEPS, rng)


def halve(
    weights: np.ndarray, scores: np.ndarray, most: int, rng: np.random.Generator
) -> np.ndarray:
    """Split clusters by the sign of the scores, up to `most` clusters in all."""
    labels = weights.argmax(axis=1)
    sizes = np.bincount(labels, minlength=weights.shape[1])
    room = most - np.count_nonzero(sizes)
    chosen = np.argsort(-sizes * rng.exponential(size=len(sizes)))[: max(room, 0)]
    return one_hot(2 * labels + (np.isin(labels, chosen) & (scores > 0)))


def _within_clusters(
    apply: Callable[[np.ndarray], np.ndarray],
    members: np.ndarray,
    trivial: np.ndarray,
    n_steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Approach each cluster's leading eigenvector orthogonal to the `trivial` one."""

    def normalised(block: np.ndarray) -> np.ndarray:
        norms = np.linalg.norm(block, axis=0)
        return block / np.where(norms > 0, norms, 1)

    known = normalised(members * trivial[:, None])

    def centred(block: np.ndarray) -> np.ndarray:
        block = block * members
        return normalised(block - known * (known * block).sum(axis=0))

    block = centred(rng.standard_normal((len(members), 1)))
    for _ in range(n_steps):
        block = centred(apply(block))
    return block.sum(axis=1)
