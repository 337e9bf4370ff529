"""Counting rows by two of their indices."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sktbm._tensor.compiler import compiled, read_only


def count_pairs(
    rows: np.ndarray, columns: np.ndarray, shape: Any, weights: Any = None
) -> sp.csr_array:
    """Count pairs of indices; on a grid, unless it is much larger than they are."""
    weights = np.ones(len(rows)) if weights is None else weights
    if int(shape[0]) * int(shape[1]) > 2 * len(rows):
        counts = sp.csr_array((weights, (rows, columns)), shape, copy=True)
        counts.eliminate_zeros()
        return counts
    grid = np.zeros(shape)
    _count(rows, columns, read_only(weights), grid)
    return sp.csr_array(grid)


@compiled
def _count(
    rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, grid: np.ndarray
) -> None:
    for at in range(len(rows)):
        grid[rows[at], columns[at]] += weights[at]
