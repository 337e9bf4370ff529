"""Ward's tree over points that each stand for many; SciPy's takes no sizes."""

import numpy as np

from sktbm._algorithms.block_model.linkage import as_linkage, rising
from sktbm._tensor.compiler import compiled


def ward(points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Give the linkage whose heights are the squares that each merge adds."""
    n_leaves = len(sizes)
    children, costs = np.empty((n_leaves - 1, 2), np.int64), np.zeros(2 * n_leaves - 1)
    nodes, chain = np.arange(n_leaves), np.zeros(n_leaves + 1, np.int64)
    centres = np.array(points, dtype=np.float32, order="C")
    _follow_chains(centres, sizes.astype(np.float64), nodes, chain, children, costs)
    order = np.argsort(costs[n_leaves:], kind="stable")
    children = np.append(np.arange(n_leaves), n_leaves + np.argsort(order))[children]
    return as_linkage(children[order], rising(costs[n_leaves + order]))


@compiled
def _follow_chains(
    centres: np.ndarray,
    sizes: np.ndarray,
    nodes: np.ndarray,
    chain: np.ndarray,
    children: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Go from nearest neighbour to nearest neighbour, until two are each other's."""
    n_leaves, length, step = len(sizes), 1, 0
    while step < n_leaves - 1:
        last, nearest, least = chain[length - 1], 0, np.inf
        before = chain[length - 2] if length > 1 else -1
        for other in range(n_leaves):
            if other != last and sizes[other]:
                cost = 0.0
                for place in range(centres.shape[1]):
                    cost += (centres[last, place] - centres[other, place]) ** 2
                cost *= sizes[last] * sizes[other] / (sizes[last] + sizes[other])
                if cost < least or (cost == least and other == before):
                    nearest, least = other, cost
        # Rounding can lead back to an earlier link, too.
        is_closed = False
        for link in range(length):
            is_closed |= chain[link] == nearest
        if not is_closed:
            chain[length], length = nearest, length + 1
            continue
        share = sizes[last] / (sizes[last] + sizes[nearest])
        for place in range(centres.shape[1]):
            gap = centres[last, place] - centres[nearest, place]
            centres[nearest, place] += share * gap
        children[step, 0], children[step, 1] = nodes[nearest], nodes[last]
        costs[n_leaves + step] = max(least, costs[nodes[nearest]], costs[nodes[last]])
        sizes[nearest], sizes[last] = sizes[nearest] + sizes[last], 0
        nodes[nearest], step = n_leaves + step, step + 1
        length = max(length - 2, 1)
        if length == 1:
            chain[0] = nearest
