"""The index of a mode: keys in one form, sorted, joined and searched exactly.

The keys are the values of a table's column, or the nodes of a network.
"""

from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import pairwise, repeat
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from sktbm._checks import is_integer
from sktbm._tensor.export import index_dtype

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
    """Keys as the distinct ones, and the position of each among those."""

    keys: np.ndarray
    codes: np.ndarray


def hash_objects(items: Sequence[Any]) -> Factorized:
    """List the distinct objects in their order of appearance."""
    position = {item: at for at, item in enumerate(dict.fromkeys(items))}
    # Within one zone, Python takes the two passes of a repeated hour as equal.
    if any(map(is_zoned, position)) and any(is_zoned(t) and t.fold for t in items):
        return hash_objects([t.astimezone(UTC) if is_zoned(t) else t for t in items])
    codes = np.fromiter(map(position.__getitem__, items), np.intp, len(items))
    return Factorized(_objects(position), codes)


def is_zoned(key: Any) -> bool:
    """Tell whether `key` is a time with a time zone."""
    return isinstance(key, datetime) and key.tzinfo is not None


def is_missing(keys: np.ndarray) -> np.ndarray:
    """Mark the keys that are None, NaN, NaT or pandas' NA."""
    try:
        return (keys != keys) | (keys.dtype == object and keys == None)  # noqa: E711
    except TypeError:  # NA has no truth value.
        return np.array([key is None or (key == key) is not True for key in keys])


def sort_keys(keys: np.ndarray) -> Factorized:
    """Return the sorted distinct keys, and the position of each key among them."""
    order = _order_objects(keys.tolist()) if keys.dtype == object else np.argsort(keys)
    keys = keys[order]
    first = np.ones(len(keys), dtype=bool)
    first[1:] = keys[1:] != keys[:-1]
    ranks = np.empty(len(keys), dtype=index_dtype(len(keys)))
    ranks[order] = np.cumsum(first) - 1
    return Factorized(keys[first], ranks)


def factorize_integers(numbers: np.ndarray) -> Factorized:
    """Sort and number the keys of bins, which lie on a grid, by a table of it."""
    if len(numbers):
        least = numbers.min()
        step = np.gcd.reduce(places := numbers - least) or 1
        places //= step
        # Five times as fast as a sort, and no larger than the input.
        if places.max() < len(places):
            occurs = np.bincount(places) > 0
            keys = least + step * np.flatnonzero(occurs)
            return Factorized(keys, (np.cumsum(occurs) - 1)[places])
    return Factorized(*np.unique(numbers, return_inverse=True))


def name_array(names: Sequence[Any]) -> np.ndarray:
    """Put names in a 1-D array without changing any of them."""
    if all(is_integer(name) and -(2**63) <= name < 2**63 for name in names):
        return np.array(names, dtype=np.int64)
    return _objects(names)


def union(parts: Sequence[np.ndarray], what: str) -> np.ndarray:
    """Merge arrays of sorted distinct keys; `what` names their source in errors."""
    if len(parts) == 1:
        return parts[0]
    return sort_keys(np.concatenate(_in_one_type(parts, what))).keys


def as_index(given: Iterable[Any], what: str) -> np.ndarray:
    """Copy a user's keys into an array, in their order."""
    if isinstance(given, np.ndarray):
        index = given.astype(object) if given.dtype.kind in "SUT" else given.copy()
    else:
        index = _objects(
            item.as_py() if hasattr(item, "as_py") else item for item in given
        )
    index = normalize(index, what)
    if is_missing(index).any() or len(sort_keys(index).keys) < len(index):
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
        position = dict(zip(index.tolist(), range(len(index)), strict=True))
        return np.fromiter(map(position.get, keys.tolist(), repeat(-1)), dtype)
    order = np.argsort(index, kind="stable")
    found = order.take(np.searchsorted(index, keys, sorter=order), mode="clip")
    return np.where(index[found] == keys, found, -1).astype(dtype)


def _order_objects(keys: list[Any]) -> np.ndarray:
    """Sort as Python does, which is quick for text; failing that, by type first."""
    try:
        order = sorted(range(len(keys)), key=keys.__getitem__)
        # Sets compare by inclusion, so they sort without error but not into one order.
        if set(map(type, keys)) == {str} or all(
            keys[low] <= keys[high] for low, high in pairwise(order)
        ):
            return np.array(order, dtype=np.intp)
    except (TypeError, ValueError):
        pass
    seen: dict[Any, int] = {}
    ranks = [(_sort_key(key), seen.setdefault(key, len(seen))) for key in keys]
    return np.array(sorted(range(len(keys)), key=ranks.__getitem__))


def _sort_key(key: Any) -> tuple[Any, ...]:
    """Order keys of any types, in the same way under every hash seed."""
    if isinstance(key, Real):
        return 0, key
    if isinstance(key, str):
        return 1, key
    if isinstance(key, tuple):
        return 2, [_sort_key(part) for part in key]
    if isinstance(key, frozenset):
        return 3, sorted(map(_sort_key, key))
    # The default repr is an address, so such objects stay in order of appearance.
    described = type(key).__repr__ is not object.__repr__
    return 4, type(key).__name__, repr(key) if described else ""


def _objects(items: Iterable[Any]) -> np.ndarray:
    # np.array would unpack tuples, round big integers and turn numbers into text.
    return np.fromiter(items, dtype=object)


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


def normalize(keys: np.ndarray, what: str) -> np.ndarray:
    """Give Python objects the form that the same keys have in a typed column."""
    if keys.dtype != object:
        return keys
    kind = _check_one_kind([keys], what)
    if kind == "numbers":
        return _exact_numbers(keys)
    if kind == "booleans":
        return keys.astype(bool)
    if kind == _ZONED:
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
