"""Whether two sets of rows differ by more than a random split of them would."""

from typing import Any

import numpy as np
from scipy.special import betainc

# Cohen's h. It is a share that goes from 50% to 53.5%, from 10% to 12.2%, or from 0 to
# 0.12%; on millions of rows, far less is beyond chance.
_LEAST_CHANGE = 0.07
_TILTS = 2.0 ** np.arange(-12, 4, 0.5)[:, None]


def matters(before: Any, after: Any) -> Any:
    """Tell whether a share has risen enough to be worth telling."""
    angles = (2 * np.arcsin(np.sqrt(np.clip(own, 0, 1))) for own in (before, after))
    return -next(angles) + next(angles) >= _LEAST_CHANGE


def chance_of_rise(before: Any, n_before: Any, after: Any, n_after: Any) -> np.ndarray:
    """Give the chance that the later rows get at least `after` of all the hits."""
    rate = n_after / np.maximum(n_before + n_after, 1e-300)
    return np.where(after > 0, betainc(np.maximum(after, 1e-9), before + 1, rate), 1)


def only_in_one(totals: np.ndarray, rate: float, n_rows: float) -> tuple[float, float]:
    """Give how many rows would have a value that only their own side has.

    Each value has these `totals` of rows, which go to that side at a `rate`. Second
    comes Chernoff's bound on the chance of `n_rows` or more.
    """
    totals, n_values = np.unique(totals[totals > 0], return_counts=True)
    logs = totals * np.log(rate)
    moments = np.logaddexp(np.log1p(-np.exp(logs)), logs + _TILTS * totals) @ n_values
    bound = (moments - _TILTS[:, 0] * n_rows).min()
    return float((n_values * totals) @ np.exp(logs)), float(np.exp(min(bound, 0)))
