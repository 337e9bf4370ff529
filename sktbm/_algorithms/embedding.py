"""The eigen step: from a Gram matrix to a point per slice."""

import warnings
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.eigen import leading_eigenpairs
from sktbm._checks import check_memory
from sktbm._tensor import HollowGram, Tensor

_RENUMBER = (
    "Ask for fewer clusters or components, or renumber the indices that occur, as "
    "sktbm.io.from_frame does."
)


class Spectrum(NamedTuple):
    """Leading eigenpairs of a Gram matrix."""

    values: np.ndarray
    vectors: np.ndarray

    @property
    def embedding(self) -> np.ndarray:
        """The rows of ``U Λ``."""
        return self.vectors * self.values


def check_embedding_size(tensor: Tensor, mode: int, rank: int) -> None:
    """Refuse a mode whose embedding and solver workspace would not fit in memory."""
    size = tensor.shape[mode]
    check_memory(
        size * (3 * rank + 8),
        f"Working on the {size:,} slices of mode {mode} of X at rank {rank:,}",
        _RENUMBER,
    )


def warn_if_unrelated(tensor: Tensor, loads: np.ndarray) -> None:
    """Warn where the slices have nothing in common to be clustered by."""
    if tensor.value_range == (0, 0):
        warnings.warn(
            "X is all zeros, so there is nothing to cluster by. Check how it was "
            "built; if it was trimmed or aggregated, try other settings there.",
            stacklevel=2,
        )
    elif not loads.any():
        warnings.warn(
            "No two slices of X share a column, so nothing tells which of them belong "
            "together. Try aggregating: sum out a mode with Aggregator or "
            "AggregateSVD, or merge its indices into coarser ones.",
            stacklevel=2,
        )


def gram_spectrum(
    gram: HollowGram,
    rank: int,
    rng: np.random.Generator,
    *,
    diagonal: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> Spectrum:
    """Decompose ``W (A + D) W`` for the hollow matrix `A` and diagonal `D` and `W`.

    A weight of zero trims a slice.
    """
    diagonal = np.zeros(gram.size) if diagonal is None else diagonal
    weights = np.ones(gram.size) if weights is None else weights.astype(np.float64)
    # Slices with a zero row are left out: there may be far more of them than others.
    active = np.flatnonzero((weights != 0) & (gram.loads + diagonal > 0))
    weights, diagonal = weights[active], diagonal[active]
    is_whole, has_diagonal = len(active) == gram.size, diagonal.any()

    def apply(vectors: np.ndarray) -> np.ndarray:
        weighted = spread = (weights * vectors.T).T
        if not is_whole:
            spread = np.zeros((gram.size, *vectors.shape[1:]))
            spread[active] = weighted
        product = gram.dot(spread) if is_whole else gram.dot(spread)[active]
        if has_diagonal:
            product += (diagonal * weighted.T).T
        return (weights * product.T).T

    def form() -> np.ndarray:
        matrix = gram.rows(active)[:, active].toarray() + np.diag(diagonal)
        return weights[:, None] * matrix * weights

    values, active_vectors = leading_eigenpairs(apply, form, len(active), rank, rng)
    vectors = np.zeros((gram.size, rank))
    vectors[active] = active_vectors
    return Spectrum(values, vectors)


def merge_twins(tensor: Tensor, mode: int, spectrum: Spectrum) -> Spectrum:
    """Give identical slices one row.

    A hollow matrix has an eigenvector, with a negative eigenvalue, that does nothing
    but tell two such twins apart. No function of a slice's content can follow it.
    """
    if (spectrum.values >= 0).all():
        return spectrum
    _, kinds, counts = np.unique(
        tensor.fingerprints(mode), return_inverse=True, return_counts=True
    )
    sums = np.zeros((len(counts), len(spectrum.values)))
    np.add.at(sums, kinds, spectrum.vectors)
    return Spectrum(spectrum.values, (sums / counts[:, None])[kinds])


def degree_weights(degrees: np.ndarray) -> np.ndarray:
    """Give ``1 / sqrt(degree + mean degree)``; the mean keeps rare slices quiet."""
    regularised = degrees + degrees.mean()
    return 1 / np.sqrt(np.where(regularised > 0, regularised, 1))


def gram_weights(gram: HollowGram, is_kept: np.ndarray) -> np.ndarray:
    """Give the `degree_weights` among the slices that are kept, and 0 to the others."""
    if is_kept.all():
        return degree_weights(gram.loads)
    degrees = np.maximum(gram.dot(is_kept.astype(np.float64), absolute=True), 0)
    return degree_weights(degrees * is_kept) * is_kept


def unit_rows(points: np.ndarray) -> np.ndarray:
    """Put the rows on the unit sphere, but leave at zero those that are only noise."""
    norms = np.linalg.norm(points, axis=1, keepdims=True)
    return points / np.where(norms > 1e-9, norms, np.inf)
