"""Bins for times and numbers: their rules, keys and names."""

import calendar
import re
from collections.abc import Hashable
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from sktbm._checks import is_integer, is_sequence
from sktbm._table.time_text import CLOCK
from sktbm._table.times import DAY, HOUR, SECOND, STATED, to_datetime
from sktbm._text import spell

# Each with its number of bins.
CYCLES = {"hour": 24, "weekday": 7, "hour_of_week": 168, "month": 12}
DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

_TICKS = {"us": 1, "ms": 1000, "s": SECOND, "m": 60 * SECOND, "h": HOUR, "d": DAY}
_TICKS |= {"w": 7 * DAY, "mo": 2_629_746 * SECOND, "y": 31_556_952 * SECOND}
_LENGTH = re.compile(rf"([1-9]\d{{0,3}})({'|'.join(_TICKS)})")
_MONTHS = {"mo": 1, "y": 12}
# 1970 began on a Thursday.
_SINCE_MONDAY = 3 * DAY


class Bins(NamedTuple):
    """A length, a cycle or edges, for values of a `kind`. A bin's key is an integer.

    `form` is that of times in text, or the type that numbers came in. Release 0.3.0
    stored none, and its bins read as they did.
    """

    rule: Any
    kind: str
    zone: str | None = None
    form: str | None = None

    @property
    def period(self) -> int:
        """The number of bins in a cycle, and 0 for other rules."""
        return CYCLES.get(self.rule, 0) if self.kind == "times" else 0

    @property
    def shows_utc(self) -> bool:
        """Whether the bins are named in UTC."""
        return self.zone == "UTC" or (self.zone == STATED and self._is_instant)

    @property
    def needs_offsets(self) -> bool:
        """Whether the bins are local times in a zone that only the values can tell."""
        return self.zone == STATED and not self._is_instant

    @property
    def _is_instant(self) -> bool:
        # Only so do the two passes of a repeated hour stay apart.
        is_length = self.zone is not None and self.rule not in CYCLES
        return is_length and length_of(self.rule) <= HOUR

    def keys(self, values: Any) -> np.ndarray:
        """Give the key of each value's bin: its number, or the time when it starts."""
        if self.kind != "times":
            return self._number_keys(values)
        local = values.on_the_clock(self.zone)
        if self.rule == "month":
            return _months(local) % 12
        if self.rule in CYCLES:
            hours = (local + _SINCE_MONDAY) // HOUR % 168
            if self.rule == "hour_of_week":
                return hours
            return hours % 24 if self.rule == "hour" else hours // 24
        count, unit = _split(self.rule)
        if unit in _MONTHS:
            months = _months(local)
            months -= (months + 1970 * 12) % (count * _MONTHS[unit])
            return months.view("datetime64[M]").astype("datetime64[us]").view(np.int64)
        passed = (local + _SINCE_MONDAY * (unit == "w")) % length_of(self.rule)
        return (values.ticks if self._is_instant else local) - passed

    def distances(self, keys: np.ndarray, first: int) -> np.ndarray:
        """Count the bins of time from that with the key `first` to each of `keys`."""
        step = 1 if self.period else length_of(self.rule)
        return np.rint((keys - first) / step).astype(np.intp)

    def values(self, keys: np.ndarray) -> np.ndarray:
        """Give what stands for each bin in a table: its start, or else its name."""
        if self.kind != "times" or self.rule in CYCLES or self.form == CLOCK:
            return np.array([self.name(key) for key in keys.tolist()], dtype=object)
        if self._is_instant:
            starts = (to_datetime(key, self.zone or "") for key in keys.tolist())
            return np.fromiter(starts, dtype=object)
        return keys.view("datetime64[us]")

    def name(self, first: int, last: int | None = None) -> str:
        """Name one bin, or the stretch of bins from `first` to `last`."""
        if self.kind != "times":
            return self._name_numbers(first, first if last is None else last)
        if self.rule in ("hour", "hour_of_week"):
            days = DAYS[first // 24] if self.rule == "hour_of_week" else ""
            hours = f"{first % 24:02}:00"
            if last is not None:
                days += f"–{DAYS[last // 24]}" * (last // 24 != first // 24)
                days = days.replace("Mon–Sun", "daily")
                hours += f"–{last % 24 + 1:02}:00"
            return f"{days} {hours}".strip()
        if last is not None and not self.period and self.rule[-1] in "dw":
            last += length_of(self.rule) - DAY  # A stretch of weeks ends on a Sunday.
        if last is not None and last != first:
            start, end = self.name(first), self.name(last)
            if self.rule in CYCLES:
                return f"{start}–{end}"
            return f"{start} to {end.removeprefix(start[:10] + ' ')}"
        if self.rule in CYCLES:
            is_day = self.rule == "weekday"
            return DAYS[first] if is_day else calendar.month_abbr[first + 1]
        if self._is_instant:
            return spell(to_datetime(first, self.zone or "")).removesuffix(" UTC")
        unit = _split(self.rule)[1]
        unit = {"h": "m", "d": "D", "w": "D", "mo": "M", "y": "Y"}.get(unit, unit)
        start = str(np.datetime64(first, "us").astype(f"M8[{unit}]"))
        return (
            start.partition("T")[2] if self.form == CLOCK else start.replace("T", " ")
        )

    @property
    def _cuts(self) -> np.ndarray:
        return self.rule[np.isfinite(self.rule)]

    @property
    def _closes(self) -> np.ndarray:
        """Mark the cuts just above another, which close the bin of a single value."""
        cuts = self._cuts
        is_next = cuts == np.nextafter(np.append(np.nan, cuts[:-1]), np.inf)
        return is_next & (self.form is not None)

    def _number_keys(self, values: np.ndarray) -> np.ndarray:
        cuts = self._cuts
        # As float32, 0.7 is less than the edge 0.7, so compare in the narrower type.
        dtype = min(values.dtype.name, self.form) if self.form else "float64"
        if dtype != "float64":
            with np.errstate(over="ignore"):
                values, cuts = values.astype(dtype, copy=False), cuts.astype(dtype)
            above = np.nextafter(np.roll(cuts, 1), np.inf)
            cuts = np.maximum.accumulate(np.where(self._closes, above, cuts))
        return np.searchsorted(cuts, values, side="right")

    def _name_numbers(self, first: int, last: int) -> str:
        closes = np.append(self._closes, False)
        cuts, places = self._cuts[~closes[:-1]], np.cumsum(~closes) - 1

        def write(edge: int) -> str:
            place = places[edge]
            if self.kind == "durations":
                return spell(timedelta(seconds=cuts[place]))
            if len(exact := spell(cuts[place])) <= 8:
                return exact
            # With enough digits to tell the edge from its neighbours.
            near = cuts[max(place - 1, 0) : place + 2]
            digits = next(
                (
                    n
                    for n in range(4, 17)
                    if len({f"{c:.{n}g}" for c in near}) == len(near)
                ),
                17,
            )
            digits = max(digits, min(len(f"{abs(cuts[place]):.0f}"), 16))
            return f"{cuts[place]:.{digits}g}"

        is_top, is_over = last == len(closes) - 1, closes[first - 1]
        if first == 0 and is_top:
            return "any"
        if first == 0:
            return f"{write(last)} or less" if closes[last] else f"under {write(last)}"
        low = "over " * int(is_over) + write(first - 1)
        if is_top:
            return low if is_over else f"{low} or more"
        if closes[last]:
            return low if first == last else f"{low} to {write(last)}"
        return f"{low} to <{write(last)}"


def check_rule(rule: Any, column: Hashable) -> Any:
    """Return an entry of `bins` as None, a length, a cycle, a count or edges."""
    if rule is None or (is_integer(rule) and rule >= 2):
        return rule
    if isinstance(rule, str) and (rule in CYCLES or _LENGTH.fullmatch(rule)):
        return rule
    if is_sequence(rule) and all(np.ndim(edge) == 0 for edge in rule):
        edges = np.array(list(rule))
        is_numeric = edges.dtype.kind in "iuf" and not np.isnan(edges).any()
        if is_numeric and len(edges) and (edges[1:] > edges[:-1]).all():
            return edges.astype(np.float64)
    raise ValueError(
        f"bins has {rule!r} for column {column!r}. For times, give a length such as "
        f"'15m', '1h', '1d', '1w' or '1mo', or one of the cycles {list(CYCLES)}. "
        "For numbers, give a count of at least 2, or increasing edges. None keeps the "
        "values."
    )


def is_same_rule(first: Any, second: Any) -> bool:
    """Compare two rules; NumPy 2.0's `array_equal` fails on a count and a length."""
    return np.asarray(first).tolist() == np.asarray(second).tolist()


def _split(length: str) -> tuple[int, str]:
    unit = length.lstrip("0123456789")
    return int(length.removesuffix(unit)), unit


def length_of(length: str) -> int:
    """Give a length in microseconds; for months and years, their mean."""
    count, unit = _split(length)
    return count * _TICKS[unit]


def _months(local: np.ndarray) -> np.ndarray:
    return local.view("datetime64[us]").astype("datetime64[M]").view(np.int64)
