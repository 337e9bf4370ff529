"""The tables whose further columns describe clusters: rows of events, and lookups."""

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._checks import is_sequence
from sktbm._estimators.table_model.input import as_table
from sktbm._explain.labels import Texts, read_labels
from sktbm._explain.traits import Trait, find_traits
from sktbm._table.backends import column_names, is_frame
from sktbm._table.containers import as_frame
from sktbm._table.layout import Layout, check_column
from sktbm._table.parts import Table
from sktbm._table.vocabulary import count_columns


class Source(NamedTuple):
    """A frame, with its name for each of the fitted columns that it has, by mode."""

    frame: Any
    fitted: dict[int, Hashable]
    # The column of weights, whether or not they count.
    values: Hashable | None = None
    is_weighted: bool = False
    # For a lookup: how many of the fitted values it has.
    n_listed: int = 0

    @classmethod
    def of_lookup(cls, clusters: TableClusters, frame: Any) -> "Source":
        """Find whichever fitted columns a frame has."""
        names = column_names(frame)
        fitted = {m: c for m, c in enumerate(clusters.layout.modes) if c in names}
        for column in fitted.values():
            check_column(column, names, "columns")
        return cls(frame, fitted, clusters.layout.values)

    @property
    def further(self) -> list[Hashable]:
        """The columns that were not fitted."""
        return [c for c in column_names(self.frame) if c not in self.fitted.values()]

    def table(self, columns: list[Hashable], modes: list[int] | None = None) -> Table:
        """Read some further `columns` after those of `modes`, or of all fitted ones."""
        names = (*(self.fitted[mode] for mode in modes or self.fitted), *columns)
        groups = tuple((at,) for at in range(len(names)))
        values = self.values if self.is_weighted else None
        return Table(self.frame, Layout(names, values, groups, False))

    def traits(self, clusters: TableClusters, by: list[Hashable] | None) -> list[Trait]:
        """Look in the columns `by`, or for None in all that can describe anything."""
        uses = Counter(self.further)
        columns = [c for c in uses if uses[c] == 1 and c != self.values]
        for column in by or ():
            check_column(column, column_names(self.frame), "by")
        table = self.table(columns if by is None else by)
        return find_traits(clusters, table, list(self.fitted), is_named=by is not None)


def check_lookups(clusters: TableClusters, lookups: Any) -> list[Source]:
    """Give tables that each have one fitted column, in which no value is repeated."""
    is_table = is_sequence(lookups) and any(
        isinstance(item, Mapping) for item in lookups
    )
    if lookups is not None and (not isinstance(lookups, list | tuple) or is_table):
        raise TypeError(
            "lookups must be a list of tables, such as [households, products]; got a "
            f"{type(lookups).__name__}{' of dicts' * is_table}."
        )
    sources = []
    for place, lookup in enumerate(lookups or ()):
        what, frame = f"lookups[{place}]", as_frame(lookup)
        source = Source.of_lookup(clusters, as_table(frame))
        if not is_frame(frame) or len(source.fitted) != 1:
            raise ValueError(
                f"{what} must have just one of the fitted columns "
                f"{list(clusters.layout.modes)!r} as its key, but has "
                f"{list(source.fitted.values()) if is_frame(frame) else []!r}. Drop "
                "the others, rename its key, or make a key in its index a column."
            )
        n_listed = _check_key(clusters, source, what)
        sources.append(source._replace(values=None, n_listed=n_listed))
    return sources


def check_by(by: Any, sources: list[Source]) -> list[Hashable] | None:
    """Give the columns that `by` names, each once, or None for "all"."""
    if isinstance(by, str) and by == "all":
        return None
    if not is_sequence(by):
        raise TypeError(f'by must be "all", or a list of columns such as [{by!r}].')
    names = _all_names(sources)
    for column in by:
        check_column(column, names, "by")
        if column in sources[0].fitted.values():
            raise ValueError(
                f"by names {column!r}, which the clusters were fitted on. Leave it "
                "out: summary and members say how they go with it."
            )
    return list(dict.fromkeys(by))


def gather_traits(
    clusters: TableClusters, sources: list[Source], by: Any
) -> list[Trait]:
    """List the traits in the rows, which are the first source, and in the lookups."""
    columns, group_of = check_by(by, sources), clusters.layout.group_of
    traits: list[Trait] = []
    # A column that was also joined to the rows is taken from its lookup.
    looked_up: set[tuple[Any, ...]] = set()
    for source in sources[:0:-1] + sources[:1]:
        further = source.further
        wanted = None if columns is None else [c for c in columns if c in further]
        found = source.traits(clusters, wanted) if wanted is None or wanted else []
        traits += [
            trait._replace(n_listed=source.n_listed)
            for trait in found
            if (group_of(trait.mode), trait.by) not in looked_up
        ]
        looked_up |= {(group_of(m), c) for m in source.fitted for c in further}
    return traits


def gather_labels(clusters: TableClusters, sources: list[Source], labels: Any) -> Texts:
    """Read the texts that `labels` names: from a column's lookup, or else the rows."""
    if labels is not None and not isinstance(labels, Mapping):
        raise TypeError(
            "labels must be a dict from a fitted column to the column with its text, "
            f"such as {{'product_id': 'product_name'}}; got {labels!r}."
        )
    texts: Texts = {}
    for column, named in (labels or {}).items():
        mode = clusters.layout.mode_of(column, "labels")
        group = clusters.layout.group_of(mode)
        if clusters.vocabularies[mode].bins is not None:
            raise ValueError(
                f"labels names {column!r}, which is binned, and a bin has no one text. "
                "Leave it out, or fit again with None for it in bins."
            )
        keyed = [
            source for source in sources[1:] if source.fitted.keys() & group
        ] + sources[:1]
        check_column(named, _all_names(keyed), "labels")
        source = next(source for source in keyed if named in column_names(source.frame))
        key = mode if mode in source.fitted else next(iter(source.fitted))
        check_column(named, column_names(source.frame), "labels")
        table = source._replace(is_weighted=False).table([named], [key])
        found = read_labels(clusters.vocabularies[mode], table) | texts.get(mode, {})
        texts |= dict.fromkeys(group, found)
    return texts


def _all_names(sources: list[Source]) -> list[Hashable]:
    return list(
        dict.fromkeys(c for source in sources for c in column_names(source.frame))
    )


def _check_key(clusters: TableClusters, source: Source, what: str) -> int:
    ((mode, column),), table = source.fitted.items(), source.table([])
    (keys,), fitted = count_columns(table, {0: None}), clusters.vocabularies[mode]
    if len(repeated := np.flatnonzero(keys.n_rows > 1)):
        raise ValueError(
            f"{what} has {keys.name(repeated[0])} in {keys.n_rows[repeated[0]]:.0f} "
            f"rows of its key {column!r}. A lookup has one row for each value: drop "
            "the repeats, or add them up."
        )
    (keys,) = count_columns(table, {0: fitted.bins}) if fitted.bins else (keys,)
    n_listed = int(np.sum(fitted.find(keys, column, warn=False) < fitted.size))
    if not n_listed:
        example = f", such as {keys.name(0)}" if keys.size else ""
        raise ValueError(
            f"None of the values of {column!r} in {what}{example} is one that fit saw, "
            f"such as {fitted.name(0)}. Write the key as in the training table."
        )
    return n_listed
