"""One group's view of the model: its slices are drawn from a mixture of clusters."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.partition import (
    Core,
    Group,
    Labels,
    indicator,
    product_at,
)
from sktbm._algorithms.block_model.problem import Axis, Problem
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
    """Profiles in CSR form, in events, with those of a group's axes side by side."""

    starts: np.ndarray
    columns: np.ndarray
    counts: np.ndarray
    # Of shape (axes, rows): each row's share of its axis.
    shares: np.ndarray


class Mixture(NamedTuple):
    """The clusters' summed profiles, stored by column, and what rating a row needs."""

    starts: np.ndarray
    clusters: np.ndarray
    counts: np.ndarray
    # For each column: its axis, and the prior's events per unit of a cluster's mass.
    axes: np.ndarray
    priors: np.ndarray
    # Of shape (axes, clusters): the clusters' shares of their axis, and their events.
    masses: np.ndarray
    totals: np.ndarray
    sizes: np.ndarray
    # For each axis.
    weights: np.ndarray
    concentrations: np.ndarray
    n_events: np.ndarray


class _Gains(NamedTuple):
    """By column, how much likelier an event is in a block than in an empty one."""

    starts: np.ndarray
    clusters: np.ndarray
    # Logs, measured from the column's floor.
    logs: np.ndarray
    floors: np.ndarray
    log_sizes: np.ndarray
    intensities: np.ndarray


class _Ranking(NamedTuple):
    """The rows from `first` to `last`, their `labels`, and their best clusters."""

    labels: np.ndarray
    first: int
    last: int
    best: np.ndarray
    scores: np.ndarray


# The profiles of some axes side by side, and for each the clusters of its columns.
Joined = tuple[sp.csr_array, list[np.ndarray]]


def _index_profiles(problem: Problem, labels: Labels, group: Group) -> Joined:
    """Sum a group's slices by the other modes' clusters, in all its pairs at once."""
    matrices, columns, bins, width = [], [], [], 0
    for pair, position in problem.sides(group):
        clusters = labels[pair.modes[1 - position]]
        columns.append(np.arange(clusters.max() + 1)[None])
        bins.append(width + clusters)
        width += columns[-1].size
    if bins:
        all_bins = np.concatenate(bins, dtype=np.int32)
        matrices.append(sum_columns(problem.adjacency(group), all_bins))
    for axis in problem.axes_of(group)[len(bins) :]:
        joint = problem.marginals[axis.marginal]
        by_axis = [labels[mode] for mode in joint.modes]
        matrix, cells = joint.tensor.profiles(by_axis, axis.position)
        matrices.append(matrix)
        columns.append(cells)
    return side_by_side(matrices), columns


def side_by_side(matrices: Sequence[sp.csr_array]) -> sp.csr_array:
    """Join matrices that have the same rows."""
    return sp.hstack(matrices, format="csr") if len(matrices) > 1 else matrices[0]


def _as_mixture(
    profiles: Joined,
    axes: Sequence[Axis],
    cores: Sequence[Core],
    labels: np.ndarray,
    shares: np.ndarray,
    masses: Sequence[list[np.ndarray]],
) -> tuple[Rows, Mixture]:
    """Sum the `profiles`, which are used up, by cluster; `masses` go by `axes`."""
    matrix, columns = profiles
    cores = [cores[axis.marginal] for axis in axes]
    concentrations = np.array([core.concentration for core in cores])
    dispersions = np.array([core.dispersion for core in cores])
    axis_of = np.repeat(np.arange(len(axes)), [cells.shape[1] for cells in columns])
    matrix.data /= dispersions[axis_of][matrix.indices]

    group_masses, volumes = [], []
    for axis, of_table, cells in zip(axes, masses, columns, strict=True):
        others = list(of_table)
        group_masses.append(others.pop(axis.position))
        volumes.append(product_at(others, cells))
    sums = (indicator(labels) @ matrix).tocsc()
    starts, clusters, counts, totals = _tabulate(sums, axis_of, len(axes))
    mixture = Mixture(
        starts,
        clusters,
        counts,
        axes=axis_of,
        priors=concentrations[axis_of] * np.concatenate(volumes),
        masses=np.array(group_masses),
        totals=totals,
        sizes=np.bincount(labels).astype(np.float64),
        weights=np.array([axis.weight for axis in axes], dtype=np.float64),
        concentrations=concentrations,
        n_events=totals.sum(axis=1),
    )
    return Rows(matrix.indptr, matrix.indices, matrix.data, shares), mixture


def of_indices(
    problem: Problem, labels: Labels, group: Group, cores: Sequence[Core]
) -> tuple[Rows, Mixture]:
    """See a group as a mixture, with the other clusters fixed, in events as `cores`."""
    axes, shares, masses = problem.axes_of(group), [], []
    for axis in axes:
        marginal = problem.marginals[axis.marginal]
        shares.append(marginal.cells.shares[axis.position])
        masses.append(marginal.masses(labels))
    profiles, clusters = _index_profiles(problem, labels, group), labels[group.modes[0]]
    return _as_mixture(profiles, axes, cores, clusters, np.array(shares), masses)


def cluster_profiles(cores: Sequence[Core], axes: Sequence[Axis]) -> Joined:
    """Unfold the cores along a group's `axes`, with a row per cluster."""
    cells, sums, columns, width = [], [], [], 0
    for place, position, _ in axes:
        core = cores[place]
        others = np.delete(core.coords, position, axis=0)
        shape = np.delete(list(map(len, core.masses)), position).tolist()
        if len(others) == 1:
            known, numbers = np.arange(shape[0])[None], others[0]
        else:
            known, numbers = distinct_cells(others, shape)
        cells.append(np.array([core.coords[position], width + numbers], dtype=np.int32))
        sums.append(core.sums)
        columns.append(known)
        width += known.shape[1]
    first = axes[0]
    shape = len(cores[first.marginal].masses[first.position]), width
    return sp.csr_array((np.hstack(sums), tuple(np.hstack(cells))), shape), columns


def of_clusters(
    cores: Sequence[Core], axes: Sequence[Axis]
) -> tuple[Rows, Mixture, list[np.ndarray]]:
    """Do as `of_indices` on the cores, with a row per cluster; give the columns too."""
    masses = [cores[axis.marginal].masses for axis in axes]
    shares = np.array([cores[axis.marginal].masses[axis.position] for axis in axes])
    profiles, clusters = cluster_profiles(cores, axes), np.arange(shares.shape[1])
    rows, mixture = _as_mixture(profiles, axes, cores, clusters, shares, masses)
    return rows, mixture, profiles[1]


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
    gains = _log_gains(mixture, n_kept)
    best = np.zeros((len(labels), n_best), dtype=np.int32)
    scores = np.full(best.shape, -np.inf)

    def rate(span: slice) -> None:
        ranking = _Ranking(labels, span.start, span.stop, best, scores)
        _rate_home(rows, mixture, gains.floors, ranking, np.zeros(len(mixture.weights)))
        sums, met = np.zeros(n_clusters), np.arange(n_clusters + 1)
        _rate_rivals(rows, gains, ranking, sums, met, np.full(n_clusters, -1))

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
    sums: sp.csc_array, axes: np.ndarray, n_axes: int
) -> tuple[np.ndarray, ...]:
    """Pad the well-filled columns, and total each cluster by axis."""
    n_clusters, lengths = sums.shape[0], np.diff(sums.indptr)
    if n_clusters <= _FEW_CLUSTERS:
        lengths[lengths >= _FULL_FROM * n_clusters] = n_clusters
    starts = np.append(0, np.cumsum(lengths))
    clusters, counts = np.empty(starts[-1], dtype=np.uint32), np.zeros(starts[-1])
    totals = np.zeros((n_axes, n_clusters))
    _fill_table(
        sums.indptr, sums.indices, sums.data, axes, starts, clusters, counts, totals
    )
    return starts, clusters, counts, totals


@compiled
def _fill_table(
    old_starts: np.ndarray,
    old_clusters: np.ndarray,
    old_counts: np.ndarray,
    axes: np.ndarray,
    starts: np.ndarray,
    clusters: np.ndarray,
    counts: np.ndarray,
    totals: np.ndarray,
) -> None:
    n_clusters = totals.shape[1]
    for column in range(len(axes)):
        begin, length = starts[column], starts[column + 1] - starts[column]
        for place in range(length):
            clusters[begin + place] = place
        for old in range(old_starts[column], old_starts[column + 1]):
            cluster = old_clusters[old]
            new = begin + (
                cluster if length == n_clusters else old - old_starts[column]
            )
            clusters[new], counts[new] = cluster, old_counts[old]
            totals[axes[column], cluster] += old_counts[old]


@helper
def _rank(cluster: np.intp, score: float, best: np.ndarray, scores: np.ndarray) -> None:
    """Insert a cluster into a ranking whose last it beats."""
    rank = len(best) - 1
    while rank and score > scores[rank - 1]:
        best[rank], scores[rank] = best[rank - 1], scores[rank - 1]
        rank -= 1
    best[rank], scores[rank] = cluster, score


def _log_gains(mixture: Mixture, n_kept: int) -> _Gains:
    """Keep each column's `n_kept` highest gains; the next is its floor."""
    starts = np.append(0, np.cumsum(np.minimum(np.diff(mixture.starts), n_kept)))
    gains = _Gains(
        starts,
        clusters=np.empty(starts[-1], dtype=np.uint32),
        logs=np.empty(starts[-1]),
        floors=np.zeros(len(mixture.axes)),
        log_sizes=np.log(mixture.sizes),
        intensities=_intensities(mixture),
    )
    _fill_gains(mixture, gains, np.empty(n_kept + 1, np.int32), np.empty(n_kept + 1))
    return gains


@compiled
def _fill_gains(
    mixture: Mixture, gains: _Gains, best: np.ndarray, ratios: np.ndarray
) -> None:
    n_kept = len(best) - 1
    for column in range(len(mixture.axes)):
        begin, axis = mixture.starts[column], mixture.axes[column]
        length = mixture.starts[column + 1] - begin
        if length > n_kept:
            for place in range(len(ratios)):
                ratios[place] = -1
        for place in range(length):
            cluster = np.intp(mixture.clusters[begin + place])
            count, mass = mixture.counts[begin + place], mixture.masses[axis, cluster]
            ratio = count / (mixture.priors[column] * mass) if count else 0.0
            if length <= n_kept:
                best[place], ratios[place] = cluster, ratio
            elif ratio > ratios[-1]:
                _rank(cluster, ratio, best, ratios)
        weight, begin = mixture.weights[axis], gains.starts[column]
        if length > n_kept:
            gains.floors[column] = weight * math.log(1 + ratios[-1])
        for place in range(gains.starts[column + 1] - begin):
            gain = weight * math.log(1 + ratios[place]) if ratios[place] else 0.0
            gains.clusters[begin + place] = best[place]
            gains.logs[begin + place] = gain - gains.floors[column]


def _intensities(mixture: Mixture) -> np.ndarray:
    """Give the clusters' weighted events per share; alike if degrees are fitted."""
    n_events = mixture.n_events[:, None]
    concentrations = mixture.concentrations[:, None]
    raw = np.where(
        mixture.masses > _NO_MASS,
        mixture.totals / np.maximum(mixture.masses, _NO_MASS),
        n_events,
    )
    return mixture.weights[:, None] * _shrunk(raw, concentrations, n_events)


@helper
def _shrunk(intensity: Any, concentration: Any, n_events: Any) -> Any:
    return (intensity + concentration) * n_events / (n_events + concentration)


@compiled
def _rate_home(
    rows: Rows,
    mixture: Mixture,
    floors: np.ndarray,
    ranking: _Ranking,
    degrees: np.ndarray,
) -> None:
    """Rate each row by the rest of its cluster: leave it out."""
    masses, sizes, weights = mixture.masses, mixture.sizes, mixture.weights
    for row in range(ranking.first, ranking.last):
        home, score = ranking.labels[row], 0.0
        if home < 0 or sizes[home] <= 1:
            continue
        for entry in range(
            np.uint64(rows.starts[row]), np.uint64(rows.starts[row + 1])
        ):
            column, count = np.uint64(rows.columns[entry]), rows.counts[entry]
            axis = mixture.axes[column]
            mass = masses[axis, home] - rows.shares[axis, row]
            block = find(mixture.starts, mixture.clusters, column, home, len(sizes))
            rest = mixture.counts[block] - count
            if rest > 1e-9 * count and mass > 0:
                gain = math.log(1 + rest / (mixture.priors[column] * mass))
                score += count * max(weights[axis] * gain - floors[column], 0.0)
            degrees[axis] += count
        for axis in range(len(masses)):
            total = mixture.totals[axis, home] - degrees[axis]
            share, n_events = rows.shares[axis, row], mixture.n_events[axis]
            mass, degrees[axis] = masses[axis, home] - share, 0
            intensity = total / mass if mass > _NO_MASS else n_events
            shrunk = _shrunk(intensity, mixture.concentrations[axis], n_events)
            score -= share * (weights[axis] * shrunk)
        ranking.best[row, 0] = home
        ranking.scores[row, 0] = math.log(sizes[home] - 1) + score


@compiled
def _rate_rivals(
    rows: Rows,
    gains: _Gains,
    ranking: _Ranking,
    sums: np.ndarray,
    met: np.ndarray,
    last_row: np.ndarray,
) -> None:
    """Rank the other clusters beside each row's home."""
    n_axes, n_clusters = gains.intensities.shape
    for row in range(ranking.first, ranking.last):
        home, n_met, meets_all = ranking.labels[row], 0, n_clusters <= _FEW_CLUSTERS
        for entry in range(
            np.uint64(rows.starts[row]), np.uint64(rows.starts[row + 1])
        ):
            column, count = np.uint64(rows.columns[entry]), rows.counts[entry]
            begin = np.uint64(gains.starts[column])
            end = np.uint64(gains.starts[column + np.uint64(1)])
            if end - begin == n_clusters:
                meets_all = True
                for cluster in range(np.uint64(n_clusters)):
                    sums[cluster] += count * gains.logs[begin + cluster]
            else:
                for block in range(begin, end):
                    rival = gains.clusters[block]
                    sums[rival] += count * gains.logs[block]
                    # An append without a branch: only a new rival keeps its slot.
                    met[np.uint64(n_met)] = rival
                    n_met += last_row[rival] != row
                    last_row[rival] = row
        best, scores = ranking.best[row], ranking.scores[row]
        for place in range(n_clusters if meets_all else n_met):
            rival = np.uint64(place if meets_all else met[place])
            score, sums[rival] = sums[rival] + gains.log_sizes[rival], 0.0
            for axis in range(n_axes):
                score -= rows.shares[axis, row] * gains.intensities[axis, rival]
            if score > scores[-1] and rival != home:
                _rank(np.intp(rival), score, best, scores)
