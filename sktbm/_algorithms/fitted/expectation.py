"""The activities and the core, and the mean of a cell that follows from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.partition import (
    count_blocks,
    indicator,
    product_at,
)
from sktbm._algorithms.block_model.weigh.cells import Weighing
from sktbm._algorithms.fitted.leaves import Leaves
from sktbm._algorithms.fitted.model import FittedModel
from sktbm._tensor import MemoryTensor, Tensor
from sktbm._tensor.profiles import locate_cells
from sktbm._tensor.transforms import split_signs

# Cells are taken in batches that reach about this many blocks.
_BATCH = 1 << 20


class Means(NamedTuple):
    """The parameters of the cells' means; the lists have one item per mode."""

    activity: list[np.ndarray]
    # Each index's membership of each cluster, times its activity there.
    loadings: list[sp.csr_array | None]
    core: MemoryTensor

    def of_cells(self, cells: np.ndarray) -> np.ndarray:
        """Average the core over each cell's memberships, times its activities."""
        factors = [
            sp.eye_array(size, format="csr") if loadings is None else loadings
            for loadings, size in zip(self.loadings, self.core.shape, strict=True)
        ]
        lengths = map(np.take, (np.diff(factor.indptr) for factor in factors), cells)
        reach = np.cumsum(np.prod(list(lengths), axis=0, dtype=float))
        batches = reach // max(_BATCH, len(self.core.values))
        parts = np.split(cells, np.flatnonzero(np.diff(batches)) + 1, axis=1)
        return np.concatenate([_average(part, self.core, factors) for part in parts])


def scale_of_means(tensor: Tensor, model: FittedModel, counts: str) -> Weighing:
    """Give the fit's weighing; for "auto", none if the leaves explain the counts."""
    leaves, weighing = model.leaves, model.leaves.weighing
    assert isinstance(leaves, Leaves)
    if counts != "auto" or not weighing.events or tensor.is_signed:
        return weighing
    plain = Weighing("raw", exponent=weighing.exponent)
    weights = plain.apply(tensor)
    core = count_blocks(weights, leaves.labels)
    spreads = [
        np.bincount(labels, (degrees / np.maximum(masses[labels], 1e-300)) ** 2)
        for labels, degrees, masses in zip(
            leaves.labels, weights.degrees, core.degrees, strict=True
        )
    ]
    fitted = core.values**2 @ product_at(spreads, core.coords)
    residual = weights.slice_sums(0, power=2).sum() - fitted
    is_poisson = residual <= 2 * weights.least_magnitude * core.values.sum()
    return plain if is_poisson else weighing


def fit_means(
    tensor: Tensor,
    model: FittedModel,
    weighing: Weighing,
    degree_correction: bool,
    n_events: float,
) -> tuple[Means, float]:
    """Fit the means to all entries, diagonals too; give the weight of an event too."""
    order, labels = tensor.order, model.labels
    weights = weighing.apply(split_signs(tensor) if tensor.is_signed else tensor)
    activity = [np.ones(size) for size in tensor.shape]
    loadings: list[sp.csr_array | None] = [None] * order
    for mode, clustering in enumerate(model.clusterings):
        if clustering.memberships is not None:
            is_even = not (degree_correction and tensor.n_entries)
            degrees = activity[mode] if is_even else weights.degrees[mode]
            activity[mode], loadings[mode] = _relative_to_clusters(
                degrees, labels[mode], clustering.memberships
            )

    core = count_blocks(weights, [*labels, np.arange(2)][: weights.order])
    coords, sums = core.coords[:order], core.values
    if tensor.is_signed:
        sums = np.where(core.coords[order], -sums, sums)
    volumes = product_at(list(map(np.bincount, labels)), coords)
    exponent = 0 if weighing.events else weighing.exponent
    with np.errstate(over="ignore"):
        means = np.ldexp(sums / volumes, exponent)
        dispersion = np.ldexp(core.values.sum() / n_events, exponent) if n_events else 1
    if not np.isfinite([dispersion, np.abs(means).max(initial=0)]).all():
        raise ValueError(
            "The values of X are so large that the fitted means overflow. Scale them "
            'down, or use counts="auto".'
        )
    core = MemoryTensor(coords, means, core.shape[:order]).aggregate(range(order))
    return Means(activity, loadings, core), float(dispersion)


def _relative_to_clusters(
    degrees: np.ndarray, labels: np.ndarray, weights: sp.csr_array
) -> tuple[np.ndarray, sp.csr_array]:
    """Give the activities, which average 1 in each cluster, and the loadings."""
    means = np.bincount(labels, degrees) / np.bincount(labels)
    # A cluster of a shared group may be idle in one of its modes.
    units = np.where(means > 0, means, degrees.mean())
    activity = np.where(means[labels] > 0, degrees / units[labels], 1.0)
    # An index with entries on the diagonal alone has a label, but no memberships.
    unplaced = sp.diags_array(1.0 * (np.diff(weights.indptr) == 0))
    weights = weights + unplaced @ indicator(labels).T
    loadings = sp.diags_array(degrees) @ weights @ sp.diags_array(1 / units)
    return activity, sp.csr_array(loadings)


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
