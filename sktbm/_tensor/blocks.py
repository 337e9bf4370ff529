"""Sum entries by the labels of their indices, keeping only the non-empty blocks."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from sktbm._tensor.compiler import compiled, helper, read_only
from sktbm._tensor.export import index_dtype
from sktbm._tensor.sums import GOLDEN

Blocks = tuple[np.ndarray, np.ndarray]


def sum_blocks(
    coords: np.ndarray, values: np.ndarray, *, labels: Sequence[np.ndarray]
) -> Blocks:
    """Give the blocks' coordinates and sums, in the order in which they are met."""
    shape = [int(of_mode.max()) + 1 for of_mode in labels]
    most = min(math.prod(shape), len(values))
    blocks, sums = np.empty((most, len(shape)), dtype=np.int32), np.zeros(most)
    bits = (2 * most).bit_length() + 1
    n_blocks = _sum_blocks(
        read_only(coords.astype(index_dtype(*map(len, labels)), "C", copy=False)),
        read_only(values.astype(np.float64, copy=False)),
        np.concatenate(labels, dtype=np.int32),
        first_places(labels),
        bits,
        np.zeros(1 << bits, np.uint32),
        np.empty(most, np.uint64),
        blocks,
        sums,
    )
    return np.ascontiguousarray(blocks[:n_blocks].T), sums[:n_blocks].copy()


def first_places(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Give where each array starts in their concatenation, and then its length."""
    return np.array([0, *itertools.accumulate(map(len, arrays))])


def add_blocks(*parts: Blocks) -> Blocks:
    """Add up the blocks of several parts."""
    coords, sums = map(np.hstack, zip(*parts, strict=True))
    labels = [np.arange(last + 1) for last in coords.max(axis=1, initial=0)]
    return sum_blocks(coords, sums, labels=labels)


def sum_columns(matrix: sp.csr_array, bins: np.ndarray) -> sp.csr_array:
    """Sum each row of a CSR array by the `bins` of its columns, into another."""
    starts, width = matrix.indptr, int(bins.max()) + 1
    most = int(np.minimum(np.diff(starts), width).sum()) + 1
    indptr = np.zeros(len(starts), dtype=starts.dtype)
    indices, data = np.empty(most, dtype=starts.dtype), np.empty(most)
    _sum_columns(
        starts,
        matrix.indices,
        matrix.data,
        bins,
        np.zeros(width),
        indptr,
        indices,
        data,
    )
    stored = data[: indptr[-1]], indices[: indptr[-1]], indptr
    return sp.csr_array(stored, (len(starts) - 1, width))


@helper
def hashed(key: np.uint64, label: int) -> np.uint64:
    """Extend the 64-bit hash of a block, which stands for it, by one more label."""
    key = (key + np.uint64(label + 1)) * GOLDEN
    return key ^ key >> np.uint64(32)


@compiled
def _sum_blocks(
    coords: np.ndarray,
    values: np.ndarray,
    labels: np.ndarray,
    firsts: np.ndarray,
    bits: int,
    table: np.ndarray,
    keys: np.ndarray,
    blocks: np.ndarray,
    sums: np.ndarray,
) -> int:
    n_blocks = 0
    for entry in range(len(values)):
        key = np.uint64(0)
        for mode in range(len(coords)):
            key = hashed(key, labels[np.uint64(firsts[mode] + coords[mode, entry])])
        slot = key >> np.uint64(64 - bits)
        while table[slot] and keys[table[slot] - 1] != key:
            slot = (slot + np.uint64(1)) & np.uint64(len(table) - 1)
        if not table[slot]:
            for mode in range(len(coords)):
                blocks[n_blocks, mode] = labels[firsts[mode] + coords[mode, entry]]
            keys[n_blocks] = key
            table[slot] = n_blocks = n_blocks + 1
        sums[table[slot] - 1] += values[entry]
    return n_blocks


@compiled
def _sum_columns(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    bins: np.ndarray,
    sums: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
) -> None:
    end = np.uint64(0)
    for row in range(len(starts) - 1):
        begin = end
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            column = np.uint64(bins[np.uint64(columns[entry])])
            # Without a branch: whether a column is new to the row is unpredictable.
            indices[end] = column
            end += np.uint64(sums[column] == 0)
            sums[column] += values[entry]
        for stored in range(begin, end):
            data[stored], sums[indices[stored]] = sums[indices[stored]], 0.0
        indptr[row + 1] = end
