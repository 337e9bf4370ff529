"""From a fit to the parameters that users read, on the caller's own indices."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.counts import Weighing, find_layers
from sktbm._algorithms.block_model.diagonal import pairs_of
from sktbm._algorithms.block_model.evidence import (
    Fit,
    one_cluster_likelihood,
)
from sktbm._algorithms.block_model.expectation import Means, fit_means
from sktbm._algorithms.block_model.fitting import Settings, fit_block_model
from sktbm._algorithms.block_model.lifts import describe_lifts
from sktbm._algorithms.block_model.memberships import (
    describe_classifier,
    fitted_memberships,
    pack,
)
from sktbm._algorithms.block_model.model import (
    Group,
    Labels,
)
from sktbm._algorithms.block_model.resolution import Caps
from sktbm._tensor import Tensor

# A search takes a hundred passes, each slower through a scheduler than this many
# entries take in all.
FETCH_UP_TO = 1 << 20


class Estimate(NamedTuple):
    """A fit on the caller's own indices; the lists have one item per mode."""

    labels: Labels
    # Packed, with empty rows for empty slices; or the earlier mode that has the same.
    memberships: list[Any]
    means: Means
    linkages: list[np.ndarray | None]
    counts: str
    dispersion: float
    bounds: list[float]
    converged: bool
    caps: Caps
    found_structure: bool
    # What `memberships_of` needs, as arrays and numbers.
    classifier: dict[str, Any]
    # The same for `log_lifts`; None for signed data.
    lifts: dict[str, Any] | None


def estimate(
    tensor: Tensor,
    groups: Sequence[Group],
    mode: int,
    settings: Settings,
    rng: np.random.Generator,
    report: Callable[[str, Fit], None],
) -> Estimate:
    """Fit the block model to any tensor, for the sake of `mode` above all."""
    whole = tensor.in_memory_up_to(FETCH_UP_TO)
    shape, is_signed = whole.shape, whole.is_signed
    groups = sorted(groups, key=lambda group: mode in group.modes)
    tensor = whole.without_diagonals(pairs_of([group.modes for group in groups]))
    if not tensor.n_entries:
        return _nothing_to_fit(whole, groups, settings)
    active = [np.arange(size) for size in shape]
    if settings.degree_correction:
        # An empty slice has activity 0 and says nothing, so the fit leaves it out.
        degrees = (
            tensor.with_counts("binary") if tensor.safe_exponent() else tensor
        ).degrees
        for place, group in enumerate(groups):
            indices = np.flatnonzero(sum(degrees[m] for m in group.modes))
            if group.given > len(indices):
                groups[place] = Group(group.modes, len(indices))
            for member in group.modes:
                tensor, active[member] = tensor.take_slices(member, indices), indices
    layers = find_layers(shape, groups)
    tensor = tensor.split_signs() if is_signed else tensor
    outcome = fit_block_model(tensor, groups, shape, layers, settings, rng, report)
    problem, (fit, path, converged) = outcome.problem, outcome.refinement

    labels = [np.arange(size) for size in shape]
    memberships: list[Any] = [None] * len(shape)
    linkages = list(memberships)
    for group, tree in zip(problem.groups, outcome.trees, strict=True):
        first = group.modes[0]
        own = np.full(shape[first], fit.blocks.sizes(group).argmax())
        own[active[first]] = fit.blocks.labels[first]
        weights = _spread(
            fitted_memberships(problem, fit, group), active[first], len(own)
        )
        linkage = tree.linkage() if len(tree.children) else None
        for member in group.modes:
            labels[member], linkages[member] = own, linkage
            memberships[member] = pack(weights) if member == first else first

    weighing = outcome.weighing.on_all(active, shape)
    offset = one_cluster_likelihood(problem, fit.dispersion)
    # Taken as Python floats, which overflow without a warning.
    dispersion = float(fit.dispersion) * fit.copies * 2.0**weighing.exponent
    classifier = describe_classifier(fit, problem.groups[-1], active, shape) | {
        "is_signed": is_signed,
        "weighing": tuple(weighing),
        "even_share": 0 if settings.degree_correction else 1 / shape[mode],
    }
    bounds, found_structure = [step + offset for step in path], fit.evidence > 0
    caps = outcome.caps
    del outcome, problem, tensor, fit  # The passes below need the memory.
    means = fit_means(whole, labels, memberships, weighing, settings.degree_correction)
    if not np.isfinite([dispersion, *means.core.value_range]).all():
        raise ValueError(
            "The values of X are so large that the fitted means overflow. Scale them "
            'down, or use counts="auto".'
        )
    return Estimate(
        labels,
        memberships,
        means,
        linkages,
        weighing.counts,
        dispersion,
        bounds,
        converged,
        caps,
        found_structure,
        classifier,
        lifts=None if is_signed else describe_lifts(whole, labels),
    )


def _spread(rows: sp.csr_array, indices: np.ndarray, size: int) -> sp.csr_array:
    """Put the rows at the sorted `indices`, among empty ones."""
    starts = rows.indptr[np.searchsorted(indices, np.arange(size + 1))]
    return sp.csr_array((rows.data, rows.indices, starts), (size, rows.shape[1]))


def _nothing_to_fit(
    tensor: Tensor, groups: Sequence[Group], settings: Settings
) -> Estimate:
    """Give one cluster per group to a tensor that is empty, but for its diagonals."""
    clustered = {member for group in groups for member in group.modes}
    labels = [np.arange(n) * (m not in clustered) for m, n in enumerate(tensor.shape)]
    memberships = [
        pack(sp.csr_array(np.ones((size, 1)))) if mode in clustered else None
        for mode, size in enumerate(tensor.shape)
    ]
    weighing = Weighing("raw" if settings.counts == "auto" else settings.counts)
    return Estimate(
        labels,
        memberships,
        fit_means(tensor, labels, memberships, weighing, settings.degree_correction),
        [None] * tensor.order,
        weighing.counts,
        dispersion=1.0,
        bounds=[0.0],
        converged=True,
        caps=Caps([], []),
        found_structure=False,
        classifier={"is_signed": tensor.is_signed, "sizes": np.ones(1)},
        lifts=None if tensor.is_signed else describe_lifts(tensor, labels),
    )
