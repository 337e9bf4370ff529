"""From the entries that a file lists to those of the tensor."""

from functools import partial
from itertools import product

import numpy as np

from sktbm._tensor.canonical import BLOCK, flatten, sort_cells, widen
from sktbm._tensor.threads import map_threads, spans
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
    return _drop_zeros(coords, values)


def _drop_zeros(coords: np.ndarray, values: np.ndarray) -> Entries:
    """Close the gaps within the memory that `coords` is a view of."""
    kept = values != 0
    count = np.count_nonzero(kept)
    whole = coords if coords.base is None else coords.base
    if not whole.flags.c_contiguous:
        whole = coords = np.ascontiguousarray(coords)
    for rows, target in (coords, whole.ravel()), ([values], values):
        filled = 0
        for row, span in product(rows, spans(len(kept), BLOCK)):
            piece = row[span] if kept[span].all() else row[span][kept[span]]
            target[filled : (filled := filled + len(piece))] = piece
    return whole.ravel()[: len(coords) * count].reshape(len(coords), count), values[
        :count
    ]


def _sort_roughly(
    coords: np.ndarray, values: np.ndarray, shape: tuple[int, ...], n_threads: int
) -> np.ndarray:
    """Sort in place by the leading bits of the cells, and return where those tie."""
    key = flatten(coords, shape)[0]
    if not (key[1:] < key[:-1]).any():
        return _ties(key, 0)
    # Keys that carry their position sort many times faster than argsort does.
    # The bits that give way to the position seldom matter in a sparse tensor.
    bits = len(key).bit_length()
    dropped = max(int(key.max()).bit_length() + bits - 63, 0)
    for span in spans(len(key), BLOCK):
        key[span] = key[span] >> dropped << bits | np.arange(span.start, span.stop)
    key.sort()
    tied = _ties(key, bits)
    key &= (1 << bits) - 1
    spare = np.empty_like(key)
    for row in *coords, values.view(np.int64):
        gather = partial(_gather, row, key, spare)
        map_threads(gather, spans(len(key), 16 * BLOCK), n_threads)
        row[:] = spare
    return tied


def _gather(row: np.ndarray, order: np.ndarray, out: np.ndarray, span: slice) -> None:
    np.take(row, order[span], out=out[span], mode="wrap")


def _ties(key: np.ndarray, low_bits: int) -> np.ndarray:
    """List the sorted keys that equal a neighbour, but for their low bits."""
    is_tied = np.zeros(len(key), dtype=bool)
    for span in spans(len(key) - 1, BLOCK):
        after = slice(span.start + 1, span.stop + 1)
        equal = (key[span] ^ key[after]) >> low_bits == 0
        is_tied[span] |= equal
        is_tied[after] |= equal
    return np.flatnonzero(is_tied)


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
