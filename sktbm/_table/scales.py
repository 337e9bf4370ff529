"""One column of a part of a table, read once: as keys, or on a scale for bins."""

import warnings
from collections.abc import Hashable
from datetime import date, datetime, time
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sktbm._table import backends, times
from sktbm._table.bins import Bins
from sktbm._table.column_stats import ColumnStats
from sktbm._table.columns import spells_number
from sktbm._table.index import (
    Factorized,
    factorize_integers,
    is_missing,
    is_zoned,
    normalize,
)
from sktbm._table.misreads import have_lost_digits
from sktbm._table.time_text import (
    CLOCK,
    ISO,
    find_odd,
    from_text,
    parse_time,
    read_text,
)

# So many numbers are looked at to guess whether they are ids, which hash quicker.
_FIRST_FEW = 100


class _Scale(NamedTuple):
    """Values that can be binned, and each row's position in them; -1 if missing."""

    kind: str
    values: Any
    codes: Any = slice(None)


class Column:
    """One column of a part, as keys or on a scale."""

    def __init__(self, table: Any, name: Hashable) -> None:
        self.table, self.name = table, name
        self._binned: tuple[Bins, Factorized] | None = None
        self._readings: dict[str | None, times.Times] = {}
        self._said: set[str] = set()

    def stats(self) -> ColumnStats:
        """Summarise the values, for choosing bins."""
        kind, values, codes = self._scale
        if kind in ("empty", "other"):
            return ColumnStats(kind)
        if kind == "text":
            self._readings = read_text(values.tolist())
            if not self._readings:
                return ColumnStats("other")
        counts = None if isinstance(codes, slice) else np.bincount(codes + 1)[1:]
        if kind == "text":
            return ColumnStats.of_text(values, counts, self._readings)
        if kind.startswith("times"):
            return ColumnStats.of_times(kind, values, counts)
        stats = ColumnStats.of_numbers(kind, values, counts)
        if kind == "numbers" and backends.is_categorical(self.table, self.name):
            return stats._replace(are_ids=True)
        return stats

    def keys(self, bins: Bins | None) -> Factorized:
        """Give the values or their bins, and each row's position; -1 if missing."""
        if bins is None:
            return self._distinct
        if self._scale.kind == "empty":
            return Factorized(np.empty(0, np.int64), np.full(len(self.table), -1))
        if self._binned is None or self._binned[0] is not bins:
            keys, codes = factorize_integers(bins.keys(self._values_for(bins)))
            if not isinstance(self._scale.codes, slice):
                codes = np.append(codes, -1)[self._scale.codes]
            self._binned = bins, Factorized(keys, codes)
        return self._binned[1]

    def numbers(self, bins: Bins) -> np.ndarray:
        """Give each row's number on the scale of `bins`, or NaN if it is missing."""
        if self._scale.kind == "empty":
            return np.full(len(self.table), np.nan)
        values, codes = self._values_for(bins).astype(np.float64), self._scale.codes
        return values if isinstance(codes, slice) else np.append(values, np.nan)[codes]

    def local_times(self, bins: Bins, rows: np.ndarray) -> np.ndarray:
        """Give the times of some `rows` that have one, on the clock of the `bins`."""
        if not len(rows):
            return np.empty(0, np.int64)
        codes, found = self._scale.codes, self._values_for(bins)
        at = rows if isinstance(codes, slice) else codes[rows]
        offsets = np.broadcast_to(found.offsets, len(found.ticks))[at]
        return times.Times(found.ticks[at], found.zone, offsets).on_the_clock(bins.zone)

    def warn(self, fault: str) -> None:
        """Name the column in a warning, once however often a call reads it."""
        if fault not in self._said:
            self._said.add(fault)
            warnings.warn(f"Column {self.name!r} {fault}", stacklevel=2)

    @cached_property
    def _distinct(self) -> Factorized:
        distinct, codes = backends.hash_column(self.table, self.name)
        distinct, codes = _without(is_missing(distinct), distinct, codes)
        if distinct.dtype == object and all(isinstance(k, float) for k in distinct):
            # As integers, they would no longer show that they were rounded.
            floats = distinct.astype(np.float64)
            distinct = floats if have_lost_digits(floats) else distinct
        return Factorized(normalize(distinct, f"Column {self.name!r}"), codes)

    @cached_property
    def _scale(self) -> _Scale:
        if (typed := backends.read_times(self.table, self.name)) is not None:
            array, codes = _without(np.isnat(typed[0]), typed[0], slice(None))
            kind = "times" if len(array) else "empty"
            return _Scale(kind, times.from_array(array, typed[1]), codes)
        numbers = backends.read_numbers(self.table, self.name)
        if numbers is not None and _has_fractions(numbers[:_FIRST_FEW]):
            numbers = _as_floats(numbers)
            return _Scale("numbers", *_without(np.isnan(numbers), numbers, slice(None)))
        return self._scale_of_keys(*self._distinct)

    def _scale_of_keys(self, keys: np.ndarray, codes: np.ndarray) -> _Scale:
        if not len(keys):
            return _Scale("empty", keys)
        if keys.dtype.kind == "m":
            return _Scale("durations", keys / np.timedelta64(1, "s"), codes)
        if keys.dtype.kind == "M":
            return _Scale("times", times.from_array(keys), codes)
        if isinstance(keys[0], Real | Decimal):
            return _Scale("numbers", _as_floats(keys), codes)
        if isinstance(keys[0], str):
            # Polars and PyArrow read a gap in a text file as empty text.
            keys, codes = _without(keys == "", keys, codes)
            return _Scale("text" if len(keys) else "empty", keys, codes)
        if isinstance(keys[0], time):
            clocks = [datetime.combine(date(1970, 1, 1), key, None) for key in keys]
            return _Scale("times of day", times.from_objects(clocks), codes)
        if is_zoned(keys[0]):
            # The keys are in UTC, so the zone is in the rows alone.
            present = np.flatnonzero(codes >= 0)
            found = times.from_objects(backends.take(self.table, self.name, present))
            codes = np.where(codes >= 0, np.cumsum(codes >= 0) - 1, -1)
            return _Scale("times", found, codes)
        return _Scale("other", keys)

    def _values_for(self, bins: Bins) -> Any:
        """Give the values on the scale of `bins`, or say why they are not."""
        kind, values, _ = self._scale
        wanted = "times of day" if bins.form == CLOCK else bins.kind
        if kind == "text" and bins.kind == "times":
            found = self._readings.get(bins.form) or from_text(values, bins.form)
            kind, values = (wanted, found) if found else (kind, values)
        if kind != wanted:
            if kind in ("text", "other"):
                kind = _describe_misfit(values, bins)
            if bins.kind == "times" and bins.form not in (None, ISO, CLOCK):
                wanted += f" written as {bins.form}"
            raise ValueError(
                f"Column {self.name!r} holds {kind}, but its bins are for {wanted}. "
                "Lengths and cycles are for times, or text of one form, and counts and "
                "edges for numbers. Convert the column, or change bins and fit again."
            )
        if kind == "times" and (values.zone is None) != (bins.zone is None):
            raise ValueError(
                f"Column {self.name!r} has {'no' if values.zone is None else 'a'} time "
                "zone, unlike the times that set its bins. Give all of them a zone, "
                "or none."
            )
        if bins.needs_offsets and values.zone == "UTC":
            self.warn(
                "is in UTC, but its bins are for the local times that the training "
                "values stated by their offsets. Convert it to that zone."
            )
        return values


def _describe_misfit(keys: np.ndarray, bins: Bins) -> str:
    """Point at the value that keeps a column from its bins."""
    if bins.kind != "times":
        odd = next((key for key in keys if not spells_number(key)), keys[0])
        return f"values such as {odd!r}"
    # One stray word leaves `fit` with no better form than ISO, which none may have.
    odd = find_odd(keys) if bins.form == ISO else None
    odd = odd or next((key for key in keys if not parse_time(key, bins.form)), None)
    return "times with and without a zone" if odd is None else f"values such as {odd!r}"


def _as_floats(numbers: np.ndarray) -> np.ndarray:
    """Keep narrow floats so, since bins must know how they were rounded."""
    is_narrow = numbers.dtype in (np.float16, np.float32)
    return numbers if is_narrow else numbers.astype(np.float64, copy=False)


def _has_fractions(numbers: np.ndarray) -> bool:
    return numbers.dtype.kind == "f" and bool((numbers > np.floor(numbers)).any())


def _without(unwanted: np.ndarray, values: np.ndarray, codes: Any) -> Factorized:
    """Drop some values, and give the rows that had them the position -1."""
    if not unwanted.any():
        return Factorized(values, codes)
    places = np.where(unwanted, -1, np.cumsum(~unwanted) - 1)
    at = places if isinstance(codes, slice) else np.append(places, -1)[codes]
    return Factorized(values[~unwanted], at)
