"""The regularised SVD of a group's pairs, side by side."""

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.embedding import degree_weights
from sktbm._tensor.compiler import compiled
from sktbm._tensor.threads import map_threads, row_spans


def svd_embedding(
    matrix: sp.csr_array,
    rank: int,
    n_steps: int,
    rng: np.random.Generator,
    n_threads: int,
) -> np.ndarray:
    """Give the rows of ``U Σ``."""
    transposed = matrix.T.tocsr()
    row_weights = degree_weights(matrix.sum(axis=1))[:, None]
    column_weights = degree_weights(transposed.sum(axis=1))[:, None] ** 2

    size = matrix.shape[0]
    basis = rng.standard_normal((size, min(rank, size)), np.float32)
    for _ in range(n_steps):
        right = column_weights * _product(transposed, row_weights * basis, n_threads)
        image = row_weights * _product(matrix, right, n_threads)
        squares, rotation = np.linalg.eigh((image.T @ image).astype(np.float64))
        # Weaker directions are the rounding of 32-bit numbers.
        kept = squares > 1e-6 * squares[-1]
        basis = image @ (rotation[:, kept] / squares[kept] ** 0.5).astype(np.float32)
    return basis * (squares[kept] ** 0.25).astype(np.float32)


def _product(matrix: sp.csr_array, block: np.ndarray, n_threads: int) -> np.ndarray:
    """Multiply in threads, which SciPy's product does not use."""
    result = np.zeros((matrix.shape[0], block.shape[1]), dtype=np.float32)
    map_threads(
        lambda span: _add_rows(
            matrix.indptr[span.start :],
            matrix.indices,
            matrix.data,
            block,
            result[span],
        ),
        row_spans(matrix.indptr, cost=4),
        n_threads,
    )
    return result


@compiled
def _add_rows(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    block: np.ndarray,
    result: np.ndarray,
) -> None:
    for row in range(len(result)):
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            value, column = values[entry], np.uint64(columns[entry])
            for place in range(block.shape[1]):
                result[row, place] += value * block[column, place]
