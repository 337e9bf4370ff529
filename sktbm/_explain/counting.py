"""Counting rows by two of their indices."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sktbm._tensor.compiler import compiled


def count_pairs(rows: np.ndarray, columns: np.ndarray, shape: Any) -> sp.csr_array:
    """Count pairs of indices; on a grid, unless it is much larger than they are."""
    if int(shape[0]) * int(shape[1]) > 2 * len(rows):
        return sp.csr_array((np.ones(len(rows)), (rows, columns)), shape)
    grid = np.zeros(shape)
    _count(rows, columns, grid)
    return sp.csr_array(grid)


@compiled
def _count(rows: np.ndarray, columns: np.ndarray, grid: np.ndarray) -> None:
    for at in range(len(rows)):
        grid[rows[at], columns[at]] += 1
