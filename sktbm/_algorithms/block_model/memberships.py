"""How likely a slice is to be in each cluster, given all other labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.counts import Weighing, damp, observation_sizes
from sktbm._algorithms.block_model.evidence import reassessed
from sktbm._algorithms.block_model.mixture import (
    Mixture,
    Rows,
    likeliest,
    of_clusters,
    of_indices,
    side_by_side,
)
from sktbm._algorithms.block_model.model import Core, Fit, Group
from sktbm._algorithms.block_model.problem import Problem, Role
from sktbm._tensor import Tensor
from sktbm._tensor.profiles import locate_cells
from sktbm._tensor.transforms import split_signs

# A slice keeps this many clusters at most, and none below this share of its likeliest.
_MOST_KEPT = 16
_NEGLIGIBLE = 1e-3


def fitted_memberships(problem: Problem, fit: Fit, group: Group) -> sp.csr_array:
    """Give the memberships of a group; each index is likeliest in its own cluster."""
    labels = fit.labels[group.modes[0]]
    if not labels.any():
        return _certain(len(labels))
    rows, mixture = of_indices(problem, fit.labels, group, fit.cores)
    best, scores = _shortlist(rows, mixture, problem.n_threads)
    # A move that was not made, such as that of a last member, becomes a near tie.
    held = np.flatnonzero(best[:, 0] != labels)
    is_own = (best[held] == labels[held, None]) & (scores[held] > -np.inf)
    places = np.where(is_own.any(axis=1), is_own.argmax(axis=1), -1)
    best[held, places], scores[held, places] = labels[held], 0
    scores[best != labels[:, None]] -= 1e-9
    return _posterior(best, scores / _overlap(problem, fit, group), len(mixture.sizes))


def describe_classifier(
    problem: Problem,
    fit: Fit,
    mode: int,
    origins: Sequence[int],
    active: Sequence[np.ndarray],
    shape: tuple[int, ...],
    unit: float,
) -> dict[str, Any]:
    """Collect what `memberships_of` needs to place new slices along `mode`.

    The fit's modes are the caller's `origins`, with the `active` indices of `shape`.
    """
    origins = list(origins)
    (group,) = (own for own in problem.groups if mode in own.modes)
    if mode in problem.mirrored:
        # The first of its mirror images has stood for it.
        first = group.modes[0]
        origins[first], origins[mode], mode = origins[mode], origins[first], first

    def spread(own: np.ndarray, along: int, fill: float) -> np.ndarray:
        if along == len(shape):
            return own
        filled = np.full(shape[along], fill, dtype=own.dtype)
        filled[active[along]] = own
        return filled

    relations = []
    for place, axis, weight in problem.roles(group):
        core, relation = fit.cores[place], problem.relations[place]
        if core.modes[axis] == mode:
            axes = np.argsort([origins[own] for own in core.modes]).tolist()
            modes = tuple(origins[core.modes[a]] for a in axes)
            masses = [core.masses[a] for a in axes]
            core = core._replace(modes=modes, coords=core.coords[axes], masses=masses)
            other = relation.modes[1 - axis]
            units = relation.units and spread(relation.units[1 - axis], other, 1)
            scale = 1.0 if relation is problem.joint else unit
            relations.append((tuple(core), weight, scale, units))
    # An index that was empty gets a bin that no block has, so it tells nothing.
    labels = [spread(own, m, own.max() + 1) for m, own in enumerate(fit.labels)]
    return {
        "labels": [labels[own] for own in np.argsort(origins)],
        "relations": relations,
        "sizes": fit.sizes(group).astype(np.float64),
        "overlap": _overlap(problem, fit, group),
    }


def memberships_of(
    tensor: Tensor, mode: int, classifier: dict[str, Any]
) -> sp.csr_array:
    """Give the memberships of slices along `mode`, with all parameters held fixed."""
    if len(classifier["sizes"]) == 1:
        return _certain(tensor.shape[mode])
    tensor = split_signs(tensor) if classifier["is_signed"] else tensor
    weighing = Weighing(*classifier["weighing"])
    if np.ndim(weighing.unit) and weighing.layers == mode:
        weighing = weighing._replace(unit=tensor.slice_minima(mode))
    tensor = weighing.apply(tensor)

    cores, roles, matrices, shares = [], [], [], []
    for place, (fields, weight, _, _) in enumerate(classifier["relations"]):
        cores.append(Core(*fields))
        roles.append(Role(place, cores[-1].modes.index(mode), weight))
    _, mixture, columns = of_clusters(cores, roles)
    for core, (place, axis, _), known in zip(cores, roles, columns, strict=True):
        *_, scale, units = classifier["relations"][place]
        sums = (
            tensor.aggregate(core.modes) if len(core.modes) < tensor.order else tensor
        )
        if units is not None and sums.n_entries:
            both = [units * scale] * 2
            both[axis] = np.maximum(observation_sizes(sums, axis), units.min() * scale)
            sums, scale = damp(sums, both), 1
        labels = [classifier["labels"][own] for own in core.modes]
        profiles, cells = sums.profiles(labels, axis)
        places = locate_cells(cells, known)
        seen = profiles[:, np.flatnonzero(places >= 0)]
        indices = places[places >= 0].astype(seen.indices.dtype)[seen.indices]
        stored = seen.data / (scale * core.dispersion), indices, seen.indptr
        matrices.append(sp.csr_array(stored, (seen.shape[0], known.shape[1])))
        shares.append(profiles.sum(axis=1) / (scale * core.sums.sum()))
    matrix = side_by_side(matrices)
    rows = Rows(matrix.indptr, matrix.indices, matrix.data, np.array(shares))
    if classifier["even_share"]:
        rows.shares[:] = classifier["even_share"]
    mixture = mixture._replace(sizes=np.array(classifier["sizes"]))
    best, scores = _shortlist(rows, mixture, tensor.n_threads)
    return _posterior(best, scores / classifier["overlap"], len(mixture.sizes))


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


def _overlap(problem: Problem, fit: Fit, group: Group) -> float:
    """Tell how many times the relations say the same about a group.

    The joint tensor holds all that its pairs do, so their sum is too sure of itself.
    """
    if not problem.has_joint(group):
        return 1.0
    unsplit = reassessed(fit.merged(group, np.zeros(fit.count(group), dtype=np.intp)))
    both = zip(fit.cores_of(group), unsplit.cores_of(group), strict=True)
    gains = [max(core.evidence - rest.evidence, 0) for core, rest in both]
    return sum(gains) / max(gains) if any(gains) else 1.0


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
