"""Trees above clusters, as SciPy linkage matrices."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from sktbm._algorithms.block_model.partition import consecutive, indicator


def as_linkage(children: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Give the matrix of these merges; for a single leaf, it has no rows."""
    sizes = [1] * (len(children) + 1)
    for left, right in children.tolist():
        sizes.append(sizes[left] + sizes[right])
    return np.column_stack([children, heights, sizes[len(children) + 1 :]])


def cut_linkage(linkage: np.ndarray, count: int) -> np.ndarray:
    """Label each leaf by its ancestor when `count` are left."""
    n_leaves, children = len(linkage) + 1, linkage[:, :2].astype(np.intp)
    roots = np.arange(2 * n_leaves - 1)
    for step in reversed(range(n_leaves - count)):
        roots[children[step]] = roots[n_leaves + step]
    return consecutive(roots[:n_leaves])


def linkage_above(linkage: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Give the tree whose leaves are `parents`."""
    nodes, count = parents.tolist(), int(parents.max()) + 1
    children = linkage[:, :2].astype(np.intp)
    kept: list[int] = []
    for step, (left, right) in enumerate(children.tolist()):
        if nodes[left] == nodes[right]:
            nodes.append(nodes[left])
        else:
            nodes.append(count + len(kept))
            kept.append(step)
    if len(kept) == count - 1:
        return as_linkage(np.take(nodes, children[kept]), linkage[kept, 2])
    # Some parent is no whole branch. Two are as far apart as their children on average.
    means = indicator(parents) / np.bincount(parents)[:, None]
    distances = means @ (means @ squareform(hierarchy.cophenet(linkage))).T
    rebuilt = hierarchy.linkage(squareform(distances, checks=False), "average")
    rebuilt[:, 2] = rising(rebuilt[:, 2])
    return rebuilt


def rising(heights: np.ndarray) -> np.ndarray:
    """Break ties, which would keep `fcluster` from giving every count."""
    steps = np.arange(1, len(heights) + 1)
    return heights + 1e-9 * (heights.max(initial=0) or 1) * steps
