"""How many clusters the search can afford to try."""

import math
from collections.abc import Sequence

from sktbm._algorithms.block_model.model import Problem

# From this many entries on, the search ends at the first fit that looks final.
EARLY_END_FROM = 1 << 17
# From this many on, it also has fewer starts.
HURRY_FROM = 1 << 20
MOST_NEW = 8
_FIRST_COUNT = 16
_MOST_BLOCKS = 1 << 19
_LARGEST_PROFILES = 1 << 26
_MOST_WORK = 1 << 27
_SPARE_RANK = 3
_PROBE_RANK = 12
_PROBE_WORK = 1 << 24
_MOST_PROBES = 100


def in_a_hurry(problem: Problem) -> bool:
    """Tell whether passes are so costly that the search should take few."""
    return problem.tensor.n_entries >= HURRY_FROM


def room(problem: Problem, counts: Sequence[int], place: int) -> int:
    """Give the most clusters that one move may split the group at `place` into."""
    counts = list(counts)
    limit = min(counts[place] + MOST_NEW, problem.sizes[place])
    while counts[place] < limit:
        counts[place] += 1
        if not _fits_in_memory(problem, counts):
            return max(counts[place] - 1, problem.groups[place].n_clusters or 0)
    return limit


def starting_counts(problem: Problem) -> list[list[int]]:
    """List the counts to start from: lean, with the open ones wide, and all wide.

    A faint signal shows only at a low rank, while a strong one is best found by
    starting with too many clusters and merging.
    """

    def plan(open_count: int, extra: int = 0) -> list[int]:
        return [
            min(count + min(count, extra) if count else open_count, size)
            for (_, count), size in zip(problem.groups, problem.sizes, strict=True)
        ]

    wide = next(
        (c for c in range(_FIRST_COUNT, 2, -1) if _is_affordable(problem, plan(c))), 2
    )
    plans = [plan(2), plan(wide)]
    if not in_a_hurry(problem) and _is_affordable(problem, plan(wide, MOST_NEW)):
        plans.append(plan(wide, MOST_NEW))
    return [counts for i, counts in enumerate(plans) if counts not in plans[:i]]


def spare_rank(problem: Problem, counts: Sequence[int]) -> int:
    """Give how many eigenvectors HOOI may carry beyond `counts`; a few help a lot."""
    ranks = [count + _SPARE_RANK for count in counts]
    return (
        _SPARE_RANK if _is_affordable(problem, ranks) and not in_a_hurry(problem) else 0
    )


def probe_size(problem: Problem) -> tuple[int, int]:
    """Give the number of eigenvectors per mode that a probe mixes, and its trials."""
    tensor = problem.tensor
    width = min(_MOST_WORK / tensor.n_entries, _LARGEST_PROFILES / max(tensor.shape))
    rank = min(width ** (1 / (tensor.order - 1)), _MOST_BLOCKS ** (1 / tensor.order))
    n_trials = min(_PROBE_WORK // tensor.n_entries, min(tensor.shape), _MOST_PROBES)
    return int(min(max(rank, 1), _PROBE_RANK)), max(n_trials, 3)


def _is_affordable(problem: Problem, counts: Sequence[int]) -> bool:
    # While memberships are undecided, every entry touches every block.
    width = math.prod(problem.core_shape(counts)) / max(counts)
    work = problem.tensor.n_entries * width
    return work <= _MOST_WORK and _fits_in_memory(problem, counts)


def _fits_in_memory(problem: Problem, counts: Sequence[int]) -> bool:
    shape = problem.core_shape(counts)
    n_blocks = math.prod(shape)
    per_cluster = max(n / k for n, k in zip(problem.tensor.shape, shape, strict=True))
    return n_blocks <= _MOST_BLOCKS and n_blocks * per_cluster <= _LARGEST_PROFILES
