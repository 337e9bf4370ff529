"""Multiply all modes but one by thin factors, one entry at a time."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._tensor.canonical import BLOCK
from sktbm._tensor.compiler import compiled, unsigned
from sktbm._tensor.threads import spans

# Below this many multiplications NumPy is quick enough, and nothing is compiled.
COMPILE_FROM = 1 << 17
# Up to this width, multiplying by zeros is quicker than skipping them.
_DENSE_WIDTH = 16


class _Stacked(NamedTuple):
    """The factors one below the other in CSR form, and the first row of each."""

    first_rows: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray


def contract_entries(
    coords: np.ndarray,
    values: np.ndarray,
    *,
    factors: dict[int, Any],
    mode: int,
    size: int,
) -> np.ndarray:
    """Sum, per slice, each value times the Kronecker product of its factor rows."""
    width = math.prod(factor.shape[1] for factor in factors.values())
    if len(values) * width < COMPILE_FROM:
        return _contract_in_numpy(coords, values, factors, mode, (size, width))

    if len(factors) == 1:
        ((other, factor),) = factors.items()
        cells = coords[mode], coords[other]
        matrix = sp.coo_array((values, cells), (size, factor.shape[0]), np.float64)
        return _dense(matrix @ factor)

    blocks = (
        _entries(coords[:, span], values[span], mode, factors)
        for span in spans(len(values), 4 * BLOCK)
    )
    if len(factors) == 2 and width <= _DENSE_WIDTH:
        left, right = (_even_width(factor) for factor in factors.values())
        tiles = np.zeros((size, left.shape[1], right.shape[1]))
        for rows, indices, weights in blocks:
            _contract_two(rows, indices, weights, left, right, tiles)
        left_rank, right_rank = (factor.shape[1] for factor in factors.values())
        return tiles[:, :left_rank, :right_rank].reshape(size, width)

    result, stacked = np.zeros((size, width)), _stack(factors, width)
    places, terms = np.empty(width, dtype=np.uint64), np.empty(width)
    for rows, indices, weights in blocks:
        _expand(rows, indices, weights, stacked, places, terms, result.ravel())
    return result


def _contract_in_numpy(
    coords: np.ndarray,
    values: np.ndarray,
    factors: dict[int, Any],
    mode: int,
    shape: tuple[int, int],
) -> np.ndarray:
    result = np.zeros(shape)
    if len(values):
        terms = values.astype(np.float64)[:, None]
        for other, factor in factors.items():
            rows = _dense(factor[coords[other]])
            terms = (terms[:, :, None] * rows[:, None, :]).reshape(len(values), -1)
        cells = coords[mode, :, None] * np.int64(shape[1]) + np.arange(shape[1])
        np.add.at(result.ravel(), cells.ravel(), terms.ravel())
    return result


def _dense(factor: Any) -> np.ndarray:
    array = factor.toarray() if sp.issparse(factor) else factor
    return np.require(array, np.float64, ["C", "W"])


def _entries(
    coords: np.ndarray, values: np.ndarray, mode: int, others: Iterable[int]
) -> tuple[np.ndarray, tuple[np.ndarray, ...], np.ndarray]:
    """Give the rows, other indices and values in the one form that is compiled."""
    indices = tuple(unsigned(coords[other]) for other in others)
    return unsigned(coords[mode]), indices, values.astype(np.float64)


def _even_width(factor: Any) -> np.ndarray:
    height, rank = factor.shape
    return np.hstack([_dense(factor), np.zeros((height, rank % 2))])


def _stack(factors: dict[int, Any], width: int) -> _Stacked:
    """Stack the factors' nonzeros in CSR form, with columns scaled by their stride."""
    counts, columns, weights = [np.zeros(1, np.int64)], [], []
    for factor in factors.values():
        height, rank = factor.shape
        width //= rank
        if sp.issparse(factor):
            count, column, weight = np.diff(factor.indptr), factor.indices, factor.data
        else:
            places = np.flatnonzero(factor != 0)
            row, column = np.divmod(places, rank)
            count, weight = np.bincount(row, minlength=height), factor.ravel()[places]
        counts.append(count)
        columns.append(column * np.int64(width))
        weights.append(weight)
    first_rows = np.cumsum([len(count) for count in counts]) - 1
    return _Stacked(
        first_rows=unsigned(first_rows),
        starts=unsigned(np.cumsum(np.concatenate(counts))),
        columns=unsigned(np.concatenate(columns)),
        weights=np.concatenate(weights, dtype=np.float64),
    )


@compiled
def _contract_two(
    rows: np.ndarray,
    indices: tuple[np.ndarray, np.ndarray],
    values: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    result: np.ndarray,
) -> None:
    """Work in tiles of 2 × 2 columns: short inner loops cost more than their sums."""
    left_indices, right_indices = indices
    one, two = np.uint64(1), np.uint64(2)
    for first in range(0, len(values), 1024):
        last = min(first + 1024, len(values))
        for a in range(np.uint64(0), np.uint64(left.shape[1]), two):
            for b in range(np.uint64(0), np.uint64(right.shape[1]), two):
                for entry in range(np.uint64(first), np.uint64(last)):
                    row, i, j = rows[entry], left_indices[entry], right_indices[entry]
                    upper = values[entry] * left[i, a]
                    lower = values[entry] * left[i, a + one]
                    near, far = right[j, b], right[j, b + one]
                    result[row, a, b] += upper * near
                    result[row, a, b + one] += upper * far
                    result[row, a + one, b] += lower * near
                    result[row, a + one, b + one] += lower * far


@compiled
def _expand(
    rows: np.ndarray,
    indices: tuple[np.ndarray, ...],
    values: np.ndarray,
    factors: _Stacked,
    places: np.ndarray,
    terms: np.ndarray,
    result: np.ndarray,
) -> None:
    """Multiply out only the nonzeros of the factors, into the flat `result`."""
    starts, columns, weights = factors.starts, factors.columns, factors.weights
    one = np.uint64(1)
    for entry in range(len(values)):
        places[0], terms[0], count = 0, values[entry], 1
        for factor in range(len(indices)):
            row = factors.first_rows[factor] + indices[factor][entry]
            begin, end = starts[row], starts[row + one]
            filled = count * int(np.int64(end - begin))
            # Backwards, so that a term is read before its place is written over.
            target = np.uint64(filled)
            for term in range(count - 1, -1, -1):
                place, weight = places[np.uint64(term)], terms[np.uint64(term)]
                for stored in range(begin, end):
                    target -= one
                    places[target] = place + columns[stored]
                    terms[target] = weight * weights[stored]
            count = filled
        first = rows[entry] * np.uint64(len(terms))
        for term in range(count):
            result[first + places[term]] += terms[term]
