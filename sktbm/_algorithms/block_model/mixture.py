"""One group's view of the model: its slices are drawn from a mixture of clusters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.evidence import Fit
from sktbm._algorithms.block_model.model import (
    Group,
    Labels,
    Problem,
    indicator,
    product_at,
)
from sktbm._tensor import Tensor
from sktbm._tensor.compiler import compiled, helper
from sktbm._tensor.threads import map_threads, row_spans

# Up to this many clusters, rating a row against all of them is the quickest way.
_FEW_CLUSTERS = 256
# Beyond that, a search weighs only this many of the clusters that favour a column most.
_RIVALS = 8
# Of few clusters, a column that this share use stores all, zeros too, since a loop
# without indices is several times as fast.
_FULL_FROM = 1 / 4


class Rows(NamedTuple):
    """Profiles in CSR form, side by side for shared modes; each mode is a *role*."""

    starts: np.ndarray
    columns: np.ndarray
    counts: np.ndarray
    # Of shape (roles, rows): each row's share of its mode.
    shares: np.ndarray


class Mixture(NamedTuple):
    """The clusters' summed profiles, stored by column, and what rating a row needs."""

    starts: np.ndarray
    clusters: np.ndarray
    counts: np.ndarray
    # For each column: its role, and the prior's events per unit of a cluster's mass.
    roles: np.ndarray
    priors: np.ndarray
    # Of shape (roles, clusters): the clusters' shares of their mode, and their events.
    masses: np.ndarray
    totals: np.ndarray
    sizes: np.ndarray
    # The weight of a cluster's log size, as a prior, beside the events' log likelihood.
    size_power: float
    concentration: float
    n_events: float


def side_by_side(
    tensor: Tensor, labels: Labels, modes: tuple[int, ...]
) -> tuple[sp.csr_array, list[np.ndarray]]:
    """Join the profiles of shared modes, a pass for each; give the columns of each."""
    matrices, columns = zip(
        *(tensor.profiles(labels, mode) for mode in modes), strict=True
    )
    joined = sp.hstack(matrices, format="csr") if len(modes) > 1 else matrices[0]
    return joined, list(columns)


def as_mixture(
    profiles: tuple[sp.csr_array, list[np.ndarray]],
    modes: tuple[int, ...],
    labels: np.ndarray,
    shares: Sequence[np.ndarray],
    masses: Sequence[np.ndarray],
    fit: Fit,
    by_size: bool,
) -> tuple[Rows, Mixture]:
    """Sum the `profiles` of the shared `modes` by cluster, in events as in `fit`.

    The profiles are used up. With `by_size`, large clusters attract rows.
    """
    matrix, columns = profiles
    matrix.data /= fit.dispersion
    own_shares, own_masses = (
        np.array([by[m] for m in modes]) for by in (shares, masses)
    )
    rows = Rows(matrix.indptr, matrix.indices, matrix.data, own_shares)
    volumes = [
        product_at([*masses[:mode], *masses[mode + 1 :]], own)
        for mode, own in zip(modes, columns, strict=True)
    ]
    roles = np.repeat(np.arange(len(modes)), list(map(len, volumes)))
    sums = (indicator(labels) @ matrix).tocsc()
    starts, clusters, counts, totals = _tabulate(
        sums.indptr, sums.indices, sums.data, roles, *own_masses.shape
    )
    return rows, Mixture(
        starts,
        clusters,
        counts,
        roles,
        fit.concentration * np.concatenate(volumes),
        own_masses,
        totals,
        np.bincount(labels).astype(np.float64),
        float(by_size * fit.copies),
        fit.concentration,
        totals[0].sum(),
    )


def of_indices(
    problem: Problem, labels: Labels, group: Group, fit: Fit
) -> tuple[Rows, Mixture]:
    """See a group as a mixture, with the other clusters fixed: a pass per mode."""
    profiles = side_by_side(problem.tensor, labels, group.modes)
    own, masses = labels[group.modes[0]], problem.masses(labels)
    return as_mixture(
        profiles,
        group.modes,
        own,
        problem.shares,
        masses,
        fit,
        not group.given,
    )


def of_clusters(fit: Fit, modes: tuple[int, ...]) -> tuple[Rows, Mixture, np.ndarray]:
    """Do the same on the core, with a row per cluster; give the first columns too."""
    core, masses = fit.blocks.core, fit.blocks.masses
    clusters = [np.arange(size) for size in core.shape]
    profiles = side_by_side(core, clusters, modes)
    rows, mixture = as_mixture(
        profiles,
        modes,
        clusters[modes[0]],
        masses,
        masses,
        fit,
        True,
    )
    return rows, mixture, profiles[1][0]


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
    gains = _log_gains(
        mixture, n_clusters if exact or n_clusters <= _FEW_CLUSTERS else _RIVALS
    )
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
        if length > n_kept:
            floors[column] = math.log(1 + ratios[-1])
        for place in range(min(length, n_kept)):
            clusters[starts[column] + place] = best[place]
            gains[starts[column] + place] = math.log(1 + ratios[place]) - floors[column]
    return starts, clusters, gains, floors


@helper
def _intensity(
    total: float, mass: float, concentration: float, n_events: float
) -> float:
    """Give a cluster's events per unit of share; alike if degrees are fitted."""
    own = total / mass if mass > 1e-12 else n_events
    return (own + concentration) * n_events / (n_events + concentration)


@helper
def _score_without(
    rows: Rows, row: int, mixture: Mixture, own: int, floors: np.ndarray
) -> float:
    """Rate a row by the rest of its own cluster, so that it cannot vouch for itself."""
    row_starts, columns, row_counts, shares = rows
    starts, clusters, counts, roles, priors, masses, totals, sizes = mixture[:8]
    score, entry = 0.0, row_starts[row]
    for role in range(len(masses)):
        mass, total = masses[role, own] - shares[role, row], totals[role, own]
        while entry < row_starts[row + 1] and roles[columns[entry]] == role:
            column, count = columns[entry], row_counts[entry]
            rest = counts[find(starts, clusters, column, own, len(sizes))] - count
            if rest > 1e-9 * count and mass > 0:
                gain = math.log(1 + rest / (priors[column] * mass)) - floors[column]
                score += count * max(gain, 0)
            total, entry = total - count, entry + 1
        score -= shares[role, row] * _intensity(
            total, mass, mixture.concentration, mixture.n_events
        )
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
    masses, totals, sizes, size_power, concentration, n_events = mixture[5:]
    n_roles, n_clusters = masses.shape
    log_sizes, intensities = size_power * np.log(sizes), np.empty(masses.shape)
    for role in range(n_roles):
        for cluster in range(n_clusters):
            intensities[role, cluster] = _intensity(
                totals[role, cluster], masses[role, cluster], concentration, n_events
            )
    sums, met = np.zeros(n_clusters), np.arange(n_clusters + 1)
    last_row = np.full(n_clusters, -1)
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
                rows, row, mixture, own, floors
            )
        for place in range(n_clusters if meets_all else n_met):
            rival = np.uint64(place if meets_all else met[place])
            score, sums[rival] = sums[rival] + log_sizes[rival], 0.0
            for role in range(n_roles):
                score -= shares[role, row] * intensities[role, rival]
            if score > own_scores[-1] and rival != own:
                _rank(rival, score, own_best, own_scores)
