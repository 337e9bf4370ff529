"""Checks of the counts of clusters that are asked for."""

from collections.abc import Mapping
from typing import Any

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._checks import check_integer, is_integer, is_sequence
from sktbm._table.layout import Layout
from sktbm._table.vocabulary import Vocabulary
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
