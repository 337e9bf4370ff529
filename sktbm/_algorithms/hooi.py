"""Higher-order orthogonal iteration, and the projection that HSC clusters."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from sktbm._algorithms.eigen import column_signs, pad_columns
from sktbm._algorithms.embedding import check_embedding_size, gram_spectrum
from sktbm._checks import check_memory
from sktbm._tensor import HollowGram, Tensor


def check_contraction_size(tensor: Tensor, ranks: Sequence[int]) -> None:
    """Refuse ranks at which a basis or a contraction would not fit in memory."""
    for mode, size in enumerate(tensor.shape):
        check_embedding_size(tensor, mode, ranks[mode] if ranks[mode] < size else 1)
        width = math.prod(ranks) // ranks[mode]
        check_memory(
            3 * size * width,
            f"With n_clusters={tuple(ranks)}, contracting X along mode {mode} to a "
            f"{size:,} x {width:,} array",
            "Ask for fewer clusters in the other modes, by giving one count per mode.",
        )


def initial_basis(
    tensor: Tensor,
    mode: int,
    gram: HollowGram,
    rank: int,
    hollow: bool,
    rng: np.random.Generator,
    weights: np.ndarray | None,
) -> np.ndarray:
    """Give the leading eigenvectors of a Gram matrix, as a full orthonormal basis."""
    diagonal = None if hollow else tensor.slice_sums(mode, power=2)
    values, basis = gram_spectrum(gram, rank, rng, diagonal=diagonal, weights=weights)
    found = np.count_nonzero(values)
    if found < rank:
        # A zero column would erase the tensor; any unit vector is an eigenvector of 0.
        basis[:, found:] = rng.standard_normal((len(basis), rank - found))
        basis[:, found:] = np.linalg.qr(basis).Q[:, found:]
    return basis


def normalised(tensor: Tensor, weights: Sequence[np.ndarray]) -> Tensor:
    """Multiply each slice of each mode by its weight."""
    return tensor.map_entries(partial(_times_weights, weights=weights))


def _times_weights(
    coords: np.ndarray, values: np.ndarray, *, weights: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    for of_mode, indices in zip(weights, coords, strict=True):
        values = values * of_mode[indices]
    return coords, values


def sweep(tensor: Tensor, bases: Sequence[np.ndarray], last: int) -> list[np.ndarray]:
    """Update each basis in turn from the newest of the others, ending with `last`."""
    bases = list(bases)
    for mode in sorted(range(tensor.order), key=lambda mode: mode == last):
        rank = bases[mode].shape[1]
        bases[mode], _, _ = truncated_svd(tensor.contract(bases, mode), rank)
    return bases


def project(
    tensor: Tensor, bases: Sequence[np.ndarray], mode: int
) -> tuple[np.ndarray, np.ndarray]:
    """Rotate the rows of ``U Uᵀ mat(X ×ⱼ Uⱼᵀ)`` into their span; give its basis."""
    basis = bases[mode]
    core = basis.T @ tensor.contract(bases, mode)
    left, singular_values, right = truncated_svd(core, basis.shape[1])
    embedding = basis @ (left * singular_values)
    signs = column_signs(embedding)
    return embedding * signs, right * signs


def truncated_svd(
    matrix: np.ndarray, rank: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give `U`, the singular values and `V`, padded with zeros up to `rank`."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    found = min(rank, np.count_nonzero(values > 1e-14 * values[0]))
    return (
        pad_columns(left[:, :found], rank),
        pad_columns(values[:found], rank),
        pad_columns(right[:found].T, rank),
    )
