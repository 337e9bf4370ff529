"""Summaries of entries that can be taken part by part and then combined."""

from collections.abc import Sequence

import numpy as np

from sktbm._tensor.canonical import BLOCK
from sktbm._tensor.compiler import compiled, read_only, unsigned
from sktbm._tensor.export import index_dtype
from sktbm._tensor.threads import spans

# The constants of SplitMix64 (Steele, Lea and Flood, 2014).
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIX_FIRST = np.uint64(0xBF58476D1CE4E5B9)
MIX_SECOND = np.uint64(0x94D049BB133111EB)


def count_entries(coords: np.ndarray, values: np.ndarray) -> int:
    """Count the entries."""
    return len(values)


def value_reach(coords: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Give how far the values reach below and above zero; NaN if any is NaN."""
    return np.array([-float(values.min(initial=0)), float(values.max(initial=0))])


def least_magnitude(
    coords: np.ndarray, values: np.ndarray, *, above: float = -1
) -> float:
    """Give the smallest absolute value `above` a bound; infinity if there are none."""
    magnitudes = np.abs(values, dtype=np.float64)
    return float(np.where(magnitudes > above, magnitudes, np.inf).min(initial=np.inf))


def slice_minima(
    coords: np.ndarray, values: np.ndarray, *, mode: int, size: int
) -> np.ndarray:
    """Give each slice's smallest absolute value; infinity if it has none."""
    minima = np.full(size, np.inf)
    np.minimum.at(minima, coords[mode], np.abs(values, dtype=np.float64))
    return minima


def log_magnitudes(coords: np.ndarray, values: np.ndarray) -> float:
    """Sum the logs of the absolute values."""
    return float(np.log(np.abs(values[values != 1], dtype=np.float64)).sum())


def on_diagonal(coords: np.ndarray, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
    """Mark the cells that have one index in both modes of some pair."""
    return np.any([coords[first] == coords[second] for first, second in pairs], axis=0)


def count_diagonal(
    coords: np.ndarray, values: np.ndarray, *, pairs: Sequence[tuple[int, int]]
) -> int:
    """Count the entries in such cells."""
    return int(np.count_nonzero(on_diagonal(coords, pairs)))


def occupied(coords: np.ndarray, values: np.ndarray, *, mode: int) -> np.ndarray:
    """List the distinct indices along `mode`."""
    indices = np.sort(coords[mode]).astype(np.int64, copy=False)
    return indices[np.diff(indices, prepend=-1) > 0]


def slice_sums(
    coords: np.ndarray, values: np.ndarray, *, mode: int, size: int, power: int
) -> np.ndarray:
    """Sum ``|value| ** power`` over each slice."""
    totals = np.zeros(size)
    for span in spans(len(values), BLOCK):
        terms = np.abs(values[span], dtype=np.float64)
        np.add.at(totals, coords[mode, span], terms if power == 1 else terms**power)
    return totals


def degrees(
    coords: np.ndarray, values: np.ndarray, *, shape: Sequence[int]
) -> np.ndarray:
    """Sum the magnitudes over each slice, of one mode after the other."""
    return np.concatenate(
        [
            slice_sums(coords, values, mode=mode, size=size, power=1)
            for mode, size in enumerate(shape)
        ]
    )


def binned_sums(
    coords: np.ndarray, values: np.ndarray, *, bins: dict[int, np.ndarray]
) -> np.ndarray:
    """Sum the values on a small grid; `bins` maps the indices of some modes onto it."""
    totals = np.zeros([int(places.max()) + 1 for places in bins.values()])
    offsets = [
        places * np.int64(stride // totals.itemsize)
        for places, stride in zip(bins.values(), totals.strides, strict=True)
    ]
    for span in spans(len(values), BLOCK):
        places = grid_places([coords[mode, span] for mode in bins], offsets)
        np.add.at(totals.ravel(), places, values[span].astype(np.float64, copy=False))
    return totals


def grid_places(
    cells: Sequence[np.ndarray], offsets: Sequence[np.ndarray]
) -> np.ndarray:
    """Add up, for each cell, the `offsets` of its index in each mode."""
    places = np.zeros(len(cells[0]), dtype=np.int64)
    for indices, table in zip(cells, offsets, strict=True):
        narrow = indices.astype(index_dtype(len(table)), copy=False)
        _add_offsets(read_only(narrow), unsigned(table), places.view(np.uint64))
    return places


@compiled
def _add_offsets(indices: np.ndarray, offsets: np.ndarray, places: np.ndarray) -> None:
    for entry in range(len(places)):
        places[entry] += offsets[np.uint64(indices[entry])]


def fingerprints(
    coords: np.ndarray, values: np.ndarray, *, mode: int, others: list[int], size: int
) -> np.ndarray:
    """Sum a hash of each entry's column and float64 value over each slice.

    Stored models hold these numbers, so the formula must never change.
    """
    totals = np.zeros(size, dtype=np.uint64)
    for span in spans(len(values), BLOCK):
        hashes = mix(values[span].astype(np.float64).view(np.uint64))
        for other in others:
            hashes = mix(hashes + coords[other, span].astype(np.uint64))
        np.add.at(totals, coords[mode, span], hashes)
    return totals


def mode_hashes(coords: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum, for each mode, a hash of each entry's index there and its set of indices."""
    totals = np.zeros(len(coords), dtype=np.uint64)
    for span in spans(len(values), BLOCK):
        of_indices = mix(coords[:, span].astype(np.uint64))
        totals += (of_indices * mix(of_indices.sum(axis=0))).sum(axis=1)
    return totals


def mix(state: np.ndarray) -> np.ndarray:
    """Scramble 64-bit numbers in place."""
    state += GOLDEN
    state ^= state >> 30
    state *= MIX_FIRST
    state ^= state >> 27
    state *= MIX_SECOND
    state ^= state >> 31
    return state
