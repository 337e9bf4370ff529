"""The share of the blocks that agree with a cell in its known modes."""

import numpy as np

from sktbm._tensor import MemoryTensor
from sktbm._tensor.compiler import compiled, helper
from sktbm._tensor.profiles import distinct_cells, locate_cells

# A pattern of unseen columns costs a sort of the core, so only the commonest get one:
# as many as three columns can have.
_MOST_SORTS = 8


def margin_shares(
    core: MemoryTensor, cells: np.ndarray, is_known: np.ndarray
) -> np.ndarray:
    """Sum the blocks that agree with each cell in its known modes."""
    patterns, kinds = distinct_cells(is_known.view(np.int8), [2] * core.order)
    commonest = np.argsort(-np.bincount(kinds))[:_MOST_SORTS]
    shares = np.ones(len(kinds))
    for kind in commonest:
        if len(modes := np.flatnonzero(patterns[:, kind]).tolist()) > 1:
            blocks, rows = core.aggregate(modes), np.flatnonzero(kinds == kind)
            at = locate_cells(cells[:, rows][modes], blocks.coords)
            shares[rows] = np.append(blocks.values, 0)[at]
    if (rest := ~np.isin(kinds, commonest)).any():
        ordered = core.aggregate(range(core.order))
        wanted = np.ascontiguousarray(np.where(is_known, cells, -1).T[rest])
        sums, stack = np.zeros(len(wanted)), np.empty((core.order + 1, 3), np.int64)
        _search(ordered.coords, ordered.values, wanted, stack, sums)
        shares[rest] = sums
    return shares


@compiled
def _search(
    coords: np.ndarray,
    values: np.ndarray,
    cells: np.ndarray,
    stack: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Walk down the sorted blocks as a trie, taking every branch where a cell is -1."""
    for row in range(len(cells)):
        stack[0, 0], stack[0, 1], stack[0, 2], depth = 0, 0, len(values), 1
        while depth:
            depth -= 1
            mode, start, stop = stack[depth, 0], stack[depth, 1], stack[depth, 2]
            while start < stop and mode < len(coords):
                clusters, wanted = coords[mode], cells[row, mode]
                cluster = clusters[start] if wanted < 0 else wanted
                end = _bisect(clusters, cluster + 1, start, stop)
                if wanted < 0:
                    stack[depth, 0], stack[depth, 1], stack[depth, 2] = mode, end, stop
                    depth += 1
                start, stop = _bisect(clusters, cluster, start, end), end
                mode += 1
            for block in range(start, stop):
                sums[row] += values[block]


@helper
def _bisect(ordered: np.ndarray, wanted: int, start: int, stop: int) -> int:
    """Find the first place in a range that holds at least `wanted`."""
    while start < stop:
        middle = (start + stop) >> 1
        if ordered[middle] < wanted:
            start = middle + 1
        else:
            stop = middle
    return start
