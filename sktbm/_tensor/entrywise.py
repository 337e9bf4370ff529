"""Changes that treat each entry on its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sktbm._tensor.sums import mix, on_diagonal


def keep_slices(
    coords: np.ndarray, values: np.ndarray, *, mode: int, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the entries of the slices that `kept` marks."""
    wanted = kept[coords[mode]]
    return np.compress(wanted, coords, axis=1), values[wanted]


def take_slices(
    coords: np.ndarray, values: np.ndarray, *, mode: int, indices: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the slices at the sorted `indices`, and number them from 0."""
    in_mode = coords[mode]
    if len(indices) and indices[-1] < len(values):
        # A table is ten times as fast as a search, and no larger than the entries.
        is_kept = np.zeros(indices[-1] + 2, dtype=bool)
        is_kept[indices] = True
        wanted = np.flatnonzero(is_kept.take(in_mode, mode="clip"))
        positions = (np.cumsum(is_kept) - 1)[in_mode[wanted]]
    else:
        positions = np.searchsorted(indices, in_mode)
        wanted = np.flatnonzero(np.append(indices, -1)[positions] == in_mode)
        positions = positions[wanted]
    coords = coords.take(wanted, axis=1)
    coords[mode] = positions
    return coords, values[wanted]


def shift_slices(
    coords: np.ndarray, values: np.ndarray, *, mode: int, offset: int
) -> tuple[np.ndarray, np.ndarray]:
    """Add `offset` to the indices of `mode`."""
    if offset:
        coords = coords.astype(np.int64)
        coords[mode] += offset
    return coords, values


def split_signs(
    coords: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move the sign into a new last mode."""
    return np.vstack([coords, values < 0]), np.abs(values, dtype=np.float64)


def scale_down(
    coords: np.ndarray, values: np.ndarray, *, exponent: int
) -> tuple[np.ndarray, np.ndarray]:
    """Divide by a power of two."""
    return coords, np.ldexp(values.astype(np.float64, copy=False), -exponent)


def log_counts(
    coords: np.ndarray, values: np.ndarray, *, unit: Any, mode: int
) -> tuple[np.ndarray, np.ndarray]:
    """Take ``1 + log |y / unit|`` of magnitudes above the unit, and keep the sign."""
    magnitudes = np.abs(values, dtype=np.float64)
    unit = unit[coords[mode]] if np.ndim(unit) else unit
    # The ratio itself could overflow.
    logs = np.log(np.maximum(magnitudes, unit)) - np.log(unit)
    logs += np.minimum(magnitudes, unit, out=magnitudes) / unit
    return coords, np.copysign(logs, values, out=logs)


def raise_to(
    coords: np.ndarray, values: np.ndarray, *, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Raise the smaller values to `floor`."""
    return coords, np.maximum(values, floor, dtype=np.float64)


def drop_diagonals(
    coords: np.ndarray, values: np.ndarray, *, pairs: Sequence[tuple[int, int]]
) -> tuple[np.ndarray, np.ndarray]:
    """Drop the entries that have one index in both modes of some pair."""
    wanted = ~on_diagonal(coords, pairs)
    # The copy is held throughout a fit, and counts are mostly small.
    if (
        values.dtype.kind == "i"
        and -(2**15) < values.min(initial=0) <= values.max(initial=0) < 2**15
    ):
        values = values.astype(np.int16)
    return np.compress(wanted, coords, axis=1), values[wanted]


def draw_cells(
    coords: np.ndarray, groups: Sequence[Sequence[int]], seed: int
) -> np.ndarray:
    """Hash each cell to a number between 0 and 1, whatever the order within a group."""
    hashes = np.full(coords.shape[1], seed, dtype=np.uint64)
    for modes in groups:
        for indices in np.sort(coords[list(modes)], axis=0):
            hashes = mix(mix(hashes) + indices.astype(np.uint64))
    return hashes * 2.0**-64


def transpose(
    coords: np.ndarray, values: np.ndarray, *, order: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Put the modes in this `order`."""
    return coords[list(order)], values


def thin(
    coords: np.ndarray, values: np.ndarray, *, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """Keep one entry in `stride`."""
    return coords[:, ::stride], values[::stride]


def binary_counts(
    coords: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Keep only the sign."""
    return coords, np.where(values < 0, np.int8(-1), np.int8(1))
