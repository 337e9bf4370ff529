"""How the magnitudes of the entries are transformed before they count as evidence."""

from typing import NamedTuple

from sktbm._algorithms.block_model.dispersion import Dispersion
from sktbm._algorithms.block_model.model import Labels, Problem
from sktbm._tensor import Tensor

# Counts that vary more than this many times as much as Poisson ones are bursty.
_BURSTY = 2


class Weighing(NamedTuple):
    """A transform, by its name in `counts`, then a division by ``2 ** exponent``."""

    counts: str
    unit: float
    exponent: int

    @classmethod
    def for_tensor(cls, tensor: Tensor, counts: str) -> "Weighing":
        """Take the smallest magnitude as the unit, and keep products finite."""
        unit = tensor.least_magnitude if counts == "scaled_log" else 1.0
        if counts == "scaled_log" and unit == 1:
            counts = "log"
        return cls(counts, unit, tensor.with_counts(counts, unit).safe_exponent())

    def apply(self, tensor: Tensor) -> Tensor:
        """Transform the values."""
        return tensor.with_counts(self.counts, self.unit).scaled_down(self.exponent)


def is_bursty(problem: Problem, labels: Labels) -> bool:
    """Tell whether cells vary far more around a fit than Poisson counts would."""
    most = _BURSTY * problem.tensor.least_magnitude
    if problem.tensor.value_range[1] <= most:
        return False
    return Dispersion(problem).of_cells(problem.blocks(labels)) > most
