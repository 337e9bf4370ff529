"""Showing a fitted column's values by the text of another column."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._table.layout import check_column
from sktbm._table.parts import Part, Table, itemwise

# By mode, the label of each index that has one.
Texts = dict[int, dict[int, Any]]


def check_labels(
    labels: Any, clusters: TableClusters, columns: Sequence[Hashable]
) -> dict[int, Hashable]:
    """Give the column with the text for each mode that `labels` names."""
    if labels is not None and not isinstance(labels, Mapping):
        raise TypeError(
            "labels must be a dict from a fitted column to the column with its text, "
            f"such as {{'product_id': 'product_name'}}; got {labels!r}."
        )
    sources = {}
    for column, source in (labels or {}).items():
        mode = clusters.layout.mode_of(column, "labels")
        check_column(source, columns, "labels")
        if clusters.vocabularies[mode].bins is not None:
            raise ValueError(
                f"labels names {column!r}, which is binned, and a bin has no one text. "
                "Leave it out, or fit again with None for it in bins."
            )
        sources[mode] = source
    return sources


def read_labels(clusters: TableClusters, table: Table, modes: list[int]) -> Texts:
    """Take each value's first label; those of `modes` follow the fitted columns."""
    found = table.reduce(partial(_firsts, clusters, modes), itemwise(_earlier))
    texts: Texts = {}
    for mode, own in zip(modes, found, strict=True):
        for member in clusters.layout.group_of(mode):
            texts[member] = _earlier(texts.get(member, {}), own)
    return texts


def _firsts(clusters: TableClusters, modes: list[int], part: Part) -> list[Any]:
    found = []
    for mode, column in zip(modes, part.columns[len(clusters.labels) :], strict=True):
        known, (keys, codes) = clusters.vocabularies[mode], column.keys(None)
        indices = known.positions(part.columns[mode])
        # Polars and PyArrow read a gap in a text file as empty text.
        has_text = np.array([*(str(key) != "" for key in keys), False])[codes]
        rows = np.flatnonzero(has_text & (indices < len(known.keys)))
        values, firsts = np.unique(indices[rows], return_index=True)
        found.append(dict(zip(values.tolist(), keys[codes[rows[firsts]]], strict=True)))
    return found


def _earlier(first: dict[int, Any], second: dict[int, Any]) -> dict[int, Any]:
    return second | first
