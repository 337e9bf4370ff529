"""The tree of merges above a group's clusters."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from sktbm._algorithms.block_model.evidence import reassessed
from sktbm._algorithms.block_model.linkage import as_linkage, cut_linkage, linkage_above
from sktbm._algorithms.block_model.merges import (
    compatible,
    core_losses,
    mean_masses,
    merged,
    rate_merges,
)
from sktbm._algorithms.block_model.partition import Fit, Group
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.significance import strictly

# By loss alone, small clusters would merge first, however unlike. On real data, powers
# from 1 to 3 cut at known groups about equally well, and better than 0.
_SHARPNESS_POWER = 2


class Tree(NamedTuple):
    """Merges from first to last, with nodes numbered as in a SciPy linkage matrix.

    `losses` and `savings` are as in `Merges`. `sure_losses` count no repeats of the
    joint tensor. `entropies` is what it takes to say on which side each event falls:
    the most that the split can explain.
    """

    children: np.ndarray
    losses: np.ndarray
    sure_losses: np.ndarray
    savings: np.ndarray
    entropies: np.ndarray
    heights: np.ndarray

    def cut(self, count: int) -> np.ndarray:
        """Label each leaf by its ancestor when `count` are left."""
        return cut_linkage(self.linkage(), count)

    def above(self, parents: np.ndarray) -> "Tree":
        """Give the tree that is left when whole branches merge into `parents`."""
        numbered = as_linkage(self.children, np.arange(len(self.children)))
        *children, kept, _ = linkage_above(numbered, parents).T.astype(np.intp)
        return Tree(np.transpose(children), *(field[kept] for field in self[1:]))

    def linkage(self) -> np.ndarray:
        """Give the matrix that `scipy.cluster.hierarchy` works on."""
        return as_linkage(self.children, self.heights)


def merge_tree(problem: Problem, fit: Fit, group: Group) -> Tree:
    """Merge reciprocal nearest neighbours, many at a time, until one cluster is left.

    A merge's height is its loss times a power of its *sharpness*, which is the loss
    over the entropy.
    """
    n_leaves = n_assessed = fit.count(group)
    children = np.empty((n_leaves - 1, 2), dtype=np.intp)
    effects = np.empty((4, n_leaves - 1))
    nodes, heights = np.arange(n_leaves), np.zeros(2 * n_leaves - 1)
    while len(nodes) > 1:
        pairs, by_core, savings = rate_merges(problem, fit, group)
        losses, entropies = by_core.sum(axis=0), split_entropies(fit, group, pairs)
        costs = losses * np.abs(losses / np.maximum(entropies, 1)) ** _SHARPNESS_POWER
        chosen = compatible(pairs, costs, mean_masses(fit, group))
        sure = losses
        if problem.has_joint(group):
            sure = by_core[:-1].sum(axis=0)
            if len(unpaid := chosen[sure[chosen] < savings[chosen]]):
                strict = strictly(problem, fit)
                joint = core_losses(strict, group, pairs[unpaid], problem.n_threads)
                sure[unpaid] = np.maximum(sure[unpaid], joint)
        for step, place in enumerate(chosen, n_leaves - len(nodes)):
            children[step] = nodes[pairs[place]]
            effects[:, step] = [x[place] for x in (losses, sure, savings, entropies)]
            # Ties would keep `fcluster` from giving every count.
            above = np.nextafter(heights[children[step]].max(), np.inf)
            heights[n_leaves + step] = max(costs[place], above)
            nodes[pairs[place, 0]] = n_leaves + step
        nodes = np.delete(nodes, pairs[chosen, 1])
        fit = merged(fit, group, pairs[chosen])
        # A concentration that suits many clusters would hide the worth of a few.
        if 2 * len(nodes) <= n_assessed:
            fit, n_assessed = reassessed(fit), len(nodes)
    order = np.argsort(heights[n_leaves:], kind="stable")
    children = np.append(np.arange(n_leaves), n_leaves + np.argsort(order))[children]
    return Tree._make([children[order], *effects[:, order], heights[n_leaves + order]])


def split_entropies(fit: Fit, group: Group, pairs: np.ndarray) -> np.ndarray:
    """Give the `Tree.entropies` of the splits between pairs of clusters."""
    entropies = np.zeros(len(pairs))
    for core in fit.cores_of(group):
        masses = np.mean([core.masses[a] for a in group.axes(core.modes)], axis=0)
        per_event = entr(masses[pairs]).sum(1) - entr(masses[pairs].sum(1))
        entropies += per_event * core.n_events / core.copies
    return entropies
