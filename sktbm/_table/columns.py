"""One column of a table, checked: as keys, or as the weight of each row."""

from collections.abc import Hashable
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from sktbm._table.backends import hash_column, read_numbers
from sktbm._table.index import Factorized, is_missing, normalize, sort_keys
from sktbm._tensor.canonical import widen
from sktbm._text import counted


def factorize(table: Any, column: Hashable) -> Factorized:
    """Read a column as its sorted distinct keys, refusing missing ones."""
    distinct, codes = hash_column(table, column)
    if n_missing := _count_missing(distinct, codes):
        raise ValueError(
            f"Column {column!r} is missing in {counted(n_missing, 'row')}. Drop those "
            "rows or fill them in."
        )
    keys, ranks = sort_keys(normalize(distinct, f"Column {column!r}"))
    return Factorized(keys, ranks[codes])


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


def _count_missing(distinct: np.ndarray, codes: np.ndarray) -> int:
    undefined = is_missing(distinct)
    if undefined.any():
        return int(np.append(undefined, True)[codes].sum())
    return int(np.count_nonzero(codes < 0))


def _convert(distinct: np.ndarray, codes: np.ndarray, column: Hashable) -> np.ndarray:
    """Read decimals, categoricals and Python objects, each distinct value once."""
    _refuse(column, "missing", _count_missing(distinct, codes))
    if distinct.dtype.kind in "biuf":
        return distinct[codes]
    numeric = np.array([_is_number(value) for value in distinct], dtype=bool)
    if not numeric.all():
        # One stray word makes a CSV column text: point at the word, not at every row.
        bad = np.array([not spells_number(value) for value in distinct]) & ~numeric
        bad = bad if bad.any() else ~numeric
        raise TypeError(
            f"The weight column {column!r} is not numeric in "
            f"{counted(int(bad[codes].sum()), 'row')}, such as {distinct[bad][0]!r}. "
            "Correct them and convert the column to a numeric type."
        )
    whole = all(
        isinstance(value, Integral | np.bool_) and abs(int(value)) < 2**63
        for value in distinct
    )
    return distinct.astype(np.int64 if whole else np.float64)[codes]


def _is_number(value: Any) -> bool:
    number = isinstance(value, Real | Decimal | np.bool_)
    return number and not isinstance(value, np.timedelta64)


def spells_number(value: Any) -> bool:
    """Tell whether Python can read a value's text as a number."""
    try:
        float(str(value))
    except ValueError:
        return False
    return True


def _refuse(column: Hashable, fault: str, count: int | np.integer) -> None:
    if count:
        raise ValueError(
            f"The weight column {column!r} is {fault} in {counted(int(count), 'row')}. "
            "Drop those rows or give them a finite weight."
        )
