"""From the entries that a file lists to those of the tensor."""

import numpy as np

from sktbm._tensor.canonical import flatten, sort_cells, widen
from sktbm._tensor.threads import map_threads
from sktbm.io._tns_header import Layout
from sktbm.io._tns_parsers import Entries


def mirror_entries(coords: np.ndarray, values: np.ndarray, layout: Layout) -> Entries:
    """Add the triangle that a symmetric or skew-symmetric file leaves out."""
    if layout.symmetry == "general":
        return coords, values
    below = coords[0] != coords[1]
    mirrored = values[below]
    if layout.symmetry == "skew-symmetric":
        if values.dtype.kind == "i" and (mirrored == -(2**63)).any():
            raise _overflow(layout)
        mirrored = -mirrored
    return np.hstack([coords, coords[::-1, below]]), np.hstack([values, mirrored])


def merge_entries(
    coords: np.ndarray,
    values: np.ndarray,
    shape: tuple[int, ...],
    layout: Layout,
    n_threads: int = 1,
) -> Entries:
    """Sort the entries, add up repeated cells and drop zeros, reusing the arrays.

    Unlike `canonical_entries`, this keeps integers exact however large they are.
    """
    tied = _sort_roughly(coords, values, shape, n_threads)
    if len(tied):
        order, starts = sort_cells(np.take(coords, tied, axis=1), shape)
        source, first = tied[order], np.flatnonzero(starts)
        sums = _add_runs(values[source], first, layout)
        for indices in coords:
            indices[tied] = indices[source]
        values[tied] = 0
        values[tied[first]] = sums
    kept = values != 0
    count = np.count_nonzero(kept)

    def compact(row: np.ndarray) -> None:
        row[:count] = row[kept]

    if count < len(values):
        map_threads(compact, [*coords, values], n_threads)
    return coords[:, :count], values[:count]


def _sort_roughly(
    coords: np.ndarray, values: np.ndarray, shape: tuple[int, ...], n_threads: int
) -> np.ndarray:
    """Sort in place by the leading bits of the cells, and return where those tie."""
    key = flatten(coords, shape)[0]
    if (key[1:] < key[:-1]).any():
        # Keys that carry their position sort many times faster than argsort does.
        # The bits that give way to the position seldom matter in a sparse tensor.
        bits = len(key).bit_length()
        key >>= max(int(key.max()).bit_length() + bits - 63, 0)
        key <<= bits
        key |= np.arange(len(key))
        key.sort()
        order = key & ((1 << bits) - 1)
        key >>= bits

        def permute(row: np.ndarray) -> None:
            row[:] = row.take(order)

        map_threads(permute, [*coords, values], min(n_threads, 2))
    equal = key[1:] == key[:-1]
    return np.flatnonzero(np.append(equal, False) | np.append(False, equal))


def _add_runs(values: np.ndarray, starts: np.ndarray, layout: Layout) -> np.ndarray:
    # Python's integers take over where int64 could wrap around.
    terms = values if widen(values).dtype == values.dtype else values.astype(object)
    try:
        with np.errstate(over="raise"):
            return np.add.reduceat(terms, starts).astype(values.dtype, copy=False)
    except (OverflowError, FloatingPointError):
        raise _overflow(layout) from None


def _overflow(layout: Layout) -> ValueError:
    return ValueError(
        f"{layout.path}: the total of a cell does not fit in 64 bits. Scale the "
        "values down."
    )
