"""Ward's tree over points that each stand for many; SciPy's takes no sizes."""

import numpy as np

from sktbm._algorithms.block_model.linkage import as_linkage, rising


def ward(points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Give the linkage whose heights are the squares that each merge adds."""
    n_leaves = len(sizes)
    children, costs = _follow_chains(points.astype("f4"), sizes.astype(np.float64))
    order = np.argsort(costs, kind="stable")
    children = np.append(np.arange(n_leaves), n_leaves + np.argsort(order))[children]
    return as_linkage(children[order], rising(costs[order]))


def _follow_chains(centres: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Go from nearest neighbour to nearest neighbour, until two are each other's."""
    n_leaves, chain = len(sizes), [0]
    children, costs = np.empty((n_leaves - 1, 2), np.int64), np.zeros(2 * n_leaves - 1)
    nodes, is_left = np.arange(n_leaves), np.ones(n_leaves, bool)
    for step in range(n_leaves - 1):
        while True:
            is_left[last := chain[-1]] = False
            gaps = centres[others := np.flatnonzero(is_left)]
            gaps -= centres[last]
            weights = sizes[last] * sizes[others] / (sizes[last] + sizes[others])
            added = weights * np.einsum("ij,ij->i", gaps, gaps)
            tied = others[added == added.min()]
            nearest = chain[-2] if chain[1:] and chain[-2] in tied else tied[0]
            # Rounding can lead back to an earlier link, too.
            if nearest in chain:
                break
            is_left[last] = True
            chain.append(nearest)
        sizes[nearest] += sizes[last]
        share = sizes[last] / sizes[nearest]
        centres[nearest] += share * (centres[last] - centres[nearest])
        children[step] = nodes[nearest], nodes[last]
        costs[n_leaves + step] = max(added.min(), *costs[children[step]])
        nodes[nearest], chain = n_leaves + step, chain[:-2] or [nearest]
    return children, costs[n_leaves:]
