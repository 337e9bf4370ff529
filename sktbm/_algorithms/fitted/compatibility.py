"""How models that earlier releases stored place their slices."""

from collections.abc import Mapping
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.memberships import certain
from sktbm._algorithms.block_model.weigh.cells import Weighing
from sktbm._tensor import Tensor
from sktbm._tensor.transforms import split_signs


class DenseLeaves(NamedTuple):
    """Release 0.1.0 had a rate for every block, and soft `memberships`."""

    memberships: list[np.ndarray | None]
    log_rates: np.ndarray
    per_count: np.ndarray
    per_slice: np.ndarray
    weighing: Weighing
    is_signed: bool

    def place(self, slices: Mapping[int, Tensor]) -> sp.csr_array:
        """Give the memberships of the slices."""
        ((mode, tensor),) = slices.items()
        if len(self.per_slice) == 1:
            return certain(tensor.shape[mode])
        tensor = self.weighing.apply(split_signs(tensor) if self.is_signed else tensor)
        factors = [
            sp.eye_array(size, format="csr") if weights is None else weights
            for size, weights in zip_longest(tensor.shape, self.memberships)
        ]
        scores = tensor.contract(factors, mode) @ self.log_rates + self.per_slice
        scores -= np.outer(tensor.slice_sums(mode), self.per_count)
        weights = np.exp(scores - scores.max(axis=1, keepdims=True))
        weights *= weights >= 1e-3
        return sp.csr_array(weights / weights.sum(axis=1, keepdims=True))


def damp(pair: Tensor, axis: int, units: np.ndarray) -> Tensor:
    """Take the roots of a pair's observations, as release 0.4.0 did.

    One observation is the least sum of a mostly empty slice along `axis`, or the
    `units` of the other axis if that is more.
    """
    is_sparse = 2 * pair.slice_sums(axis, power=0) <= pair.shape[1 - axis]
    sizes = np.where(is_sparse, pair.slice_minima(axis), pair.least_magnitude)
    return pair.map_entries(partial(_roots, axis=axis, sizes=sizes, units=units))


def _roots(
    coords: np.ndarray,
    values: np.ndarray,
    *,
    axis: int,
    sizes: np.ndarray,
    units: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    observations = np.maximum(sizes[coords[axis]], units[coords[1 - axis]])
    return coords, np.sqrt(values / observations)
