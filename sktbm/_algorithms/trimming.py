"""Which slices are too heavily loaded to keep."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from sktbm._tensor import Tensor

# With more empty slices than this allows, counting them in the mean load would get
# ordinary slices trimmed.
_MOSTLY_USED = 0.75


class TrimRule(NamedTuple):
    """The parameters that set the threshold; the default trims nothing."""

    constant: float | None = None
    rho: float | None = None
    threshold: float | None = None

    def scaled_down(self, exponent: int, degree: int) -> "TrimRule":
        """Follow `Tensor.scaled_down`, for loads of that `degree` in the values."""
        rho, threshold = self.rho, self.threshold
        with np.errstate(over="ignore"):
            if rho is not None:
                rho = float(np.ldexp(rho, -exponent))
            if threshold is not None:
                threshold = float(np.ldexp(threshold, -degree * exponent))
        return TrimRule(self.constant, rho, threshold)


class Trim(NamedTuple):
    """The load of each slice, and the threshold above which it is trimmed."""

    loads: np.ndarray
    threshold: float

    @property
    def trimmed(self) -> np.ndarray:
        """Whether each slice is above the threshold by more than rounding."""
        return self.loads > self.threshold * (1 + 1e-12)


def trim_gram(
    tensor: Tensor, mode: int, loads: np.ndarray, rule: TrimRule, warn: bool = True
) -> Trim:
    """Set the threshold on the loads of the hollow Gram matrix."""
    n_cells = math.prod(map(float, tensor.shape))
    paper_load = None if rule.rho is None else rule.rho * n_cells * rule.rho
    n_occupied = len(loads)
    if np.count_nonzero(loads) < _MOSTLY_USED * len(loads):
        n_occupied = int(np.count_nonzero(tensor.slice_sums(mode, power=0)))
    return set_threshold(loads, rule, paper_load, len(loads), n_occupied, warn=warn)


def set_threshold(
    loads: np.ndarray,
    rule: TrimRule,
    paper_load: float | None,
    n_slices: int,
    n_occupied: int,
    what: str = "slices",
    warn: bool = True,
) -> Trim:
    """Apply the first part of `rule` that is given, and warn if it trims too much.

    `paper_load` is the scale of a load according to the paper, where rho is known.
    """
    if rule.threshold is not None:
        threshold = rule.threshold
    elif rule.constant is None or rule.constant == math.inf:
        threshold = math.inf
    elif paper_load is not None:
        threshold = rule.constant * paper_load
    else:
        is_padded = n_occupied < _MOSTLY_USED * n_slices
        n_counted = max(n_occupied, 1) if is_padded else n_slices
        threshold = rule.constant * float(loads.sum()) / n_counted
    trim = Trim(loads, threshold)
    n_trimmed = np.count_nonzero(trim.trimmed)
    if warn and 2 * n_trimmed > np.count_nonzero(loads):
        warnings.warn(
            f"Most {what} were trimmed: {n_trimmed} of the {np.count_nonzero(loads)} "
            "that have any load, so little is left to cluster. Raise trim_constant "
            "or trim_threshold, or set trim_constant=None. If you gave rho, note that "
            "it is the model's scale and not X.density. If the tensor is very "
            "sparse, aggregate it. In a search, pass scoring=modularity_scorer, from "
            "sktbm.metrics: the score of KMeans is best when everything is trimmed.",
            stacklevel=2,
        )
    return trim
