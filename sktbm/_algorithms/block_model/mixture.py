"""One group's view of the model: its slices are drawn from a mixture of clusters."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.model import (
    Core,
    Group,
    Labels,
    indicator,
    product_at,
)
from sktbm._algorithms.block_model.problem import Problem, Role
from sktbm._tensor.blocks import sum_columns
from sktbm._tensor.compiler import compiled, helper
from sktbm._tensor.profiles import distinct_cells
from sktbm._tensor.threads import map_threads, row_spans

# Up to this many clusters, rating a row against all of them is the quickest way.
_FEW_CLUSTERS = 256
# Beyond that, a search weighs only this many of the clusters that favour a column most.
_RIVALS = 8
# Of few clusters, a column that this share use stores all, zeros too, since a loop
# without indices is several times as fast.
_FULL_FROM = 1 / 4
# A smaller mass is what rounding leaves of none.
_NO_MASS = 1e-12


class Rows(NamedTuple):
    """Profiles in CSR form, in events, with those of a group's roles side by side."""

    starts: np.ndarray
    columns: np.ndarray
    counts: np.ndarray
    # Of shape (roles, rows): each row's share of its axis.
    shares: np.ndarray


class Mixture(NamedTuple):
    """The clusters' summed profiles, stored by column, and what rating a row needs."""

    starts: np.ndarray
    clusters: np.ndarray
    counts: np.ndarray
    # For each column: its role, and the prior's events per unit of a cluster's mass.
    roles: np.ndarray
    priors: np.ndarray
    # Of shape (roles, clusters): the clusters' shares of their axis, and their events.
    masses: np.ndarray
    totals: np.ndarray
    sizes: np.ndarray
    # The weight of a cluster's log size, as a prior, beside the events' log likelihood.
    size_power: float
    # For each role.
    weights: np.ndarray
    concentrations: np.ndarray
    n_events: np.ndarray


# The profiles of some roles side by side, and for each the clusters of its columns.
Joined = tuple[sp.csr_array, list[np.ndarray]]


def profiles_of(problem: Problem, labels: Labels, group: Group) -> Joined:
    """Sum a group's slices by the other modes' clusters, in all its pairs at once."""
    matrices, columns = [], []
    if problem.pairs:
        pairs, partners = problem.adjacency(group)
        columns = [np.arange(labels[mode].max() + 1)[None] for mode in partners]
        firsts = np.cumsum([0, *(own.size for own in columns)])
        bins = [labels[mode] + firsts[place] for place, mode in enumerate(partners)]
        sums = sum_columns(pairs, np.concatenate(bins, dtype=np.int32))
        matrices.append(sums)
    for place, axis, _ in problem.roles(group)[len(columns) :]:
        joint = problem.relations[place]
        matrix, cells = joint.tensor.profiles([labels[m] for m in joint.modes], axis)
        matrices.append(matrix)
        columns.append(cells)
    return side_by_side(matrices), columns


def side_by_side(matrices: Sequence[sp.csr_array]) -> sp.csr_array:
    """Join matrices that have the same rows."""
    return sp.hstack(matrices, format="csr") if len(matrices) > 1 else matrices[0]


def as_mixture(
    profiles: Joined,
    roles: Sequence[Role],
    cores: Sequence[Core],
    labels: np.ndarray,
    shares: np.ndarray,
    masses: Sequence[Sequence[np.ndarray]],
    by_size: bool,
) -> tuple[Rows, Mixture]:
    """Sum the `profiles`, which are used up, by cluster; `masses` go by role and axis.

    With `by_size`, large clusters attract rows.
    """
    matrix, columns = profiles
    _, axes, weights = zip(*roles, strict=True)
    cores = [cores[role.relation] for role in roles]
    concentrations = np.array([core.concentration for core in cores])
    role_of = np.repeat(np.arange(len(roles)), [own.shape[1] for own in columns])
    matrix.data /= np.array([core.dispersion for core in cores])[role_of][
        matrix.indices
    ]
    volumes = [
        product_at([*own[:axis], *own[axis + 1 :]], cells)
        for own, axis, cells in zip(masses, axes, columns, strict=True)
    ]
    own_masses = np.array([own[axis] for own, axis in zip(masses, axes, strict=True)])
    sums = (indicator(labels) @ matrix).tocsc()
    starts, clusters, counts, totals = _tabulate(sums, role_of, len(roles))
    return Rows(matrix.indptr, matrix.indices, matrix.data, shares), Mixture(
        starts,
        clusters,
        counts,
        role_of,
        concentrations[role_of] * np.concatenate(volumes),
        own_masses,
        totals,
        np.bincount(labels).astype(np.float64),
        float(by_size),
        np.array(weights, dtype=np.float64),
        concentrations,
        totals.sum(axis=1),
    )


def of_indices(
    problem: Problem, labels: Labels, group: Group, cores: Sequence[Core]
) -> tuple[Rows, Mixture]:
    """See a group as a mixture, with the other clusters fixed, in events as `cores`."""
    roles = problem.roles(group)
    relations = [problem.relations[role.relation] for role in roles]
    return as_mixture(
        profiles_of(problem, labels, group),
        roles,
        cores,
        labels[group.modes[0]],
        np.array(
            [r.shares[role.axis] for r, role in zip(relations, roles, strict=True)]
        ),
        [relation.masses(labels) for relation in relations],
        not group.given,
    )


def of_clusters(
    cores: Sequence[Core], roles: Sequence[Role]
) -> tuple[Rows, Mixture, list[np.ndarray]]:
    """Do the same on the cores, with a row per cluster; give the columns too."""
    cells, sums, columns, width = [], [], [], 0
    for place, axis, _ in roles:
        core = cores[place]
        others = np.delete(core.coords, axis, axis=0)
        if len(others) == 1:
            known, numbers = np.arange(len(core.masses[1 - axis]))[None], others[0]
        else:
            shape = np.delete(list(map(len, core.masses)), axis).tolist()
            known, numbers = distinct_cells(others, shape)
        cells.append(np.array([core.coords[axis], width + numbers], dtype=np.int32))
        sums.append(core.sums)
        columns.append(known)
        width += known.shape[1]
    masses = [cores[role.relation].masses for role in roles]
    shares = np.array([own[role.axis] for own, role in zip(masses, roles, strict=True)])
    count = shares.shape[1]
    matrix = sp.csr_array((np.hstack(sums), tuple(np.hstack(cells))), (count, width))
    profiles = matrix, columns
    view = as_mixture(profiles, roles, cores, np.arange(count), shares, masses, True)
    return *view, columns


def likeliest(
    rows: Rows,
    mixture: Mixture,
    labels: np.ndarray,
    n_best: int,
    n_threads: int,
    exact: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's `n_best` clusters, best first, and their log posteriors.

    A row is first taken out of the cluster that `labels` names, unless that is -1.
    The posteriors are up to a constant per row, and -inf where no cluster is left.
    """
    n_clusters = len(mixture.sizes)
    n_kept = n_clusters if exact or n_clusters <= _FEW_CLUSTERS else _RIVALS
    *gains, floors = _log_gains(mixture, n_kept)
    best = np.zeros((len(labels), n_best), dtype=np.int32)
    scores = np.full(best.shape, -np.inf)
    log_sizes = mixture.size_power * np.log(mixture.sizes)
    intensities = _intensities(mixture)

    def rate(span: slice) -> None:
        first, last = span.start, span.stop
        degrees = np.zeros(len(mixture.weights))
        _rate_own(rows, mixture, floors, labels, first, last, best, scores, degrees)
        scratch = (
            np.zeros(n_clusters),
            np.arange(n_clusters + 1),
            np.full(n_clusters, -1),
        )
        _rate_rivals(
            *rows,
            *gains,
            log_sizes,
            intensities,
            labels,
            first,
            last,
            best,
            scores,
            *scratch,
        )

    map_threads(rate, row_spans(rows.starts, cost=4), n_threads)
    return best, scores


@helper
def find(
    starts: np.ndarray,
    clusters: np.ndarray,
    column: np.uint64,
    cluster: int,
    n_clusters: int,
) -> int:
    """Locate a block in a mixture; -1 if it is not stored."""
    low, end = starts[column], starts[column + np.uint64(1)]
    if end - low == n_clusters:
        return low + cluster
    length = end - low
    while length > 1:
        half = length >> 1
        low += half * (clusters[np.uint64(low + half)] <= cluster)
        length -= half
    return low if length and clusters[low] == cluster else -1


def _tabulate(
    sums: sp.csc_array, roles: np.ndarray, n_roles: int
) -> tuple[np.ndarray, ...]:
    """Pad the well-filled columns, and total each cluster by role."""
    n_clusters, lengths = sums.shape[0], np.diff(sums.indptr)
    if n_clusters <= _FEW_CLUSTERS:
        lengths[lengths >= _FULL_FROM * n_clusters] = n_clusters
    starts = np.append(0, np.cumsum(lengths))
    clusters, counts = np.empty(starts[-1], dtype=np.uint32), np.zeros(starts[-1])
    table = starts, clusters, counts, np.zeros((n_roles, n_clusters))
    _fill_table(sums.indptr, sums.indices, sums.data, roles, *table)
    return table


@compiled
def _fill_table(
    old_starts: np.ndarray,
    old_clusters: np.ndarray,
    old_counts: np.ndarray,
    roles: np.ndarray,
    starts: np.ndarray,
    clusters: np.ndarray,
    counts: np.ndarray,
    totals: np.ndarray,
) -> None:
    n_clusters = totals.shape[1]
    for column in range(len(roles)):
        begin, length = starts[column], starts[column + 1] - starts[column]
        for place in range(length):
            clusters[begin + place] = place
        for old in range(old_starts[column], old_starts[column + 1]):
            cluster = old_clusters[old]
            new = begin + (
                cluster if length == n_clusters else old - old_starts[column]
            )
            clusters[new], counts[new] = cluster, old_counts[old]
            totals[roles[column], cluster] += old_counts[old]


@helper
def _rank(cluster: np.intp, score: float, best: np.ndarray, scores: np.ndarray) -> None:
    """Insert a cluster into a ranking whose last it beats."""
    rank = len(best) - 1
    while rank and score > scores[rank - 1]:
        best[rank], scores[rank] = best[rank - 1], scores[rank - 1]
        rank -= 1
    best[rank], scores[rank] = cluster, score


def _log_gains(mixture: Mixture, n_kept: int) -> tuple[np.ndarray, ...]:
    """Give how much likelier an event is in each block than in an empty one, as a log.

    A longer column keeps its `n_kept` highest, measured from the next: its floor.
    """
    starts = np.append(0, np.cumsum(np.minimum(np.diff(mixture.starts), n_kept)))
    clusters, gains = np.empty(starts[-1], dtype=np.uint32), np.empty(starts[-1])
    table = starts, clusters, gains, np.zeros(len(mixture.roles))
    ranking = np.empty(n_kept + 1, dtype=np.int32), np.empty(n_kept + 1)
    _fill_gains(*mixture[:6], mixture.weights, *table, *ranking)
    return table


@compiled
def _fill_gains(
    old_starts: np.ndarray,
    old_clusters: np.ndarray,
    counts: np.ndarray,
    roles: np.ndarray,
    priors: np.ndarray,
    masses: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    clusters: np.ndarray,
    gains: np.ndarray,
    floors: np.ndarray,
    best: np.ndarray,
    ratios: np.ndarray,
) -> None:
    n_kept = len(best) - 1
    for column in range(len(roles)):
        begin, length = old_starts[column], old_starts[column + 1] - old_starts[column]
        if length > n_kept:
            for place in range(len(ratios)):
                ratios[place] = -1
        for place in range(length):
            cluster, count = np.intp(old_clusters[begin + place]), counts[begin + place]
            ratio = (
                count / (priors[column] * masses[roles[column], cluster])
                if count
                else 0.0
            )
            if length <= n_kept:
                best[place], ratios[place] = cluster, ratio
            elif ratio > ratios[-1]:
                _rank(cluster, ratio, best, ratios)
        weight = weights[roles[column]]
        if length > n_kept:
            floors[column] = weight * math.log(1 + ratios[-1])
        for place in range(starts[column + 1] - starts[column]):
            clusters[starts[column] + place] = best[place]
            gain = weight * math.log(1 + ratios[place]) if ratios[place] else 0.0
            gains[starts[column] + place] = gain - floors[column]


def _intensities(mixture: Mixture) -> np.ndarray:
    """Give the clusters' weighted events per share; alike if degrees are fitted."""
    n_events, concentrations = (
        mixture.n_events[:, None],
        mixture.concentrations[:, None],
    )
    own = np.where(
        mixture.masses > _NO_MASS,
        mixture.totals / np.maximum(mixture.masses, _NO_MASS),
        n_events,
    )
    return mixture.weights[:, None] * _shrunk(own, concentrations, n_events)


@helper
def _shrunk(intensity: Any, concentration: Any, n_events: Any) -> Any:
    return (intensity + concentration) * n_events / (n_events + concentration)


@compiled
def _rate_own(
    rows: Rows,
    mixture: Mixture,
    floors: np.ndarray,
    labels: np.ndarray,
    first: int,
    last: int,
    best: np.ndarray,
    scores: np.ndarray,
    degrees: np.ndarray,
) -> None:
    """Rate each row by the rest of its cluster, so that it cannot vouch for itself."""
    row_starts, columns, row_counts, shares = rows
    starts, clusters, counts, roles, priors = mixture[:5]
    masses, totals, sizes, size_power, weights, concentrations, n_events = mixture[5:]
    for row in range(first, last):
        own, score = labels[row], 0.0
        if own < 0 or sizes[own] <= 1:
            continue
        for entry in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
            column, count = np.uint64(columns[entry]), row_counts[entry]
            role = roles[column]
            mass = masses[role, own] - shares[role, row]
            rest = counts[find(starts, clusters, column, own, len(sizes))] - count
            if rest > 1e-9 * count and mass > 0:
                gain = weights[role] * math.log(1 + rest / (priors[column] * mass))
                score += count * max(gain - floors[column], 0.0)
            degrees[role] += count
        for role in range(len(masses)):
            total, share = totals[role, own] - degrees[role], shares[role, row]
            mass, degrees[role] = masses[role, own] - share, 0
            intensity = total / mass if mass > _NO_MASS else n_events[role]
            shrunk = _shrunk(intensity, concentrations[role], n_events[role])
            score -= share * (weights[role] * shrunk)
        best[row, 0] = own
        scores[row, 0] = size_power * math.log(sizes[own] - 1) + score


@compiled
def _rate_rivals(
    row_starts: np.ndarray,
    columns: np.ndarray,
    row_counts: np.ndarray,
    shares: np.ndarray,
    starts: np.ndarray,
    clusters: np.ndarray,
    gains: np.ndarray,
    log_sizes: np.ndarray,
    intensities: np.ndarray,
    labels: np.ndarray,
    first: int,
    last: int,
    best: np.ndarray,
    scores: np.ndarray,
    sums: np.ndarray,
    met: np.ndarray,
    last_row: np.ndarray,
) -> None:
    """Rank the other clusters beside each row's own."""
    n_roles, n_clusters = intensities.shape
    for row in range(first, last):
        own, n_met, meets_all = labels[row], 0, n_clusters <= _FEW_CLUSTERS
        for entry in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
            column, count = np.uint64(columns[entry]), row_counts[entry]
            begin, end = (
                np.uint64(starts[column]),
                np.uint64(starts[column + np.uint64(1)]),
            )
            if end - begin == n_clusters:
                meets_all = True
                for cluster in range(np.uint64(n_clusters)):
                    sums[cluster] += count * gains[begin + cluster]
            else:
                for block in range(begin, end):
                    rival = clusters[block]
                    sums[rival] += count * gains[block]
                    met[np.uint64(n_met)] = rival
                    n_met += last_row[rival] != row
                    last_row[rival] = row
        own_best, own_scores = best[row], scores[row]
        for place in range(n_clusters if meets_all else n_met):
            rival = np.uint64(place if meets_all else met[place])
            score, sums[rival] = sums[rival] + log_sizes[rival], 0.0
            for role in range(n_roles):
                score -= shares[role, row] * intensities[role, rival]
            if score > own_scores[-1] and rival != own:
                _rank(np.intp(rival), score, own_best, own_scores)
