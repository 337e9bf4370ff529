"""The fitted parameters in the form that users read, and what follows from them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model import budget
from sktbm._algorithms.block_model.em import (
    bound_offset,
    evidence_terms,
    log_proportions,
    posterior,
)
from sktbm._algorithms.block_model.fitting import Settings, fit_block_model
from sktbm._algorithms.block_model.model import Fit, Group, outer
from sktbm._tensor import Tensor
from sktbm._tensor.threads import spans


class Estimate(NamedTuple):
    """A fit on the caller's own indices; the lists have one item per mode."""

    memberships: list[np.ndarray | None]
    labels: list[np.ndarray]
    activity: list[np.ndarray]
    # Each index's membership of each cluster, times the activity that it has there.
    loadings: list[np.ndarray | None]
    core: np.ndarray
    counts: str
    dispersion: float
    bounds: list[float]
    converged: bool
    capped_modes: list[int]
    found_structure: bool
    # What `memberships_of` needs, as arrays and numbers.
    classifier: dict[str, Any]


def estimate(
    tensor: Tensor,
    groups: Sequence[Group],
    mode: int,
    settings: Settings,
    rng: np.random.Generator,
    report: Callable[[Fit], None],
) -> Estimate:
    """Fit the block model to any tensor, for the sake of `mode` above all."""
    if not tensor.n_entries:
        return _nothing_to_fit(tensor, groups, settings)
    # The full search takes thousands of passes, too many to send through a scheduler.
    tensor = tensor.in_memory_up_to(budget.HURRY_FROM)
    shape, is_signed = tensor.shape, tensor.is_signed
    groups = sorted(groups, key=lambda group: mode in group.modes)
    active = [np.arange(shape[group.modes[0]]) for group in groups]
    if settings.degree_correction:
        # An empty slice has activity 0 and says nothing, so the fit leaves it out.
        for place, (modes, count) in enumerate(groups):
            indices = np.flatnonzero(sum(tensor.slice_sums(m, power=0) for m in modes))
            active[place] = indices
            groups[place] = Group(modes, count and min(count, len(indices)))
            for member in modes:
                tensor = tensor.take_slices(member, indices)
    outcome = fit_block_model(
        tensor.split_signs() if is_signed else tensor, groups, settings, rng, report
    )
    problem, fit = outcome.problem, outcome.fit

    memberships: list[np.ndarray | None] = [None] * len(shape)
    activity = [np.ones(size) for size in shape]
    loadings = list(memberships)
    masses = list(activity)
    for group, indices, weights in zip(groups, active, fit.memberships, strict=True):
        for member in group.modes:
            full = np.tile(weights.mean(axis=0), (shape[member], 1))
            full[indices] = weights
            shares = np.zeros(shape[member])
            shares[indices] = problem.shares[member]
            memberships[member] = full
            activity[member], loading = _relative_to_clusters(shares, full)
            loadings[member], masses[member] = loading, loading.sum(axis=0)

    unit = math.ldexp(problem.dispersion, outcome.exponent)
    sums = fit.blocks.observed @ [1, -1] if is_signed else fit.blocks.observed
    volumes = outer(masses)
    log_rates, intensities = evidence_terms(fit.blocks, mode)
    offset = bound_offset(problem)
    return Estimate(
        memberships,
        _labels(memberships, shape),
        activity,
        loadings,
        core=sums / np.where(volumes > 0, volumes, np.inf) * unit,
        counts=outcome.counts,
        dispersion=unit,
        bounds=[bound + offset for bound in fit.bounds],
        converged=fit.converged,
        capped_modes=outcome.capped_modes,
        found_structure=outcome.found_structure,
        classifier={
            "is_signed": is_signed,
            "exponent": outcome.exponent,
            "log_rates": log_rates / problem.dispersion,
            "per_count": intensities / problem.total * settings.degree_correction,
            "per_slice": log_proportions(fit.memberships[-1])
            - intensities / shape[mode] * (not settings.degree_correction),
        },
    )


def memberships_of(
    tensor: Tensor,
    mode: int,
    memberships: Sequence[np.ndarray | None],
    counts: str,
    classifier: dict[str, Any],
) -> np.ndarray:
    """Give the memberships of slices along `mode`, with all parameters held fixed."""
    if len(classifier["per_slice"]) == 1:
        return np.ones((tensor.shape[mode], 1))
    if classifier["is_signed"]:
        tensor, memberships = tensor.split_signs(), [*memberships, None]
    tensor = tensor.with_counts(counts).scaled_down(classifier["exponent"])
    factors = [
        sp.eye_array(size, format="csr") if weights is None else weights
        for weights, size in zip(memberships, tensor.shape, strict=True)
    ]
    evidence = (
        tensor.contract(factors, mode, allow_sparse=True) @ classifier["log_rates"]
    )
    evidence -= np.outer(tensor.slice_sums(mode), classifier["per_count"])
    return posterior(evidence + classifier["per_slice"])


def expected_values(
    coords: np.ndarray, core: np.ndarray, loadings: Sequence[np.ndarray | None]
) -> np.ndarray:
    """Average the core over the memberships of each cell, times its activities."""
    fixed = [mode for mode, weights in enumerate(loadings) if weights is None]
    soft = [(m, weights) for m, weights in enumerate(loadings) if weights is not None]
    core = np.moveaxis(core, fixed, range(len(fixed)))
    width = math.prod(core.shape[len(fixed) :])
    means = np.empty(coords.shape[1])
    for span in spans(len(means), (1 << 20) // width):
        cells = coords[:, span]
        blocks = core[tuple(cells[fixed])]
        blocks = np.broadcast_to(blocks, (cells.shape[1], *core.shape[len(fixed) :]))
        for mode, weights in soft:
            blocks = np.einsum("ca,ca...->c...", weights[cells[mode]], blocks)
        means[span] = blocks
    return means


def _labels(
    memberships: Sequence[np.ndarray | None], shape: Sequence[int]
) -> list[np.ndarray]:
    return [
        np.arange(size) if weights is None else weights.argmax(axis=1)
        for weights, size in zip(memberships, shape, strict=True)
    ]


def _relative_to_clusters(
    shares: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the activities, which average 1 in each cluster, and the loadings."""
    labels = weights.argmax(axis=1)
    means = np.bincount(labels, shares) / np.bincount(labels)
    # A cluster of a shared group may be idle in one of its modes.
    units = np.where(means > 0, means, shares.mean())
    activity = np.where(means[labels] > 0, shares / units[labels], 1.0)
    return activity, weights * shares[:, None] / units


def _nothing_to_fit(
    tensor: Tensor, groups: Sequence[Group], settings: Settings
) -> Estimate:
    clustered = {member for group in groups for member in group.modes}
    memberships = [
        np.ones((size, 1)) if member in clustered else None
        for member, size in enumerate(tensor.shape)
    ]
    labels = _labels(memberships, tensor.shape)
    return Estimate(
        memberships,
        labels,
        [np.ones(size) for size in tensor.shape],
        memberships,
        core=np.zeros([each.max() + 1 for each in labels]),
        counts="raw" if settings.counts == "auto" else settings.counts,
        dispersion=1.0,
        bounds=[0.0],
        converged=True,
        capped_modes=[],
        found_structure=False,
        classifier={"is_signed": False, "per_slice": np.zeros(1)},
    )
