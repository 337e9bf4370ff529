"""Variational EM for memberships and rates, at fixed numbers of clusters."""

from typing import Any

import numpy as np
from scipy.special import xlogy

from sktbm._algorithms.block_model.model import (
    PSEUDO_COUNT,
    PSEUDO_MEMBERS,
    Blocks,
    Fit,
    Memberships,
    Problem,
    entropy,
    outer,
    unfolded,
)

# Memberships below this fraction of their row's largest are set to zero, which lets
# a pass skip nearly all combinations of clusters.
_NEGLIGIBLE = 1e-3
_FIRST_STEP = 0.8
_SMALLEST_STEP = 0.05


def run_em(
    problem: Problem,
    memberships: Memberships,
    max_iter: int,
    tol: float,
    patience: int = 1,
) -> Fit:
    """Sweep until `patience` sweeps in a row gain at most `tol` per index.

    Shared modes are updated all at once, which can overshoot. A sweep that lowers
    the bound is therefore undone, and tried again with a shorter step.
    """
    first_mode = problem.groups[0].modes[0]
    any_shared = any(len(group.modes) > 1 for group in problem.groups)
    least_gain = tol * sum(map(len, memberships))
    profiles = problem.profiles(memberships, first_mode)
    blocks = problem.blocks(memberships, first_mode, profiles)
    bounds, step, n_idle = [lower_bound(blocks, memberships)], _FIRST_STEP, 0
    while len(bounds) <= max_iter and n_idle < patience:
        trial = _sweep(problem, memberships, profiles, step)
        trial_profiles = problem.profiles(trial, first_mode)
        trial_blocks = problem.blocks(trial, first_mode, trial_profiles)
        bound = lower_bound(trial_blocks, trial)
        gain = bound - bounds[-1]
        if gain >= 0:
            memberships, profiles, blocks = trial, trial_profiles, trial_blocks
        elif any_shared and step > _SMALLEST_STEP and gain < -least_gain:
            step /= 2
            continue
        bounds.append(max(bound, bounds[-1]))
        n_idle = n_idle + 1 if gain <= least_gain else 0
    return Fit(memberships, blocks, bounds, converged=n_idle == patience)


def lower_bound(blocks: Blocks, memberships: Memberships) -> float:
    """Give the variational bound, less the terms that no clustering changes."""
    smoothed = blocks.observed + PSEUDO_COUNT
    bound = float(np.vdot(smoothed, np.log(blocks.rates)))
    for weights in memberships:
        logs = log_proportions(weights)
        bound += weights.sum(axis=0) @ logs + entropy(weights)
        bound += PSEUDO_MEMBERS * (logs + np.log(len(logs))).sum()
    return bound


def bound_offset(problem: Problem) -> float:
    """Give the terms that `lower_bound` leaves out."""
    total = problem.total / problem.dispersion
    activities = sum(
        xlogy(degrees, shares).sum()
        for degrees, shares in zip(problem.degrees, problem.shares, strict=True)
    )
    constant = problem.tensor.log_factorials(problem.dispersion)
    return float(
        activities / problem.dispersion + xlogy(total, total) - total - constant
    )


def log_proportions(weights: np.ndarray) -> np.ndarray:
    """Give the log of each cluster's share of the indices."""
    sizes = weights.sum(axis=0) + PSEUDO_MEMBERS
    return np.log(sizes / sizes.sum())


def evidence_terms(blocks: Blocks, mode: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the log rates along `mode`, and each cluster's count per unit of share."""
    rates = unfolded(blocks.rates, mode)
    others = outer(blocks.masses[:mode] + blocks.masses[mode + 1 :], blocks.total)
    return np.log(rates).T, rates @ others.ravel()


def posterior(log_weights: np.ndarray) -> np.ndarray:
    """Turn each row of log weights into probabilities."""
    shifted = log_weights - log_weights.max(axis=1, keepdims=True)
    return _pruned(np.exp(np.maximum(shifted, -50)), 1.0)


def _pruned(weights: np.ndarray, largest: Any) -> np.ndarray:
    weights *= weights >= _NEGLIGIBLE * largest
    return weights / weights.sum(axis=1, keepdims=True)


def _sweep(
    problem: Problem, memberships: Memberships, first_profiles: Any, step: float
) -> Memberships:
    memberships = list(memberships)
    for place, group in enumerate(problem.groups):
        weights = memberships[place]
        if weights.shape[1] == 1:
            continue
        log_weights, blocks = log_proportions(weights), None
        for mode in group.modes:
            is_first = mode == problem.groups[0].modes[0]
            profiles = (
                first_profiles if is_first else problem.profiles(memberships, mode)
            )
            blocks = blocks or problem.blocks(memberships, mode, profiles)
            log_rates, intensities = evidence_terms(blocks, mode)
            log_weights = log_weights + profiles @ (log_rates / problem.dispersion)
            log_weights -= np.outer(problem.shares[mode], intensities)
        updated = posterior(log_weights)
        if len(group.modes) > 1:
            # What the update rules out goes at once if little of it is left.
            updated = step * updated + (1 - step) * weights * (
                (updated > 0) | (weights > 0.25)
            )
            updated = _pruned(updated, updated.max(axis=1, keepdims=True))
        memberships[place] = updated
    return memberships
