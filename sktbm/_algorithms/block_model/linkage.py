"""Trees above clusters, as SciPy linkage matrices."""

import numpy as np

from sktbm._algorithms.block_model.partition import consecutive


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
    """Give the tree whose leaves are `parents`, each of which is a whole branch."""
    nodes, count = parents.tolist(), int(parents.max()) + 1
    children = linkage[:, :2].astype(np.intp)
    kept: list[int] = []
    for step, (left, right) in enumerate(children.tolist()):
        if nodes[left] == nodes[right]:
            nodes.append(nodes[left])
        else:
            nodes.append(count + len(kept))
            kept.append(step)
    return as_linkage(np.take(nodes, children[kept]), linkage[kept, 2])
