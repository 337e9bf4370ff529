"""What two sets of rows are compared by: their counts by value and by two clusters."""

import operator
from collections.abc import Hashable
from functools import partial, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.partition import indicator
from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.counting import count_pairs
from sktbm._explain.relations import strongest_pairs
from sktbm._table.parts import Part, Table
from sktbm._table.vocabulary import Vocabulary, positions, share

Pair = tuple[int, int]


class Counts(NamedTuple):
    """Those fields of a `Census` that add up over parts, by mode."""

    columns: tuple[Hashable, ...]
    values: list[Vocabulary]
    known: list[np.ndarray]
    profiles: dict[Pair, sp.csr_array]


class Census(NamedTuple):
    """Rows that each count 1. The ends of an undirected tie play one role."""

    n_rows: int
    # By the first mode of each role: its own values, and its rows by the model's.
    values: dict[int, Vocabulary]
    known: dict[int, np.ndarray]
    # The rows by the clusters of two modes.
    blocks: dict[Pair, sp.csr_array]
    # The same by the first one's values; not for the training rows.
    profiles: dict[Pair, sp.csr_array]

    def of_group(self, group: tuple[int, ...]) -> np.ndarray:
        """Give the rows by the model's values, as the mean of some shared columns."""
        return np.mean([self.known[mode] for mode in group if mode in self.known], 0)


def is_training(clusters: TableClusters, rows: Census, training: Census | None) -> bool:
    """Tell whether nothing shows `rows` to be others than those of the fit."""
    for group in clusters.layout.groups:
        values, counts = clusters.vocabularies[group[0]], rows.of_group(group)
        fitted = values.n_rows[: values.size] / len(group)
        if round(fitted.sum()) != rows.n_rows or abs(fitted - counts).max() > 1e-3:
            return False
    blocks = training.blocks.items() if training else ()
    return all(abs(own - rows.blocks[pair]).max() < 1e-3 for pair, own in blocks)


def of_table(clusters: TableClusters, table: Table) -> Census:
    """Count the rows of a table, in one pass."""
    return of_counts(clusters, table.reduce(partial(count, clusters), add))


def of_counts(clusters: TableClusters, counts: Counts) -> Census:
    """Complete the counts of all parts."""
    _, values, known, profiles = counts
    blocks = {
        (a, b): sp.csr_array(indicator(clusters.labels[a]) @ counts)
        for (a, b), counts in profiles.items()
    }
    return _by_role(clusters, values, known, blocks, profiles)


def of_training(clusters: TableClusters) -> Census | None:
    """Give the counts of the training rows, unless the release kept none."""
    if clusters.block_rows is None or clusters.value_rows is None:
        return None
    coords, n_rows = clusters.block_rows["coords"], clusters.block_rows["values"]
    blocks = {}
    for (a, b), images in _images(clusters).items():
        shape = clusters.counts[a], clusters.counts[b]
        sums = (sp.csr_array((n_rows, coords[list(own)]), shape) for own in images)
        blocks[a, b] = reduce(operator.add, sums) / len(images)
    pairs = list(zip(clusters.vocabularies, clusters.value_rows, strict=True))
    values = [own._replace(n_rows=counts) for own, counts in pairs]
    known = [counts[: own.size] for own, counts in pairs]
    return _by_role(clusters, values, known, blocks, {})


def _by_role(
    clusters: TableClusters, values: list[Vocabulary], known: list[Any], *pairs: Any
) -> Census:
    layout, by_role, counts = clusters.layout, {}, {}
    for roles in layout.roles:
        joined = share([values[mode] for mode in roles], layout.names(roles))
        by_role[roles[0]] = joined._replace(n_rows=joined.n_rows / len(roles))
        counts[roles[0]] = np.mean([known[mode] for mode in roles], axis=0)
    return Census(int(values[0].n_rows.sum()), by_role, counts, *pairs)


def _images(clusters: TableClusters) -> dict[Pair, list[Pair]]:
    """List the pairs of columns to compare, each with its mirror images."""
    roles = {mode: own for own in clusters.layout.roles for mode in own}
    return {
        (a, b): [own for own in product(roles[a], roles[b]) if own[0] != own[1]]
        for a, b in sorted(strongest_pairs(clusters))
    }


def count(clusters: TableClusters, part: Part) -> Counts:
    """Count the rows of one part."""
    vocabularies, counts = clusters.vocabularies, clusters.counts
    indices = positions(vocabularies, part)
    labels = [
        np.append(own, n).astype(np.int32)[at]
        for own, n, at in zip(clusters.labels, counts, indices, strict=True)
    ]
    profiles = {}
    for (a, b), pairs in _images(clusters).items():
        shape = vocabularies[a].size + 1, counts[b] + 1
        sums = (count_pairs(indices[i], labels[j], shape) for i, j in pairs)
        profiles[a, b] = reduce(operator.add, sums)[:-1, :-1] / len(pairs)
    return Counts(
        part.layout.modes,
        [
            Vocabulary.of_column(column, own.bins, None)
            for own, column in zip(vocabularies, part.columns, strict=True)
        ],
        [
            np.bincount(at, minlength=own.size)[: own.size]
            for own, at in zip(vocabularies, indices, strict=True)
        ],
        profiles,
    )


def add(first: Counts, second: Counts) -> Counts:
    """Add the counts of two parts."""
    values = zip(first.columns, first.values, second.values, strict=True)
    return Counts(
        first.columns,
        [left.joined(right, f"Column {name!r}") for name, left, right in values],
        list(map(operator.add, first.known, second.known)),
        {pair: own + second.profiles[pair] for pair, own in first.profiles.items()},
    )
