"""Arrays of keys: one form for every library, sorted, joined and searched exactly."""

from collections.abc import Hashable, Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from sktbm._tensor.export import index_dtype
from sktbm.io._frame_backends import hash_column

# The first match wins: a bool is also a number, and so is a timedelta64.
_KINDS: tuple[tuple[Any, str], ...] = (
    (str, "text"),
    (bool | np.bool_, "booleans"),
    (timedelta | np.timedelta64, "durations"),
    (Real | Decimal, "numbers"),
    (date | np.datetime64, "dates"),
)
_ZONED = "times with a time zone"


class Factorized(NamedTuple):
    """A column as its sorted distinct keys, and each row's position in them."""

    keys: np.ndarray
    codes: np.ndarray


def factorize(table: Any, column: Hashable) -> Factorized:
    """Read a column of keys, refusing missing ones."""
    distinct, codes = hash_column(table, column)
    if n_missing := count_missing(distinct, codes):
        raise ValueError(
            f"Column {column!r} is missing in {rows(n_missing)}. Drop those rows or "
            "fill them in."
        )
    what = f"Column {column!r}"
    keys, ranks = _unique(_normalize(distinct, what), what)
    return Factorized(keys, ranks[codes])


def count_missing(distinct: np.ndarray, codes: np.ndarray) -> int:
    """Count the rows that are null, NaN or NaT."""
    undefined = distinct != distinct
    if undefined.any():
        return int(np.append(undefined, True)[codes].sum())
    return int(np.count_nonzero(codes < 0))


def rows(count: int) -> str:
    """Spell out a number of rows."""
    return f"{count:,} row" + "s" * (count != 1)


def union(parts: Sequence[np.ndarray], what: str) -> np.ndarray:
    """Merge arrays of sorted distinct keys; `what` names their source in errors."""
    if len(parts) == 1:
        return parts[0]
    return _unique(np.concatenate(_in_one_type(parts, what)), what)[0]


def as_index(given: Iterable[Any], what: str) -> np.ndarray:
    """Copy a user's keys into an array, in their order."""
    if isinstance(given, np.ndarray):
        index = given.astype(object) if given.dtype.kind in "SUT" else given.copy()
    else:
        # NumPy would turn [1, "a"] into text, and [-1, 2**63] into floats.
        index = _objects(
            item.as_py() if hasattr(item, "as_py") else item for item in given
        )
    index = _normalize(index, what)
    if (index != index).any() or len(_unique(index, what)[0]) < len(index):
        raise ValueError(f"{what} has repeated or missing keys. List each key once.")
    return index


def locate(keys: np.ndarray, index: np.ndarray, what: str) -> np.ndarray:
    """Return the position of each key in `index`, or -1 where it is absent."""
    dtype = index_dtype(len(index))
    if keys is index:
        return np.arange(len(index), dtype=dtype)
    if len(keys) == 0 or len(index) == 0:
        return np.full(len(keys), -1, dtype=dtype)
    keys, index = _in_one_type([keys, index], what)
    if index.dtype == object:
        position = {key: at for at, key in enumerate(index)}
        return np.array([position.get(key, -1) for key in keys], dtype=dtype)
    order = np.argsort(index, kind="stable")
    found = order.take(np.searchsorted(index, keys, sorter=order), mode="clip")
    return np.where(index[found] == keys, found, -1).astype(dtype)


def _unique(keys: np.ndarray, what: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted distinct keys, and the position of each key among them."""
    if keys.dtype == object:
        # Python's sort has a fast path for strings; NumPy's has none for objects.
        try:
            ranked = sorted(range(len(keys)), key=keys.tolist().__getitem__)
        except TypeError as error:
            raise TypeError(
                f"{what}: the keys cannot be sorted ({error}). Convert them to text."
            ) from None
        order = np.array(ranked, dtype=np.intp)
    else:
        order = np.argsort(keys)
    keys = keys[order]
    first = np.ones(len(keys), dtype=bool)
    first[1:] = keys[1:] != keys[:-1]
    ranks = np.empty(len(keys), dtype=index_dtype(len(keys)))
    ranks[order] = np.cumsum(first) - 1
    return keys[first], ranks


def _objects(items: Iterable[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object)  # Unlike np.array, it keeps tuples whole.


def _kinds(keys: np.ndarray) -> set[str]:
    types = set(map(type, keys if keys.dtype == object else keys[:1]))
    zoned = {cls for cls in types if issubclass(cls, datetime)}
    kinds = {
        next((kind for base, kind in _KINDS if issubclass(cls, base)), cls.__name__)
        for cls in types - zoned
    }
    if zoned:
        times = (key for key in keys if isinstance(key, datetime))
        kinds |= {"dates" if time.tzinfo is None else _ZONED for time in times}
    return kinds


def _check_one_kind(parts: Sequence[np.ndarray], what: str) -> str | None:
    kinds = set().union(*map(_kinds, parts))
    if len(kinds) > 1:
        raise TypeError(
            f"{what}: the keys mix {' and '.join(sorted(kinds))}. Convert them to "
            "one type."
        )
    return next(iter(kinds), None)


def _normalize(keys: np.ndarray, what: str) -> np.ndarray:
    """Give Python objects the form that the same keys have in a typed column."""
    if keys.dtype != object:
        return keys
    kind = _check_one_kind([keys], what)
    if kind == "numbers":
        return _exact_numbers(keys)
    if kind == "booleans":
        return keys.astype(bool)
    if kind == _ZONED:
        # Within one zone, Python takes the two passes of a repeated hour as equal.
        return _objects(time.astimezone(UTC) for time in keys)
    if kind in ("dates", "durations"):
        convert = np.datetime64 if kind == "dates" else np.timedelta64
        # NumPy drops the nanoseconds of pandas' scalars.
        return np.array([getattr(key, "asm8", convert(key)) for key in keys])
    return keys


def _exact_numbers(numbers: Iterable[Any]) -> np.ndarray:
    """Store numbers as 64-bit integers if that changes none, else as objects."""
    # NumPy scalars would compare integers with floats through float64.
    exact = [key.item() if isinstance(key, np.generic) else key for key in numbers]
    if all(
        isinstance(key, Integral) or (isinstance(key, float) and key.is_integer())
        for key in exact
    ):
        exact = [int(key) for key in exact]
        low, high = min(exact), max(exact)
        for dtype in np.int64, np.uint64:
            if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
                return np.array(exact, dtype=dtype)
    return _objects(exact)


def _in_one_type(parts: Sequence[np.ndarray], what: str) -> list[np.ndarray]:
    """Convert the non-empty arrays to one dtype, without changing any key."""
    parts = [part for part in parts if len(part)] or parts[:1]
    kind = _check_one_kind(parts, what)
    dtype = np.result_type(*(part.dtype for part in parts))
    if kind == "numbers" and any(part.dtype.kind != dtype.kind for part in parts):
        # NumPy promotes int64 with uint64 to float64, which merges large ids.
        joined = _exact_numbers(key for part in parts for key in part.tolist())
        return np.split(joined, np.cumsum([len(part) for part in parts[:-1]]))
    if dtype.kind in "mM" and not all(_in_range(part, dtype) for part in parts):
        raise ValueError(
            f"{what}: some {kind} lie outside the range of {dtype}. Convert them "
            "all to one coarser unit."
        )
    return [part.astype(dtype, copy=False) for part in parts]


def _in_range(times: np.ndarray, dtype: np.dtype) -> bool:
    """Tell whether times fit in a finer unit; NumPy may wrap them around silently."""
    try:
        return bool((times.astype(dtype).astype(times.dtype) == times).all())
    except OverflowError:
        return False
