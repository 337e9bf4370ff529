"""How likely a slice is to be in each cluster, given all other labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.counts import Weighing
from sktbm._algorithms.block_model.evidence import Fit
from sktbm._algorithms.block_model.mixture import (
    Mixture,
    Rows,
    likeliest,
    of_clusters,
    of_indices,
)
from sktbm._algorithms.block_model.model import Blocks, Group, Problem
from sktbm._tensor import MemoryTensor, Tensor
from sktbm._tensor.profiles import locate_cells

# A slice keeps this many clusters at most, and none below this share of its likeliest.
_MOST_KEPT = 16
_NEGLIGIBLE = 1e-3


def fitted_memberships(problem: Problem, fit: Fit, group: Group) -> sp.csr_array:
    """Give the memberships of a group; each index is likeliest in its own cluster."""
    labels = fit.blocks.labels[group.modes[0]]
    if not labels.any():
        return _certain(len(labels))
    rows, mixture = of_indices(problem, fit.blocks.labels, group, fit)
    best, scores = _shortlist(rows, mixture, problem.tensor.n_threads)
    # A move that was not made, such as that of a last member, becomes a near tie.
    held = np.flatnonzero(best[:, 0] != labels)
    is_own = (best[held] == labels[held, None]) & (scores[held] > -np.inf)
    places = np.where(is_own.any(axis=1), is_own.argmax(axis=1), -1)
    best[held, places], scores[held, places] = labels[held], 0
    scores[best != labels[:, None]] -= 1e-9
    return _posterior(best, scores / fit.copies, len(mixture.sizes))


def describe_classifier(
    fit: Fit, group: Group, active: Sequence[np.ndarray], shape: tuple[int, ...]
) -> dict[str, Any]:
    """Collect what `memberships_of` needs of a fit to the `active` indices."""
    blocks, labels = fit.blocks, list(fit.blocks.labels)
    for mode, (indices, size) in enumerate(zip(active, shape, strict=True)):
        # An index that was empty gets a bin that no block has, so it tells nothing.
        labels[mode] = np.full(size, blocks.core.shape[mode])
        labels[mode][indices] = blocks.labels[mode]
    return {
        "labels": labels,
        "core": blocks.core.state(),
        "masses": blocks.masses,
        "sizes": blocks.sizes(group).astype(np.float64),
        "dispersion": fit.dispersion,
        "concentration": fit.concentration,
        # A new slice comes in one of the shared modes alone.
        "copies": max(fit.copies // len(group.modes), 1),
    }


def memberships_of(
    tensor: Tensor, mode: int, classifier: dict[str, Any]
) -> sp.csr_array:
    """Give the memberships of slices along `mode`, with all parameters held fixed."""
    if len(classifier["sizes"]) == 1:
        return _certain(tensor.shape[mode])
    tensor = tensor.split_signs() if classifier["is_signed"] else tensor
    tensor = Weighing(*classifier["weighing"]).apply(tensor)
    core, dispersion = MemoryTensor(**classifier["core"]), classifier["dispersion"]
    blocks = Blocks(classifier["labels"], core, classifier["masses"])
    fit = Fit(blocks, classifier["copies"], dispersion, classifier["concentration"], 0)
    _, mixture, known = of_clusters(fit, (mode,))

    profiles, columns = tensor.profiles(blocks.labels, mode)
    places = locate_cells(columns, known)
    seen = profiles[:, np.flatnonzero(places >= 0)]
    shares = profiles.sum(axis=1) / core.values.sum()
    if classifier["even_share"]:
        shares[:] = classifier["even_share"]
    indices = places[places >= 0].astype(seen.indices.dtype)[seen.indices]
    rows = Rows(seen.indptr, indices, seen.data / dispersion, shares[None])
    mixture = mixture._replace(sizes=np.array(classifier["sizes"]))
    best, scores = _shortlist(rows, mixture, tensor.n_threads)
    return _posterior(best, scores / fit.copies, len(mixture.sizes))


def pack(weights: sp.csr_array) -> tuple[Any, ...]:
    """Turn a sparse array into plain arrays, which skops trusts, for storing."""
    return (weights.data, weights.indices, weights.indptr), weights.shape


def unpack(packed: tuple[Any, ...]) -> sp.csr_array:
    """Undo `pack`."""
    return sp.csr_array(*packed)


def dense_memberships(weights: sp.csr_array, proportions: np.ndarray) -> np.ndarray:
    """Write out memberships, with the clusters' `proportions` in each empty row."""
    dense = weights.toarray()
    dense[np.diff(weights.indptr) == 0] = proportions
    return dense


def _shortlist(
    rows: Rows, mixture: Mixture, n_threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's likeliest clusters, and their log odds against the first."""
    outsiders = np.full(len(rows.starts) - 1, -1)
    n_kept = min(len(mixture.sizes), _MOST_KEPT)
    best, scores = likeliest(rows, mixture, outsiders, n_kept, n_threads, exact=True)
    # Among very many clusters, a row with nothing to go by has met none.
    unplaced = scores[:, 0] == -np.inf
    best[unplaced] = np.argsort(-mixture.sizes, kind="stable")[:n_kept]
    scores[unplaced] = mixture.size_power * np.log(mixture.sizes[best[unplaced]])
    return best, scores - scores[:, :1]


def _posterior(best: np.ndarray, log_odds: np.ndarray, n_clusters: int) -> sp.csr_array:
    rows, places = np.nonzero(log_odds >= np.log(_NEGLIGIBLE))
    weights = np.exp(log_odds[rows, places])
    weights /= np.bincount(rows, weights)[rows]
    return sp.csr_array((weights, (rows, best[rows, places])), (len(best), n_clusters))


def _certain(size: int) -> sp.csr_array:
    return sp.csr_array(np.ones((size, 1)))
