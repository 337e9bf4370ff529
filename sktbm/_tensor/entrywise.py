"""Changes that treat each entry on its own."""

import numpy as np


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
    positions = np.searchsorted(indices, coords[mode])
    wanted = np.append(indices, -1)[positions] == coords[mode]
    coords = np.compress(wanted, coords, axis=1)
    coords[mode] = positions[wanted]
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


def pair_with_mirror(
    coords: np.ndarray, values: np.ndarray, *, modes: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Add a last mode that holds the tensor at 0, and it with `modes` swapped at 1."""
    mirror = coords.copy()
    mirror[list(modes)] = coords[list(modes[::-1])]
    side = np.repeat(np.arange(2, dtype=coords.dtype), len(values))
    return np.vstack([np.hstack([coords, mirror]), side]), np.tile(values, 2)


def log_counts(coords: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take ``1 + log |y|`` of magnitudes above one, and keep the sign."""
    magnitudes = np.abs(values, dtype=np.float64)
    np.minimum(magnitudes, 1 + np.log(np.maximum(magnitudes, 1)), out=magnitudes)
    return coords, np.copysign(magnitudes, values, out=magnitudes)


def binary_counts(
    coords: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Keep only the sign."""
    return coords, np.where(values < 0, np.int8(-1), np.int8(1))
