"""The tree of merges above a group's clusters."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from sktbm._algorithms.block_model.evidence import Fit
from sktbm._algorithms.block_model.merges import compatible, merged, rate_merges
from sktbm._algorithms.block_model.model import Group, consecutive

# By loss alone, small clusters would merge first, however unlike. On real data, powers
# from 1 to 3 cut at known groups about equally well, and better than 0.
_PURITY_POWER = 2


class Tree(NamedTuple):
    """Merges from first to last, with nodes numbered as in a SciPy linkage matrix.

    `losses` and `savings` are as in `Merges`. `doubts` is what it takes to say on
    which side each event falls: the most that the split can explain.
    """

    children: np.ndarray
    losses: np.ndarray
    savings: np.ndarray
    doubts: np.ndarray
    heights: np.ndarray

    def cut(self, count: int) -> np.ndarray:
        """Label each leaf by its ancestor when `count` are left."""
        n_leaves = len(self.children) + 1
        roots = np.arange(2 * n_leaves - 1)
        for step in reversed(range(n_leaves - count)):
            roots[self.children[step]] = roots[n_leaves + step]
        return consecutive(roots[:n_leaves])

    def linkage(self) -> np.ndarray:
        """Give the matrix that `scipy.cluster.hierarchy` works on."""
        sizes = [1] * (len(self.children) + 1)
        for left, right in self.children.tolist():
            sizes.append(sizes[left] + sizes[right])
        return np.column_stack(
            [self.children, self.heights, sizes[len(self.children) + 1 :]]
        )


def merge_tree(fit: Fit, group: Group) -> Tree:
    """Merge reciprocal nearest neighbours, many at a time, until one cluster is left.

    A merge's height is its loss times a power of its *purity*: the loss over the doubt.
    """
    n_leaves = fit.blocks.count(group)
    n_events = fit.blocks.core.values.sum() / fit.dispersion / fit.copies
    children = np.empty((n_leaves - 1, 2), dtype=np.intp)
    effects = np.empty((3, n_leaves - 1))
    nodes, heights = np.arange(n_leaves), np.zeros(2 * n_leaves - 1)
    while len(nodes) > 1:
        pairs, losses, savings = rate_merges(fit, group)
        masses = fit.blocks.mean_masses(group)
        doubts = n_events * (entr(masses[pairs]).sum(1) - entr(masses[pairs].sum(1)))
        costs = losses * (losses / np.maximum(doubts, 1)) ** _PURITY_POWER
        chosen = compatible(pairs, costs, masses)
        for step, place in enumerate(chosen, n_leaves - len(nodes)):
            children[step] = nodes[pairs[place]]
            effects[:, step] = losses[place], savings[place], doubts[place]
            # Ties would keep `fcluster` from giving every count.
            above = np.nextafter(heights[children[step]].max(), np.inf)
            heights[n_leaves + step] = max(costs[place], above)
            nodes[pairs[place, 0]] = n_leaves + step
        nodes = np.delete(nodes, pairs[chosen, 1])
        fit = merged(fit, group, pairs[chosen])
    order = np.argsort(heights[n_leaves:], kind="stable")
    children = np.append(np.arange(n_leaves), n_leaves + np.argsort(order))[children]
    losses, savings, doubts = effects[:, order]
    return Tree(children[order], losses, savings, doubts, heights[n_leaves + order])
