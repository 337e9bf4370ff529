"""The leading singular directions of sparse matrices, roughly and in threads."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.embedding import degree_weights
from sktbm._tensor.compiler import compiled
from sktbm._tensor.threads import map_threads, row_spans


def leading_directions(
    gram: Callable[[np.ndarray], np.ndarray], basis: np.ndarray, n_steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Iterate a subspace from `basis`; give falling eigenvalues and their vectors."""
    for _ in range(n_steps):
        image = gram(basis).astype(np.float64, copy=False)
        squares, rotation = np.linalg.eigh(image.T @ image)
        # Weaker directions are the rounding of the basis's numbers.
        least = max(1e3 * np.finfo(basis.dtype).eps ** 2, 1e-14)
        kept = np.flatnonzero(squares > least * squares.max(initial=1e-20))[::-1]
        basis = (image @ (rotation[:, kept] / squares[kept] ** 0.5)).astype(basis.dtype)
    return squares[kept] ** 0.5, basis


def regularised_svd(
    matrix: sp.csr_array,
    rank: int,
    n_steps: int,
    rng: np.random.Generator,
    n_threads: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Give `Σ` and ``U Σ`` of a matrix scaled by its degrees (Qin and Rohe, 2013)."""
    transposed = matrix.T.tocsr()
    row_weights = degree_weights(matrix.sum(axis=1))[:, None]
    column_weights = degree_weights(transposed.sum(axis=1))[:, None] ** 2

    def gram(basis: np.ndarray) -> np.ndarray:
        right = column_weights * product(transposed, row_weights * basis, n_threads)
        return row_weights * product(matrix, right, n_threads)

    size = matrix.shape[0]
    start = rng.standard_normal((size, min(rank, size)), np.float32)
    squares, basis = leading_directions(gram, start, n_steps)
    return squares**0.5, basis * (squares**0.5).astype(np.float32)


def product(matrix: sp.csr_array, block: np.ndarray, n_threads: int = 1) -> np.ndarray:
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
