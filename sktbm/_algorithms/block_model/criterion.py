"""The criterion that compares fits with different numbers of clusters.

It is the variational bound with the rates and the cluster proportions integrated
out, which is ICL plus the entropy of the memberships.
"""

import numpy as np
from scipy.special import gammaln

from sktbm._algorithms.block_model.model import (
    PSEUDO_MEMBERS,
    Blocks,
    Fit,
    Problem,
    entropy,
)

# The shapes tried for the Gamma prior on the rates, which has mean 1. A small shape
# makes empty blocks cheap. A large one would make clusters that do not differ free.
_SHAPES = (1.0, 0.3, 0.1, 0.03, 0.01)
_ALPHA = PSEUDO_MEMBERS + 1


def criterion(problem: Problem, fit: Fit) -> float:
    """Give the log evidence for a fit, up to a constant; higher is better."""
    blocks, memberships = fit.blocks, fit.memberships
    evidence = best_shape(blocks)[1]
    used = [len(np.unique(w.argmax(axis=1))) for w in memberships]
    asked = [
        max(g.n_clusters or 0, n) for g, n in zip(problem.groups, used, strict=True)
    ]
    if asked != used:
        # Clusters that were asked for are paid for, so that emptying one gains nothing.
        best_fit = np.vdot(blocks.observed, np.log(blocks.rates)) - blocks.total
        growth = np.prod(np.divide(problem.core_shape(asked), problem.core_shape(used)))
        evidence -= max(best_fit - evidence, 0) * (growth - 1)
    return evidence + sum(
        size_evidence(w.sum(axis=0)) + entropy(w) for w in memberships
    )


def best_shape(blocks: Blocks) -> tuple[float, float]:
    """Give the shape of the prior that suits the blocks best, and their evidence."""
    exposure = blocks.exposure.reshape(1, -1)
    observed = blocks.observed.reshape(1, -1)
    evidence = [block_evidence(observed, exposure, shape)[0] for shape in _SHAPES]
    return _SHAPES[np.argmax(evidence)], float(max(evidence))


def block_evidence(
    observed: np.ndarray, exposure: np.ndarray, shape: float
) -> np.ndarray:
    """Integrate each block's Poisson likelihood over its rate, and sum each row."""
    logs = np.log(exposure + shape)
    evidence = shape * (observed.shape[1] * np.log(shape) - logs.sum(axis=1))
    filled = np.flatnonzero(observed > 0)
    counts = observed.ravel()[filled]
    terms = gammaln(counts + shape) - gammaln(shape) - counts * logs.ravel()[filled]
    return evidence + np.bincount(filled // observed.shape[1], terms, len(observed))


def size_evidence(sizes: np.ndarray) -> float:
    """Give the log probability of a partition, under a Dirichlet prior.

    The clusters can be numbered in k! ways, all of which are the same partition.
    """
    k = len(sizes)
    whole = gammaln(k * _ALPHA) - gammaln(sizes.sum() + k * _ALPHA)
    return float(whole + size_terms(sizes).sum() + gammaln(k + 1))


def size_terms(sizes: np.ndarray) -> np.ndarray:
    """Give the part of `size_evidence` that each cluster adds."""
    return gammaln(sizes + _ALPHA) - gammaln(_ALPHA)
