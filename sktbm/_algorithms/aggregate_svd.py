"""The trimmed SVD of a tensor summed down to a matrix."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.embedding import gram_spectrum, warn_if_unrelated
from sktbm._algorithms.trimming import Trim, TrimRule, set_threshold
from sktbm._tensor import Tensor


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
    rng: np.random.Generator,
) -> AggregateFit:
    """Sum down to the modes in `keep`, trim by L1 norm and find ``U Σ``."""
    matrix = tensor.aggregate(keep)
    n_cells = math.prod(map(float, tensor.shape))
    # Empty columns are left out, so that a vast other mode costs nothing.
    columns = matrix.occupied(1)
    compact = matrix.take_slices(1, columns)

    def trim(axis: int, what: str) -> Trim:
        norms, size = compact.slice_sums(axis), matrix.shape[axis]
        paper_norm = None if rule.rho is None else rule.rho * n_cells / size
        n_occupied = int(np.count_nonzero(norms))
        return set_threshold(norms, rule, paper_norm, size, n_occupied, what)

    rows, by_column = trim(0, "slices"), trim(1, "columns of the aggregate")
    trimmed = compact.without_slices(1, by_column.trimmed)
    gram = trimmed.hollow_gram(0)
    if not len(columns) and tensor.n_entries:
        warnings.warn(
            "The positive and negative entries of X cancel in the aggregate, which is "
            "all zeros. Choose another other_mode, or use HollowSVD.",
            stacklevel=2,
        )
    elif not by_column.trimmed.any():
        warn_if_unrelated(compact, gram.loads)
    squares, left = gram_spectrum(
        gram, rank, rng, diagonal=trimmed.slice_sums(0, power=2), weights=~rows.trimmed
    )
    right = trimmed.contract([left, None], 1)
    right /= np.sqrt(np.where(squares > 0, squares, np.inf))
    embedding = _project(trimmed, right, rows)
    return AggregateFit(rows, by_column.threshold, columns, right, embedding)


def project_aggregate(
    matrix: Tensor, columns: np.ndarray, right_vectors: np.ndarray, threshold: float
) -> np.ndarray:
    """Embed the rows of a new aggregate, trimmed as the training rows were."""
    rows = Trim(matrix.slice_sums(0), threshold)
    return _project(matrix.take_slices(1, columns), right_vectors, rows)


def _project(matrix: Tensor, right_vectors: np.ndarray, rows: Trim) -> np.ndarray:
    embedding = matrix.contract([None, right_vectors], 0)
    embedding[rows.trimmed] = 0
    return embedding
