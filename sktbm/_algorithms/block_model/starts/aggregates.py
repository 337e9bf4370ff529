"""The tensor summed down to each pair of modes, and the regularised SVD of those."""

import itertools

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.model import Group
from sktbm._algorithms.embedding import degree_weights
from sktbm._tensor import Tensor
from sktbm._tensor.compiler import compiled
from sktbm._tensor.threads import map_threads, row_spans

# For each ordered pair of modes, the damped sums over all other modes.
Aggregates = dict[tuple[int, int], sp.csr_array]


def damped_aggregates(tensor: Tensor) -> Aggregates:
    """Sum down to each pair of modes, and take logs so that no pair of hubs rules."""
    aggregates = {}
    for first, second in itertools.combinations(range(tensor.order), 2):
        matrix = tensor.pair_sums(first, second)
        matrix.data += tensor.least_magnitude
        np.log(matrix.data, out=matrix.data)
        matrix.data -= np.log(tensor.least_magnitude)
        matrix.data = matrix.data.astype(np.float32)
        aggregates[first, second], aggregates[second, first] = matrix, matrix.T.tocsr()
    return aggregates


def aggregate_embedding(
    aggregates: Aggregates,
    group: Group,
    rank: int,
    n_steps: int,
    rng: np.random.Generator,
    n_threads: int,
) -> np.ndarray:
    """Give the rows of ``U Σ`` for a group's aggregates with all other modes."""
    pairs = [pair for pair in aggregates if pair[0] in group.modes]
    degrees = np.sum([aggregates[pair].sum(axis=1) for pair in pairs], axis=0)
    row_weights = degree_weights(degrees)[:, None].astype(np.float32)
    totals = [aggregates[second, first].sum(axis=1) for first, second in pairs]
    mean = np.concatenate(totals).mean()

    basis = rng.standard_normal((len(degrees), min(rank, len(degrees))), np.float32)
    for _ in range(n_steps):
        weighted, image = row_weights * basis, np.zeros_like(basis)
        for (first, second), own in zip(pairs, totals, strict=True):
            right = np.zeros((len(own), basis.shape[1]), dtype=np.float32)
            _add_product(aggregates[second, first], weighted, right, n_threads)
            right /= (own + mean)[:, None]
            _add_product(aggregates[first, second], right, image, n_threads)
        image *= row_weights
        squares, rotation = np.linalg.eigh((image.T @ image).astype(np.float64))
        # Weaker directions are the rounding of 32-bit numbers.
        kept = squares > 1e-6 * squares[-1]
        basis = image @ (rotation[:, kept] / squares[kept] ** 0.5).astype(np.float32)
    return basis * (squares[kept] ** 0.25).astype(np.float32)


def _add_product(
    matrix: sp.csr_array, block: np.ndarray, result: np.ndarray, n_threads: int
) -> None:
    """Add ``matrix @ block`` in threads, which SciPy's product does not use."""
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
