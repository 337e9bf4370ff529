"""Multiply all modes but one by thin factors, one entry at a time."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from sktbm._tensor.canonical import BLOCK
from sktbm._tensor.compiler import compiled, unsigned
from sktbm._tensor.threads import spans

# Below this many multiplications NumPy is quick enough, and nothing is compiled.
COMPILE_FROM = 1 << 17
# Up to this width, multiplying by zeros is quicker than skipping them.
_DENSE_WIDTH = 16
_SPARSE_GAIN = 6
_MOST_TERMS = 16


def contract_entries(
    coords: np.ndarray,
    values: np.ndarray,
    *,
    factors: dict[int, Any],
    mode: int,
    size: int,
    allow_sparse: bool,
) -> Any:
    """Sum, per slice, each value times the Kronecker product of its factor rows."""
    width = math.prod(factor.shape[1] for factor in factors.values())
    if len(values) * width < COMPILE_FROM:
        return _contract_in_numpy(coords, values, factors, mode, (size, width))

    room = min(size * width // _SPARSE_GAIN, _MOST_TERMS * len(values))
    if allow_sparse and room > len(values):
        cells, terms = np.empty((2, room), dtype=np.int64), np.empty(room)
        rows, *indices = (unsigned(coords[m]) for m in (mode, *factors))
        weights, stacked = values.astype(np.float64), _stack(factors, width)
        count = _expand(rows, tuple(indices), weights, *stacked, width, cells, terms)
        if count >= 0:
            return sp.coo_array((terms[:count], cells[:, :count]), (size, width))

    result = np.zeros((size, width))
    arguments: tuple[Any, ...]
    if len(factors) <= 2 and width <= _DENSE_WIDTH:
        loop, modes = _contract_two, [min(factors), max(factors)]
        arguments = (*_pair_up(factors), result)
    else:
        loop, modes = _expand, list(factors)
        no_cells = np.empty((2, 0), dtype=np.int64)
        arguments = (*_stack(factors, width), width, no_cells, result.ravel())
    for span in spans(len(values), 4 * BLOCK):
        rows, *indices = (unsigned(coords[m, span]) for m in (mode, *modes))
        loop(rows, tuple(indices), values[span].astype(np.float64), *arguments)
    return result


def add_contractions(first: Any, second: Any) -> Any:
    """Add the results of two parts, each of which may be dense or sparse."""
    total = first + second
    return total.tocoo() if sp.issparse(total) else total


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


def _pair_up(factors: dict[int, Any]) -> tuple[np.ndarray, ...]:
    """Give two dense factors; a matrix gets a column of ones as its first."""
    dense = [_dense(factor) for factor in factors.values()]
    return (np.ones((len(dense[0]), 1)), *dense)[-2:]


def _stack(factors: dict[int, Any], width: int) -> tuple[np.ndarray, ...]:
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
    integers = (first_rows, np.cumsum(np.concatenate(counts)), np.concatenate(columns))
    return (*map(unsigned, integers), np.concatenate(weights, dtype=np.float64))


@compiled
def _contract_two(
    rows: np.ndarray,
    indices: tuple[np.ndarray, np.ndarray],
    values: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    result: np.ndarray,
) -> None:
    left_indices, right_indices = indices
    left_rank, right_rank = np.uint64(left.shape[1]), np.uint64(right.shape[1])
    for entry in range(len(values)):
        row, i, j = rows[entry], left_indices[entry], right_indices[entry]
        for a in range(left_rank):
            weight = values[entry] * left[i, a]
            for b in range(right_rank):
                result[row, a * right_rank + b] += weight * right[j, b]


@compiled
def _expand(
    rows: np.ndarray,
    indices: tuple[np.ndarray, ...],
    values: np.ndarray,
    first_rows: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    width: int,
    cells: np.ndarray,
    result: np.ndarray,
) -> int:
    """Multiply out only the nonzeros of the factors, of which memberships have few.

    If `cells` is empty, the terms are added into the flat, dense `result`. Otherwise
    they are listed in `cells` and `result`, and counted; -1 means that they overflow.
    """
    places = np.empty(width, dtype=np.uint64)
    terms = np.empty(width)
    one = np.uint64(1)
    n_listed = 0
    for entry in range(len(values)):
        places[0], terms[0], count = 0, values[entry], 1
        for factor in range(len(indices)):
            row = first_rows[factor] + indices[factor][entry]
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
        if cells.shape[1] == 0:
            first = rows[entry] * np.uint64(width)
            for term in range(count):
                result[first + places[term]] += terms[term]
        elif n_listed + count > len(result):
            return -1
        else:
            for term in range(count):
                cells[0, n_listed], cells[1, n_listed] = rows[entry], places[term]
                result[n_listed] = terms[term]
                n_listed += 1
    return n_listed
