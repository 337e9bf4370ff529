"""From a fit to the parameters that users read, on the caller's own indices."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.evidence import Fit, one_cluster_likelihood
from sktbm._algorithms.block_model.fitting import Settings, fit_block_model
from sktbm._algorithms.block_model.memberships import (
    describe_classifier,
    fitted_memberships,
    pack,
)
from sktbm._algorithms.block_model.model import (
    Blocks,
    Group,
    Labels,
    indicator,
    product_at,
)
from sktbm._algorithms.block_model.resolution import Caps
from sktbm._tensor import MemoryTensor, Tensor

# A search takes a hundred passes, each slower through a scheduler than this many
# entries take in all.
FETCH_UP_TO = 1 << 20


class Estimate(NamedTuple):
    """A fit on the caller's own indices; the lists have one item per mode."""

    labels: Labels
    # Packed, with empty rows for empty slices; or the earlier mode that has the same.
    memberships: list[Any]
    activity: list[np.ndarray]
    # Each index's membership of each cluster, times the activity that it has there.
    loadings: list[Any]
    core: MemoryTensor
    linkages: list[np.ndarray | None]
    counts: str
    dispersion: float
    bounds: list[float]
    converged: bool
    caps: Caps
    found_structure: bool
    # What `memberships_of` needs, as arrays and numbers.
    classifier: dict[str, Any]


def estimate(
    tensor: Tensor,
    groups: Sequence[Group],
    mode: int,
    settings: Settings,
    rng: np.random.Generator,
    report: Callable[[str, Fit], None],
) -> Estimate:
    """Fit the block model to any tensor, for the sake of `mode` above all."""
    if not tensor.n_entries:
        return _nothing_to_fit(tensor.shape, groups, settings)
    tensor = tensor.in_memory_up_to(FETCH_UP_TO)
    shape, is_signed = tensor.shape, tensor.is_signed
    groups = sorted(groups, key=lambda group: mode in group.modes)
    active = [np.arange(size) for size in shape]
    if settings.degree_correction:
        degrees = tensor.degrees
        # An empty slice has activity 0 and says nothing, so the fit leaves it out.
        for place, group in enumerate(groups):
            indices = np.flatnonzero(sum(degrees[m] for m in group.modes))
            if group.given > len(indices):
                groups[place] = Group(group.modes, len(indices))
            for member in group.modes:
                tensor, active[member] = tensor.take_slices(member, indices), indices
    tensor = tensor.split_signs() if is_signed else tensor
    outcome = fit_block_model(tensor, groups, shape, settings, rng, report)
    problem, (fit, path, converged) = outcome.problem, outcome.refinement

    labels = [np.arange(size) for size in shape]
    activity = [np.ones(size) for size in shape]
    memberships: list[Any] = [None] * len(shape)
    loadings, linkages = list(memberships), list(memberships)
    for group, tree in zip(problem.groups, outcome.trees, strict=True):
        first = group.modes[0]
        own = np.full(shape[first], fit.blocks.sizes(group).argmax())
        own[active[first]] = fit.blocks.labels[first]
        weights = _spread(
            fitted_memberships(problem, fit, group), active[first], len(own)
        )
        linkage = tree.linkage() if len(tree.children) else None
        for member in group.modes:
            shares = np.zeros(shape[member])
            shares[active[member]] = problem.shares[member]
            labels[member], linkages[member] = own, linkage
            memberships[member] = pack(weights) if member == first else first
            activity[member], loadings[member] = _relative_to_clusters(
                shares, own, weights
            )

    exponent = outcome.weighing.exponent
    offset = one_cluster_likelihood(problem, fit.dispersion)
    with np.errstate(over="ignore"):
        dispersion = np.ldexp(fit.dispersion * fit.copies, exponent)
        core = _mean_cells(fit.blocks, labels, exponent)
    if not np.isfinite([dispersion, *core.value_range]).all():
        raise ValueError(
            "The values of X are so large that the fitted means overflow. Scale them "
            'down, or use counts="auto".'
        )
    return Estimate(
        labels,
        memberships,
        activity,
        loadings,
        core,
        linkages,
        counts=outcome.weighing.counts,
        dispersion=float(dispersion),
        bounds=[evidence + offset for evidence in path],
        converged=converged,
        caps=outcome.caps,
        found_structure=fit.evidence > 0,
        classifier=describe_classifier(fit, problem.groups[-1], active, shape)
        | {
            "is_signed": is_signed,
            "weighing": tuple(outcome.weighing),
            "even_share": 0 if settings.degree_correction else 1 / shape[mode],
        },
    )


def _spread(rows: sp.csr_array, indices: np.ndarray, size: int) -> sp.csr_array:
    """Put the rows at the sorted `indices`, among empty ones."""
    starts = rows.indptr[np.searchsorted(indices, np.arange(size + 1))]
    return sp.csr_array((rows.data, rows.indices, starts), (size, rows.shape[1]))


def _relative_to_clusters(
    shares: np.ndarray, labels: np.ndarray, weights: sp.csr_array
) -> tuple[np.ndarray, Any]:
    """Give the activities, which average 1 in each cluster, and the loadings."""
    means = np.bincount(labels, shares) / np.bincount(labels)
    # A cluster of a shared group may be idle in one of its modes.
    units = np.where(means > 0, means, shares.mean())
    activity = np.where(means[labels] > 0, shares / units[labels], 1.0)
    loadings = weights.copy()
    loadings.data *= np.repeat(shares, np.diff(weights.indptr)) / units[weights.indices]
    return activity, pack(loadings)


def _mean_cells(blocks: Blocks, labels: Labels, exponent: int) -> MemoryTensor:
    """Divide each block's sum, with its signs put back, by its number of cells."""
    order, coords, sums = len(labels), blocks.core.coords, blocks.core.values
    if len(coords) > order:
        coords, sums = coords[:order], np.where(coords[order], -sums, sums)
    sizes = list(map(np.bincount, labels))
    means = np.ldexp(sums / product_at(sizes, coords), exponent)
    return MemoryTensor(coords, means, list(map(len, sizes))).aggregate(range(order))


def _nothing_to_fit(
    shape: tuple[int, ...], groups: Sequence[Group], settings: Settings
) -> Estimate:
    clustered = {member for group in groups for member in group.modes}
    labels = [
        np.arange(size) * (mode not in clustered) for mode, size in enumerate(shape)
    ]
    memberships = [
        pack(sp.csr_array(indicator(own).T)) if mode in clustered else None
        for mode, own in enumerate(labels)
    ]
    no_cells = np.empty((len(shape), 0), dtype=np.int64)
    return Estimate(
        labels,
        memberships,
        [np.ones(size) for size in shape],
        memberships,
        MemoryTensor(no_cells, np.empty(0), [own.max() + 1 for own in labels]),
        [None] * len(shape),
        counts="raw" if settings.counts == "auto" else settings.counts,
        dispersion=1.0,
        bounds=[0.0],
        converged=True,
        caps=Caps([], []),
        found_structure=False,
        classifier={"is_signed": False, "sizes": np.ones(1)},
    )
