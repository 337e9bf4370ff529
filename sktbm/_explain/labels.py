"""Showing a fitted column's values by the text of another column."""

from functools import partial
from typing import Any

import numpy as np

from sktbm._table.parts import Part, Table
from sktbm._table.vocabulary import Vocabulary

# By mode, the label of each index that has one.
Texts = dict[int, dict[int, Any]]


def read_labels(known: Vocabulary, table: Table) -> dict[int, Any]:
    """Take each value's first label, from a table of values and labels."""
    return table.reduce(partial(_firsts, known), _earlier)


def _firsts(known: Vocabulary, part: Part) -> dict[int, Any]:
    indices, (keys, codes) = (
        known.positions(part.columns[0]),
        part.columns[1].keys(None),
    )
    # Polars and PyArrow read a gap in a text file as empty text.
    has_text = np.array([*(str(key) != "" for key in keys), False])[codes]
    rows = np.flatnonzero(has_text & (indices < len(known.keys)))
    values, firsts = np.unique(indices[rows], return_index=True)
    return dict(zip(values.tolist(), keys[codes[rows[firsts]]], strict=True))


def _earlier(first: dict[int, Any], second: dict[int, Any]) -> dict[int, Any]:
    return second | first
