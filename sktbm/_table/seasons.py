"""Whether the calendar tells more about a table than the hours of the week do."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from sktbm._table.bins import Bins, length_of
from sktbm._table.parts import Part, Table
from sktbm._table.times import Times
from sktbm._table.vocabulary import Vocabulary

_SAMPLE = 1 << 17
_MOST_PERIODS = 30
# Two rows of one value must share a period this much more often than by chance, beyond
# twice what they do for the hours. Fleets and customers always come and go a little.
_LEAST_EXCESS = 0.25


def hidden_calendar(
    table: Table, vocabularies: Sequence[Vocabulary], mode: int
) -> tuple[int, str] | None:
    """Find a column that follows the calendar, with bins for `mode` that show it."""
    others = [m for m, seen in enumerate(vocabularies) if not _is_time(seen)]
    step = int(vocabularies[mode].n_rows.sum()) // _SAMPLE + 1
    sample = partial(_sample, vocabularies, mode, others, step)
    ticks, hours, *columns = table.reduce(sample, _join)
    if not len(ticks):
        return None
    span = int(np.ptp(ticks))
    length = next(
        (n for n in ("1w", "1mo") if span < _MOST_PERIODS * length_of(n)), "1y"
    )
    # A cycle comes first, since it serves later rows too; but it must have come round.
    for rule in "month", length:
        periods = Bins(rule, "times").keys(Times(ticks))
        for other, values in zip(others, columns, strict=True):
            if (
                _excess(values, periods)
                > 2 * max(_excess(values, hours), 0) + _LEAST_EXCESS
            ):
                return other, rule if span > 1.5 * length_of("1y") else length
    return None


def _is_time(values: Vocabulary) -> bool:
    return bool(values.bins and values.bins.kind == "times")


def _sample(
    vocabularies: Sequence[Vocabulary],
    mode: int,
    others: list[int],
    step: int,
    part: Part,
) -> np.ndarray:
    """Give the time, its hour and the other columns' indices of some rows."""
    times, column = vocabularies[mode], part.columns[mode]
    assert times.bins is not None
    hours = times.positions(column)
    rows = np.flatnonzero(hours[::step] < len(times.keys)) * step
    indices = [vocabularies[m].positions(part.columns[m])[rows] for m in others]
    return np.array([column.local_times(times.bins, rows), hours[rows], *indices])


def _join(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.hstack([first, second])


def _excess(values: np.ndarray, periods: np.ndarray) -> float:
    """Tell how much more often than by chance two rows of a value share a period.

    This is Pearson's φ² without its bias, less three standard errors.
    """
    _, periods, totals = np.unique(periods, return_inverse=True, return_counts=True)
    counts = sp.csr_array((np.ones(len(values)), (values, periods)))
    n_rows = counts.sum(axis=1)
    meetings = (counts.power(2) - counts) @ (len(values) / totals)
    n_rows, meetings = n_rows[n_rows > 1], meetings[n_rows > 1]
    if not len(n_rows):
        return 0.0
    error = np.sqrt(2 * len(totals) * np.sum(n_rows / (n_rows - 1))) / n_rows.sum()
    return float(np.sum(meetings / (n_rows - 1)) / n_rows.sum() - 1 - 3 * error)
