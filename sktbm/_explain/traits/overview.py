"""A first pass over the further columns: what each holds, and how many values."""

from collections import Counter
from collections.abc import Hashable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from sktbm._extras import import_extra
from sktbm._table.backends import ArrayTable, as_narwhals, read_numbers
from sktbm._table.column_stats import ColumnStats
from sktbm._table.parts import Part, Table, itemwise
from sktbm._table.scales import Column

# Up to as many numbers as a day has hours are categories.
FEW_NUMBERS = 24
MOST_CATEGORIES = 1 << 16
# So many different amounts at either end may be typing errors or sentinels.
MOST_STRAYS = 3


class Overview(NamedTuple):
    """The distinct `values` among `n_rows` rows, or the `fault` that hides them."""

    # Any of "integers", "floats", "times" and "other".
    kinds: frozenset[str] = frozenset()
    values: frozenset[Hashable] = frozenset()
    n_rows: int = 0
    # Only of what is not numbers, to tell whether it is times.
    stats: ColumnStats = ColumnStats("empty")
    fault: Exception | None = None
    # The few lowest and highest numbers, each with its rows, and the rows with any.
    ends: Mapping[float, int] = {}
    n_numbers: int = 0

    def joined(self, other: "Overview") -> "Overview":
        """Add the rows of another, but no values beyond those that tell enough."""
        is_full = len(self.values) > MOST_CATEGORIES
        return Overview(
            self.kinds | other.kinds,
            self.values if is_full else self.values | other.values,
            self.n_rows if is_full else self.n_rows + other.n_rows,
            self.stats + other.stats,
            self.fault or other.fault,
            dict(Counter(self.ends) + Counter(other.ends)),
            self.n_numbers + other.n_numbers,
        )


def overviews(table: Table, places: range) -> list[Overview]:
    """Give an overview of the columns at `places`."""
    return table.reduce(partial(_of_part, places), itemwise(Overview.joined))


def as_numbers(column: Column) -> np.ndarray | None:
    """Give a column of numbers, or of durations in seconds, with NaN for a gap."""
    table, name = column.table, column.name
    if (numbers := read_numbers(table, name)) is not None:
        return numbers
    if not isinstance(table, ArrayTable):
        nw = import_extra("narwhals", "frames")
        series = as_narwhals(table, name)
        if series.dtype.is_float():
            return np.asarray(series.to_numpy(), np.float64)
        # A categorical type declares even numbers to be labels.
        if series.dtype in (nw.Categorical, nw.Enum, nw.String, nw.Datetime):
            return None
    if column.stats().kind not in ("numbers", "durations"):
        return None
    keys, codes = column.keys(None)
    if keys.dtype.kind in "iu" and codes.min() >= 0:
        return keys[codes]
    keys = keys / np.timedelta64(1, "s") if keys.dtype.kind == "m" else keys
    return np.append(keys.astype(np.float64), np.nan)[codes]


def _of_part(places: range, part: Part) -> list[Overview]:
    found = []
    for place in places:
        column = part.columns[place]
        try:
            found.append(_of_first_rows(column) or _of_column(column))
        except (TypeError, ValueError) as error:
            found.append(Overview(fault=error))
    return found


def _of_first_rows(column: Column) -> Overview | None:
    """Recognise text ids early, since millions of them are slow to hash."""
    table = column.table
    if len(table) <= 4 * MOST_CATEGORIES or isinstance(table, ArrayTable):
        return None
    rows = getattr(table, "iloc", table)[: 2 * MOST_CATEGORIES]
    found = _of_column(Column(rows, column.name))
    is_id = found.stats.kind == "other" and len(found.values) > MOST_CATEGORIES
    return found if is_id else None


def _of_column(column: Column) -> Overview:
    if (numbers := as_numbers(column)) is not None:
        kind = "floats" if numbers.dtype.kind == "f" else "integers"
        numbers = numbers[np.isfinite(numbers)]
        values, counts = np.unique(numbers, return_counts=True)
        # Nor is a sentinel whose square would overflow a number.
        at = np.flatnonzero(np.abs(values, dtype=np.float64) < 1e100)
        at = np.union1d(at[: MOST_STRAYS + 1], at[-MOST_STRAYS - 1 :])
        ends = dict(zip(values[at].tolist(), counts[at].tolist(), strict=True))
        kinds = frozenset([kind] if len(values) else [])
        step = len(values) // MOST_CATEGORIES + 1
        some = frozenset(values[::step].tolist())
        n_rows = round(len(some) * len(numbers) / max(len(values), 1))
        return Overview(kinds, some, n_rows, ends=ends, n_numbers=len(numbers))
    stats = column.stats()
    if stats.kind == "empty":
        return Overview()
    if stats.kind.startswith("times"):
        return Overview(frozenset(["times"]), stats=stats)
    keys, codes = column.keys(None)
    some, n_rows = keys[: MOST_CATEGORIES + 1].tolist(), int((codes >= 0).sum())
    return Overview(frozenset(["other"]), frozenset(some), n_rows, stats)
