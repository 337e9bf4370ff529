"""Halve each cluster, across the direction in which its members differ most."""

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.embedding import Spectra
from sktbm._algorithms.block_model.evidence import evaluate
from sktbm._algorithms.block_model.mixture import of_indices
from sktbm._algorithms.block_model.partition import (
    Fit,
    Group,
    Labels,
    consecutive,
    indicator,
    relabelled,
)
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.search.merges import core_losses
from sktbm._tensor.compiler import compiled
from sktbm._tensor.threads import map_threads, row_spans

# A rough direction is enough, since moves follow.
_POWER_STEPS = 8
_TINY = 1e-300
# Beyond this many clusters, moves between useless halves would double the time.
_MANY = 128
# Nor are so many halved again if they have fewer members than this, but for "finest".
_LEAST_MEMBERS = 8


def halve_clusters(
    problem: Problem, fit: Fit, kind: str, spectra: Spectra, rng: np.random.Generator
) -> Labels:
    """Halve the clusters of all groups, by their "embedding" or their "profile"."""
    labels = fit.labels
    for group in problem.groups:
        is_fine = fit.count(group) > max(_MANY, problem.size(group) / _LEAST_MEMBERS)
        if not fit.cores_of(group) or (is_fine and group.n_clusters != "finest"):
            continue
        if kind == "profile":
            halves = _halve_by_profile(problem, fit, group, rng)
        else:
            directions = spectra.of_kept_pairs(group).directions
            clusters = fit.labels[group.modes[0]]
            halves = halve_by_embedding(directions, clusters, rng, problem.n_threads)
        labels = relabelled(labels, group, halves)
    if max(map(fit.count, problem.groups)) > _MANY:
        return _promising(problem, fit, labels)
    return labels


def halve_by_embedding(
    embedding: np.ndarray, labels: np.ndarray, rng: np.random.Generator, n_threads: int
) -> np.ndarray:
    """Split by an embedding, which shows parts that differ only in each other."""
    if not embedding.size:
        return labels
    members, scores = indicator(labels), rng.standard_normal(len(labels))

    def score(span: slice) -> None:
        firsts = members.indptr[span.start : span.stop + 1]
        _principal_scores(
            embedding, firsts, members.indices, scores, np.empty_like(embedding[0])
        )

    parts = row_spans(members.indptr, cost=_POWER_STEPS * embedding.shape[1])
    map_threads(score, parts, n_threads)
    return consecutive(2 * labels + (scores > 0))


def _halve_by_profile(
    problem: Problem, fit: Fit, group: Group, rng: np.random.Generator
) -> np.ndarray:
    """Split by the profiles, which show what no aggregate of two modes does."""
    clusters = fit.labels[group.modes[0]]
    rows, mixture = of_indices(problem, fit.labels, group, fit.cores)
    members, scores = indicator(clusters), rng.standard_normal(len(clusters))
    shape = len(clusters), len(mixture.axes)
    matrix = sp.csr_array((rows.counts, rows.columns, rows.starts), shape)

    def score(span: slice) -> None:
        at = members.indices[members.indptr[span.start] : members.indptr[span.stop]]
        scores[at] = _correspondence_scores(
            matrix[at].tocsc(), clusters[at] - span.start, scores[at]
        )

    ends = np.cumsum([0, *members @ np.diff(rows.starts)])
    map_threads(score, row_spans(ends, 2 * _POWER_STEPS), problem.n_threads)
    return consecutive(2 * clusters + (scores > 0))


def _promising(problem: Problem, fit: Fit, halved: Labels) -> Labels:
    """Undo the splits whose halves explain nothing as they stand."""
    for group in problem.groups:
        if fit.cores_of(group):
            clusters = halved[group.modes[0]]
            parent_of = np.empty(clusters.max() + 1, dtype=np.intp)
            parent_of[clusters] = fit.labels[group.modes[0]]
            firsts = np.flatnonzero(np.diff(parent_of) == 0)
            if not len(firsts):
                continue
            pairs = np.column_stack([firsts, firsts + 1])
            split = evaluate(problem, relabelled(fit.labels, group, clusters), fit)
            # Among so many halves, some differ in a pair by chance. So here, unlike in
            # a merge, the joint table may outweigh the pairs.
            losses = sum(
                core_losses(core, group, pairs, problem.n_threads)
                for core in split.cores_of(group)
            )
            del split  # Or two cores of the largest size would be held at once.
            is_undone = np.isin(clusters, pairs[losses <= 0, 1])
            halved = relabelled(halved, group, clusters - is_undone)
    return halved


@compiled
def _principal_scores(
    embedding: np.ndarray,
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
                    axis[place] += weight * embedding[row, place]
            for row in rows:
                total = np.float32(0)
                for place in range(len(axis)):
                    total += axis[place] * embedding[row, place]
                scores[row] = total


def _correspondence_scores(
    matrix: sp.csc_array, labels: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """Find each cluster's first axis by reciprocal averaging; `labels` are sorted."""
    # Each cluster gets its own copy of a column, so that one product serves them all.
    owners, is_first = labels.take(matrix.indices), np.ones(matrix.nnz + 1, dtype=bool)
    is_first[1:-1] = owners[1:] != owners[:-1]
    is_first[matrix.indptr] = True
    starts = np.flatnonzero(is_first).astype(matrix.indptr.dtype)
    columns = sp.csr_array(
        (matrix.data, matrix.indices, starts), (len(starts) - 1, len(labels))
    )
    rows, totals = columns.T, columns @ np.ones(len(labels)) + _TINY
    degrees = rows @ np.ones(len(totals)) + _TINY
    shares = degrees / np.bincount(labels, degrees)[labels]
    scores = scores - np.bincount(labels, shares * scores)[labels]
    for _ in range(_POWER_STEPS):
        scores /= (np.bincount(labels, np.abs(scores)) + _TINY)[labels]
        scores = rows @ (columns @ scores / totals) / degrees
        scores -= np.bincount(labels, shares * scores)[labels]
    return scores
