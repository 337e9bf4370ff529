"""Checks of a table's columns, and of the counts asked for them."""

import warnings
from collections.abc import Container, Mapping
from typing import Any

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._checks import check_integer, is_integer, is_sequence
from sktbm._table.backends import is_categorical
from sktbm._table.bins import Bins
from sktbm._table.choice import NEARLY_ALL
from sktbm._table.layout import Layout
from sktbm._table.misreads import have_lost_digits, reading_warning
from sktbm._table.parts import Table
from sktbm._table.vocabulary import Vocabulary, count_columns
from sktbm._text import counted


def check_counts(n_clusters: Any, layout: Layout) -> list[Any]:
    """Give each column's entry of `n_clusters`; shared columns may state it once."""
    order = len(layout.modes)
    if isinstance(n_clusters, Mapping):
        given = {layout.mode_of(c, "n_clusters"): n for c, n in n_clusters.items()}
    elif is_sequence(n_clusters):
        given = dict(enumerate(n_clusters))
        if len(given) != order:
            raise ValueError(
                f"n_clusters has {len(given)} entries for the {order} columns "
                f"{list(layout.modes)!r}. Give one each, or a dict by column."
            )
    else:
        given = dict.fromkeys(range(order), n_clusters)
    for mode, entry in given.items():
        is_level = isinstance(entry, str) and entry in ("auto", "finest")
        if not (entry is None or is_level or (is_integer(entry) and entry >= 1)):
            raise ValueError(
                f"n_clusters has {entry!r} for column {layout.modes[mode]!r}. Give "
                '"auto", "finest", an integer of at least 1, or None to keep each '
                "value apart."
            )
    for group in layout.groups:
        stated = {given.get(mode, "auto") for mode in group} - {"auto"}
        if len(stated) > 1 and (None in stated or len(stated - {"finest"}) > 1):
            raise ValueError(
                f"n_clusters differs among the shared columns {layout.names(group)!r}, "
                "which get one clustering. Give it for one of them."
            )
        given |= dict.fromkeys(group, min(stated, key=str, default="auto"))
    if set(given.values()) == {None}:
        raise ValueError(
            'n_clusters leaves every column unclustered. Give one "auto" or an integer.'
        )
    return [given[mode] for mode in range(order)]


def check_cut(n_clusters: Any, clusters: TableClusters) -> list[int]:
    """Give the number of clusters that each column is to keep."""
    layout, counts = clusters.layout, clusters.counts
    if is_integer(n_clusters):
        most = check_integer(n_clusters, "n_clusters")
        pairs = zip(counts, clusters.asked, strict=True)
        return [n if asked is None else min(n, most) for n, asked in pairs]
    if not isinstance(n_clusters, Mapping):
        raise TypeError(
            "n_clusters must be an integer for all columns, or a dict by column such "
            f"as {{{layout.modes[0]!r}: 2}}; got {n_clusters!r}."
        )
    given: dict[tuple[int, ...], int] = {}
    for column, entry in n_clusters.items():
        mode = layout.mode_of(column, "n_clusters")
        if clusters.asked[mode] is None:
            if entry is None or entry == counts[mode]:
                continue
            raise ValueError(
                f"Column {column!r} keeps each value apart, so it has no tree to cut. "
                "Leave it out, or give it a count in n_clusters and fit again."
            )
        count = check_integer(entry, f"n_clusters[{column!r}]")
        group = layout.group_of(mode)
        if count > counts[mode]:
            raise ValueError(
                f"n_clusters asks for {count} clusters in column {column!r}, which has "
                f"{counts[mode]}, and cut can only join them. Ask for fewer, or fit "
                'with n_clusters="finest" and cut that model.'
            )
        if given.setdefault(group, count) != count:
            raise ValueError(
                f"n_clusters differs among the shared columns {layout.names(group)!r}, "
                "which are cut together. Give it for one of them."
            )
    return [given.get(layout.group_of(mode), n) for mode, n in enumerate(counts)]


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
    # An id that the user names beside several columns stands for a row's thing.
    are_things = is_named and sum(not column.is_nearly_unique for column in found) > 1
    for mode, (column, vocabulary) in enumerate(zip(layout.modes, found, strict=True)):
        is_label = is_categorical(table.head, column)
        if fault := _find_fault(vocabulary, mode in given, is_label, are_things):
            warnings.warn(f"Column {column!r} {fault}", stacklevel=3)
    return found


def limit_counts(
    counts: list[Any], vocabularies: list[Vocabulary], layout: Layout, is_one: bool
) -> list[Any]:
    """Refuse more clusters than values; but one count for all is capped in each."""
    limited = list(counts)
    for mode, (count, seen) in enumerate(zip(counts, vocabularies, strict=True)):
        if is_integer(count) and count > seen.size:
            if not is_one:
                raise ValueError(
                    f"n_clusters asks for {count} clusters in column "
                    f"{layout.modes[mode]!r}, which has {counted(seen.size, 'value')}. "
                    f'Ask for at most {seen.size}, or for "auto".'
                )
            limited[mode] = seen.size
    return limited


def warn_of_sessions(clusters: TableClusters) -> None:
    """Warn where a cycle of time has so many clusters that each is a moment."""
    for mode, column in enumerate(clusters.layout.modes):
        times, count = clusters.vocabularies[mode], clusters.counts[mode]
        is_cycle = times.bins and times.bins.kind == "times" and times.bins.period
        # More than the screen can count, where no labelling paid, are moments too.
        most = 8 if clusters.model.has_parts(mode) else max(times.size / 4, 24)
        if is_cycle and clusters.asked[mode] == "auto" and count > most:
            warnings.warn(
                f"Column {column!r} has {count} clusters for its {times.size} bins. "
                "Rows that come in sessions do that, since one spills into the next "
                "bin, and the other columns' clusters may then only tell who came at "
                "the same moment. Keep one time per session, give the column coarser "
                "bins, or leave it out of columns.",
                stacklevel=3,
            )


def _find_fault(
    seen: Vocabulary, has_rule: bool, is_label: bool, are_things: bool
) -> str | None:
    """Say why a column will not help, and what to do."""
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
    if seen.is_nearly_unique and not are_things:
        return (
            f"has a new value in nearly every row: {seen.size:,} in "
            f"{counted(int(seen.n_rows.sum()), 'row')}. Values are grouped by the rows "
            "that they recur in, so leave it out of columns, or coarsen it, as with "
            "bins."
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
