"""Counting a table's columns, with a warning for each that may be misread."""

import operator
import warnings
from collections import Counter
from collections.abc import Container, Hashable
from functools import partial
from typing import Any

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._table.amounts import amount_warning
from sktbm._table.backends import column_names, is_categorical, take
from sktbm._table.bins import Bins
from sktbm._table.choice import NEARLY_ALL
from sktbm._table.layout import Layout
from sktbm._table.misreads import (
    have_lost_digits,
    padding_warning,
    reading_warning,
    time_warning,
)
from sktbm._table.parts import Part, Table
from sktbm._table.seasons import hidden_calendar
from sktbm._table.vocabulary import Vocabulary, count_columns, share
from sktbm._text import MISSING, counted, spell


def learn_vocabularies(
    table: Table, bins: list[Bins | None], given: Container[int], is_named: bool
) -> list[Vocabulary]:
    """Count each column's own values; the modes in `given` have the user's bins."""
    layout = table.layout
    found = count_columns(table, dict(enumerate(bins)))
    if not found[0].n_rows.any():
        raise ValueError(
            "The table has no rows. Check the filter that made it. A stream "
            "may give its rows only once."
        )
    if not found[0].weights.any():
        raise ValueError(
            f"The weight column {layout.values!r} is 0 in every row. Choose another, "
            "or leave out values to count the rows."
        )
    if layout.values is not None and any(map(_has_total, found)):
        warnings.warn(
            f"One row has as much {layout.values!r} as all the others together. If it "
            "is a spreadsheet's total, drop it.",
            stacklevel=3,
        )
    has_things = are_things(found, is_named)
    for mode, (column, vocabulary) in enumerate(zip(layout.modes, found, strict=True)):
        is_label = is_categorical(table.head, column)
        if fault := _find_fault(
            column, vocabulary, mode in given, is_label, has_things
        ):
            warnings.warn(f"Column {column!r} {fault}", stacklevel=3)
    for group in layout.groups:
        names = layout.names(group)
        keys = share([found[mode] for mode in group], names).keys
        if group[0] not in given and (fault := padding_warning(keys)):
            what = " and ".join(map(repr, names))
            warnings.warn(f"Column {what} {fault}", stacklevel=3)
    return found


def are_things(vocabularies: list[Vocabulary], is_named: bool) -> bool:
    """Tell whether an id would stand for a row's thing: it is named beside several."""
    return is_named and sum(not seen.is_nearly_unique for seen in vocabularies) > 1


def warn_of_times(table: Table, clusters: TableClusters, folded: list[int]) -> None:
    """Warn of bins that mislead; those of the `folded` modes were not asked for."""
    for mode, column in enumerate(table.layout.modes):
        hidden = mode in folded and _hidden_seasons(table, clusters, mode)
        # Bins that show the seasons are too coarse for sessions, so they mend both.
        if fault := hidden or _sessions(clusters, mode):
            warnings.warn(f"Column {column!r} {fault}", stacklevel=3)


def _hidden_seasons(table: Table, clusters: TableClusters, mode: int) -> str | None:
    if not (found := hidden_calendar(table, clusters.vocabularies, mode)):
        return None
    column, other = table.layout.names([mode, found[0]])
    return (
        "is binned by the hour of the week, which hides the seasons or years that "
        f"{other!r} follows. To see them, pass bins={{{column!r}: {found[1]!r}}}. To "
        f"keep the hours, pass bins={{{column!r}: 'hour_of_week'}}."
    )


def _sessions(clusters: TableClusters, mode: int) -> str | None:
    """Recognise a cycle of time with so many clusters that each is a moment."""
    times, count = clusters.vocabularies[mode], clusters.counts[mode]
    is_cycle = times.bins and times.bins.kind == "times" and times.bins.period
    # More than the screen can count, where no labelling paid, are moments too.
    most = 8 if clusters.model.has_parts(mode) else max(times.size / 4, 24)
    if not (is_cycle and clusters.asked[mode] == "auto" and count > most):
        return None
    return (
        f"has {count} clusters for its {times.size} bins. Rows that come in sessions "
        "do that, since one spills into the next bin, and the other columns' clusters "
        "may then only tell who came at the same moment. Keep one time per session, "
        "give the column coarser bins, or leave it out of columns."
    )


def warn_of_blank_rows(frame: Any, layout: Layout, found: list[Vocabulary]) -> None:
    """Warn of rows that have nothing in any column of the frame."""
    # Polars and PyArrow read a gap in a text file as empty text, which sorts first.
    blanks = [
        [*np.flatnonzero(list(map(_is_blank, seen.keys[:3]))), len(seen.keys)]
        for seen in found
    ]
    if all(seen.n_rows[at].any() for seen, at in zip(found, blanks, strict=True)):
        uses = Counter(column_names(frame))
        others = [c for c in uses if uses[c] == 1 and c not in layout.modes]
        whole = Table(frame, layout._replace(modes=(*layout.modes, *others)))
        if n_rows := whole.reduce(partial(_count_blank, found, blanks), operator.add):
            warnings.warn(
                f"The table is blank in every column of {counted(n_rows, 'row')}. They "
                "count as events of the missing value, and may make a cluster. If they "
                "are only spacing, drop them, as with dropna(how='all').",
                stacklevel=3,
            )


def _count_blank(found: list[Vocabulary], blanks: list[Any], part: Part) -> int:
    indices = map(Vocabulary.positions, found, part.columns)
    rows = np.flatnonzero(np.all(list(map(np.isin, indices, blanks)), axis=0))
    for column in part.layout.modes[len(found) :]:
        rows = rows[list(map(_is_blank, take(part.table, column, rows)))]
    return len(rows)


def _has_total(seen: Vocabulary) -> bool:
    """Tell whether one of many rows has a value of its own, and half the weight."""
    is_half = np.isclose(2 * seen.weights, seen.weights.sum(), rtol=1e-6, atol=0)
    return bool(seen.n_rows.sum() > 20 and (is_half & (seen.n_rows == 1)).any())


def _is_blank(value: Any) -> bool:
    return not value.strip() if isinstance(value, str) else spell(value) == MISSING


def _find_fault(
    name: Hashable, seen: Vocabulary, has_rule: bool, is_label: bool, has_things: bool
) -> str | None:
    """Say why a column will not help, and what to do."""
    if not (has_rule or is_label) and (not seen.bins or seen.bins.kind == "numbers"):
        numbers = seen.bins.rule[1:-1] if seen.bins else seen.keys
        if message := time_warning(name, numbers):
            return message
    if have_lost_digits(seen.keys):
        return (
            "is kept as ids, but holds floats too large to keep every digit, so ids "
            "may have merged. Read it as nullable integers or as text, or give it a "
            "count in bins if it holds amounts."
        )
    if seen.size == 1:
        return (
            f"has only one {'value' if seen.bins is None else 'bin'}, {seen.name(0)}, "
            "so it tells nothing about the others. Leave it out of columns."
        )
    is_kept = seen.bins is None and not has_rule
    if is_kept and (message := reading_warning(seen.keys, seen.n_rows[:-1], is_label)):
        return message
    if (
        is_kept
        and not is_label
        and (message := amount_warning(name, seen.keys, seen.n_rows[:-1]))
    ):
        return message
    if seen.is_nearly_unique and not has_things:
        return (
            f"has a new value in nearly every row: {seen.size:,} in "
            f"{counted(int(seen.n_rows.sum()), 'row')}. Values are grouped by the rows "
            "that they recur in, so leave it out of columns, or coarsen it, as with "
            "bins. If each row is a thing to be grouped, name it in columns beside two "
            "or more others."
        )
    is_length = seen.bins and seen.bins.kind == "times" and not seen.bins.period
    if (
        is_length
        and not has_rule
        and seen.n_rows[:-1].max() > NEARLY_ALL * seen.n_rows.sum()
    ):
        return (
            f"has nearly all its rows in one bin, as its times reach from "
            f"{seen.name(0)} to {seen.name(len(seen.keys) - 1)}. Remove stray times, "
            "or give it bins."
        )
    return None
