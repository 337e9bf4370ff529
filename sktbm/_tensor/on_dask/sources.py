"""From lazy input to a `DaskTensor` whose parts are checked as they are read."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask
import numpy as np

from sktbm._tensor.base import Entries
from sktbm._tensor.canonical import check_coordinates
from sktbm._tensor.lazy import LazyTensor, map_parts
from sktbm._tensor.on_dask.tensor import DaskTensor
from sktbm._tensor.reading import check_entries, check_finite, check_shape, read_entries
from sktbm._tensor.sums import value_reach


def as_dask_tensor(X: Any, mode: int, n_threads: int) -> DaskTensor:
    """Wrap a `LazyTensor` or a Dask array, without reading it."""
    if np.isnan(np.array(X.shape, dtype=float)).any():
        raise ValueError("X has chunks of unknown size. Call X.compute_chunk_sizes().")
    check_shape(X.shape)
    parts = X.parts if isinstance(X, LazyTensor) else _chunks_as_parts(X)
    checked = map_parts(partial(_check_part, shape=X.shape), parts)
    return DaskTensor(LazyTensor(checked, X.shape), mode, n_threads)


def _chunks_as_parts(array: Any) -> list[Any]:
    corners = [np.cumsum((0, *sizes)) for sizes in array.chunks]
    return [
        dask.delayed(_read_chunk)(
            chunk, [int(corners[mode][block]) for mode, block in enumerate(place)]
        )
        for place, chunk in np.ndenumerate(array.to_delayed())
    ]


def _read_chunk(chunk: Any, corner: list[int]) -> Entries:
    if 0 in chunk.shape:
        return np.empty((len(corner), 0), dtype=np.int64), np.empty(0)
    coords, values, _ = read_entries(chunk)
    return coords + np.array(corner)[:, None], values


def _check_part(coords: Any, values: Any, *, shape: Sequence[int]) -> Entries:
    coords, values = np.asarray(coords), np.asarray(values)
    if values.ndim != 1 or coords.shape != (len(shape), len(values)):
        raise ValueError(
            f"A part of X has coordinates of shape {coords.shape} and values of shape "
            f"{values.shape}, but they must be ({len(shape)}, m) and (m,)."
        )
    coords, values = check_entries(coords, values)
    check_coordinates(coords, shape)
    check_finite(value_reach(coords, values))
    return coords, values
