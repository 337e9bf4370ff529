"""A table's clusters, joined or named anew. That needs no data."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters, leaf_orders
from sktbm._tensor.blocks import sum_blocks


class _Join(NamedTuple):
    """The parent of each cluster of a column, and the public number of each parent."""

    parents: np.ndarray
    numbers: np.ndarray


def rename(clusters: TableClusters, mode: int, names: dict[int, str]) -> TableClusters:
    """Replace the names that a user gave in a column, which go by cluster."""
    numbers = clusters.numbers_of(mode).tolist()
    by_mode = list(clusters.names or [{} for _ in clusters.counts])
    for member in clusters.layout.group_of(mode):
        by_mode[member] = {numbers[cluster]: name for cluster, name in names.items()}
    return dataclasses.replace(clusters, names=by_mode)


def cut(clusters: TableClusters, counts: Sequence[int]) -> TableClusters:
    """Join the most similar clusters until `counts` are left, numbered by share."""
    joins, asked = {}, list(clusters.asked)
    n_used = [clusters.n_used_in(mode) for mode in range(len(counts))]
    for mode, count in enumerate(counts):
        if count < clusters.counts[mode]:
            parents = clusters.model.clusterings[mode].cut(count)
            shares = np.bincount(parents, clusters.shares(mode))
            ranks = np.argsort(np.argsort(-shares, kind="stable"))
            joins[mode] = _Join(ranks[parents], np.arange(count))
            asked[mode] = n_used[mode] = count
    joined = _joined(clusters, joins)
    return dataclasses.replace(joined, asked=asked, n_used=n_used, digest=None)


def merge(
    clusters: TableClusters, mode: int, groups: Sequence[Sequence[int]]
) -> TableClusters:
    """Join each of some `groups` of clusters, under its lowest number."""
    heads, modes = np.arange(clusters.counts[mode]), clusters.layout.group_of(mode)
    for group in filter(len, groups):
        heads[list(group)] = min(group)
    kept, parents = np.unique(heads, return_inverse=True)
    join = _Join(parents, clusters.numbers_of(mode)[kept])
    joined = _joined(clusters, dict.fromkeys(modes, join))
    n_merged = np.bincount(parents, clusters.n_merged_in(mode)).astype(int)
    assert joined.n_merged is not None
    for member in modes:
        joined.n_merged[member] = _above_one(join.numbers, n_merged)
    return joined


def _joined(clusters: TableClusters, joins: dict[int, _Join]) -> TableClusters:
    """Put some columns' clusters into their parents."""
    parents, numbers, names, n_merged = [], [], [], []
    for mode, count in enumerate(clusters.counts):
        join = joins.get(mode, _Join(np.arange(count), clusters.numbers_of(mode)))
        parents.append(join.parents)
        numbers.append(join.numbers)
        is_alone = np.bincount(join.parents)[join.parents] == 1
        new_numbers = join.numbers[join.parents].tolist()
        named = clusters.names_of(mode).items()
        names.append({new_numbers[at]: name for at, name in named if is_alone[at]})
        n_extra = np.bincount(join.parents, clusters.n_merged_in(mode) - 1)
        n_merged.append(_above_one(join.numbers, 1 + n_extra.astype(int)))

    def summed(blocks: dict[str, Any]) -> dict[str, Any]:
        coords, values = sum_blocks(**blocks, labels=parents)
        return {"coords": coords, "values": values}

    training = {
        name: kept | {"profiles": [_profile(p, parents) for p in kept["profiles"]]}
        for name, kept in (clusters.training or {}).items()
    }
    model = clusters.model.joined(parents)
    return dataclasses.replace(
        clusters,
        model=model,
        orders=leaf_orders(model),
        block_weights=summed(clusters.block_weights),
        block_rows=summed(clusters.block_rows) if clusters.block_rows else None,
        numbers=numbers,
        n_used=[clusters.n_used_in(mode) for mode in range(len(parents))],
        names=names,
        n_merged=n_merged,
        training=training,
    )


def _profile(stored: dict[str, Any], parents: list[np.ndarray]) -> dict[str, Any]:
    """Count one column's values by the parents of another's clusters."""
    indices, clusters = stored["coords"]
    return stored | {
        "coords": np.array([indices, parents[stored["modes"][1]][clusters]])
    }


def _above_one(numbers: np.ndarray, counts: np.ndarray) -> dict[int, int]:
    pairs = zip(numbers.tolist(), counts.tolist(), strict=True)
    return {number: count for number, count in pairs if count > 1}
