"""Choosing a column's bins, from a summary of its values and the user's rule."""

import warnings
from typing import Any

import numpy as np

from sktbm._table.bins import CYCLES, Bins, length_of
from sktbm._table.column_stats import MOST_BINS, ColumnStats
from sktbm._table.time_text import CLOCK, ISO, LOOSE, from_text
from sktbm._table.times import DAY, HOUR

_LENGTHS: tuple[str, ...] = ("1us", "100us", "10ms", "1s", "10s", "1m", "5m", "15m")
_LENGTHS += ("1h", "2h", "1d", "1w", "1mo", "1y", "10y", "100y")
_DEFAULT_QUANTILES = 10
# This share of a column's values or rows speaks for all of it.
NEARLY_ALL = 0.9
# Up to this share of fractions among whole numbers are taken for slips.
_FEW = 0.05


def choose_bins(stats: ColumnStats, rule: Any, what: str) -> Bins | None:
    """Complete a checked `rule`; with none, bin times and fractions unasked.

    `what` names the columns in messages.
    """
    if stats.kind == "empty":
        return None
    form: str | None = ISO
    if stats.kind == "text":
        forms = likely_forms(stats)
        if isinstance(rule, str) and len(forms) > 1:
            raise ValueError(f"{what} {ambiguity(forms)}.")
        if isinstance(rule, str) or (len(forms) == 1 and outnumbers_bins(stats)):
            form = forms[0] if forms else LOOSE
            stats = stats.readings[form]
    if isinstance(rule, str) or (rule is None and stats.kind.startswith("times")):
        bins = _bin_times(stats, rule, form)
        _check_times(bins, stats, rule, what)
        return bins
    if rule is None and (stats.are_ids or _has_slips(stats)):
        return None
    if not isinstance(rule, np.ndarray):
        rule = _quantile_edges(stats, rule or _DEFAULT_QUANTILES)
    kind = "durations" if stats.kind == "durations" else "numbers"
    return Bins(rule, kind, form=stats.precision)


def likely_forms(stats: ColumnStats) -> list[str]:
    """List the forms in which a person might read a text."""
    spans = {
        form: reading.span[1] - reading.span[0]
        for form, reading in stats.readings.items()
        if form is not LOOSE
    }
    # 31.12.24 could be in 2031, but the rows would then be strewn over decades.
    least = min(spans.values(), default=0)
    has_year_first = any(form[0] == "y" and spans[form] == least for form in spans)
    return [form for form in spans if form[0] != "y" or has_year_first]


def outnumbers_bins(stats: ColumnStats) -> bool:
    """Tell whether a text has more values than it would have bins, as times."""
    texts = stats.points.tolist()
    for form in likely_forms(stats):
        bins = _bin_times(stats.readings[form], None, form)
        if len(np.unique(bins.keys(from_text(texts, form)))) < len(texts):
            return True
    return False


def ambiguity(forms: list[str]) -> str:
    """Say that a text fits several forms, and what to do."""
    return (
        f"has dates that can be read as {' or as '.join(forms)}. Parse it first, as "
        "with pandas.to_datetime or Polars' str.to_datetime, stating the format"
    )


def _bin_times(stats: ColumnStats, rule: str | None, form: str | None) -> Bins:
    form = CLOCK if stats.kind == "times of day" else form
    return Bins(rule or _choose_for_times(stats), "times", stats.zone, form)


def _check_times(bins: Bins, stats: ColumnStats, rule: str | None, what: str) -> None:
    if bins.form == CLOCK and bins.rule != "hour":
        if bins.rule in CYCLES or length_of(bins.rule) >= DAY:
            raise ValueError(
                f"{what} holds times of day without a date, so it cannot be binned by "
                f"{rule!r}. Give it 'hour' in bins, or a length such as '15m'."
            )
    elif rule is None and _spans_days(stats):
        share = stats.n_midnights / stats.counts.sum()
        if 0.5 < share < NEARLY_ALL:
            warnings.warn(
                f"{what} is at midnight in {share:.0%} of its rows, so it is taken for "
                f"dates and binned by {bins.rule!r}. If the time of day matters, give "
                "it 'hour_of_week' in bins.",
                stacklevel=5,
            )


def _choose_for_times(stats: ColumnStats) -> str:
    span = stats.span[1] - stats.span[0]
    if stats.kind == "times of day" and span >= 3 * HOUR:
        return "hour"
    step = DAY if _spans_days(stats) and _are_dates(stats) else stats.step
    # Four weeks show each hour of the week several times, and later rows fit in.
    if step % DAY and span >= 28 * DAY - max(step, HOUR):
        return "hour_of_week"
    least = max(span / (MOST_BINS - 1), min(step or DAY, DAY) / 2)
    return next((rule for rule in _LENGTHS if length_of(rule) > least), _LENGTHS[-1])


def _spans_days(stats: ColumnStats) -> bool:
    return stats.span[1] - stats.span[0] >= 2 * DAY


def _are_dates(stats: ColumnStats) -> bool:
    """Tell whether the time of day tells next to nothing about a row."""
    n_rows = stats.counts.sum()
    if stats.n_midnights > n_rows / 2:
        return True
    # Another zone's midnight is one hour of the day, which summer time moves by one.
    days, hours = np.divmod(stats.points, 24)
    by_hour = np.bincount(hours, stats.counts, 24)
    starts = np.flatnonzero(np.diff(days, prepend=days[0] - 1))
    in_two_hours = (by_hour + np.roll(by_hour, 1)).max()
    in_one_a_day = np.maximum.reduceat(stats.counts, starts).sum()
    return bool(min(in_two_hours, in_one_a_day) >= NEARLY_ALL * n_rows)


def _has_slips(stats: ColumnStats) -> bool:
    """Tell whether the numbers are ids but for a few, as after a typing error."""
    odd = stats.points != np.floor(stats.points)
    return bool(
        stats.kind == "numbers"
        and len(odd) > _DEFAULT_QUANTILES  # Fewer get a bin each, which loses nothing.
        and odd.sum() <= max(_FEW * len(odd), 1)
        and stats.counts[odd].sum() <= _FEW * stats.counts.sum()
    )


def _quantile_edges(stats: ColumnStats, count: int) -> np.ndarray:
    """Cut at values that occur, so that ties never straddle an edge."""
    counts = stats.counts
    points = stats.points[: len(counts)].astype(np.float64)
    if len(points) <= count:
        return _edges(points[1:], points[:0], stats.precision)
    # A value that would take several bins gets one, and the others share the rest.
    is_common = np.zeros(len(points), dtype=bool)
    while is_common.sum() < count - 1:
        rest, n_bins = np.where(is_common, 0, counts), count - is_common.sum()
        if rest.max() <= rest.sum() * min(2 / n_bins, 0.5):
            break
        is_common[rest.argmax()] = True
    # One that lies between others splits their bin, which makes one more.
    n_bins = max(count - is_common.sum() - is_common[1:-1].sum(), 1)
    rest = np.where(is_common, 0, counts)
    wanted = rest.sum() * np.arange(1, n_bins) / n_bins
    places = np.searchsorted(np.cumsum(rest)[:-1], wanted).clip(max=len(points) - 2)
    # The edge just above a common value already opens the next value's bin.
    cuts = points[1:][places[~is_common[places]]]
    return _edges(cuts, points[is_common], stats.precision)


def _edges(cuts: np.ndarray, common: np.ndarray, precision: str) -> np.ndarray:
    """Add the outer edges, and two adjacent ones for each `common` value."""
    if precision != "float64":
        # By way of text, the float32 nearest to 0.7 becomes 0.7.
        cuts, common = (
            edges.astype(precision).astype(str).astype(float)
            for edges in (cuts, common)
        )
    above = np.nextafter(common[np.isfinite(common)], np.inf)
    return np.unique(np.concatenate([[-np.inf, np.inf], cuts, common, above]))
