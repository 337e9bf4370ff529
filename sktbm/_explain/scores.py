"""The lifts of combinations of clusters, from a table's fitted core and its tree."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sktbm._explain.chow_liu import tree_log_lifts
from sktbm._tensor import MemoryTensor
from sktbm._tensor.compiler import compiled, helper
from sktbm._tensor.profiles import distinct_cells, locate_cells

# A pattern of unseen columns costs a sort of the core, so only the commonest get one:
# as many as three columns can have.
_MOST_SORTS = 8


class BlockLifts(NamedTuple):
    """Non-empty blocks, with their shares of the weights and their smoothed lifts."""

    coords: np.ndarray
    shares: np.ndarray
    lifts: np.ndarray
    # The lift of an empty block.
    smoothing: float

    @property
    def gains(self) -> np.ndarray:
        """What each block adds to the mean log lift."""
        return self.shares * np.log(self.lifts)


def to_lifts(logs: Any) -> np.ndarray:
    """Undo the log, within the range of floats."""
    return np.exp(np.clip(logs, -700, 700))


def block_lifts(lifts: dict[str, Any], modes: Sequence[int]) -> BlockLifts:
    """Give the blocks of some `modes`, with the others summed out."""
    core, smoothing = MemoryTensor(**lifts["core"]).aggregate(modes), lifts["smoothing"]
    if tree := lifts.get("tree"):
        # The joint core's smoothing would flatten a pair that has ample events, so each
        # non-empty block adds one imagined event instead (Witten and Bell).
        smoothing = len(core.values) / (len(core.values) + tree["n_events"])
    raw = to_lifts(np.log(core.values) - _log_chances(core, core.coords))
    smoothed = (1 - smoothing) * raw + smoothing
    return BlockLifts(core.coords, core.values, smoothed, smoothing)


def cell_log_lifts(
    lifts: dict[str, Any], cells: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the log lifts of the distinct `cells` of clusters, and each cell's place.

    A mode in which a cell has the bin after the last cluster is summed out.
    """
    core = MemoryTensor(**lifts["core"])
    counts = np.array(core.shape)
    distinct, places = distinct_cells(cells, (counts + 1).tolist())
    is_known = distinct < counts[:, None]
    share, logs = lifts["smoothing"], np.zeros(distinct.shape[1])
    if tree := lifts.get("tree"):
        share, logs = tree["share"], tree_log_lifts(core, tree["edges"], distinct)
    if share < 1:
        with np.errstate(divide="ignore"):
            joint = np.log((1 - share) * _shares(core, distinct, is_known))
        logs = np.logaddexp(joint - _log_chances(core, distinct), np.log(share) + logs)
    return np.where((is_known & (counts[:, None] > 1)).sum(axis=0) > 1, logs, 0), places


def _log_chances(core: MemoryTensor, cells: np.ndarray) -> np.ndarray:
    """Give the log of each cell's share under independence."""
    logs = (np.log(np.append(np.maximum(mass, 1e-300), 1)) for mass in core.degrees)
    return sum(map(np.take, logs, cells), np.zeros(cells.shape[1]))


def _shares(core: MemoryTensor, cells: np.ndarray, is_known: np.ndarray) -> np.ndarray:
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
                own, wanted = coords[mode], cells[row, mode]
                cluster = own[start] if wanted < 0 else wanted
                end = _bisect(own, cluster + 1, start, stop)
                if wanted < 0:
                    stack[depth, 0], stack[depth, 1], stack[depth, 2] = mode, end, stop
                    depth += 1
                mode, start, stop = mode + 1, _bisect(own, cluster, start, end), end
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
