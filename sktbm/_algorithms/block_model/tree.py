"""The tree of merges above a group's clusters."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from sktbm._algorithms.block_model.evidence import reassessed
from sktbm._algorithms.block_model.merges import (
    compatible,
    core_losses,
    mean_masses,
    merged,
    rate_merges,
)
from sktbm._algorithms.block_model.model import Fit, Group, consecutive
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
        n_leaves = len(self.children) + 1
        roots = np.arange(2 * n_leaves - 1)
        for step in reversed(range(n_leaves - count)):
            roots[self.children[step]] = roots[n_leaves + step]
        return consecutive(roots[:n_leaves])

    def above(self, parents: np.ndarray) -> "Tree":
        """Give the tree that is left when whole branches merge into `parents`."""
        nodes = parents.tolist()
        kept: list[int] = []
        for step, (left, right) in enumerate(self.children.tolist()):
            if nodes[left] == nodes[right]:
                nodes.append(nodes[left])
            else:
                nodes.append(parents.max() + 1 + len(kept))
                kept.append(step)
        children, *effects = (field[kept] for field in self)
        return Tree(np.take(nodes, children), *effects)

    def linkage(self) -> np.ndarray:
        """Give the matrix that `scipy.cluster.hierarchy` works on."""
        sizes = [1] * (len(self.children) + 1)
        for left, right in self.children.tolist():
            sizes.append(sizes[left] + sizes[right])
        return np.column_stack(
            [self.children, self.heights, sizes[len(self.children) + 1 :]]
        )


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
