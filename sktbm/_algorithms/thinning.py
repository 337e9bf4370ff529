"""A random part of a tensor's events."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import ndtri

from sktbm._algorithms.block_model.weigh.cells import Weighing
from sktbm._algorithms.block_model.weigh.noise import is_whole
from sktbm._tensor import MemoryTensor, Tensor
from sktbm._tensor.entrywise import draw_cells


def thinned(
    tensor: Tensor, share: float, groups: Sequence[Sequence[int]], seed: int
) -> Tensor:
    """Keep about a `share` of each cell's events; mirror images in `groups` go alike.

    Dropping whole cells instead would make structure out of the holes in busy rows.
    """
    magnitudes = tensor.map_entries(_magnitudes)
    if not magnitudes.n_entries:
        return tensor
    weighing = Weighing.fit(magnitudes, "auto", None)
    is_counted = weighing.events or is_whole(magnitudes)
    step = 1.0 if is_counted else weighing.apply(magnitudes).least_step
    count = partial(_count, weighing=weighing, step=step, shape=tensor.shape)
    return tensor.map_entries(
        partial(_thin, count=count, share=share, groups=groups, seed=seed)
    )


def _magnitudes(
    coords: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return coords, np.abs(values, dtype=np.float64)


def _count(
    coords: np.ndarray,
    values: np.ndarray,
    *,
    weighing: Weighing,
    step: float,
    shape: Sequence[int],
) -> np.ndarray:
    weights = weighing.apply(MemoryTensor(*_magnitudes(coords, values), shape))
    return np.maximum(np.rint(weights.state()["values"] / step), 1)


def _thin(
    coords: np.ndarray,
    values: np.ndarray,
    *,
    count: partial[np.ndarray],
    share: float,
    groups: Sequence[Sequence[int]],
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw from the normal approximation to the binomial, exactly for one event."""
    events, draws = count(coords, values), draw_cells(coords, groups, seed)
    many = share * events - np.sqrt(share * (1 - share) * events) * ndtri(draws)
    kept = np.where(events > 1, np.clip(np.rint(many), 0, events), draws < share)
    return np.compress(kept > 0, coords, axis=1), (values / events * kept)[kept > 0]
