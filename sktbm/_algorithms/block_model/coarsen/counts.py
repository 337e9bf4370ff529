"""How many clusters "auto" keeps, and the limits on chosen counts."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from sktbm._algorithms.block_model.partition import Fit, Group
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.search.merges import rate_merges
from sktbm._algorithms.block_model.weigh.pairs import MOST_JOINT
from sktbm._checks import memory_limit

# A split stays if it costs this share of the first.
_ELBOW = 0.1
# A leaf is clear-cut if it explains this many times its price, and not far less than
# the median leaf. If all are, but for this share, the data are a true block model. In
# real data they fade out.
_DECISIVE, _STRAYS = 1.5, 0.1
# Even then, a split's sides must lie this far apart, squared: the first if they are
# about as busy, and the second if one is three times as busy as the other.
_LEAST_SQUARES = 0.02, 0.2
# So few leaves cannot show a trend, and are easy to read anyway.
_FEW = 8


class Caps(NamedTuple):
    """The modes that got fewer clusters than the data support, by the reason."""

    by_max_clusters: list[int]
    by_memory: list[int]


def supported_count(problem: Problem, fit: Fit, group: Group) -> int:
    """Count the clear-cut leaves, if nearly all are; else give 1."""
    if not problem.trusts_joint(group):
        problem = dataclasses.replace(problem, joint=None)
        fit = problem.restrict(fit)
    if fit.count(group) == 1 or not fit.cores_of(group):
        return 1
    pairs, losses, savings = rate_merges(problem, fit, group)
    sizes = fit.sizes(group)
    margins = np.full(len(sizes), np.inf)
    np.minimum.at(margins, pairs, (losses / np.maximum(savings, 1))[:, None])
    # A single busy index differs from any other, in real data most of all.
    typical = np.median(margins) if len(sizes) > _FEW else 0
    is_clear = (margins >= max(_DECISIVE, typical / 2.5)) & (sizes > 1)
    # A stray leaf casts its doubt on the one that it came from.
    n_strays = math.ceil(np.sum(~is_clear) / 2)
    return len(sizes) - n_strays if np.mean(~is_clear) <= _STRAYS else 1


def readable_count(
    linkage: np.ndarray,
    centres: np.ndarray,
    sizes: np.ndarray,
    masses: np.ndarray,
    n_supported: int,
    n_before: int,
) -> int:
    """Keep the large splits, or all `n_supported` leaves unless they form a chain."""
    heights = linkage[:, 2]
    fewest, elbow, most = (
        1 + int(np.sum(heights >= factor * _ELBOW * heights.max(initial=0)))
        for factor in (2, 1, 0.1)
    )
    # The count of an earlier fit stays unless it is far off.
    elbow = int(np.clip(n_before, fewest, most)) if n_before > 1 else elbow
    if 1 < n_before < n_supported / 2:
        return elbow
    if n_supported > max(elbow, _FEW):
        # Slices of a continuum are all clear-cut, but only their neighbours are near.
        distances = np.sort(cdist(centres[:256], centres), axis=1)
        if np.median(distances[:, 1] - 0.7 * distances[:, 3]) < 0:
            return elbow
    # The weighing itself leaves differences that pay, and sets the busiest apart.
    sides = _side_sums(linkage, sizes)
    activities = np.sort(_side_sums(linkage, masses) / sides, axis=1) + 1e-300
    least = np.interp(activities[:, 1] / activities[:, 0], [1.5, 3], _LEAST_SQUARES)
    n_close = np.cumprod(heights * (1 / sides).sum(axis=1) < least).sum()
    return max(elbow, min(n_supported, len(sizes) - int(n_close)))


def _side_sums(linkage: np.ndarray, of_leaves: np.ndarray) -> np.ndarray:
    """Add up a figure over the leaves on the two sides of each merge."""
    nodes, children = of_leaves.tolist(), linkage[:, :2].astype(np.intp)
    for left, right in children.tolist():
        nodes.append(nodes[left] + nodes[right])
    return np.take(nodes, children)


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
