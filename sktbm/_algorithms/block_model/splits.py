"""Halve each cluster, across the direction in which its members differ most."""

import numpy as np

from sktbm._algorithms.block_model.evidence import evaluate
from sktbm._algorithms.block_model.merges import merge_losses
from sktbm._algorithms.block_model.mixture import of_indices
from sktbm._algorithms.block_model.model import (
    Fit,
    Group,
    Labels,
    consecutive,
    indicator,
    relabelled,
)
from sktbm._algorithms.block_model.problem import Problem
from sktbm._tensor.compiler import compiled
from sktbm._tensor.threads import map_threads, row_spans

# A rough direction is enough, since moves follow.
_POWER_STEPS = 8


def halve_by_embedding(
    points: np.ndarray, labels: np.ndarray, rng: np.random.Generator, n_threads: int
) -> np.ndarray:
    """Split by an embedding, which shows parts that differ only in each other."""
    members, scores = indicator(labels), rng.standard_normal(len(labels))

    def score(span: slice) -> None:
        firsts, axis = (
            members.indptr[span.start : span.stop + 1],
            np.empty_like(points[0]),
        )
        _point_axes(points, firsts, members.indices, scores, axis)

    parts = row_spans(members.indptr, cost=_POWER_STEPS * points.shape[1])
    map_threads(score, parts, n_threads)
    return consecutive(2 * labels + (scores > 0))


def halve_by_profile(
    problem: Problem, fit: Fit, group: Group, rng: np.random.Generator
) -> np.ndarray:
    """Split by the profiles, which show what no aggregate of two modes does."""
    own = fit.labels[group.modes[0]]
    rows, mixture = of_indices(problem, fit.labels, group, fit.cores)
    members, scores = indicator(own), rng.standard_normal(len(own))
    width, degrees = len(mixture.roles), np.zeros(len(own))

    def score(span: slice) -> None:
        firsts = members.indptr[span.start : span.stop + 1]
        scratch = np.zeros(width), np.zeros(width), np.empty(width, dtype=np.uint64)
        _profile_axes(*rows[:3], firsts, members.indices, scores, degrees, *scratch)

    ends = np.cumsum([0, *members @ np.diff(rows.starts)])
    map_threads(score, row_spans(ends, 2 * _POWER_STEPS), problem.n_threads)
    return consecutive(2 * own + (scores > 0))


def promising(problem: Problem, fit: Fit, halved: Labels) -> Labels:
    """Undo the splits whose halves explain nothing as they stand."""
    for group in problem.groups:
        if fit.count(group) >= group.given:
            own = halved[group.modes[0]]
            parent_of = np.empty(own.max() + 1, dtype=np.intp)
            parent_of[own] = fit.labels[group.modes[0]]
            firsts = np.flatnonzero(np.diff(parent_of) == 0)
            pairs = np.column_stack([firsts, firsts + 1])
            split = evaluate(problem, relabelled(fit.labels, group, own), fit)
            losses = merge_losses(problem, split, group, pairs).sum(axis=0)
            del split  # Or two cores of the largest size would be held at once.
            is_undone = np.isin(own, pairs[losses <= 0, 1])
            halved = relabelled(halved, group, own - is_undone)
    return halved


@compiled
def _point_axes(
    points: np.ndarray,
    firsts: np.ndarray,
    members: np.ndarray,
    scores: np.ndarray,
    axis: np.ndarray,
) -> None:
    """Turn random `scores` into each cluster's first principal component."""
    for cluster in range(len(firsts) - 1):
        rows = members[firsts[cluster] : firsts[cluster + 1]]
        for step in range(_POWER_STEPS + 1):
            mean, norm = 0.0, 1e-30
            for row in rows:
                mean += scores[row] / len(rows)
            for row in rows:
                scores[row] -= mean
                norm = max(norm, abs(scores[row]))
            if step == _POWER_STEPS:
                break
            for place in range(len(axis)):
                axis[place] = 0
            for row in rows:
                weight = np.float32(scores[row] / norm)
                for place in range(len(axis)):
                    axis[place] += weight * points[row, place]
            for row in rows:
                total = np.float32(0)
                for place in range(len(axis)):
                    total += axis[place] * points[row, place]
                scores[row] = total


@compiled
def _profile_axes(
    starts: np.ndarray,
    columns: np.ndarray,
    counts: np.ndarray,
    firsts: np.ndarray,
    members: np.ndarray,
    scores: np.ndarray,
    degrees: np.ndarray,
    totals: np.ndarray,
    axis: np.ndarray,
    used: np.ndarray,
) -> None:
    """Turn random `scores` into each cluster's first axis, by reciprocal averaging."""
    for cluster in range(len(firsts) - 1):
        rows = members[firsts[cluster] : firsts[cluster + 1]]
        total, n_used = 1e-300, 0
        for row in rows:
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                column = np.uint64(columns[entry])
                if totals[column] == 0:
                    used[n_used] = column
                    n_used += 1
                totals[column] += counts[entry]
                degrees[row] += counts[entry]
            total += degrees[row]
        for step in range(_POWER_STEPS + 1):
            mean, norm = 0.0, 1e-300
            for row in rows:
                mean += scores[row] * degrees[row] / total
            for row in rows:
                scores[row] -= mean
                norm = max(norm, abs(scores[row]))
            if step == _POWER_STEPS:
                break
            for row in rows:
                weight = scores[row] / norm
                for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                    axis[np.uint64(columns[entry])] += weight * counts[entry]
            for place in range(n_used):
                axis[used[place]] /= totals[used[place]]
            for row in rows:
                score = 0.0
                for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                    score += axis[np.uint64(columns[entry])] * counts[entry]
                scores[row] = score / degrees[row] if degrees[row] else 0.0
            for place in range(n_used):
                axis[used[place]] = 0
        for place in range(n_used):
            totals[used[place]] = 0
