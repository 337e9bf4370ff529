"""The passes of a CP model, whose cell is a sum of products of one factor per mode."""

from collections.abc import Sequence

import numpy as np

from sktbm._tensor.compiler import compiled, unsigned
from sktbm._tensor.memory import MemoryTensor


def cp_values(tensor: MemoryTensor, factors: Sequence[np.ndarray]) -> np.ndarray:
    """Give the model's value in the cell of each entry."""
    stacked, firsts = _stacked(factors)
    values, product = np.empty(tensor.n_entries), np.empty(stacked.shape[1])
    _evaluate(unsigned(tensor.coords), stacked, firsts, product, values)
    return values


def khatri_rao_sums(
    tensor: MemoryTensor, factors: Sequence[np.ndarray], mode: int, relative: bool
) -> np.ndarray:
    """Sum by slice the values times the product of the other modes' factors (MTTKRP).

    If `relative`, each value is first divided by the model's.
    """
    stacked, firsts = _stacked(factors)

    def of_part(coords: np.ndarray, values: np.ndarray) -> np.ndarray:
        sums, product = np.zeros(factors[mode].shape), np.empty(stacked.shape[1])
        cells = unsigned(coords)
        _accumulate(cells, values, stacked, firsts, mode, relative, product, sums)
        return sums

    return tensor.reduce_entries(of_part)


def _stacked(factors: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    firsts = np.cumsum([0, *map(len, factors[:-1])]).astype(np.uint64)
    return np.vstack(factors), firsts


@compiled
def _evaluate(
    coords: np.ndarray,
    factors: np.ndarray,
    firsts: np.ndarray,
    product: np.ndarray,
    values: np.ndarray,
) -> None:
    for entry in range(len(values)):
        for term in range(len(product)):
            product[term] = 1
        for mode in range(len(coords)):
            row = firsts[mode] + coords[mode, entry]
            for term in range(len(product)):
                product[term] *= factors[row, term]
        total = 0.0
        for term in range(len(product)):
            total += product[term]
        values[entry] = total


@compiled
def _accumulate(
    coords: np.ndarray,
    values: np.ndarray,
    factors: np.ndarray,
    firsts: np.ndarray,
    mode: int,
    relative: bool,
    product: np.ndarray,
    sums: np.ndarray,
) -> None:
    for entry in range(len(values)):
        for term in range(len(product)):
            product[term] = 1
        for other in range(len(coords)):
            if other != mode:
                row = firsts[other] + coords[other, entry]
                for term in range(len(product)):
                    product[term] *= factors[row, term]
        index, value = coords[mode, entry], values[entry]
        if relative:
            mean, row = 1e-100, firsts[mode] + index
            for term in range(len(product)):
                mean += product[term] * factors[row, term]
            value /= mean
        for term in range(len(product)):
            sums[index, term] += value * product[term]
