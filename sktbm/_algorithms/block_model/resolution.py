"""Choose the level at which each group's tree is cut."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.block_model.model import Blocks, Group, Problem, consecutive
from sktbm._algorithms.block_model.tree import Tree
from sktbm._checks import memory_limit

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
# A smaller split stays if it is clear-cut. Its *purity* is the share of the doubt
# between its sides that one event removes. That must reach this share of the whole
# tree's, and this much outright.
_RELATIVE_PURITY = 0.8
_LEAST_PURITY = 0.1


class Caps(NamedTuple):
    """The modes that got fewer clusters than the data support, by the reason."""

    by_max_clusters: list[int]
    by_memory: list[int]


def cut_trees(
    problem: Problem,
    blocks: Blocks,
    trees: Sequence[Tree],
    max_clusters: int | None,
    shape: tuple[int, ...],
) -> tuple[Blocks, Caps]:
    """Merge each group down to its level."""
    tree_of = dict(zip(problem.groups, trees, strict=True))
    parents: dict[Group, np.ndarray] = {}
    caps, needed = Caps([], []), 1
    for group, tree in reversed(tree_of.items()):
        if group.n_clusters == "auto":
            # With no diagonal to go by, a hub seems to shun its own cluster.
            is_lone = (blocks.sizes(group) == 1) & (len(group.modes) > 1)
            own = readable_level(tree, is_lone)
            # The other groups are what tells the last one's clusters apart.
            own = tree.cut(needed) if own.max() + 1 < needed else own
        else:
            own = tree.cut(group.given or blocks.count(group))
        if not group.given and own.max() >= (max_clusters or math.inf):
            own = tree.cut(max_clusters or 1)
            caps.by_max_clusters.extend(group.modes)
        needed = needed if parents else int(own.max()) + 1
        parents[group] = own

    wanted = {group: int(own.max()) + 1 for group, own in parents.items()}
    for group, count in _within_memory(wanted, shape).items():
        if count < wanted[group]:
            parents[group] = tree_of[group].cut(count)
            caps.by_memory.extend(group.modes)
        if count < blocks.count(group):
            blocks = blocks.merged(group, parents[group])
    return blocks, caps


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
    for size_of in memberships, core:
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
    purity = max(_RELATIVE_PURITY * gains.sum() / tree.doubts.sum(), _LEAST_PURITY)
    prices = np.minimum(_ELBOW * gains.sum(), purity * tree.doubts)
    weak, typical = np.quantile(gains, [_STRAYS, 0.5], method="lower")
    if weak >= _LEVEL * typical:
        prices = np.minimum(prices, _LEVEL * weak)
    parts_one = np.isin(tree.children, np.flatnonzero(is_lone)).any(axis=1)
    surpluses = gains - np.where(parts_one, _ELBOW * gains.sum(), prices)

    # A weak split stays too if strong ones below it make up for it.
    worth = np.zeros(2 * n_leaves - 1)
    for step, children in enumerate(tree.children):
        worth[n_leaves + step] = max(surpluses[step] + worth[children].sum(), 0)
    roots = np.arange(len(worth))
    for node in reversed(range(n_leaves, len(worth))):
        if not worth[node] or roots[node] != node:
            roots[tree.children[node - n_leaves]] = roots[node]
    return consecutive(roots[:n_leaves])
