"""One group's view of the model: its slices are drawn from a mixture of clusters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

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
# Beyond that, a search weighs only this many of the clusters that favour a column most,
# unless clusters × entries are so few that the exact rating takes no time.
_RIVALS = 8
_CHEAP = 1 << 26
# Of few clusters, a column that this share use stores all, zeros too, since a loop
# without indices is several times as fast.
_FULL_FROM = 1 / 4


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
    starts, clusters, counts, totals = _tabulate(
        sums.indptr, sums.indices, sums.data, role_of, *own_masses.shape
    )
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
    is_cheap = n_clusters <= max(_FEW_CLUSTERS, _CHEAP // max(len(rows.counts), 1))
    gains = _log_gains(mixture, n_clusters if exact or is_cheap else _RIVALS)
    best = np.zeros((len(labels), n_best), dtype=np.int32)
    scores = np.full(best.shape, -np.inf)
    map_threads(
        lambda span: _rate(
            rows, mixture, gains, labels, span.start, span.stop, best, scores
        ),
        row_spans(rows.starts, cost=4),
        n_threads,
    )
    return best, scores


@helper
def find(
    starts: np.ndarray, clusters: np.ndarray, column: int, cluster: int, n_clusters: int
) -> int:
    """Locate a block in a mixture; -1 if it is not stored."""
    low, end = starts[column], starts[column + 1]
    if end - low == n_clusters:
        return low + cluster
    length = end - low
    while length > 1:
        half = length >> 1
        low += half * (clusters[np.uint64(low + half)] <= cluster)
        length -= half
    return low if length and clusters[low] == cluster else -1


@compiled
def _tabulate(
    old_starts: np.ndarray,
    old_clusters: np.ndarray,
    old_counts: np.ndarray,
    roles: np.ndarray,
    n_roles: int,
    n_clusters: int,
) -> tuple[np.ndarray, ...]:
    """Pad the well-filled columns of a CSC array, and total each cluster by role."""
    starts = np.zeros(len(old_starts), dtype=np.int64)
    for column in range(len(roles)):
        length = old_starts[column + 1] - old_starts[column]
        is_full = n_clusters <= _FEW_CLUSTERS and length >= _FULL_FROM * n_clusters
        starts[column + 1] = starts[column] + (n_clusters if is_full else length)
    clusters, counts = np.empty(starts[-1], dtype=np.uint32), np.zeros(starts[-1])
    totals = np.zeros((n_roles, n_clusters))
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
    return starts, clusters, counts, totals


@helper
def _rank(cluster: int, score: float, best: np.ndarray, scores: np.ndarray) -> None:
    """Insert a cluster into a ranking whose last it beats."""
    rank = len(best) - 1
    while rank and score > scores[rank - 1]:
        best[rank], scores[rank] = best[rank - 1], scores[rank - 1]
        rank -= 1
    best[rank], scores[rank] = cluster, score


@compiled
def _log_gains(mixture: Mixture, n_kept: int) -> tuple[np.ndarray, ...]:
    """Give how much likelier an event is in each block than in an empty one, as a log.

    A longer column keeps its `n_kept` highest, measured from the next: its floor.
    """
    old_starts, old_clusters, counts, roles, priors, masses = mixture[:6]
    starts, floors = np.zeros_like(old_starts), np.zeros(len(roles))
    for column in range(len(roles)):
        length = old_starts[column + 1] - old_starts[column]
        starts[column + 1] = starts[column] + min(length, n_kept)
    clusters, gains = np.empty(starts[-1], dtype=np.uint32), np.empty(starts[-1])
    best, ratios = np.empty(n_kept + 1, dtype=np.intp), np.empty(n_kept + 1)
    for column in range(len(roles)):
        begin, length = old_starts[column], old_starts[column + 1] - old_starts[column]
        if length > n_kept:
            ratios[:] = -1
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
        weight = mixture.weights[roles[column]]
        if length > n_kept:
            floors[column] = weight * math.log(1 + ratios[-1])
        for place in range(min(length, n_kept)):
            clusters[starts[column] + place] = best[place]
            gain = weight * math.log(1 + ratios[place]) if ratios[place] else 0.0
            gains[starts[column] + place] = gain - floors[column]
    return starts, clusters, gains, floors


@helper
def _intensity(mixture: Mixture, role: int, total: float, mass: float) -> float:
    """Give a cluster's weighted events per unit share; alike if degrees are fitted."""
    concentration, n_events = mixture.concentrations[role], mixture.n_events[role]
    own = total / mass if mass > 1e-12 else n_events
    shrunk = (own + concentration) * n_events / (n_events + concentration)
    return mixture.weights[role] * shrunk


@helper
def _score_without(
    rows: Rows,
    row: int,
    mixture: Mixture,
    own: int,
    floors: np.ndarray,
    degrees: np.ndarray,
) -> float:
    """Rate a row by the rest of its own cluster, so that it cannot vouch for itself."""
    row_starts, columns, row_counts, shares = rows
    starts, clusters, counts, roles, priors, masses, totals, sizes = mixture[:8]
    score = 0.0
    for entry in range(row_starts[row], row_starts[row + 1]):
        column, count = columns[entry], row_counts[entry]
        role = roles[column]
        mass = masses[role, own] - shares[role, row]
        rest = counts[find(starts, clusters, column, own, len(sizes))] - count
        if rest > 1e-9 * count and mass > 0:
            gain = mixture.weights[role] * math.log(1 + rest / (priors[column] * mass))
            score += count * max(gain - floors[column], 0)
        degrees[role] += count
    for role in range(len(masses)):
        total, share = totals[role, own] - degrees[role], shares[role, row]
        score -= share * _intensity(mixture, role, total, masses[role, own] - share)
        degrees[role] = 0
    return score


@compiled
def _rate(
    rows: Rows,
    mixture: Mixture,
    log_gains: tuple[np.ndarray, ...],
    labels: np.ndarray,
    first: int,
    last: int,
    best: np.ndarray,
    scores: np.ndarray,
) -> None:
    row_starts, columns, row_counts, shares = rows
    starts, clusters, gains, floors = log_gains
    masses, totals, sizes, size_power = mixture[5:9]
    n_roles, n_clusters = masses.shape
    log_sizes, intensities = size_power * np.log(sizes), np.empty(masses.shape)
    for role in range(n_roles):
        for cluster in range(n_clusters):
            intensities[role, cluster] = _intensity(
                mixture, role, totals[role, cluster], masses[role, cluster]
            )
    sums, met = np.zeros(n_clusters), np.arange(n_clusters + 1)
    last_row, degrees = np.full(n_clusters, -1), np.zeros(n_roles)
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
        if own >= 0 and sizes[own] > 1:
            own_best[0] = own
            own_scores[0] = size_power * math.log(sizes[own] - 1) + _score_without(
                rows, row, mixture, own, floors, degrees
            )
        for place in range(n_clusters if meets_all else n_met):
            rival = np.uint64(place if meets_all else met[place])
            score, sums[rival] = sums[rival] + log_sizes[rival], 0.0
            for role in range(n_roles):
                score -= shares[role, row] * intensities[role, rival]
            if score > own_scores[-1] and rival != own:
                _rank(rival, score, own_best, own_scores)
