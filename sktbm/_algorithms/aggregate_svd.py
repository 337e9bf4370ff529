"""The trimmed SVD of a tensor summed down to a matrix."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.eigen import leading_eigenpairs
from sktbm._algorithms.embedding import degree_weights, warn_if_unrelated
from sktbm._algorithms.trimming import Trim, TrimRule, set_threshold
from sktbm._tensor import Tensor
from sktbm._tensor.canonical import BLOCK
from sktbm._tensor.matrix import Matrix, sum_to_matrix
from sktbm._tensor.threads import spans


class AggregateFit(NamedTuple):
    """The trimming of rows and columns, and `V` on the columns that are not empty."""

    rows: Trim
    column_threshold: float
    columns: np.ndarray
    right_vectors: np.ndarray
    embedding: np.ndarray


def fit_aggregate(
    tensor: Tensor,
    keep: tuple[int, int],
    rank: int,
    rule: TrimRule,
    normalize: bool,
    rng: np.random.Generator,
) -> AggregateFit:
    """Sum down to the modes in `keep`, trim by L1 norm and find ``U Σ``."""
    matrix = sum_to_matrix(tensor, keep)
    height, width = tensor.shape[keep[0]], len(matrix.columns)
    n_cells = math.prod(map(float, tensor.shape))

    def trim(axis: int, length: int, what: str) -> Trim:
        norms = matrix.magnitudes_times(np.ones((length, 1)), axis).ravel()
        size = tensor.shape[keep[axis]]
        paper_norm = None if rule.rho is None else rule.rho * n_cells / size
        n_occupied = int(np.count_nonzero(norms))
        return set_threshold(norms, rule, paper_norm, size, n_occupied, what)

    rows = trim(0, width, "slices")
    columns = trim(1, height, "columns of the aggregate")
    if not width and tensor.n_entries:
        warnings.warn(
            "The positive and negative entries of X cancel in the aggregate, which is "
            "all zeros. Choose another other_mode, or use HollowSVD.",
            stacklevel=2,
        )
    elif not columns.trimmed.any():
        warn_if_unrelated(tensor, np.array(matrix.n_entries > width))
    of_rows, of_columns = 1.0 * ~rows.trimmed, 1.0 * ~columns.trimmed
    if normalize and width:
        row_sums = matrix.magnitudes_times(of_columns[:, None], 0).ravel()
        column_sums = matrix.magnitudes_times(of_rows[:, None], 1).ravel()
        of_rows *= degree_weights(row_sums * of_rows)
        of_columns *= degree_weights(column_sums * of_columns)
    right = _right_vectors(matrix, of_rows, of_columns[:, None], rank, rng)
    if normalize:
        # Only a row's direction counts, so each gets the mean weight.
        right *= of_columns[:, None] * of_rows.mean()
    embedding = matrix.times(right, 0)
    embedding[rows.trimmed] = 0
    return AggregateFit(rows, columns.threshold, matrix.columns, right, embedding)


def _right_vectors(
    matrix: Matrix,
    row_weights: np.ndarray,
    column_weights: np.ndarray,
    rank: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Find the weighted matrix's right singular vectors, from those on the left."""
    # Zero rows are left out: there may be far more of them than others.
    norms = matrix.magnitudes_times(column_weights, 0).ravel()
    active = np.flatnonzero(row_weights * norms)
    size, weights = len(active), row_weights[active, None]

    def to_columns(vectors: np.ndarray) -> np.ndarray:
        spread = np.zeros((len(row_weights), vectors.shape[1]))
        spread[active] = weights * vectors
        return column_weights * matrix.times(spread, 1)

    def apply(vectors: np.ndarray) -> np.ndarray:
        in_columns = column_weights * to_columns(vectors.reshape(size, -1))
        product = matrix.times(in_columns, 0)
        return (weights * product[active]).reshape(vectors.shape)

    def form() -> np.ndarray:
        # So many columns at a time that no product outgrows the entries.
        longest = max(len(row_weights), len(column_weights))
        parts = spans(size, max(matrix.n_entries, BLOCK) // longest + 1)
        identity = np.eye(size)
        return np.hstack([identity[:, :0], *(apply(identity[:, at]) for at in parts)])

    squares, left = leading_eigenpairs(apply, form, size, rank, rng, expect_gap=True)
    return to_columns(left) / np.sqrt(np.where(squares > 0, squares, np.inf))


def project_aggregate(
    matrix: Tensor, columns: np.ndarray, right_vectors: np.ndarray, threshold: float
) -> np.ndarray:
    """Embed the rows of a new aggregate, trimmed as the training rows were."""
    embedding = matrix.take_slices(1, columns).contract([None, right_vectors], 0)
    embedding[Trim(matrix.slice_sums(0), threshold).trimmed] = 0
    return embedding
