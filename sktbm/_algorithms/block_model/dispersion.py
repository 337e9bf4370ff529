"""How much less a count says than an independent Poisson count would."""

import numpy as np

from sktbm._algorithms.block_model.model import Memberships, Problem, harden, outer

_MIRROR_SAMPLE = 1 << 20


class Dispersion:
    """Estimates the variance of a block's sum, as a multiple of its mean."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        tensor = problem.tensor
        self.squares = float(tensor.slice_sums(0, power=2).sum())
        # Counts are never taken to be more regular than Poisson; other values may be.
        self.floor = max(min(tensor.least_magnitude, 1), 1e-6 * tensor.value_range[1])
        self.overlaps = [
            (rank, self._overlap(group.modes[0], mode))
            for group in problem.groups
            for rank, mode in enumerate(group.modes)
            if rank
        ]

    def of_cells(self, memberships: Memberships) -> float:
        """Divide the residual sum of squares of a fit by the sum of its means."""
        return self._of_cells(self._fitted_squares(memberships))

    def of_sums(self, memberships: Memberships) -> float:
        """Allow also for mirrored entries: an undirected tie is stored twice."""
        fitted = self._fitted_squares(memberships)
        chance = min(fitted / self.squares, 1 - 1e-9)
        copies = 1.0
        for rank, overlap in self.overlaps:
            copies *= 1 + rank * np.clip((overlap - chance) / (1 - chance), 0, 1)
        return self._of_cells(fitted) * float(copies)

    def _of_cells(self, fitted_squares: float) -> float:
        return max((self.squares - fitted_squares) / self.problem.total, self.floor)

    def _fitted_squares(self, memberships: Memberships) -> float:
        problem, hard = self.problem, harden(memberships)
        blocks = problem.blocks(hard)
        concentrations = [
            share**2 @ factor / np.where(mass > 0, mass, 1) ** 2
            for share, factor, mass in zip(
                problem.shares, problem.factors(hard), blocks.masses, strict=True
            )
        ]
        sums = blocks.observed * problem.dispersion
        return float(np.vdot(sums**2, outer(concentrations)))

    def _overlap(self, first: int, second: int) -> float:
        """Give the cosine between the tensor and its mirror image in two modes."""
        tensor = self.problem.tensor
        stride = int(np.sqrt(tensor.n_entries / _MIRROR_SAMPLE)) + 1
        sample = np.arange(0, tensor.shape[first], stride)
        tensor = tensor.take_slices(first, sample).take_slices(second, sample)
        squares = tensor.slice_sums(first, power=2).sum()
        return tensor.mirror_overlap((first, second)) / squares if squares else 0.0
