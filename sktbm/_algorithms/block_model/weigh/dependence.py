"""Modes that determine others, as an item does its name: functional dependencies."""

import numpy as np

from sktbm._tensor import Tensor

# An index may have so many partners on average, which leaves room for typos.
_MOST_PARTNERS = 1.02


def determines(pair: Tensor) -> bool:
    """Tell whether each index of the second mode has one partner."""
    return bool(pair.n_entries <= _MOST_PARTNERS * np.count_nonzero(pair.degrees[1]))


def is_id(tensor: Tensor, mode: int) -> bool:
    """Tell whether each index of a mode has one entry."""
    return tensor.n_entries <= _MOST_PARTNERS * tensor.shape[mode]
