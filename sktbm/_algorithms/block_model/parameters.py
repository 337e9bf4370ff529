"""From a fit to the parameters that users read, on the caller's own indices."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.counts import Weighing, find_layers
from sktbm._algorithms.block_model.diagonal import pairs_of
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
from sktbm._algorithms.block_model.search import Report
from sktbm._algorithms.block_model.significance import sure_events
from sktbm._algorithms.block_model.warm_start import Earlier
from sktbm._tensor import Tensor
from sktbm._tensor.transforms import split_signs, with_counts, without_diagonals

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
    # What `memberships_of` needs, as arrays and numbers; it alone depends on `mode`.
    classifier: dict[str, Any]
    # The same for `log_lifts`; None for signed data.
    lifts: dict[str, Any] | None


def estimate(
    tensor: Tensor,
    groups: Sequence[Group],
    mode: int,
    settings: Settings,
    rng: np.random.Generator,
    report: Report,
    earlier: Earlier | None = None,
) -> Estimate:
    """Fit the block model to any tensor, and prepare to place slices along `mode`."""
    whole = tensor.in_memory_up_to(FETCH_UP_TO)
    shape, is_signed = whole.shape, whole.is_signed
    tensor = without_diagonals(whole, pairs_of([group.modes for group in groups]))
    if not tensor.n_entries:
        return _nothing_to_fit(whole, groups, settings)
    active = [np.arange(size) for size in shape]
    if settings.degree_correction:
        tensor, groups, active = _without_empty_slices(tensor, groups)

    # The fit's mode m is the caller's origins[m], and the signs come last.
    origins = _canonical_order(tensor)
    places = np.argsort(origins).tolist()
    groups = sorted(
        Group(tuple(sorted(places[own] for own in modes)), count)
        for modes, count in groups
    )
    tensor, active = tensor.transposed(origins), [active[own] for own in origins]
    sizes = tuple(shape[own] for own in origins)
    if earlier:
        starts = [
            earlier.labels[own][at] for own, at in zip(origins, active, strict=True)
        ]
        earlier = earlier._replace(labels=starts)
    layers = find_layers(sizes, groups)
    if is_signed:
        tensor, origins = split_signs(tensor), [*origins, len(shape)]
    outcome = fit_block_model(
        tensor,
        groups,
        sizes,
        layers,
        settings,
        rng,
        lambda stage, labels: report(stage, [labels[place] for place in places]),
        earlier,
    )
    problem, weighing, unit, (fit, path, converged), trees, caps, is_found = outcome

    labels = [np.arange(size) for size in shape]
    memberships: list[Any] = [None] * len(shape)
    linkages = list(memberships)
    for group, tree in zip(problem.groups, trees, strict=True):
        first, members = group.modes[0], sorted(origins[own] for own in group.modes)
        own = np.full(sizes[first], fit.sizes(group).argmax())
        own[active[first]] = fit.labels[first]
        weights = fitted_memberships(problem, fit, group)
        for member in members:
            labels[member], memberships[member] = own, members[0]
            linkages[member] = tree.linkage() if len(tree.children) else None
        memberships[members[0]] = pack(_spread(weights, active[first], len(own)))

    # Taken as Python floats, which overflow without a warning.
    total = float(weighing._replace(knee=None).apply(tensor).degrees[0].sum())
    copies = max(core.copies for core in fit.cores)
    dispersion = total / sure_events(problem, fit) * copies * 2.0**weighing.exponent
    weighing = weighing.on_all(active, sizes)._replace(layers=origins[weighing.layers])
    classifier = describe_classifier(
        problem, fit, places[mode], origins, active, sizes, unit
    ) | {
        "is_signed": is_signed,
        "weighing": tuple(weighing),
        "even_share": 0 if settings.degree_correction else 1 / shape[mode],
    }
    del outcome, problem, tensor, fit  # The passes below need the memory.
    weighing = weighing._replace(knee=None)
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
        path,
        converged,
        Caps(*(sorted(origins[own] for own in modes) for modes in caps)),
        is_found and path[-1] > 0,
        classifier,
        lifts=None if is_signed else describe_lifts(whole, labels),
    )


def _without_empty_slices(
    tensor: Tensor, groups: Sequence[Group]
) -> tuple[Tensor, list[Group], list[np.ndarray]]:
    """Leave out what has activity 0 and says nothing; list the other indices."""
    active, capped = [np.arange(size) for size in tensor.shape], []
    degrees = (
        with_counts(tensor, "binary") if tensor.safe_exponent() else tensor
    ).degrees
    for group in groups:
        indices = np.flatnonzero(sum(degrees[mode] for mode in group.modes))
        is_too_many = group.given > len(indices)
        capped.append(Group(group.modes, len(indices)) if is_too_many else group)
        for mode in group.modes:
            tensor, active[mode] = tensor.take_slices(mode, indices), indices
    return tensor, capped, active


def _canonical_order(tensor: Tensor) -> list[int]:
    """Order the modes by size, and then by content, so that the given order is moot."""
    keys: list[Any] = list(tensor.shape)
    if len(set(keys)) < len(keys):
        scaled = tensor.scaled_down(tensor.safe_exponent())
        # Cells alone cannot tell the modes of a full tensor apart.
        shares = [(own / own.sum()).astype(">f4").tobytes() for own in scaled.degrees]
        keys = list(zip(keys, tensor.mode_hashes().tolist(), shares, strict=True))
    return sorted(range(tensor.order), key=keys.__getitem__)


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
