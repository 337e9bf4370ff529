"""What two sets of rows are compared by: their counts by value and by cluster."""

import operator
from collections.abc import Hashable
from functools import partial, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.partition import indicator, narrowed
from sktbm._algorithms.fitted.compatibility import profiles_by_cluster
from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.counting import count_pairs
from sktbm._explain.relations import strongest_pairs
from sktbm._table.parts import Part, Table
from sktbm._table.vocabulary import Vocabulary, positions, share

Pair = tuple[int, int]

# Fewer rows of a value can never show that it has moved, so a model does not keep them.
LEAST_PROFILE = 8


class Counts(NamedTuple):
    """Those fields of a `Census` that add up over parts, by mode."""

    columns: tuple[Hashable, ...]
    values: list[Vocabulary]
    known: list[np.ndarray]
    squares: list[np.ndarray]
    profiles: dict[Pair, sp.csr_array]
    sum_of_squares: float
    are_whole: bool
    # The rows that repeat the value of the row above, beyond those of a random order.
    n_repeats: np.ndarray


class Census(NamedTuple):
    """Rows that count 1, or by their weights. An undirected tie's ends are one role."""

    n_rows: int
    total: float
    # Σw² / Σw, and whether all weights are whole numbers.
    row_weight: float
    are_whole: bool
    # By mode: whether equal values surely follow each other, as in visits.
    has_runs: np.ndarray
    # By the first mode of each role: its own values, and by the model's values the
    # sums of the weights and of their squares.
    values: dict[int, Vocabulary]
    known: dict[int, np.ndarray]
    squares: dict[int, np.ndarray]
    # By the clusters of two modes; and by the values of one and the other's clusters.
    blocks: dict[Pair, sp.csr_array]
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
    return all(abs(sums - rows.blocks[pair]).max() < 1e-3 for pair, sums in blocks)


def of_table(clusters: TableClusters, table: Table, weighted: bool) -> Census:
    """Count the rows of a table, in one pass."""
    return of_counts(clusters, _count_table(clusters, table, weighted))


def of_counts(clusters: TableClusters, counts: Counts) -> Census:
    """Complete the counts of all parts."""
    blocks = {
        (a, b): sp.csr_array(indicator(clusters.labels[a]) @ counts.profiles[a, b])
        for a, b in _pairs(clusters)
    }
    return _by_role(clusters, counts, blocks)


def to_store(clusters: TableClusters, table: Table, weighted: bool) -> dict[str, Any]:
    """Give what a model keeps of its training rows, beside the counts that it has."""
    counts, profiles = _count_table(clusters, table, weighted), []
    for (a, b), matrix in counts.profiles.items():
        cells, n_rows = matrix.tocoo(), clusters.vocabularies[a].n_rows
        is_kept = n_rows[cells.row] >= LEAST_PROFILE
        coords, sums = narrowed(np.array(cells.coords)[:, is_kept]), cells.data[is_kept]
        profiles.append({"modes": (a, b), "coords": coords, "values": sums})
    stored: dict[str, Any] = {"profiles": profiles}
    if weighted:
        kept = "known", "squares", "sum_of_squares", "are_whole"
        stored |= {name: getattr(counts, name) for name in kept}
    return stored


def of_training(clusters: TableClusters, weighted: bool = False) -> Census | None:
    """Give the counts of the training rows, unless the release kept none."""
    kept = (clusters.training or {}).get("weights" if weighted else "rows", {})
    if not (clusters.block_rows and clusters.value_rows) or (weighted and not kept):
        return None
    sums = clusters.block_weights if weighted else clusters.block_rows
    blocks = {}
    for a, b in _pairs(clusters):
        images = _images(clusters, a, b)
        shape = (clusters.counts[a], clusters.counts[b])
        cells = (sums["coords"][list(modes)] for modes in images)
        matrices = (sp.csr_array((sums["values"], at), shape) for at in cells)
        blocks[a, b] = reduce(operator.add, matrices) / len(images)

    values, known = [], []
    for mode, seen in enumerate(clusters.vocabularies):
        n_rows = clusters.value_rows[mode]
        known.append(kept["known"][mode] if weighted else n_rows[: seen.size])
        weights = np.append(known[-1], 0)[: len(n_rows)]
        values.append(seen._replace(n_rows=n_rows, weights=weights))
    counts = Counts(
        clusters.layout.modes,
        values,
        known,
        kept.get("squares", known),
        _stored_profiles(clusters, kept, known),
        kept.get("sum_of_squares", known[0].sum()),
        kept.get("are_whole", True),
        np.zeros(len(known)),
    )
    return _by_role(clusters, counts, blocks)


def count(clusters: TableClusters, weighted: bool, part: Part) -> Counts:
    """Count the rows of one part."""
    vocabularies, counts = clusters.vocabularies, clusters.counts
    weights = part.weights.astype(np.float64) if weighted else None
    indices = positions(vocabularies, part)
    labels = [
        np.append(of_values, n).astype(np.int32)[at]
        for of_values, n, at in zip(clusters.labels, counts, indices, strict=True)
    ]
    profiles = {}
    for a, b in _pairs(clusters, both_ways=True):
        images = _images(clusters, a, b)
        shape = (vocabularies[a].size + 1, counts[b] + 1)
        sums = (count_pairs(indices[i], labels[j], shape, weights) for i, j in images)
        profiles[a, b] = reduce(operator.add, sums)[:-1, :-1] / len(images)

    def by_value(terms: np.ndarray | None) -> list[np.ndarray]:
        both = zip(vocabularies, indices, strict=True)
        return [np.bincount(at, terms, seen.size)[: seen.size] for seen, at in both]

    values = [
        Vocabulary.of_column(column, seen.bins, weights)
        for seen, column in zip(vocabularies, part.columns, strict=True)
    ]
    modes, known = part.layout.modes, by_value(weights)
    squares, sum_of_squares, are_whole = known, float(len(indices[0])), True
    if weights is not None:
        squares, sum_of_squares = by_value(weights**2), float(weights @ weights)
        are_whole = not (weights % 1).any()
    n_repeats = np.array([_count_repeats(of_rows) for of_rows in indices])
    return Counts(
        modes, values, known, squares, profiles, sum_of_squares, are_whole, n_repeats
    )


def add(first: Counts, second: Counts) -> Counts:
    """Add the counts of two parts."""
    values = zip(first.columns, first.values, second.values, strict=True)
    return Counts(
        first.columns,
        [left.joined(right, f"Column {name!r}") for name, left, right in values],
        list(map(operator.add, first.known, second.known)),
        list(map(operator.add, first.squares, second.squares)),
        {pair: sums + second.profiles[pair] for pair, sums in first.profiles.items()},
        first.sum_of_squares + second.sum_of_squares,
        first.are_whole and second.are_whole,
        first.n_repeats + second.n_repeats,
    )


def _count_table(clusters: TableClusters, table: Table, weighted: bool) -> Counts:
    return table.reduce(partial(count, clusters, weighted), add)


def _count_repeats(indices: np.ndarray) -> float:
    counts = np.bincount(indices).astype(np.float64)
    by_chance = counts @ (counts - 1) / max(len(indices), 1)
    return float(np.count_nonzero(indices[1:] == indices[:-1]) - by_chance)


def _by_role(
    clusters: TableClusters, counts: Counts, blocks: dict[Pair, sp.csr_array]
) -> Census:
    layout, values, known, squares = clusters.layout, {}, {}, {}
    for modes in layout.roles:
        joined = share([counts.values[mode] for mode in modes], layout.names(modes))
        values[modes[0]] = joined._replace(weights=joined.weights / len(modes))
        known[modes[0]] = np.mean([counts.known[mode] for mode in modes], axis=0)
        squares[modes[0]] = np.mean([counts.squares[mode] for mode in modes], axis=0)
    n_rows, total = counts.values[0].n_rows.sum(), counts.values[0].weights.sum()
    return Census(
        int(n_rows),
        float(total),
        counts.sum_of_squares / (total or 1),
        counts.are_whole,
        # Four standard errors of the runs test (Wald and Wolfowitz), at their largest.
        counts.n_repeats > 2 * np.sqrt(n_rows),
        values,
        known,
        squares,
        blocks,
        counts.profiles,
    )


def _stored_profiles(
    clusters: TableClusters, kept: dict[str, Any], known: list[np.ndarray]
) -> dict[Pair, sp.csr_array]:
    profiles = {}
    if not kept:
        for a, b in _pairs(clusters, both_ways=True):
            matrix = profiles_by_cluster(
                clusters.model.profiles, (a, b), clusters.labels
            )
            n_rows = known[a]
            if matrix is not None:
                profiles[a, b] = sp.csr_array(sp.diags_array(1.0 * n_rows) @ matrix)
    for stored in kept.get("profiles", ()):
        a, b = stored["modes"]
        shape = len(clusters.labels[a]), clusters.counts[b]
        profiles[a, b] = sp.csr_array((stored["values"], stored["coords"]), shape)
    return profiles


def _pairs(clusters: TableClusters, both_ways: bool = False) -> list[Pair]:
    """List the pairs of columns to compare, without their mirror images."""
    layout, pairs = clusters.layout, sorted(strongest_pairs(clusters))
    if not both_ways:
        return pairs
    are_mirrored = [layout.symmetric and b in layout.group_of(a) for a, b in pairs]
    return pairs + [
        (b, a) for (a, b), skip in zip(pairs, are_mirrored, strict=True) if not skip
    ]


def _images(clusters: TableClusters, a: int, b: int) -> list[Pair]:
    """List a pair of columns with its mirror images."""
    roles = {mode: modes for modes in clusters.layout.roles for mode in modes}
    return [(i, j) for i, j in product(roles[a], roles[b]) if i != j]
