"""Communities of a network summed over its layers, by Louvain's method."""

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.partition import consecutive, indicator
from sktbm._tensor.compiler import compiled

# Modularity cannot see communities below a size that grows as the root of the graph's
# (Fortunato and Barthélemy, 2007). So the resolution grows too, from 1 at this size.
_UNIT_SIZE = 100
# A level ends when under this share of its nodes move: the next does the rest.
_FEW_MOVES = 0.02


def communities(graph: sp.csr_array, rng: np.random.Generator) -> np.ndarray:
    """Label the nodes of a symmetric graph. Too many labels do no harm; too few do."""
    labels = np.arange(graph.shape[0])
    resolution = max(np.sqrt(len(labels) / _UNIT_SIZE), 1)
    while True:
        size = graph.shape[0]
        degrees = graph.sum(axis=1, dtype=np.float64)
        found = np.arange(size, dtype=np.uint32)
        _optimise(
            (graph.indptr, graph.indices, graph.data.astype(np.float32, copy=False)),
            degrees,
            resolution / degrees.sum(),
            rng.permutation(size),
            found,
            degrees.copy(),
            np.zeros(size, np.float32),
            np.empty(size + 1, np.uint32),
        )
        # Nodes without a tie would each stay alone.
        found[degrees == 0] = found[degrees.argmin()]
        found = consecutive(found.astype(np.intp))
        if found.max() + 1 == size:
            return labels
        labels, members = found[labels], indicator(found).astype(np.float32)
        graph = members @ graph @ sp.csr_array(members.T)


@compiled
def _optimise(
    graph: tuple[np.ndarray, ...],
    degrees: np.ndarray,
    null_rate: float,
    order: np.ndarray,
    labels: np.ndarray,
    volumes: np.ndarray,
    links: np.ndarray,
    met: np.ndarray,
) -> None:
    """From singletons, move each node to the community that raises modularity most."""
    starts, neighbours, weights = graph
    n_moved = len(order)
    while n_moved > _FEW_MOVES * len(order):
        n_moved = 0
        for node in order:
            n_met = np.uint64(0)
            for entry in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                if neighbours[entry] != node:
                    # An append without a branch: only a new community keeps its slot.
                    met[n_met] = community = labels[np.uint64(neighbours[entry])]
                    n_met += np.uint64(links[community] == 0)
                    links[community] += weights[entry]
            best = home = labels[node]
            volumes[home] -= degrees[node]
            # The margin keeps rounding from moving a node back and forth for ever.
            most = links[home] - degrees[node] * (null_rate * volumes[home] - 1e-6)
            for community in met[:n_met]:
                gain = links[community] - degrees[node] * null_rate * volumes[community]
                if gain > most:
                    best, most = community, gain
                links[community] = 0
            labels[node] = best
            volumes[best] += degrees[node]
            n_moved += best != home
