"""Choose the level at which each group's tree is cut."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.block_model.evidence import at_own_dispersions, reassessed
from sktbm._algorithms.block_model.moves import move
from sktbm._algorithms.block_model.pairs import MOST_JOINT
from sktbm._algorithms.block_model.partition import Fit, Group, consecutive
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.significance import significant_groups
from sktbm._algorithms.block_model.tree import Tree, merge_tree
from sktbm._checks import memory_limit

# So few clusters cost little, and can still hold most of what one pair shows.
_COARSE = 4
# On the way to a given count, this share of the clusters is left after each stage.
_STAGE = 2 / 3
# Up to a dozen clusters are easy to read. They all stay if each split explains this
# many times what it costs; on real data, the last splits barely pay.
_FEW = 12
_DECISIVE = 2
# Any number stay if the weakest splits, but for a few strays, explain this share of the
# median one. Planted clusters of like size give 0.3 to 1, and real data mostly less.
_LEVEL = 0.25
_STRAYS = 0.02
# The elbow: a split stays if it explains this share of all that the splits do.
_ELBOW = 0.03
# A smaller split stays if it is clear-cut. Its *sharpness* is the share of the entropy
# between its sides that one event removes. That must reach this share of the whole
# tree's, and this much outright.
_RELATIVE_SHARPNESS = 0.8
_LEAST_SHARPNESS = 0.1


class Caps(NamedTuple):
    """The modes that got fewer clusters than the data support, by the reason."""

    by_max_clusters: list[int]
    by_memory: list[int]


def significant_when_coarse(
    problem: Problem, fit: Fit, rng: np.random.Generator
) -> set[Group]:
    """Test the top of the trees: one pair may pay for it, where the rest needs all."""
    if all(fit.count(group) <= _COARSE for group in problem.groups):
        return set()
    for group in problem.groups:
        if fit.count(group) > _COARSE:
            parents = merge_tree(problem, fit, group).cut(_COARSE)
            fit = reassessed(fit.merged(group, parents))
    fit = at_own_dispersions(problem, move(problem, fit, 2, rng))
    return significant_groups(problem, fit)


def supported_trees(
    problem: Problem, fit: Fit, is_settled: bool
) -> tuple[Fit, list[Tree]]:
    """Undo the splits that only the joint tensor's repeats paid for; give the trees."""
    trees = []
    for group in problem.groups:
        tree = merge_tree(problem, fit, group)
        parents = _pruned(tree, tree.sure_losses - tree.savings)
        if not (group.given or is_settled) and parents.max() + 1 < fit.count(group):
            fit, tree = reassessed(fit.merged(group, parents)), tree.above(parents)
        trees.append(tree)
    return fit, trees


def down_to_given(
    problem: Problem, fit: Fit, trees: Sequence[Tree], rng: np.random.Generator
) -> Fit:
    """Merge to the given counts in stages, since moves mend what a tree got wrong."""
    for group, first in zip(problem.groups, trees, strict=True):
        tree: Tree | None = first
        while 0 < group.given < fit.count(group):
            count = max(group.given, int(_STAGE * fit.count(group)))
            parents = (tree or merge_tree(problem, fit, group)).cut(count)
            fit, tree = reassessed(fit.merged(group, parents)), None
            fit = move(dataclasses.replace(problem, groups=[group]), fit, 2, rng)
    return fit


def cut_trees(
    problem: Problem,
    fit: Fit,
    trees: Sequence[Tree],
    max_clusters: int | None,
    shape: tuple[int, ...],
    is_settled: bool,
) -> tuple[Fit, Caps]:
    """Merge each group down to its level, where "auto" is if the fit `is_settled`."""
    tree_of = dict(zip(problem.groups, trees, strict=True))
    parents: dict[Group, np.ndarray] = {}
    caps = Caps([], [])
    for group, tree in tree_of.items():
        if group.n_clusters == "auto" and not is_settled:
            own = readable_level(tree, is_lone=fit.sizes(group) == 1)
        else:
            own = np.arange(fit.count(group))
        if not group.given and own.max() >= (max_clusters or math.inf):
            own = tree.cut(max_clusters or 1)
            caps.by_max_clusters.extend(group.modes)
        parents[group] = own

    wanted = {group: int(own.max()) + 1 for group, own in parents.items()}
    for group, count in _within_memory(wanted, shape).items():
        if count < wanted[group]:
            parents[group] = tree_of[group].cut(count)
            caps.by_memory.extend(group.modes)
        if count < fit.count(group):
            fit = fit.merged(group, parents[group])
    return fit, caps


def _within_memory(
    wanted: dict[Group, int], shape: tuple[int, ...]
) -> dict[Group, int]:
    """Lower the "auto" counts until the memberships and the core could be dense."""

    def memberships(counts: dict[Group, int]) -> int:
        return sum(shape[group.modes[0]] * count for group, count in counts.items())

    def core(counts: dict[Group, int]) -> int:
        by_mode = {mode: count for g, count in counts.items() for mode in g.modes}
        return math.prod(by_mode.get(mode, size) for mode, size in enumerate(shape))

    counts, limit = dict(wanted), memory_limit()
    free = [group for group in counts if group.n_clusters == "auto"]
    # With many modes, even two clusters each would be too many for a dense core.
    for size_of in (memberships, core) if len(shape) <= MOST_JOINT else [memberships]:
        # Where the other counts alone pass the limit, giving way would not help.
        if size_of(counts | dict.fromkeys(free, 1)) <= limit:
            while size_of(counts) > limit:
                counts[max(free, key=counts.__getitem__)] -= 1
    return counts


def readable_level(tree: Tree, is_lone: np.ndarray) -> np.ndarray:
    """Give each cluster's parent: all that are clear-cut stay, and else the elbow.

    In a true block model, even the last split explains a clear part of the structure.
    Real data are seldom one: there the gains fade out, over far too many clusters.
    A leaf that `is_lone` never counts as clear-cut.
    """
    n_leaves, gains = len(tree.children) + 1, tree.losses
    if n_leaves <= _FEW and (gains >= _DECISIVE * tree.savings).all():
        return np.arange(n_leaves)
    has_lone = np.isin(tree.children.T, np.flatnonzero(is_lone)).max(axis=0)
    prices = split_prices(tree, tree.entropies, has_lone)
    weak, typical = np.quantile(gains, [_STRAYS, 0.5], method="lower")
    if weak >= _LEVEL * typical:
        prices = np.where(has_lone, prices, np.minimum(prices, _LEVEL * weak))
    return _pruned(tree, gains - prices)


def split_prices(tree: Tree, entropies: np.ndarray, has_lone: np.ndarray) -> np.ndarray:
    """Give what splits must explain: enough to reach the elbow, or to be clear-cut."""
    total = tree.losses.sum()
    typical = total / (tree.entropies.sum() or 1)
    sharp = max(_RELATIVE_SHARPNESS * typical, _LEAST_SHARPNESS) * entropies
    return np.minimum(_ELBOW * total, np.where(has_lone, np.inf, sharp))


def _pruned(tree: Tree, surpluses: np.ndarray) -> np.ndarray:
    """Undo the splits that run a deficit, unless those below them make up for it."""
    n_leaves = len(tree.children) + 1
    worth = np.zeros(2 * n_leaves - 1)
    for step, children in enumerate(tree.children):
        worth[n_leaves + step] = max(surpluses[step] + worth[children].sum(), 0)
    roots = np.arange(len(worth))
    for node in reversed(range(n_leaves, len(worth))):
        if not worth[node] or roots[node] != node:
            roots[tree.children[node - n_leaves]] = roots[node]
    return consecutive(roots[:n_leaves])
