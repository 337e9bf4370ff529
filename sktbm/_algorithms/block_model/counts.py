"""How the magnitudes of the entries are transformed before they count as evidence."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sktbm._algorithms.block_model.partition import Group
from sktbm._tensor import Tensor
from sktbm._tensor.transforms import raised_to, with_counts

# Weights are raised to this share of the largest, or products of shares would vanish.
_LEAST_SHARE = 1e-30
# Bursty weights count by their root up to this many times the typical one, and by their
# log beyond. A log throughout would flatten what two rows have over one.
_ROOTS_UP_TO = 16


class Weighing(NamedTuple):
    """A transform, by its name in `counts`, then a division by ``2 ** exponent``.

    `unit` is a number, or an array with one for each index of the mode `layers`. With
    a `knee`, the logs below it are turned into roots, for the search alone.
    """

    counts: str
    unit: Any = 1.0
    layers: int = 0
    exponent: int = 0
    floor: float = 0.0
    knee: float | None = None

    @classmethod
    def for_tensor(cls, tensor: Tensor, counts: str, layers: int | None) -> "Weighing":
        """Take each layer's least magnitude as its unit, and keep products finite."""
        weighing = cls(counts)
        if counts == "scaled_log":
            unit = (
                tensor.least_magnitude
                if layers is None
                else tensor.slice_minima(layers)
            )
            weighing = (
                cls("log") if np.all(unit == 1) else cls(counts, unit, layers or 0)
            )
        weights = weighing.apply(tensor)
        exponent = weights.safe_exponent()
        floor = _LEAST_SHARE * weights.value_range[1]
        floor = math.ldexp(floor, -exponent) if weights.least_magnitude < floor else 0
        return weighing._replace(exponent=exponent, floor=floor)

    @classmethod
    def for_bursts(cls, tensor: Tensor, layers: int | None) -> "Weighing":
        """Damp weights that vary far more than counts."""
        weighing = cls.for_tensor(tensor, "scaled_log", layers)
        mean = weighing.apply(tensor).degrees[0].sum() / tensor.n_entries
        return weighing._replace(knee=float(mean + math.log(_ROOTS_UP_TO)))

    def on_all(
        self, active: Sequence[np.ndarray], shape: tuple[int, ...]
    ) -> "Weighing":
        """Give a unit to the layers that were not `active` too."""
        if not np.ndim(self.unit):
            return self
        unit = np.full(shape[self.layers], self.unit.min())
        unit[active[self.layers]] = self.unit
        return self._replace(unit=unit)

    def apply(self, tensor: Tensor) -> Tensor:
        """Transform the values."""
        weights = with_counts(tensor, self.counts, self.unit, self.layers)
        if self.knee is not None:
            return weights.map_entries(partial(_soften, knee=self.knee))
        return raised_to(weights.scaled_down(self.exponent), self.floor)


def find_layers(shape: tuple[int, ...], groups: Sequence[Group]) -> int | None:
    """Find the mode whose indices may each have a unit of their own, if any.

    It is the shortest unclustered one, or in a tensor the shortest that is not
    shared. An index's activity absorbs its unit, so no structure is lost.
    """
    clustered = {mode for group in groups for mode in group.modes}
    modes = [mode for mode in range(len(shape)) if mode not in clustered]
    if not modes and len(shape) > 2:
        modes = [group.modes[0] for group in groups if len(group.modes) == 1]
    return min(modes, key=shape.__getitem__, default=None)


def observation_sizes(pair: Tensor, axis: int) -> np.ndarray:
    """Take the least sum of a mostly empty row as one observation.

    That undoes a join, a twin or an attribute, with no threshold for any of them.
    """
    is_sparse = 2 * pair.slice_sums(axis, power=0) <= pair.shape[1 - axis]
    return np.where(is_sparse, pair.slice_minima(axis), pair.least_magnitude)


def damp(pair: Tensor, units: Sequence[np.ndarray]) -> Tensor:
    """Count the observations in each cell, and take their root."""
    return pair.map_entries(partial(_roots, units=units))


def _roots(
    coords: np.ndarray, values: np.ndarray, *, units: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    sizes = np.maximum(units[0][coords[0]], units[1][coords[1]])
    return coords, np.sqrt(values / sizes)


def _soften(
    coords: np.ndarray, logs: np.ndarray, *, knee: float
) -> tuple[np.ndarray, np.ndarray]:
    return coords, np.arcsinh(np.exp(np.clip((logs - knee) / 2, -30, 700)))
