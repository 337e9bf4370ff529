"""The lifts of a tree of pairs of modes (Chow and Liu, 1968)."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp, softmax

from sktbm._algorithms.block_model.partition import product_at
from sktbm._algorithms.fitted.smoothing import Edge
from sktbm._tensor import MemoryTensor

# Cells are rated in batches with about this many clusters to sum over.
_BATCH = 1 << 22


def tree_log_lifts(
    core: MemoryTensor, edges: list[Edge], cells: np.ndarray
) -> np.ndarray:
    """Multiply the edges' lifts, summing out the bins after the last cluster.

    A smoothed edge keeps its modes' margins, so the product is normalised.
    """
    masses, factors = [np.maximum(mass, 1e-150) for mass in core.degrees], []
    for child, parent, smoothing in edges:
        pair = core.aggregate([child, parent])
        raw = pair.values / product_at([masses[child], masses[parent]], pair.coords)
        lifts = sp.csr_array(((1 - smoothing) * raw, tuple(pair.coords)), pair.shape)
        factors.append((child, parent, lifts, smoothing))
    is_unseen = cells == np.array(core.shape)[:, None]
    batches = np.cumsum(cells.sum(axis=0, where=is_unseen)) // _BATCH
    cuts = np.flatnonzero(np.diff(batches)) + 1
    return np.concatenate(
        [_propagate(factors, masses, part) for part in np.split(cells, cuts, axis=1)]
    )


def _propagate(factors: Any, masses: list[np.ndarray], cells: np.ndarray) -> np.ndarray:
    """Pass messages to the root; only an unseen value has a belief over clusters."""
    unseen = [at == len(mass) for at, mass in zip(cells, masses, strict=True)]
    beliefs = [
        np.tile(np.log(mass), (rows.sum(), 1))
        for mass, rows in zip(masses, unseen, strict=True)
    ]
    totals = np.zeros(cells.shape[1])
    for child, parent, lifts, smoothing in factors:
        below, above = unseen[child], unseen[parent]
        totals[below] += logsumexp(beliefs[child], axis=1)
        belief = softmax(beliefs[child], axis=1)
        if (rows := ~below & ~above).any():
            found = lifts[cells[child, rows], cells[parent, rows]]
            totals[rows] += np.log(found + smoothing)
        rows = below & ~above
        found = (lifts[:, cells[parent, rows]].T * belief[rows[below]]).sum(axis=1)
        totals[rows] += np.log(found + smoothing)
        messages = np.empty_like(beliefs[parent])
        messages[~below[above]] = lifts[cells[child, above & ~below]].toarray()
        messages[below[above]] = belief[above[below]] @ lifts
        beliefs[parent] += np.log(messages + smoothing)
    totals[unseen[0]] += logsumexp(beliefs[0], axis=1)
    return totals
