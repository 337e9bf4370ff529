"""From the entries that a file lists to those of the tensor."""

import numpy as np

from sktbm._tensor.canonical import canonical_entries, sort_cells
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
    coords: np.ndarray, values: np.ndarray, shape: tuple[int, ...], layout: Layout
) -> Entries:
    """Sort the entries, add up repeated cells and drop zeros; integers stay exact."""
    try:
        cells, sums = canonical_entries(coords, values, shape)
    except ValueError as error:
        raise ValueError(f"{layout.path}: {error}") from None
    if sums.dtype == values.dtype:
        return cells, sums
    # The integers were so large that they were added as floats, which loses digits.
    order, starts = sort_cells(coords, shape)
    first = np.flatnonzero(starts)
    try:
        sums = np.add.reduceat(values[order].astype(object), first).astype(np.int64)
    except OverflowError:
        raise _overflow(layout) from None
    return canonical_entries(np.take(coords, order[first], axis=1), sums, shape)


def _overflow(layout: Layout) -> ValueError:
    return ValueError(
        f"{layout.path}: the value of a cell does not fit in a 64-bit integer. Write "
        "the values as real numbers."
    )
