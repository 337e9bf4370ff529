"""Which further columns can describe clusters, and how each is read."""

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from sktbm._extras import import_extra
from sktbm._table.backends import ArrayTable, read_numbers
from sktbm._table.bins import Bins
from sktbm._table.parts import Column, Part, Table, itemwise
from sktbm._table.times import DAY, Times
from sktbm._table.vocabulary import Vocabulary, count_columns, settle_bins
from sktbm._text import MISSING

# Up to as many numbers as a day has hours are categories.
_FEW_NUMBERS = 24
_MOST_CATEGORIES = 1 << 16
_NEARLY_ALL = 0.9
# A trait needs a fair share of the rows, so its periods are longer than a fit's.
_LENGTHS, _MOST_PERIODS = ("1d", "1w", "1mo", "1y", "10y", "100y"), 31


class Levels(NamedTuple):
    """A column as categories: `levels` gives the category of each known value."""

    place: int
    known: Vocabulary
    levels: np.ndarray
    # Names the categories.
    names: Vocabulary

    def read(self, part: Part) -> np.ndarray:
        """Give each row's category."""
        column = part.columns[self.place]
        if self.known.bins and self.known.bins.period:
            column = Column(column.table, column.name)  # It keeps one kind of bins.
        return self.levels[self.known.positions(column)]

    def name(self, level: int) -> str:
        """Spell a category; a bin of time from its start to its end."""
        bins, keys = self.names.bins, self.names.keys
        if bins is None:
            return self.names.name(level)
        if level == len(keys):
            return MISSING
        return bins.name(int(keys[level]), int(keys[level])) + " UTC" * bins.shows_utc


class Amounts(NamedTuple):
    """A column of numbers, taken from a typical one so that squares keep digits."""

    place: int
    origin: float

    def read(self, part: Part) -> np.ndarray:
        """Give each row's number, which is not finite if it has none."""
        numbers = _numbers(part.columns[self.place])
        if numbers is None:
            return np.full(len(part.table), np.nan)
        return np.subtract(numbers, self.origin, dtype=np.float64)


class _Glance(NamedTuple):
    """The distinct values among some rows; `fault` says why they cannot be read."""

    kinds: frozenset[str] = frozenset()
    values: frozenset[Hashable] = frozenset()
    n_rows: int = 0
    fault: Exception | None = None

    def joined(self, other: "_Glance") -> "_Glance":
        kinds, fault = self.kinds | other.kinds, self.fault or other.fault
        if len(self.values) > _MOST_CATEGORIES:
            return self._replace(kinds=kinds, fault=fault)
        values = self.values | other.values
        return _Glance(kinds, values, self.n_rows + other.n_rows, fault)


def find_features(
    table: Table, fitted: list[Bins | None], is_named: bool
) -> tuple[list[Vocabulary], list[Levels | Amounts]]:
    """Count the values of the `fitted` columns, and read those that follow them.

    A column that cannot describe anything is refused if it `is_named`, or else skipped.
    """
    names = table.layout.modes
    places = range(len(fitted), len(names))
    found = table.reduce(partial(_glance_at, places), itemwise(_Glance.joined))
    glances = dict(zip(places, found, strict=True))
    timed = [
        p
        for p in places
        if glances[p].kinds & {"times", "text"} and not glances[p].fault
    ]
    rules = dict.fromkeys(set(range(len(names))) - set(timed))
    settled = settle_bins(table, rules) if timed else [None] * len(names)

    bins = dict(enumerate(fitted))
    features: list[Levels | Amounts] = []
    for place, glance in glances.items():
        is_number = glance.kinds <= {"integers", "numbers"}
        if own := settled[place]:
            bins[place] = own._replace(rule="1d")
        elif fault := glance.fault or _find_fault(glance, names[place], is_number):
            if is_named:
                raise fault
        elif is_number and len(glance.values) > _FEW_NUMBERS:
            typical = np.median(np.fromiter(glance.values, float))
            features.append(Amounts(place, float(typical)))
        else:
            bins[place] = None
    counted = count_columns(table, bins)
    for place, known in list(zip(bins, counted, strict=True))[len(fitted) :]:
        features += _of_times(place, known) if known.bins else [_plain(place, known)]
    return counted[: len(fitted)], features


def _find_fault(glance: _Glance, name: Hashable, is_number: bool) -> Exception | None:
    count = len(glance.values)
    advice = "Leave it out of by, or derive a coarser column from it."
    if is_number:
        # Amounts seldom go without a single repeat.
        is_id = glance.kinds == {"integers"} and count == glance.n_rows
        advice = "Leave it out of by, or if it holds amounts, convert it to floats."
    elif "times" in glance.kinds:
        return TypeError(
            f"Column {name!r} mixes times with other values. Correct those."
        )
    else:
        is_id = count > min(_NEARLY_ALL * glance.n_rows, _MOST_CATEGORIES)
    if is_id and count > _FEW_NUMBERS:
        return ValueError(
            f"Column {name!r} has so many different values, like the ids of rows, that "
            f"none can describe a cluster. {advice}"
        )
    return None


def _plain(place: int, known: Vocabulary) -> Levels:
    return Levels(place, known, np.arange(known.size, dtype=np.int32), known)


def _of_times(place: int, days: Vocabulary) -> list[Levels]:
    """Look at times by the hour, by the calendar, and by the day of the week."""
    assert days.bins is not None

    def by_days(rule: str) -> Levels:
        bins = Bins(rule, "times")
        keys, levels = np.unique(bins.keys(Times(days.keys)), return_inverse=True)
        levels = np.append(levels, len(keys)).astype(np.int32)
        return Levels(place, days, levels, days._replace(bins=bins, keys=keys))

    periods = (by_days(length) for length in _LENGTHS)
    calendar = next(own for own in periods if len(own.names.keys) <= _MOST_PERIODS)
    hours = days._replace(bins=days.bins._replace(rule="hour"), keys=np.arange(24))
    found = [calendar, _plain(place, hours)]
    return found + [by_days("weekday")] * bool(np.ptp(days.keys) >= 14 * DAY)


def _glance_at(places: range, part: Part) -> list[_Glance]:
    glances = []
    for place in places:
        column = part.columns[place]
        # The first rows give most ids away, which would be slow to go through.
        rows = getattr(part.table, "iloc", part.table)
        try:
            glance = _Glance()
            if len(part.table) > 4 * _MOST_CATEGORIES and not isinstance(
                rows, ArrayTable
            ):
                glance = _glance(Column(rows[: 2 * _MOST_CATEGORIES], column.name))
            is_settled = len(glance.values) > _MOST_CATEGORIES and glance.kinds == {
                "other"
            }
            glances.append(glance if is_settled else _glance(column))
        except (TypeError, ValueError) as error:
            glances.append(_Glance(fault=error))
    return glances


def _glance(column: Column) -> _Glance:
    if (numbers := _numbers(column)) is not None:
        numbers = numbers[np.isfinite(numbers)]
        for rows in numbers[: _MOST_CATEGORIES + 1], numbers:
            values = np.unique(rows, return_counts=True)[0][: _MOST_CATEGORIES + 1]
            if len(values) > _FEW_NUMBERS:
                break
        kinds = ["numbers" if numbers.dtype.kind == "f" else "integers"] * bool(
            len(rows)
        )
        return _Glance(frozenset(kinds), frozenset(values.tolist()), len(rows))
    kind = column.survey().kind
    if kind == "empty":
        return _Glance()
    if kind.startswith("times"):
        return _Glance(frozenset(["times"]))
    keys, codes = column.keys(None)
    some = frozenset(keys[: _MOST_CATEGORIES + 1].tolist())
    # Whether text that looks like times is read so depends on all of it.
    kind = "text" if kind == "text" else "other"
    return _Glance(frozenset([kind]), some, int(np.count_nonzero(codes >= 0)))


def _numbers(column: Column) -> np.ndarray | None:
    """Give a column of numbers, or of durations in seconds, with NaN for a gap."""
    table, name = column.table, column.name
    if (numbers := read_numbers(table, name)) is not None:
        return numbers
    if not isinstance(table, ArrayTable):
        nw = import_extra("narwhals", "frames")
        series = nw.from_native(table[name], series_only=True)
        if series.dtype.is_float():
            return np.asarray(series.to_numpy(), np.float64)
        if series.dtype in (nw.Categorical, nw.Enum, nw.String):
            return None
    if column.survey().kind not in ("numbers", "durations"):
        return None
    keys, codes = column.keys(None)
    if keys.dtype.kind in "iu" and codes.min() >= 0:
        return keys[codes]
    keys = keys / np.timedelta64(1, "s") if keys.dtype.kind == "m" else keys
    return np.append(keys.astype(np.float64), np.nan)[codes]
