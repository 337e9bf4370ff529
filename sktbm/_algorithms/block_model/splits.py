"""Halve each cluster, across the direction in which its members differ most."""

from typing import Any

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
    map_threads(
        lambda span: _point_axes(
            points, members.indptr[span.start : span.stop + 1], members.indices, scores
        ),
        row_spans(members.indptr, cost=_POWER_STEPS * points.shape[1]),
        n_threads,
    )
    return consecutive(2 * labels + (scores > 0))


def halve_by_profile(
    problem: Problem, fit: Fit, group: Group, rng: np.random.Generator
) -> np.ndarray:
    """Split by the profiles, which show what no aggregate of two modes does."""
    own = fit.labels[group.modes[0]]
    rows, mixture = of_indices(problem, fit.labels, group, fit.cores)
    arrays = *rows[:3], len(mixture.roles)
    members, scores = indicator(own), rng.standard_normal(len(own))
    map_threads(
        lambda span: _profile_axes(
            arrays, members.indptr[span.start : span.stop + 1], members.indices, scores
        ),
        row_spans(np.cumsum([0, *members @ np.diff(rows.starts)]), 2 * _POWER_STEPS),
        problem.n_threads,
    )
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
    points: np.ndarray, firsts: np.ndarray, members: np.ndarray, scores: np.ndarray
) -> None:
    """Turn random `scores` into each cluster's first principal component."""
    for cluster in range(len(firsts) - 1):
        rows = members[firsts[cluster] : firsts[cluster + 1]]
        axis = np.zeros(points.shape[1], dtype=points.dtype)
        for step in range(_POWER_STEPS + 1):
            mean, norm = 0.0, 1e-30
            for row in rows:
                mean += scores[row] / len(rows)
            for row in rows:
                scores[row] -= mean
                norm = max(norm, abs(scores[row]))
            if step == _POWER_STEPS:
                break
            axis[:] = 0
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
    matrix: tuple[Any, ...], firsts: np.ndarray, members: np.ndarray, scores: np.ndarray
) -> None:
    """Turn random `scores` into each cluster's first axis, by reciprocal averaging."""
    starts, columns, counts, width = matrix
    totals, axis = np.zeros(width), np.zeros(width)
    used = np.empty(width, dtype=np.uint64)
    for cluster in range(len(firsts) - 1):
        rows = members[firsts[cluster] : firsts[cluster + 1]]
        degrees, n_used = np.zeros(len(rows)), 0
        for place, row in enumerate(rows):
            for entry in range(starts[row], starts[row + 1]):
                if totals[columns[entry]] == 0:
                    used[n_used] = columns[entry]
                    n_used += 1
                totals[columns[entry]] += counts[entry]
                degrees[place] += counts[entry]
        total = degrees.sum() + 1e-300
        for step in range(_POWER_STEPS + 1):
            mean, norm = 0.0, 1e-300
            for place, row in enumerate(rows):
                mean += scores[row] * degrees[place] / total
            for row in rows:
                scores[row] -= mean
                norm = max(norm, abs(scores[row]))
            if step == _POWER_STEPS:
                break
            for row in rows:
                weight = scores[row] / norm
                for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                    axis[np.uint64(columns[entry])] += weight * counts[entry]
            for column in used[:n_used]:
                axis[column] /= totals[column]
            for place, row in enumerate(rows):
                score = 0.0
                for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                    score += axis[np.uint64(columns[entry])] * counts[entry]
                scores[row] = score / degrees[place] if degrees[place] else 0
            for column in used[:n_used]:
                axis[column] = 0
        for column in used[:n_used]:
            totals[column] = 0
