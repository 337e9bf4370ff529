"""How the magnitudes of the entries are transformed before they count as evidence."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sktbm._algorithms.block_model.dispersion import Dispersion
from sktbm._algorithms.block_model.model import Group, Labels, Problem
from sktbm._tensor import Tensor

# Counts that vary more than this many times as much as Poisson ones are bursty.
_BURSTY = 2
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
        weights = tensor.with_counts(self.counts, self.unit, self.layers)
        return weights.scaled_down(self.exponent).raised_to(self.floor)


def find_layers(shape: tuple[int, ...], groups: Sequence[Group]) -> int | None:
    """Find the mode whose indices may each have a unit of their own, if any.

    It is the shortest unclustered one, or in a tensor the shortest that is neither
    shared nor last. An index's activity absorbs its unit, so no structure is lost.
    """
    clustered = {mode for group in groups for mode in group.modes}
    modes = [mode for mode in range(len(shape)) if mode not in clustered]
    if not modes and len(shape) > 2:
        modes = [group.modes[0] for group in groups[:-1] if len(group.modes) == 1]
    return min(modes, key=shape.__getitem__, default=None)


def is_bursty(problem: Problem, labels: Labels) -> bool:
    """Tell whether cells vary far more around a fit than Poisson counts would."""
    most = _BURSTY * problem.tensor.least_magnitude
    if problem.tensor.value_range[1] <= most:
        return False
    return Dispersion(problem).of_cells(problem.blocks(labels)) > most
