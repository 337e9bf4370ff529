"""Spectral embeddings to start EM from. No single one wins everywhere."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sktbm._algorithms.block_model.graph import IndexGraph
from sktbm._algorithms.block_model.model import Memberships, Problem, one_hot
from sktbm._algorithms.eigen import rough_eigenpairs
from sktbm._algorithms.embedding import degree_weights, unit_rows
from sktbm._algorithms.hooi import truncated_svd
from sktbm._algorithms.kmeans import cluster_points
from sktbm._tensor import Tensor

# For each group, an array of indices × coordinates.
Embedding = list[np.ndarray]

_ROUNDS = 10
_SWEEPS = 12
_POWER_STEPS = 4


def gram_embedding(
    problem: Problem, ranks: Sequence[int], rng: np.random.Generator
) -> Embedding:
    """Embed each group by its degree-normalised hollow Gram matrix, as in the paper."""
    return [
        _embed_modes(problem.tensor, group.modes, rank, rng)
        for group, rank in zip(problem.groups, ranks, strict=True)
    ]


def _embed_modes(
    tensor: Tensor, modes: tuple[int, ...], rank: int, rng: np.random.Generator
) -> np.ndarray:
    grams = [tensor.hollow_gram(mode) for mode in modes]
    weights = degree_weights(np.sum([gram.loads for gram in grams], axis=0))[:, None]

    def apply(block: np.ndarray) -> np.ndarray:
        return weights * sum(gram.dot(weights * block) for gram in grams)

    values, vectors = rough_eigenpairs(apply, len(weights), rank, _ROUNDS, rng)
    return vectors * values


def aggregate_embedding(
    problem: Problem, ranks: Sequence[int], rng: np.random.Generator
) -> Embedding:
    """Embed all groups together by the pairwise aggregates."""
    graph = IndexGraph(problem)
    # Each direction of the signal comes with a negative eigenvalue too.
    values, vectors = rough_eigenpairs(
        graph.dot, graph.size, 2 * max(ranks), _ROUNDS, rng
    )
    embedding = []
    for group, rank in zip(problem.groups, ranks, strict=True):
        points = vectors[graph.nodes(group.modes[0])] * values
        left, scales, _ = truncated_svd(points, rank)
        embedding.append(left * scales)
    return embedding


def refine_embedding(
    problem: Problem, embedding: Embedding, rng: np.random.Generator
) -> Embedding:
    """Run HOOI on the degree-normalised tensor, which sharpens a faint embedding."""
    tensor = problem.tensor
    weights = [degree_weights(degrees)[:, None] for degrees in problem.degrees]
    clustered = [mode for group in problem.groups for mode in group.modes]
    embedding = list(embedding)
    bases = [
        _directions(points) if points.any() else rng.standard_normal(points.shape)
        for points in embedding
    ]
    for _ in range(_SWEEPS):
        overlaps = []
        for place, group in enumerate(problem.groups):
            factors = problem.factors(bases)
            for mode in clustered:
                factors[mode] = factors[mode] * weights[mode]
            projected = [
                (weights[mode], tensor.contract(factors, mode, allow_sparse=True))
                for mode in group.modes
            ]
            basis, scales = _leading_left(projected, bases[place])
            overlaps.append(np.square(basis.T @ bases[place]).sum() / basis.shape[1])
            bases[place], embedding[place] = basis, basis * scales
        if np.allclose(overlaps, 1, atol=1e-3):
            break
    return embedding


def _leading_left(
    parts: list[tuple[np.ndarray, Any]], basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Improve `basis` as the singular vectors of row-weighted matrices side by side.

    They can be very wide beside an unclustered mode, so a full SVD is avoided.
    """
    for _ in range(_POWER_STEPS):
        right = [matrix.T @ (weights * basis) for weights, matrix in parts]
        pieces = np.split(np.linalg.qr(np.vstack(right)).Q, len(parts))
        image = sum(
            w * (m @ piece) for (w, m), piece in zip(parts, pieces, strict=True)
        )
        basis, scales, _ = truncated_svd(np.asarray(image), basis.shape[1])
    return basis, scales


def partition(
    embedding: Embedding, counts: Sequence[int], rng: np.random.Generator
) -> Memberships:
    """Cluster the directions of the rows; their lengths only tell the activity."""
    memberships = []
    for points, count in zip(embedding, counts, strict=True):
        points = _directions(points[:, :count])
        placed = points.any(axis=1)
        labels = rng.integers(count, size=len(points))
        if np.count_nonzero(placed) >= count > 1:
            random_state = np.random.RandomState(rng.integers(2**32))
            labels[placed] = cluster_points(points[placed], count, 1, random_state)[0]
        memberships.append(one_hot(labels))
    return memberships


def _directions(points: np.ndarray) -> np.ndarray:
    return unit_rows(points / (np.abs(points).max() or 1))
