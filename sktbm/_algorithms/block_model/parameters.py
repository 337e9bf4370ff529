"""From a fit to the parameters that users read, on the caller's own indices."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.counts import Weighing, find_layers
from sktbm._algorithms.block_model.diagonal import pairs_of
from sktbm._algorithms.block_model.fitted.expectation import OVERFLOW
from sktbm._algorithms.block_model.fitted.leaves import FittedRelation, Leaves, Placing
from sktbm._algorithms.block_model.fitted.lifts import Lifts
from sktbm._algorithms.block_model.fitted.model import Clustering, FittedModel
from sktbm._algorithms.block_model.fitting import Outcome, Settings, fit_block_model
from sktbm._algorithms.block_model.memberships import (
    certain,
    count_overlap,
    fitted_memberships,
)
from sktbm._algorithms.block_model.partition import Group
from sktbm._algorithms.block_model.resolution import Caps
from sktbm._algorithms.block_model.search import Progress
from sktbm._algorithms.block_model.significance import sure_events
from sktbm._algorithms.block_model.warm_start import Earlier
from sktbm._tensor import Tensor
from sktbm._tensor.transforms import split_signs, with_counts, without_diagonals

# A search takes a hundred passes, each slower through a scheduler than this many
# entries take in all.
FETCH_UP_TO = 1 << 20


class Estimate(NamedTuple):
    """A fitted model, and how the fit went."""

    model: FittedModel
    # What gives the scale of the cells' means.
    weighing: Weighing
    dispersion: float = 1.0
    bounds: Sequence[float] = (0.0,)
    converged: bool = True
    caps: Caps = Caps([], [])
    found_structure: bool = False


def fetched(tensor: Tensor) -> Tensor:
    """Bring a lazy tensor here if it is small, and else have its entries kept."""
    return tensor.in_memory_up_to(FETCH_UP_TO)


def estimate(
    tensor: Tensor,
    groups: Sequence[Group],
    settings: Settings,
    rng: np.random.Generator,
    report: Progress,
    earlier: Earlier | None = None,
) -> Estimate:
    """Fit the block model to any tensor."""
    whole = fetched(tensor)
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
        Group(tuple(sorted(places[mode] for mode in modes)), count)
        for modes, count in groups
    )
    tensor, active = tensor.transposed(origins), [active[mode] for mode in origins]
    sizes = tuple(shape[mode] for mode in origins)
    if earlier:
        starts = [
            earlier.labels[mode][at] for mode, at in zip(origins, active, strict=True)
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
    problem, weighing, _, (fit, path, converged), _, caps, is_found = outcome

    # Taken as Python floats, which overflow without a warning.
    total = float(weighing._replace(knee=None).apply(tensor).degrees[0].sum())
    copies = max(core.copies for core in fit.cores)
    dispersion = total / sure_events(problem, fit) * copies * 2.0**weighing.exponent
    if not np.isfinite(dispersion):
        raise ValueError(OVERFLOW)
    clusterings, leaves = _describe(outcome, origins, active, sizes, settings)
    del outcome, problem, tensor, fit  # The passes below need the memory.
    return Estimate(
        _with_lifts(whole, clusterings, leaves),
        leaves.weighing._replace(knee=None),
        dispersion,
        path,
        converged,
        Caps(*(sorted(origins[mode] for mode in modes) for modes in caps)),
        is_found and path[-1] > 0,
    )


def _describe(
    outcome: Outcome,
    origins: list[int],
    active: list[np.ndarray],
    sizes: tuple[int, ...],
    settings: Settings,
) -> tuple[list[Clustering], Leaves]:
    """Give both levels; the fit's modes are `origins`, with the `active` indices."""
    problem, fit = outcome.problem, outcome.refinement.fit

    def on_all(values: np.ndarray, mode: int, fill: float) -> np.ndarray:
        if mode == len(sizes):
            return values
        filled = np.full(sizes[mode], fill, dtype=values.dtype)
        filled[active[mode]] = values
        return filled

    trees = dict(zip(problem.groups, outcome.trees, strict=True))
    group_of = {mode: group for group in problem.groups for mode in group.modes}
    groups = {group_of.get(m, Group((m,), "auto")) for m in range(len(sizes))}
    clusterings: dict[int, Clustering] = {}
    placings: dict[int, Placing] = {}
    for group in groups:
        first, members = group.modes[0], fit.sizes(group)
        overlap = count_overlap(problem, fit, group) if group in trees else 1.0
        placing = Placing(
            problem.roles(group),
            members,
            size_power=float(not group.given),
            overlap=overlap,
            is_mirrored=first in problem.mirrored,
            even_share=0 if settings.degree_correction else 1 / sizes[first],
        )
        clustering = Clustering(np.arange(sizes[first]), None, active[first], None)
        if group in trees:
            weights = fitted_memberships(problem, fit, group, overlap)
            clustering = Clustering(
                on_all(fit.labels[first], first, int(members.argmax())),
                _spread(weights, active[first], sizes[first]),
                np.arange(len(members)),
                trees[group].linkage() if len(members) > 1 else None,
            )
        for mode in group.modes:
            clusterings[origins[mode]], placings[origins[mode]] = clustering, placing

    relations = [
        FittedRelation(
            core._replace(modes=tuple(origins[mode] for mode in core.modes)),
            1.0 if relation is problem.joint else outcome.unit,
            relation.units and list(map(on_all, relation.units, core.modes, (1, 1))),
        )
        for core, relation in zip(fit.cores, problem.relations, strict=True)
    ]
    weighing = outcome.weighing.on_all(active, sizes)
    leaves = Leaves(
        [
            on_all(fit.labels[m], m, fit.labels[m].max() + 1)
            for m in np.argsort(origins)
        ],
        relations,
        [placings[mode] for mode in range(len(sizes))],
        weighing._replace(layers=origins[weighing.layers]),
        is_signed=len(origins) > len(sizes),
    )
    return [clusterings[mode] for mode in range(len(sizes))], leaves


def _with_lifts(
    tensor: Tensor, clusterings: list[Clustering], leaves: Leaves
) -> FittedModel:
    labels = [clustering.labels for clustering in clusterings]
    lifts = None if tensor.is_signed else Lifts.fit(tensor, labels)
    return FittedModel(clusterings, leaves, lifts)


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
        shares = [
            (sums / sums.sum()).astype(">f4").tobytes() for sums in scaled.degrees
        ]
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
    root = np.zeros(1, dtype=np.intp)
    clusterings = [
        Clustering(root.repeat(size), certain(size), root, None)
        if mode in clustered
        else Clustering(np.arange(size), None, root, None)
        for mode, size in enumerate(tensor.shape)
    ]
    weighing = Weighing("raw" if settings.counts == "auto" else settings.counts)
    placings: list[Placing | None] = [Placing([], np.ones(1))] * tensor.order
    leaves = Leaves([], [], placings, weighing, tensor.is_signed)
    return Estimate(_with_lifts(tensor, clusterings, leaves), weighing)
