"""The fitted mean of a cell."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from sktbm._tensor import MemoryTensor
from sktbm._tensor.profiles import locate_cells

# Cells are taken in batches that reach about this many blocks.
_BATCH = 1 << 20


def expected_values(
    cells: np.ndarray, core: MemoryTensor, loadings: Sequence[sp.csr_array | None]
) -> np.ndarray:
    """Average the core over the memberships of each cell, times its activities."""
    factors = [
        sp.eye_array(size, format="csr") if own is None else own
        for own, size in zip(loadings, core.shape, strict=True)
    ]
    lengths = (np.diff(f.indptr)[own] for f, own in zip(factors, cells, strict=True))
    reach = np.cumsum(np.prod(list(lengths), axis=0, dtype=float))
    batches = reach // max(_BATCH, len(core.values))
    parts = np.split(cells, np.flatnonzero(np.diff(batches)) + 1, axis=1)
    return np.concatenate([_average(part, core, factors) for part in parts])


def _average(
    cells: np.ndarray, core: MemoryTensor, factors: Sequence[sp.csr_array]
) -> np.ndarray:
    owners, weights = np.arange(cells.shape[1]), np.ones(cells.shape[1])
    blocks = np.empty((0, len(owners)), dtype=np.int64)
    for indices, factor in zip(cells, factors, strict=True):
        terms = factor[indices[owners]].tocoo()
        owners, weights = owners[terms.row], weights[terms.row] * terms.data
        blocks = np.vstack([blocks[:, terms.row], terms.col])
    means = np.append(core.values, 0)[locate_cells(blocks, core.coords)]
    return np.bincount(owners, weights * means, cells.shape[1]).astype(np.float64)
