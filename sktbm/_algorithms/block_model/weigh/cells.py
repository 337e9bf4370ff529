"""How the magnitudes of the entries are transformed before they count as evidence."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sktbm._algorithms.block_model.partition import Group, padded
from sktbm._algorithms.block_model.weigh.events import EventScale, are_plain
from sktbm._tensor import Tensor
from sktbm._tensor.transforms import raised_to, with_counts

# Weights are raised to this share of the largest, or products of shares would vanish.
_LEAST_SHARE = 1e-30


class Weighing(NamedTuple):
    """A transform, by its name in `counts`, then a division by ``2 ** exponent``.

    `unit` is a number, or an array with one for each index of the mode `layers`.
    """

    counts: str
    unit: Any = 1.0
    layers: int = 0
    exponent: int = 0
    floor: float = 0.0
    events: EventScale | None = None

    @classmethod
    def fit(cls, tensor: Tensor, counts: str, layers: int | None) -> "Weighing":
        """Take each layer's least magnitude as its unit, and keep products finite."""
        if counts in ("auto", "events"):
            plain = cls.fit(tensor, "raw", None)
            weights = plain.apply(tensor)
            if counts == "auto" and are_plain(weights):
                return plain
            unit = 1.0 if layers is None else weights.slice_minima(layers)
            weighing = plain._replace(unit=unit, layers=layers or 0)
            events = EventScale.fit(weighing._in_units(weights))
            return weighing._replace(counts="events", events=events)
        weighing = cls(counts)
        if counts == "scaled_log":
            least: Any = tensor.least_magnitude
            if layers is not None:
                least = tensor.slice_minima(layers)
            weighing = cls(counts, least, layers or 0)
            if np.all(least == 1):
                weighing = cls("log")
        weights = weighing.apply(tensor)
        exponent = weights.safe_exponent()
        floor = _LEAST_SHARE * weights.value_range[1]
        floor = math.ldexp(floor, -exponent) if weights.least_magnitude < floor else 0
        return weighing._replace(exponent=exponent, floor=floor)

    def apply(self, tensor: Tensor, new_mode: int | None = None) -> Tensor:
        """Transform the values. The slices of `new_mode` are not those of the fit."""
        weighing = self
        if self.events:
            tensor = raised_to(tensor.scaled_down(self.exponent), self.floor)
        if np.ndim(self.unit):
            unit = padded(self.unit, tensor.shape[self.layers], self.unit.min())
            unit = tensor.slice_minima(self.layers) if self.layers == new_mode else unit
            weighing = self._replace(unit=unit)
        if self.events:
            return self.events.apply(weighing._in_units(tensor), new_mode)
        weights = with_counts(tensor, self.counts, weighing.unit, self.layers)
        return raised_to(weights.scaled_down(self.exponent), self.floor)

    def _in_units(self, tensor: Tensor) -> Tensor:
        if not np.ndim(self.unit):
            return tensor
        return tensor.map_entries(partial(_divide, unit=self.unit, mode=self.layers))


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


def _divide(
    coords: np.ndarray, values: np.ndarray, *, unit: np.ndarray, mode: int
) -> tuple[np.ndarray, np.ndarray]:
    return coords, values / unit[coords[mode]]
