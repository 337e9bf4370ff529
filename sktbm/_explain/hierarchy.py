"""Fewer clusters from the trees above them, without the rows."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import leaves_list

from sktbm._algorithms.block_model.lifts import describe_lifts
from sktbm._checks import check_integer, is_integer
from sktbm._explain.clusters import TableClusters
from sktbm._tensor import MemoryTensor
from sktbm._tensor.profiles import distinct_cells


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


def cut(clusters: TableClusters, counts: list[int]) -> TableClusters:
    """Join the most similar clusters until `counts` are left, numbered by share."""
    assert clusters.trees is not None
    parents, trees, orders, asked = [], [], [], list(clusters.asked)
    for mode, (tree, count) in enumerate(zip(clusters.trees, counts, strict=True)):
        parent, top = _cut_tree(tree, clusters.shares(mode), count)
        parents.append(parent)
        trees.append(top)
        orders.append(np.arange(count) if top is None else leaves_list(top))
        if count < len(parent):
            asked[mode] = count

    def joined(core: dict[str, Any]) -> dict[str, Any]:
        blocks, places = distinct_cells(
            list(map(np.take, parents, core["coords"])), counts
        )
        values = np.bincount(places, core["values"])
        return {
            "coords": blocks.astype(np.int32),
            "values": values,
            "shape": tuple(counts),
        }

    smoothed = (
        _smoothing(clusters.lifts, parents) if tuple(counts) != clusters.counts else {}
    )
    lifts, evidence = (
        own | smoothed | {"core": joined(own["core"])}
        for own in (clusters.lifts, clusters.evidence)
    )
    return dataclasses.replace(
        clusters,
        labels=list(map(np.take, parents, clusters.labels)),
        orders=orders,
        lifts=lifts,
        evidence=evidence,
        block_weights=joined(clusters.block_weights),
        asked=asked,
        trees=trees,
        numbers=None,
        n_used=None,
        digest=None,
    )


def _cut_tree(
    tree: np.ndarray | None, shares: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """Give each leaf's new cluster, and the linkage matrix above the new clusters."""
    n_leaves = len(shares)
    n_nodes = 2 * n_leaves - count
    roots = np.arange(n_nodes)
    children = (
        np.empty((0, 2), np.intp) if tree is None else tree[:, :2].astype(np.intp)
    )
    for step in reversed(range(n_leaves - count)):
        roots[children[step]] = roots[n_leaves + step]
    kept, places = np.unique(roots[:n_leaves], return_inverse=True)
    ranks = np.argsort(np.argsort(-np.bincount(places, shares), kind="stable"))
    if tree is None or count == 1:
        return ranks[places], None
    nodes = np.append(roots, count + np.arange(count - 1))
    nodes[kept] = ranks
    top, sizes = nodes[children[1 - count :]], [1] * count
    for left, right in top.tolist():
        sizes.append(sizes[left] + sizes[right])
    return ranks[places], np.column_stack([top, tree[1 - count :, 2], sizes[count:]])


def _smoothing(lifts: dict[str, Any], parents: list[np.ndarray]) -> dict[str, Any]:
    """Smooth the joined blocks anew, with the finer ones standing in for the rows."""
    found = describe_lifts(MemoryTensor(**lifts["core"]), parents)
    # A few heavy blocks pass for a few events, but joining never calls for more.
    smoothing = min(found["smoothing"], lifts["smoothing"])
    return {"smoothing": smoothing, "tree": lifts.get("tree") and found["tree"]}
