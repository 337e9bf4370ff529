"""The fine level of models that release 0.1.0 stored, with a rate for every block."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.counts import Weighing
from sktbm._algorithms.block_model.memberships import certain
from sktbm._tensor import Tensor
from sktbm._tensor.transforms import split_signs


class DenseLeaves(NamedTuple):
    """Places the slices of one mode, by the other modes' soft `memberships`."""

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
