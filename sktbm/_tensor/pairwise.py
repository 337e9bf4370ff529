"""The two-mode aggregates of a tensor, applied together as one symmetric matrix."""

from collections.abc import Sequence

import numpy as np

from sktbm._tensor.canonical import BLOCK
from sktbm._tensor.compiler import compiled, unsigned
from sktbm._tensor.threads import spans

# Below this many multiplications NumPy is quick enough, and nothing is compiled.
COMPILE_FROM = 1 << 16


def pairwise_product(
    coords: np.ndarray,
    values: np.ndarray,
    *,
    vectors: np.ndarray,
    offsets: Sequence[int],
) -> np.ndarray:
    """Add to each index of an entry its value times the rows of its other indices."""
    vectors = np.require(vectors, np.float64, ["C", "W"])
    result = np.zeros(vectors.shape)
    first_rows = np.array(offsets, dtype=np.int64)
    if len(values) * vectors.shape[1] < COMPILE_FROM:
        rows = coords + first_rows[:, None]
        own = vectors[rows]
        terms = (own.sum(axis=0) - own) * values[:, None]
        cells = rows[:, :, None] * vectors.shape[1] + np.arange(vectors.shape[1])
        np.add.at(result.ravel(), cells.ravel(), terms.ravel())
        return result
    for span in spans(len(values), 4 * BLOCK):
        indices = tuple(unsigned(mode) for mode in coords[:, span])
        weights = values[span].astype(np.float64)
        _add_pairs(indices, unsigned(first_rows), weights, vectors, result)
    return result


@compiled
def _add_pairs(
    indices: tuple[np.ndarray, ...],
    first_rows: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    result: np.ndarray,
) -> None:
    rows = np.empty(len(indices), dtype=np.uint64)
    for entry in range(len(values)):
        for mode in range(len(indices)):
            rows[mode] = first_rows[mode] + indices[mode][entry]
        for column in range(vectors.shape[1]):
            total = 0.0
            for mode in range(len(indices)):
                total += vectors[rows[mode], column]
            for mode in range(len(indices)):
                others = total - vectors[rows[mode], column]
                result[rows[mode], column] += values[entry] * others
