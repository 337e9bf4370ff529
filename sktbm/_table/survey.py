"""Choosing bins for a column, from a summary of its values."""

from typing import Any, NamedTuple

import numpy as np

from sktbm._table.bins import Bins, length_of
from sktbm._table.times import DAY, HOUR, STATED, Times

_LADDER: tuple[str, ...] = ("1us", "100us", "10ms", "1s", "10s", "1m", "5m", "15m")
_LADDER += ("1h", "2h", "1d", "1w", "1mo", "1y", "10y", "100y")
# A year of dates keeps its days.
_MOST_BINS = 400
_DEFAULT_QUANTILES = 10
# Beyond this many distinct numbers, a survey keeps only so many of their quantiles.
_MOST_POINTS = 1 << 16


class Survey(NamedTuple):
    """What choosing bins takes, in a form that adds up over the parts of a table.

    Numbers and durations, in seconds, are `points` with their `counts`. For times,
    `points` are the first and the last, and `step` divides all differences.
    """

    kind: str
    points: np.ndarray = np.empty(0)
    counts: np.ndarray = np.empty(0)
    is_whole: bool = True
    step: int = 0
    zone: str | None = None

    @classmethod
    def of_numbers(cls, kind: str, points: np.ndarray, counts: np.ndarray) -> "Survey":
        """Summarise sorted distinct numbers, and how often each occurs."""
        is_whole = kind == "numbers" and bool((points == np.floor(points)).all())
        if len(points) > _MOST_POINTS:
            totals = np.cumsum(counts)
            ranks = np.linspace(0, totals[-1], _MOST_POINTS)
            kept = np.unique(np.searchsorted(totals, ranks))
            points, counts = points[kept], np.diff(totals[kept], prepend=0)
        return cls(kind, points, counts, is_whole)

    @classmethod
    def of_times(cls, times: Times) -> "Survey":
        """Summarise times by their own clock."""
        local = times.on_the_clock()
        span = np.array([local.min(), local.max()])
        step = int(np.gcd.reduce(local - span[0]))
        is_utc = times.zone == STATED and not np.any(times.offsets)
        return cls("times", span, step=step, zone="UTC" if is_utc else times.zone)

    def __add__(self, other: Any) -> "Survey":
        if "empty" in (self.kind, other.kind):
            return other if self.kind == "empty" else self
        if self.kind != other.kind or (self.zone is None) != (other.zone is None):
            return Survey("other")
        points = np.append(self.points, other.points)
        if self.kind == "times":
            step = int(np.gcd.reduce([self.step, other.step, points[0] - points[2]]))
            zone = self.zone if self.zone == other.zone else STATED
            span = np.array([points.min(), points.max()])
            return Survey("times", span, step=step, zone=zone)
        points, places = np.unique(points, return_inverse=True)
        counts = np.bincount(places, np.append(self.counts, other.counts))
        joined = Survey.of_numbers(self.kind, points, counts)
        return joined._replace(is_whole=self.is_whole and other.is_whole)


def choose_bins(survey: Survey, rule: Any = None) -> Bins | None:
    """Complete a checked `rule`; with none, bin times and fractions unasked."""
    if survey.kind == "empty":
        return None
    if isinstance(rule, str) or (rule is None and survey.kind == "times"):
        return Bins(rule or _choose_for_times(survey), "times", survey.zone)
    if rule is None and survey.is_whole:
        return None
    if not isinstance(rule, np.ndarray):
        rule = _quantile_edges(survey, rule or _DEFAULT_QUANTILES)
    return Bins(rule, "durations" if survey.kind == "durations" else "numbers")


def _choose_for_times(survey: Survey) -> str:
    span = int(survey.points[1] - survey.points[0])
    # Four weeks show each hour of the week several times, and later rows fit in.
    if survey.step % DAY and span >= 28 * DAY - max(survey.step, HOUR):
        return "hour_of_week"
    least = max(span / (_MOST_BINS - 1), min(survey.step or DAY, DAY) / 2)
    return next((own for own in _LADDER if length_of(own) > least), _LADDER[-1])


def _quantile_edges(survey: Survey, count: int) -> np.ndarray:
    """Cut at values that occur, so that ties never straddle an edge."""
    cuts = survey.points[1 : len(survey.counts)]
    if len(cuts) >= count:
        below = np.cumsum(survey.counts)[:-1]
        wanted = survey.counts.sum() * np.arange(1, count) / count
        cuts = np.unique(cuts.take(np.searchsorted(below, wanted), mode="clip"))
    return np.concatenate([[-np.inf], cuts[np.isfinite(cuts)], [np.inf]])
