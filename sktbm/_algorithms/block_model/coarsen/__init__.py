"""Step 5: build Ward's tree over the leaves' points, and say where to cut it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.coarsen.counts import choose_count
from sktbm._algorithms.block_model.coarsen.parts import Parts, split_leaves
from sktbm._algorithms.block_model.coarsen.ward import ward
from sktbm._algorithms.block_model.memberships import (
    count_overlap,
    fitted_memberships,
    likeliest_of,
)
from sktbm._algorithms.block_model.partition import Fit, Group, indicator, mean_points
from sktbm._algorithms.block_model.problem import Problem


class Tree(NamedTuple):
    """The tree above a group's leaves, or above their `parts` if they were split."""

    # Of the leaves or parts, and how many times the relations said the same for them.
    memberships: sp.csr_array
    overlap: float
    parts: Parts | None
    linkage: np.ndarray
    # The clusters that are wanted.
    n_clusters: int


def coarsen(
    problem: Problem,
    fit: Fit,
    group: Group,
    points: tuple[np.ndarray, np.ndarray],
    least: int,
    earlier: tuple[np.ndarray, np.ndarray, int] | None,
    rng: np.random.Generator,
) -> Tree:
    """Join a group's leaves, given the `points` of its indices and of its leaves.

    Fewer leaves than a given count are split, and a single one into `least` parts. The
    tree leans to the `earlier` clusters of the indices, and keeps whole those that a
    user has merged from several.
    """
    labels, (of_indices, of_leaves) = fit.labels[group.modes[0]], points
    overlap = count_overlap(problem, fit, group)
    memberships, parts = fitted_memberships(problem, fit, group, overlap), None
    before, n_merged, n_before = earlier or (
        np.full(len(labels), -1),
        np.ones(len(labels), int),
        0,
    )
    merged, firsts = np.unique(before[n_merged > 1], return_index=True)
    n_spare = int((n_merged[n_merged > 1][firsts] - 1).sum())
    least = (
        group.given + n_spare if group.given else least if fit.count(group) == 1 else 1
    )
    if fit.count(group) < least:
        rows = problem.paired(group).adjacency(group)[0]
        parts, of_indices = split_leaves(rows, labels, least, rng, problem.n_threads)
        memberships = parts.divide(memberships, rows)
        labels, of_leaves = likeliest_of(memberships)[0], of_leaves[parts.leaves]
    sizes = np.bincount(labels)
    centres = np.hstack([mean_points(of_indices, labels), of_leaves])
    linkage, most = ward(centres, sizes), len(sizes)
    count = group.given or most
    if group.n_clusters == "auto":
        count = choose_count(problem, fit, group, centres, linkage[:, 2], n_before)
    if before.max() > 0 or n_spare:
        # Earlier clusters lie further apart by the points' own spread.
        shares = (indicator(labels) @ indicator(before + 1)[1:].T).toarray()
        sources = np.column_stack([shares, sizes - shares.sum(axis=1)]).argmax(axis=1)
        spread = np.sqrt(centres.var(axis=0).sum())
        centres = np.hstack([centres, spread * shares / sizes[:, None]])
        for cluster in np.intersect1d(merged, sources):
            # At one point, its leaves are the first to be joined.
            whole = sources == cluster
            centres[whole] = np.average(centres[whole], 0, sizes[whole])
            most -= int(whole.sum()) - 1
        linkage = ward(centres, sizes)
    return Tree(memberships, overlap, parts, linkage, min(count, most))
