"""The weight of each row of a table."""

from collections.abc import Hashable
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from sktbm._tensor.canonical import widen
from sktbm.io._frame_backends import hash_column, read_numbers
from sktbm.io._frame_keys import count_missing, rows


def read_weights(table: Any, column: Hashable | None) -> np.ndarray:
    """Return finite int64 or float64 weights, which may be a view of the table."""
    if column is None:
        return np.broadcast_to(np.int64(1), len(table))
    weights = read_numbers(table, column)
    if weights is None:
        weights = _convert(*hash_column(table, column), column)
    weights = widen(weights)
    if not np.isfinite(weights).all():
        _refuse(column, "missing", np.count_nonzero(np.isnan(weights)))
        _refuse(column, "infinite", np.count_nonzero(np.isinf(weights)))
    return weights


def _convert(distinct: np.ndarray, codes: np.ndarray, column: Hashable) -> np.ndarray:
    """Read decimals, categoricals and Python objects, each distinct value once."""
    _refuse(column, "missing", count_missing(distinct, codes))
    if distinct.dtype.kind in "biuf":
        return distinct[codes]
    numeric = np.array([_is_number(value) for value in distinct], dtype=bool)
    if not numeric.all():
        # One stray word makes a CSV column text: point at the word, not at every row.
        bad = np.array([not _spells_number(value) for value in distinct]) & ~numeric
        bad = bad if bad.any() else ~numeric
        raise TypeError(
            f"The weight column {column!r} is not numeric in "
            f"{rows(int(bad[codes].sum()))}, such as {distinct[bad][0]!r}. Correct "
            "them and convert the column to a numeric type."
        )
    whole = all(
        isinstance(value, Integral | np.bool_) and abs(int(value)) < 2**63
        for value in distinct
    )
    return distinct.astype(np.int64 if whole else np.float64)[codes]


def _is_number(value: Any) -> bool:
    number = isinstance(value, Real | Decimal | np.bool_)
    return number and not isinstance(value, np.timedelta64)


def _spells_number(value: Any) -> bool:
    try:
        float(str(value))
    except ValueError:
        return False
    return True


def _refuse(column: Hashable, fault: str, count: int | np.integer) -> None:
    if count:
        raise ValueError(
            f"The weight column {column!r} is {fault} in {rows(int(count))}. Drop "
            "those rows or give them a finite weight."
        )
