"""Step 5: build Ward's tree over the embedded leaves, and say where to cut it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.coarsen.counts import choose_count
from sktbm._algorithms.block_model.coarsen.earlier import Earlier
from sktbm._algorithms.block_model.coarsen.parts import Parts, split_leaves
from sktbm._algorithms.block_model.coarsen.ward import ward
from sktbm._algorithms.block_model.embedding import Spectra, embed_leaves
from sktbm._algorithms.block_model.memberships import (
    count_overlap,
    fitted_memberships,
    likeliest_of,
)
from sktbm._algorithms.block_model.partition import Fit, Group, cluster_means
from sktbm._algorithms.block_model.problem import Problem


class Tree(NamedTuple):
    """The tree above a group's leaves, or above their `parts` if they were split."""

    # Of the leaves or parts; `overlap` is that of `count_overlap`.
    memberships: sp.csr_array
    overlap: float
    parts: Parts | None
    leaf_embedding: np.ndarray
    linkage: np.ndarray
    # The clusters that are wanted.
    n_clusters: int


def coarsen(
    problem: Problem,
    fit: Fit,
    group: Group,
    spectra: Spectra,
    earlier: Earlier | None,
    rng: np.random.Generator,
) -> Tree:
    """Join a group's leaves, after splitting them if they are too few."""
    labels = fit.labels[group.modes[0]]
    overlap = count_overlap(problem, fit, group)
    memberships = fitted_memberships(problem, fit, group, overlap)
    of_leaves = embed_leaves(problem, fit, group, rng)

    least = 1
    if group.given:
        least = group.given + (earlier.n_merged_away if earlier else 0)
    elif fit.count(group) == 1:
        least = problem.least_counts.get(group, 1)
    if fit.count(group) < least:
        rows = problem.paired(group).adjacency(group)
        parts, embedding = split_leaves(rows, labels, least, rng, problem.n_threads)
        memberships = parts.divide(memberships, rows)
        labels, of_leaves = likeliest_of(memberships)[0], of_leaves[parts.leaves]
    else:
        parts, embedding = None, spectra.of_kept_pairs(group).diffused()

    # A leaf's centre joins its members' mean direction to that of its blocks, since
    # the blocks alone cluster real tensors worse.
    centres = np.hstack([cluster_means(embedding, labels), of_leaves])
    sizes = np.bincount(labels)
    linkage = ward(centres, sizes)
    count = group.given or len(sizes)
    if group.n_clusters == "auto":
        n_before = earlier.count if earlier else 0
        count = choose_count(problem, fit, group, centres, linkage[:, 2], n_before)

    most = len(sizes)
    if earlier and (earlier.clusters.max() > 0 or earlier.n_merged_away):
        centres, most = earlier.pull_together(centres, labels)
        linkage = ward(centres, sizes)
    return Tree(memberships, overlap, parts, of_leaves, linkage, min(count, most))
