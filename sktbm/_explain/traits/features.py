"""Which further columns can describe clusters, and how each is read."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from sktbm._explain.traits.overview import (
    FEW_NUMBERS,
    MOST_CATEGORIES,
    MOST_STRAYS,
    Overview,
    as_numbers,
    overviews,
)
from sktbm._table.bins import Bins
from sktbm._table.choice import NEARLY_ALL, choose_bins, likely_forms
from sktbm._table.column_stats import ColumnStats
from sktbm._table.parts import Part, Table
from sktbm._table.time_text import CLOCK
from sktbm._table.times import DAY, Times
from sktbm._table.vocabulary import Vocabulary, count_columns
from sktbm._text import MISSING

# A trait needs a fair share of the rows, so its periods are longer than a fit's.
_LENGTHS, _MOST_PERIODS = ("1d", "1w", "1mo", "1y", "10y", "100y"), 31
# Strays are in at most this share of the rows, and lie so many ranges from the rest.
_STRAY_SHARE, _STRAY_RANGES = 0.05, 10


class Levels(NamedTuple):
    """A column as categories: `levels` gives the category of each known value."""

    place: int
    known: Vocabulary
    levels: np.ndarray
    # Names the categories.
    names: Vocabulary

    def read(self, part: Part) -> np.ndarray:
        """Give each row's category."""
        return self.levels[self.known.positions(part.columns[self.place])]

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
    # Beyond these lie only a few, which are tested as if they were here.
    low: float
    high: float

    @classmethod
    def of_overview(cls, place: int, overview: Overview) -> "Amounts":
        """Set the fences."""
        ends, fences = sorted(overview.ends.items()) or [(0, 0)], []
        for side in ends, ends[::-1]:
            n_rows = np.cumsum([count for _, count in side[:MOST_STRAYS]])
            n_beyond = int(np.sum(n_rows <= max(_STRAY_SHARE * overview.n_numbers, 1)))
            fences.append(float(side[min(n_beyond, len(side) - 1)][0]))
        low, high = fences
        origin = float(
            np.clip(np.median(np.fromiter(overview.values, float)), low, high)
        )
        return cls(place, origin, low - origin, high - origin)

    def read(self, part: Part) -> np.ndarray:
        """Give each row's number, or NaN if it has none or a stray one."""
        numbers = as_numbers(part.columns[self.place])
        if numbers is None:
            return np.full(len(part.table), np.nan)
        numbers = np.subtract(numbers, self.origin, dtype=np.float64)
        reach = _STRAY_RANGES * (self.high - self.low)
        numbers[(numbers < self.low - reach) | (numbers > self.high + reach)] = np.nan
        return numbers


def find_features(
    table: Table, fitted: list[Bins | None], is_named: bool
) -> tuple[list[Vocabulary], list[Levels | Amounts]]:
    """Count the values of the `fitted` columns, and read those that follow them.

    A column that cannot describe anything is refused if it `is_named`, or else skipped.
    """
    names = table.layout.modes
    places = range(len(fitted), len(names))
    bins = dict(enumerate(fitted))
    features: list[Levels | Amounts] = []
    for place, overview in zip(places, overviews(table, places), strict=True):
        is_number = overview.kinds <= {"integers", "floats"}
        if not overview.fault and (timed := _time_bins(overview.stats)):
            bins[place] = timed
        elif fault := overview.fault or _find_fault(overview, names[place], is_number):
            if is_named:
                raise fault
        elif is_number and len(overview.values) > FEW_NUMBERS:
            features.append(Amounts.of_overview(place, overview))
        else:
            bins[place] = None
    counted = count_columns(table, bins)
    for place, known in list(zip(bins, counted, strict=True))[len(fitted) :]:
        has_days = known.bins and not known.bins.period
        features += _of_days(place, known) if has_days else [_plain(place, known)]
    return counted[: len(fitted)], features


def _time_bins(stats: ColumnStats) -> Bins | None:
    """Bin times by day, or by hour if they have no date; ambiguous text is no time."""
    is_text = stats.kind == "text" and len(likely_forms(stats)) == 1
    if not is_text and not stats.kind.startswith("times"):
        return None
    # Any times can go by hour, so this neither warns nor fails.
    bins = choose_bins(stats, "hour", "")
    assert bins is not None
    return bins if bins.form == CLOCK else bins._replace(rule="1d")


def _find_fault(
    overview: Overview, name: Hashable, is_number: bool
) -> Exception | None:
    count = len(overview.values)
    advice = "Leave it out of by, or derive a coarser column from it."
    if is_number:
        # So many amounts in so narrow a range would have about ten repeats.
        width = max(overview.ends, default=0) - min(overview.ends, default=0)
        is_crowded = overview.n_numbers**2 > 20 * width or width > 2**31
        is_id = (
            overview.kinds == {"integers"} and count == overview.n_rows and is_crowded
        )
        advice = "Leave it out of by, or if it holds amounts, convert it to floats."
    elif "times" in overview.kinds:
        return TypeError(
            f"Column {name!r} mixes times with other values. Convert it to one type, "
            "or leave it out of by."
        )
    else:
        is_id = count > min(NEARLY_ALL * overview.n_rows, MOST_CATEGORIES)
    if is_id and count > FEW_NUMBERS:
        return ValueError(
            f"Column {name!r} has so many different values, like the ids of rows, that "
            f"none can describe a cluster. {advice}"
        )
    return None


def _plain(place: int, known: Vocabulary) -> Levels:
    return Levels(place, known, np.arange(known.size, dtype=np.int32), known)


def _of_days(place: int, days: Vocabulary) -> list[Levels]:
    """Look at times by the calendar, by the day of the week, and by the hour."""
    assert days.bins is not None

    def by_days(rule: str) -> Levels:
        bins = Bins(rule, "times")
        keys, levels = np.unique(bins.keys(Times(days.keys)), return_inverse=True)
        levels = np.append(levels, len(keys)).astype(np.int32)
        return Levels(place, days, levels, days._replace(bins=bins, keys=keys))

    periods = (by_days(length) for length in _LENGTHS)
    calendar = next(
        period for period in periods if len(period.names.keys) <= _MOST_PERIODS
    )
    hours = days._replace(bins=days.bins._replace(rule="hour"), keys=np.arange(24))
    weekdays = [by_days("weekday")] if np.ptp(days.keys) >= 14 * DAY else []
    return [calendar, *weekdays, _plain(place, hours)]
