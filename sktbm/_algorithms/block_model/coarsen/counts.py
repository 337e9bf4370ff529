"""How many clusters "auto" keeps, and the limits on chosen counts."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sklearn.metrics import pairwise_distances_chunked

from sktbm._algorithms.block_model.partition import Fit, Group
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.search.merges import rate_merges
from sktbm._algorithms.block_model.weigh.marginals import MOST_JOINT
from sktbm._checks import memory_limit

# A main split adds this share of what the first does to Ward's sum of squares.
_ELBOW = 0.1
# The count of an earlier fit stays if some elbow between these gives it.
_ELBOWS_KEPT = 2 * _ELBOW, _ELBOW / 10
# Real data have up to the first share of distinct leaves, and block models the second.
_DISTINCT_SHARES = 0.6, 0.95
# A distinct leaf's log Bayes factor is this many times its prior penalty,
_LEAST_MARGIN = 1.5
# and it lies this far from any other, where damping or repeats can leave less.
_LEAST_DISTANCE = 0.3
# Among more leaves than this, it must also resemble the others, and not lie on a curve.
_FEW = 8


class Caps(NamedTuple):
    """The modes that got fewer clusters than the data support, by the reason."""

    by_max_clusters: list[int]
    by_memory: list[int]


def choose_count(
    problem: Problem,
    fit: Fit,
    group: Group,
    centres: np.ndarray,
    heights: np.ndarray,
    n_before: int,
) -> int:
    """Choose between the elbow of the tree's `heights` and all the distinct leaves.

    In a true block model nearly all leaves are distinct, and in real data they fade
    out. The count moves from the one to the other by that share, on a log scale, so
    that a few leaves more or less cannot make it jump.
    """
    is_distinct = _are_distinct(problem, fit, group, centres)
    # A stray leaf makes the one that it came from indistinct too.
    n_distinct = len(centres) - math.ceil(np.sum(~is_distinct) / 2)
    weight = np.interp(is_distinct.mean(), _DISTINCT_SHARES, [0, 1])

    def count_at(elbow: float) -> int:
        n_main = 1 + np.sum(heights >= elbow * heights.max(initial=0))
        return round(n_main * max(n_distinct / n_main, 1) ** weight)

    if n_before > 1:
        fewest, most = map(count_at, _ELBOWS_KEPT)
        return min(max(n_before, fewest), most)
    return count_at(_ELBOW)


def _are_distinct(
    problem: Problem, fit: Fit, group: Group, centres: np.ndarray
) -> np.ndarray:
    """Tell for each leaf whether it is plainly a cluster of its own."""
    if not problem.has_independent_joint(group):
        problem = dataclasses.replace(problem, joint=None)
        fit = Fit(fit.labels, fit.cores[: len(problem.pairs)])
    # Parts of a leaf have no evidence of their own.
    are_leaves = fit.count(group) == len(centres) > 1
    if not (are_leaves and fit.cores_of(group)):
        return np.zeros(len(centres), dtype=bool)
    pairs, losses, savings = rate_merges(problem, fit, group)
    margins = np.full(len(centres), np.inf)
    np.minimum.at(margins, pairs, (losses / np.maximum(savings, 1))[:, None])
    distances = _nearest_distances(centres)
    is_distinct = margins >= _LEAST_MARGIN
    if not all(marginal.noise.is_plain for marginal in problem.marginals):
        is_distinct &= distances[:, 1] >= _LEAST_DISTANCE
    # A single busy index differs from any other, in real data most of all.
    is_distinct &= fit.sizes(group) > 1
    if len(centres) > _FEW:
        is_distinct &= margins >= 0.4 * np.median(margins)
        # Slices of a continuum all differ, but only their two neighbours are near.
        is_distinct &= distances[:, 1] >= 0.7 * distances[:, 3]
    return is_distinct


def _nearest_distances(centres: np.ndarray) -> np.ndarray:
    """Give each centre's distances to itself and to up to three nearest others."""

    def nearest(squares: np.ndarray, start: int) -> np.ndarray:
        return np.sqrt(np.sort(squares, axis=1)[:, :4])

    chunks = pairwise_distances_chunked(
        centres, reduce_func=nearest, working_memory=64, squared=True
    )
    return np.vstack(list(chunks))


def capped(
    wanted: dict[Group, int], max_clusters: int | None, shape: Sequence[int]
) -> tuple[dict[Group, int], Caps]:
    """Lower chosen counts to `max_clusters`, and "auto" to what could be dense."""

    def memberships(counts: dict[Group, int]) -> int:
        return sum(shape[group.modes[0]] * count for group, count in counts.items())

    def core(counts: dict[Group, int]) -> int:
        by_mode = {mode: count for g, count in counts.items() for mode in g.modes}
        return math.prod(by_mode.get(mode, size) for mode, size in enumerate(shape))

    def lowered(before: dict[Group, int], after: dict[Group, int]) -> list[int]:
        return [
            m for group in before if after[group] < before[group] for m in group.modes
        ]

    allowed = {
        g: n if g.given else min(n, max_clusters or n) for g, n in wanted.items()
    }
    counts, limit = dict(allowed), memory_limit()
    free = [group for group in counts if group.n_clusters == "auto"]
    # With many modes, even two clusters each would be too many for a dense core.
    for size_of in (memberships, core) if len(shape) <= MOST_JOINT else [memberships]:
        # Where the other counts alone pass the limit, giving way would not help.
        if size_of(counts | dict.fromkeys(free, 1)) <= limit:
            while size_of(counts) > limit:
                counts[max(free, key=counts.__getitem__)] -= 1
    return counts, Caps(lowered(wanted, allowed), lowered(allowed, counts))
