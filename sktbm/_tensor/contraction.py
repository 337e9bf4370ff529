"""Multiply all modes but one by thin factors, one entry at a time."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from sktbm._tensor.canonical import BLOCK
from sktbm._tensor.compiler import compiled
from sktbm._tensor.threads import spans

# Below this many multiplications NumPy is quick enough, and nothing is compiled.
COMPILE_FROM = 1 << 17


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
    result = np.zeros((size, width))
    if len(values) * width < COMPILE_FROM:
        _contract_in_numpy(coords, values, factors, mode, result)
        return result

    if len(factors) <= 2 and not any(map(sp.issparse, factors.values())):
        loop, arguments = _contract_two, _pair_up(factors)
        modes = [min(factors), max(factors)]
    else:
        loop, arguments = _contract_many, _stack(factors, width)
        modes = list(factors)
    for span in spans(len(values), 4 * BLOCK):
        rows, *indices = (_unsigned(coords[m, span]) for m in (mode, *modes))
        weights = values[span].astype(np.float64)
        loop(rows, tuple(indices), weights, *arguments, result)
    return result


def _unsigned(indices: np.ndarray) -> np.ndarray:
    """Spare the loops a test for negative indices, and a compilation per type."""
    view = indices.astype(np.int64, copy=False).view(np.uint64)
    view.flags.writeable = False
    return view


def _contract_in_numpy(
    coords: np.ndarray,
    values: np.ndarray,
    factors: dict[int, Any],
    mode: int,
    result: np.ndarray,
) -> None:
    if not len(values):
        return
    terms = values.astype(np.float64)[:, None]
    for other, factor in factors.items():
        rows = factor[coords[other]]
        rows = rows.toarray() if sp.issparse(rows) else rows
        terms = (terms[:, :, None] * rows[:, None, :]).reshape(len(values), -1)
    width = result.shape[1]
    cells = coords[mode, :, None] * np.int64(width) + np.arange(width)
    np.add.at(result.ravel(), cells.ravel(), terms.ravel())


def _pair_up(factors: dict[int, Any]) -> tuple[np.ndarray, ...]:
    """Give two dense factors; a matrix gets a column of ones as its first."""
    dense = [np.require(f, np.float64, ["C", "W"]) for f in factors.values()]
    return (np.ones((len(dense[0]), 1)), *dense)[-2:]


def _stack(factors: dict[int, Any], width: int) -> tuple[np.ndarray, ...]:
    """Stack the factors' nonzeros in CSR form, with columns scaled by their stride."""
    starts, columns, weights, first_rows = [np.zeros(1, np.int64)], [], [], [0]
    for factor in factors.values():
        matrix = sp.csr_array(factor)
        width //= matrix.shape[1]
        starts.append(matrix.indptr[1:] + starts[-1][-1])
        columns.append(matrix.indices * np.int64(width))
        weights.append(matrix.data.astype(np.float64))
        first_rows.append(first_rows[-1] + matrix.shape[0])
    integers = (first_rows, np.concatenate(starts), np.concatenate(columns))
    return (*(np.asarray(a, np.uint64) for a in integers), np.concatenate(weights))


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
def _contract_many(
    rows: np.ndarray,
    indices: tuple[np.ndarray, ...],
    values: np.ndarray,
    first_rows: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    result: np.ndarray,
) -> None:
    """Expand only the nonzeros of the factors, of which memberships have few."""
    places = np.empty(result.shape[1], dtype=np.uint64)
    terms = np.empty(result.shape[1])
    last = len(indices) - 1
    one = np.uint64(1)
    for entry in range(len(values)):
        places[0], terms[0], count = 0, values[entry], 1
        for factor in range(last):
            row = first_rows[factor] + indices[factor][entry]
            begin, end = starts[row], starts[row + one]
            filled = count * int(np.int64(end - begin))
            # Backwards, so that a term is read before its place is written over.
            target = filled
            for term in range(count - 1, -1, -1):
                place, weight = places[term], terms[term]
                for stored in range(begin, end):
                    target -= 1
                    places[target] = place + columns[stored]
                    terms[target] = weight * weights[stored]
            count = filled
        row = first_rows[last] + indices[last][entry]
        for term in range(count):
            place, weight = places[term], terms[term]
            for stored in range(starts[row], starts[row + one]):
                result[rows[entry], place + columns[stored]] += weight * weights[stored]
