"""Sum each slice by the bins of the other modes, keeping only the non-empty sums."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._tensor.canonical import BLOCK, sort_cells
from sktbm._tensor.compiler import compiled, unsigned
from sktbm._tensor.export import index_dtype
from sktbm._tensor.sums import grid_places
from sktbm._tensor.threads import map_threads, row_spans, spans


class Profiles(NamedTuple):
    """A row per slice, and a column per combination of bins that holds an entry.

    `columns` gives each column's bin in each of the other modes, in lexicographic
    order. The indices within a row are not sorted.
    """

    matrix: sp.csr_array
    columns: np.ndarray


class Slices:
    """Entries, and the place of each when they are grouped by their index in a mode."""

    def __init__(
        self, coords: np.ndarray, values: np.ndarray, mode: int, size: int
    ) -> None:
        self.coords, self.values = coords, values
        self.starts = np.append(0, np.cumsum(np.bincount(coords[mode], minlength=size)))
        self.places = np.empty(len(values), dtype=index_dtype(len(values), BLOCK))
        _count_off(unsigned(coords[mode]), self.starts.copy(), self.places)

    def profiles(self, bins: dict[int, np.ndarray], n_threads: int) -> Profiles:
        """Sum by `bins`, which has the bin of each index of each other mode."""
        counts, cells = count_bins(bins), [self.coords[mode] for mode in bins]
        columns, width = None, math.prod(counts)
        if width <= max(len(self.values), BLOCK):
            tables = [
                of_mode * np.int64(math.prod(counts[place + 1 :]))
                for place, of_mode in enumerate(bins.values())
            ]
        else:
            # Far more combinations exist than occur, so those that do are numbered.
            cells = [
                of_mode[at] for of_mode, at in zip(bins.values(), cells, strict=True)
            ]
            columns, numbers = distinct_cells(cells, counts)
            width = columns.shape[1]
            tables, cells = [np.arange(width)], [numbers]
        indices, data = np.empty_like(self.places), np.empty(len(self.values))
        lengths = np.zeros(len(self.starts), dtype=indices.dtype)

        def deal(span: slice) -> None:
            in_grid = grid_places([at[span] for at in cells], tables)
            values = self.values[span].astype(np.float64)
            _deal(in_grid, values, self.places[span], indices, data)

        def add_up(span: slice) -> np.ndarray:
            firsts = self.starts[span.start : span.stop + 1]
            sums, is_used = np.zeros(width), np.zeros(width, dtype=np.bool_)
            _add_up(firsts, lengths[span.start + 1 :], indices, data, sums, is_used)
            return is_used

        map_threads(deal, spans(len(data), 2 * BLOCK), n_threads)
        parts = row_spans(self.starts)
        is_used = np.any(map_threads(add_up, parts, n_threads), axis=0)
        starts = np.cumsum(lengths, dtype=indices.dtype)
        numbers = np.cumsum(is_used, dtype=indices.dtype) - 1
        for span in parts:
            # Move the span's sums up to those before it, and skip the unused columns.
            new = slice(starts[span.start], starts[span.stop])
            first = self.starts[span.start]
            old = slice(first, first + new.stop - new.start)
            indices[new], data[new] = numbers.take(indices[old]), data[old]
        for array in data, indices:
            array.resize(starts[-1], refcheck=False)
        if columns is None:
            columns = np.array(np.unravel_index(np.flatnonzero(is_used), counts))
        shape = len(starts) - 1, columns.shape[1]
        return Profiles(sp.csr_array((data, indices, starts), shape), columns)


def count_bins(bins: dict[int, np.ndarray]) -> list[int]:
    """Count the bins of each mode."""
    return [int(of_mode.max()) + 1 for of_mode in bins.values()]


def distinct_cells(
    cells: np.ndarray | Sequence[np.ndarray], shape: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """List the distinct cells in order, and give each cell its place in that list."""
    order, is_new = sort_cells(cells, shape)
    numbers = np.empty(len(order), dtype=np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    firsts = order[is_new]
    return np.array([indices[firsts] for indices in cells], dtype=np.int64), numbers


def locate_cells(cells: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Give the place of each cell among the distinct `known` ones, or -1."""
    both = np.hstack([known, cells])
    distinct, numbers = distinct_cells(both, both.max(axis=1, initial=0) + 1)
    places = np.full(distinct.shape[1], -1)
    places[numbers[: known.shape[1]]] = np.arange(known.shape[1])
    return places[numbers[known.shape[1] :]]


def from_grid(grid: np.ndarray) -> Profiles:
    """Convert sums on a dense grid whose first axis holds the slices."""
    is_used = grid.any(axis=0)
    return Profiles(sp.csr_array(grid[:, is_used]), np.array(np.nonzero(is_used)))


def part_profiles(
    coords: np.ndarray,
    values: np.ndarray,
    *,
    bins: dict[int, np.ndarray],
    mode: int,
    size: int,
) -> Profiles:
    """Give the profiles of some of the entries."""
    return Slices(coords, values, mode, size).profiles(bins, n_threads=1)


def add_profiles(*parts: Profiles) -> Profiles:
    """Add the profiles of several parts, whose columns may differ."""
    every = np.hstack([part.columns for part in parts])
    columns, numbers = distinct_cells(every, every.max(axis=1, initial=0) + 1)
    ends = np.cumsum([part.columns.shape[1] for part in parts])
    matrices = [
        sp.csr_array(
            (part.data, of_part.astype(part.indices.dtype)[part.indices], part.indptr),
            (part.shape[0], columns.shape[1]),
        )
        for (part, _), of_part in zip(parts, np.split(numbers, ends[:-1]), strict=True)
    ]
    # The smallest first, so that a running total is copied only once.
    while len(matrices) > 1:
        matrices.sort(key=lambda matrix: matrix.nnz, reverse=True)
        matrices.append(matrices.pop() + matrices.pop())
    return Profiles(matrices[0], columns)


@compiled
def _count_off(slices: np.ndarray, ends: np.ndarray, places: np.ndarray) -> None:
    for entry in range(len(slices)):
        places[entry] = ends[slices[entry]]
        ends[slices[entry]] += 1


@compiled
def _deal(
    columns: np.ndarray,
    values: np.ndarray,
    places: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
) -> None:
    """Put each entry's column and value in its place."""
    for entry in range(len(values)):
        place = np.uint64(places[entry])
        indices[place], data[place] = columns[entry], values[entry]


@compiled
def _add_up(
    starts: np.ndarray,
    lengths: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    sums: np.ndarray,
    is_used: np.ndarray,
) -> None:
    """Add up the repeats in some rows, in place; mark the columns that they use."""
    end = np.uint64(starts[0])
    for row in range(len(starts) - 1):
        begin = end
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            column = np.uint64(indices[entry])
            # Without a branch: whether a column is new to the row is unpredictable.
            indices[end] = column
            end += np.uint64(sums[column] == 0)
            sums[column] += data[entry]
        for stored in range(begin, end):
            column = np.uint64(indices[stored])
            data[stored], sums[column], is_used[column] = sums[column], 0.0, True
        lengths[row] = end - begin
