"""The paper's embedding, which sees the clusters that every aggregate erases."""

import numpy as np

from sktbm._algorithms.block_model.marginal import Marginal
from sktbm._algorithms.block_model.partition import Group
from sktbm._algorithms.eigen import rough_eigenpairs
from sktbm._algorithms.embedding import degree_weights

# Rounds of subspace iteration; the embedding only seeds a search.
_ROUNDS = 10


def gram_embedding(
    marginal: Marginal, group: Group, rank: int, rng: np.random.Generator
) -> np.ndarray:
    """Give the rows of ``U Λ`` for a group's degree-normalised hollow Gram matrix."""
    grams = [marginal.tensor.hollow_gram(axis) for axis in group.axes(marginal.modes)]
    weights = degree_weights(np.sum([gram.loads for gram in grams], axis=0))[:, None]

    def apply(block: np.ndarray) -> np.ndarray:
        return weights * sum(gram.dot(weights * block) for gram in grams)

    values, vectors = rough_eigenpairs(apply, len(weights), rank, _ROUNDS, rng)
    return vectors * values
