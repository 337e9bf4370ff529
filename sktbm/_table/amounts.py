"""Signs that whole numbers, which are kept as ids, are amounts."""

from collections.abc import Hashable
from decimal import Decimal
from numbers import Real

import numpy as np

from sktbm._table.column_names import names_an_amount, names_an_id
from sktbm._text import spell

# Fewer values do little harm as ids, so they need a surer sign, or get no warning.
_LEAST_NAMED, _LEAST_UNNAMED = 30, 200
_LEVELS = np.array([0.002, 0.03, 0.12, 0.27, 0.42, 0.58, 0.73, 0.88, 0.97, 0.998])
# In logs: the two ends are this much thinner than the peak, and no dip is this deep.
_THINNING, _DEEPEST_DIP = (0.6, 1.5), 0.45


def amount_warning(name: Hashable, keys: np.ndarray, n_rows: np.ndarray) -> str | None:
    """Say that the sorted, distinct `keys` plainly are amounts, if they are."""
    if len(keys) < _LEAST_NAMED or names_an_id(name) or keys.dtype.kind not in "iufO":
        return None
    if not isinstance(keys[0], Real | Decimal):
        return None
    numbers = keys.astype(np.float64)
    # An amount that belongs to a user repeats as the user does, so try it once each
    # too.
    has_shape = len(keys) >= _LEAST_UNNAMED and any(
        _is_bell_shaped(numbers, weights) for weights in (n_rows, np.ones(len(keys)))
    )
    if not (has_shape or names_an_amount(name)):
        return None
    return (
        f"is kept as ids, but its whole numbers from {spell(keys[0])} to "
        f"{spell(keys[-1])} look like amounts, and ids have no order. To group them by "
        f"deciles, pass bins={{{name!r}: 10}}. To keep them, give it None there."
    )


def _is_bell_shaped(numbers: np.ndarray, weights: np.ndarray) -> bool:
    """Tell whether the density has one peak, and thins out on both sides of it.

    Running and random ids are flat, ranks peak at one end, and codes come in clumps.
    """
    if not np.isfinite(numbers).all():
        return False
    shares = (np.cumsum(weights) - weights / 2) / weights.sum()
    widths = np.diff(np.interp(_LEVELS, shares, numbers))
    if not (widths > 0).all():
        return False
    logs = np.log(np.diff(_LEVELS) / widths)
    hull = np.minimum(
        np.maximum.accumulate(logs), np.maximum.accumulate(logs[::-1])[::-1]
    )
    is_thin = (np.sort(logs.max() - logs[[0, -1]]) > _THINNING).all()
    return bool(is_thin and (hull - logs).max() < _DEEPEST_DIP)
