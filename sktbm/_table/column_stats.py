"""A summary of a column's values, from which its bins are chosen."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sktbm._table.time_text import CLOCK, ISO
from sktbm._table.times import DAY, HOUR, STATED, Times

# A year of dates keeps its days.
MOST_BINS = 400
# Beyond this many distinct numbers, only so many of their quantiles are kept.
_MOST_POINTS = 1 << 16


class ColumnStats(NamedTuple):
    """What choosing bins takes, in a form that adds up over the parts of a table.

    Numbers, and durations in seconds, are `points` with their `counts`. For times and
    times of day, the points are the hours that occur. For text that may be times, they
    are the texts, or enough of them to outnumber any bins.
    """

    kind: str
    points: np.ndarray = np.empty(0)
    counts: np.ndarray = np.empty(0)
    # Whether the numbers are all whole, or of a categorical type.
    are_ids: bool = True
    # The narrowest type that the numbers came in.
    precision: str = "float64"
    # The first and the last time, and what divides all differences.
    span: tuple[int, int] = (0, 0)
    step: int = 0
    n_midnights: int = 0
    zone: str | None = None
    # The statistics of a text in each form that it fits.
    readings: Mapping[str | None, Any] = {}

    @classmethod
    def of_numbers(
        cls, kind: str, values: np.ndarray, counts: np.ndarray | None
    ) -> "ColumnStats":
        """Summarise numbers that each occur `counts` times, or else once."""
        points, counts = _tally(values, counts)
        is_whole = kind == "numbers" and bool((points == np.floor(points)).all())
        if len(points) > _MOST_POINTS:
            totals = np.cumsum(counts)
            ranks = np.linspace(0, totals[-1], _MOST_POINTS)
            kept = np.unique(np.searchsorted(totals, ranks))
            points, counts = points[kept], np.diff(totals[kept], prepend=0)
        return cls(kind, points, counts, is_whole, values.dtype.name)

    @classmethod
    def of_times(
        cls, kind: str, times: Times, counts: np.ndarray | None
    ) -> "ColumnStats":
        """Do the same for times, by their own clock."""
        local = times.on_the_clock()
        first, at_midnight = int(local.min()), local % DAY == 0
        is_utc = times.zone == STATED and not np.any(times.offsets)
        return cls(
            kind,
            *_tally(local // HOUR, counts),
            span=(first, int(local.max())),
            step=int(np.gcd.reduce(local - first)),
            n_midnights=int(
                (at_midnight if counts is None else counts[at_midnight]).sum()
            ),
            zone="UTC" if is_utc else times.zone,
        )

    @classmethod
    def of_text(
        cls, texts: np.ndarray, counts: np.ndarray | None, found: Mapping[Any, Times]
    ) -> "ColumnStats":
        """Do the same for distinct texts, with what `read_text` has `found`."""
        readings = {
            form: cls.of_times(
                "times of day" if form == CLOCK else "times", reading, counts
            )
            for form, reading in found.items()
        }
        if ISO in readings:
            return readings[ISO]
        return cls._of_readings(texts, readings)

    @classmethod
    def _of_readings(
        cls, texts: np.ndarray, readings: Mapping[Any, Any]
    ) -> "ColumnStats":
        fitting = {
            form: reading
            for form, reading in readings.items()
            if reading.kind != "other"
        }
        if not fitting:
            return cls("other")
        return cls("text", texts[: 2 * MOST_BINS], readings=fitting)

    def __add__(self, other: Any) -> "ColumnStats":
        if "empty" in (self.kind, other.kind):
            return other if self.kind == "empty" else self
        if self.kind == "text":
            return self._add_to_text(other)
        if other.kind == "text":
            return other._add_to_text(self)
        if self.kind != other.kind or (self.zone is None) != (other.zone is None):
            return ColumnStats("other")
        if self.kind == "other":
            return self
        points = np.append(self.points, other.points)
        counts = np.append(self.counts, other.counts)
        if self.kind in ("numbers", "durations"):
            return ColumnStats.of_numbers(self.kind, points, counts)._replace(
                are_ids=self.are_ids and other.are_ids,
                precision=min(self.precision, other.precision),
            )
        ends = self.span + other.span
        return ColumnStats(
            self.kind,
            *_tally(points, counts),
            span=(min(ends), max(ends)),
            step=math.gcd(self.step, other.step, ends[0] - ends[2]),
            n_midnights=self.n_midnights + other.n_midnights,
            zone=self.zone if self.zone == other.zone else STATED,
        )

    def _add_to_text(self, other: "ColumnStats") -> "ColumnStats":
        """Keep the forms that fit both; typed times and ISO 8601 go with any."""
        is_text = other.kind == "text"
        readings = {
            form: reading
            + other.readings.get(form, other if not is_text else ColumnStats("other"))
            for form, reading in self.readings.items()
        }
        texts = np.union1d(self.points, other.points) if is_text else self.points
        return ColumnStats._of_readings(texts, readings)


def _tally(values: np.ndarray, counts: Any) -> tuple[np.ndarray, np.ndarray]:
    if counts is None:
        return np.unique(values, return_counts=True)
    points, places = np.unique(values, return_inverse=True)
    return points, np.bincount(places, counts)
