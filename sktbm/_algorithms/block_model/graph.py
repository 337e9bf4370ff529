"""All pairwise aggregates as one degree-normalised graph on the indices."""

import numpy as np

from sktbm._algorithms.block_model.model import Problem
from sktbm._algorithms.embedding import degree_weights


class IndexGraph:
    """A graph whose nodes are the indices of all modes; shared modes share nodes."""

    def __init__(self, problem: Problem) -> None:
        self.tensor = problem.tensor
        leader = list(range(self.tensor.order))
        for group in problem.groups:
            for mode in group.modes:
                leader[mode] = group.modes[0]
        self.offsets: list[int] = []
        weights, self.size = [], 0
        for mode, first in enumerate(leader):
            self.offsets.append(self.size if mode == first else self.offsets[first])
            if mode == first:
                modes = [other for other, m in enumerate(leader) if m == mode]
                weights.append(degree_weights(problem.pooled_degrees(modes)))
                self.size += len(weights[-1])
        self.weights = np.concatenate(weights)[:, None]

    def nodes(self, mode: int) -> slice:
        """Locate the indices of `mode` among the nodes."""
        return slice(self.offsets[mode], self.offsets[mode] + self.tensor.shape[mode])

    def dot(self, vectors: np.ndarray) -> np.ndarray:
        """Multiply a block of vectors by the normalised adjacency matrix: one pass."""
        weights = self.weights
        return weights * self.tensor.pairwise_dot(weights * vectors, self.offsets)
