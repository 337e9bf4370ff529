"""What differs between two sets of rows, in the clusters of one model."""

from typing import Any

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.changes import columns
from sktbm._explain.changes.census import Census
from sktbm._explain.changes.change import Change
from sktbm._explain.changes.comparison import Comparison
from sktbm._explain.changes.lifts import lifts
from sktbm._explain.changes.moves import moves
from sktbm._table.results import listed, make_frame, without_first_rows


def find_changes(
    clusters: TableClusters, before: Census, after: Census
) -> list[Change]:
    """List the changes that are beyond chance and matter, the largest first."""
    comparison = Comparison(clusters, before, after)
    changes: list[Change] = []
    # By mode, the values that are gone or have moved: their lifts are no further news.
    is_told = {}
    for mode, column in comparison.columns.items():
        # Values that are new or gone are told once, and then left out of other tests.
        told = np.zeros(len(column.indices), dtype=bool)
        for change in columns.new_and_gone(comparison, mode):
            changes.append(change)
            told[change.indices] = True
        size = clusters.vocabularies[mode].size
        is_told[mode] = np.isin(
            np.arange(size), column.indices[told & (column.after == 0)]
        )
        changes += columns.values(comparison, mode, told)
        changes += columns.shares(comparison, mode, is_told[mode])
    for group in clusters.layout.groups:
        for change in moves(comparison, group):
            changes.append(change)
            for mode in is_told.keys() & group:
                is_told[mode][change.indices] = True
    for pair in after.blocks:
        changes += lifts(comparison, pair, is_told)
    # Rounded, so that the order does not depend on how a table was partitioned.
    return sorted(changes, key=lambda change: -round(change.moves, 12))


def as_frame(clusters: TableClusters, changes: list[Change], library: str) -> Any:
    """Give a frame with a row per change, of the same types whatever is listed."""
    names, values = clusters.layout.modes, clusters.vocabularies[0]
    # A first row with no gaps, and a second with all of them, settle the types.
    bare = Change("", 0, 0.0, 0.0, 0.0, values, np.zeros(1, np.intp), np.ones(1))
    full = bare._replace(cluster=0, partner=0, partner_cluster=0, moved_to=0)
    rows = [full, bare, *changes]

    def numbers(pairs: list[tuple[Any, Any]]) -> np.ndarray:
        found = [-1 if c is None else clusters.numbers_of(m)[c] for m, c in pairs]
        return np.ma.masked_less(np.array(found, np.intp), 0)

    partners = listed([names[row.partner or 0] for row in rows])
    fields = {
        "change": listed([row.kind for row in rows]),
        "column": listed([names[row.mode] for row in rows]),
        "cluster": numbers([(row.mode, row.cluster) for row in rows]),
        "value": listed(["", "", *(change.values() for change in changes)]),
        "partner": np.ma.array(partners, mask=[row.partner is None for row in rows]),
        "partner_cluster": numbers(
            [(row.partner, row.partner_cluster) for row in rows]
        ),
        "before": np.array([row.before for row in rows], float),
        "after": np.array([row.after for row in rows], float),
        "moved_to": numbers([(row.mode, row.moved_to) for row in rows]),
    }
    return without_first_rows(make_frame(fields, library), 2)
