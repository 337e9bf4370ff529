"""Move single indices to the cluster that raises the evidence most."""

import math
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.block_model.evidence import (
    composite_evidence,
    evaluate,
    log_rising,
)
from sktbm._algorithms.block_model.mixture import (
    Mixture,
    Rows,
    find,
    likeliest,
    of_indices,
)
from sktbm._algorithms.block_model.partition import Fit, Labels, relabelled
from sktbm._algorithms.block_model.problem import Problem
from sktbm._tensor.compiler import compiled

# A sweep that lowers the evidence is tried again with a quarter of its moves, down to
# this share.
_LEAST_SHARE = 1 / 16


class Refinement(NamedTuple):
    """A fit, the evidence at each step towards it, and whether that levelled off."""

    fit: Fit
    path: list[float]
    converged: bool


def move(
    problem: Problem,
    fit: Fit,
    n_sweeps: int,
    rng: np.random.Generator,
    share: float = 1,
) -> Fit:
    """Sweep over all groups a few times, making a random `share` of the good moves."""
    labels = fit.labels
    for _ in range(n_sweeps):
        before, labels = labels, _sweep(problem, labels, fit, rng, share)
        if labels is before:
            break
    if labels is fit.labels:
        return fit
    return evaluate(problem, labels, fit)


def refine(
    problem: Problem, fit: Fit, max_iter: int, tol: float, rng: np.random.Generator
) -> Refinement:
    """Sweep until two sweeps in a row gain at most `tol` per index.

    Indices of shared modes move without seeing each other's moves, so a sweep can
    overshoot. It is then undone, and is no step.
    """
    least_gain = tol * sum(map(problem.size, problem.groups))
    path = [composite_evidence(problem.groups, fit)]
    share, n_idle, is_still = 1.0, 0, False
    while len(path) <= max_iter and n_idle < 2:
        # After a whole sweep that moved nothing, the next is known to move nothing.
        trial = fit if is_still else move(problem, fit, 1, rng, share)
        is_still = trial is fit and share == 1
        evidence = composite_evidence(problem.groups, trial)
        if evidence < path[-1]:
            share /= 4
            if share < _LEAST_SHARE:
                return Refinement(fit, path, converged=True)
            continue
        n_idle = n_idle + 1 if evidence - path[-1] <= least_gain else 0
        fit = trial
        path.append(evidence)
    return Refinement(fit, path, converged=n_idle == 2)


def _sweep(
    problem: Problem, labels: Labels, fit: Fit, rng: np.random.Generator, share: float
) -> Labels:
    """Give new labels, or the same list if no index moves.

    Threads propose a cluster for every index. The few that would leave their own are
    then tested and moved one by one, since moves in small clusters affect each other.
    """
    for group in problem.groups:
        clusters = labels[group.modes[0]].copy()
        if not clusters.any():
            continue
        rows, mixture = of_indices(problem, labels, group, fit.cores)
        best, scores = likeliest(rows, mixture, clusters, 1, problem.n_threads)
        leaving = (best[:, 0] != clusters) & (scores[:, 0] > -np.inf)
        movers = rng.permutation(np.flatnonzero(leaving))
        movers = movers[: math.ceil(share * len(movers))]
        degrees = np.zeros(len(mixture.weights))
        if _move_in_turn(rows, mixture, clusters, movers, best[movers, 0], degrees):
            labels = relabelled(labels, group, clusters)
        del rows, mixture  # Or two groups' profiles would be held at once.
    return labels


@compiled
def _move_in_turn(
    rows: Rows,
    mixture: Mixture,
    labels: np.ndarray,
    movers: np.ndarray,
    targets: np.ndarray,
    degrees: np.ndarray,
) -> int:
    """Compare the Gamma-Poisson predictives of a row at home and in its target."""
    columns, row_counts, shares = rows.columns, rows.counts, rows.shares
    starts, clusters, counts = mixture.starts, mixture.clusters, mixture.counts
    axes, weights = mixture.axes, mixture.weights
    masses, totals, sizes = mixture.masses, mixture.totals, mixture.sizes
    n_axes, n_clusters = masses.shape
    n_moved = 0
    for turn in range(len(movers)):
        row = movers[turn]
        if sizes[labels[row]] == 1:
            continue
        entries = range(np.uint64(rows.starts[row]), np.uint64(rows.starts[row + 1]))
        # Sign -1 takes the row out and picks the better cluster; +1 puts it in there.
        for sign in range(-1, 2, 2):
            home = labels[row]
            sizes[home] += sign
            for axis in range(n_axes):
                masses[axis, home] = max(
                    masses[axis, home] + sign * shares[axis, row], 0.0
                )
            for entry in entries:
                column, count = np.uint64(columns[entry]), sign * row_counts[entry]
                totals[axes[column], home] += count
                # A block that was not stored stays empty until the next sweep.
                block = find(starts, clusters, column, home, n_clusters)
                if block >= 0:
                    counts[block] = max(counts[block] + count, 0.0)
            if sign > 0:
                break
            gain = 0.0
            for option in range(2):
                cluster = targets[turn] if option else home
                score = math.log(sizes[cluster])
                for entry in entries:
                    column, count = np.uint64(columns[entry]), row_counts[entry]
                    axis = axes[column]
                    block = find(starts, clusters, column, cluster, n_clusters)
                    mass = masses[axis, cluster] + shares[axis, row]
                    prior = mixture.priors[column] * mass
                    held = counts[block] if block >= 0 else 0.0
                    score += weights[axis] * log_rising(held + prior, count)
                    degrees[axis] += count
                for axis in range(n_axes):
                    mass, share = masses[axis, cluster], shares[axis, row]
                    if share > 0:
                        prior = mixture.concentrations[axis] * (mass + share)
                        exposure = mass + prior / mixture.n_events[axis]
                        score -= weights[axis] * (
                            (totals[axis, cluster] + prior)
                            * math.log1p(share / exposure)
                            + degrees[axis] * math.log(exposure + share)
                        )
                    degrees[axis] = 0
                gain = score - gain  # In the end, the target's less the home's.
            if gain > 0:
                labels[row] = targets[turn]
                n_moved += 1
    return n_moved
