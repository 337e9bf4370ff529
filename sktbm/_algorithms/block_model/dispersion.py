"""How much a table's cells vary around a fit, as a multiple of their means.

This is the dispersion of a quasi-Poisson model (McCullagh and Nelder, 1989): how many
counts weigh as much as one independent event.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from sktbm._algorithms.block_model.diagonal import impute, pairs_of
from sktbm._algorithms.block_model.partition import Core, Labels, product_at
from sktbm._tensor import Tensor
from sktbm._tensor.profiles import locate_cells

# The prior weighs as much as this many cells.
_PRIOR_CELLS = 4


class Cells:
    """A non-negative tensor, and the moments that give its dispersion around any fit.

    `clustered` has the axes of each group of modes.
    """

    def __init__(
        self,
        tensor: Tensor,
        clustered: Sequence[Sequence[int]],
        degree_correction: bool,
    ) -> None:
        self.tensor = tensor
        even = set() if degree_correction else set().union(*clustered)
        # What the diagonals would hold; the tensor has no entries there.
        shares, diagonals = impute(tensor.degrees, pairs_of(clustered), even)
        self.shares, self.diagonals = shares, diagonals
        self.total = float(tensor.degrees[0].sum())
        self.squares = float(tensor.slice_sums(0, power=2).sum())
        self.n_cells = math.prod(float(np.count_nonzero(axis)) for axis in shares)
        for modes, sums in diagonals:
            others = (axis @ axis for m, axis in enumerate(shares) if m not in modes)
            self.squares += sums @ sums * math.prod(others)
            self.n_cells *= 1 - 1 / len(sums)
        self.fill = tensor.n_entries / max(self.n_cells, 1)
        self.mean_entry = self.total / tensor.n_entries

        spread = math.prod(axis @ axis for axis in shares)
        total = self.total + sum(part.sums.sum() for part in diagonals)
        # The dispersion around independence.
        self.null_dispersion = (self.squares - total**2 * spread) / total
        # That difference is the residual only on average, and large counts show it.
        self._weighted = None
        if total * spread > tensor.least_magnitude / 2 and not diagonals:
            self._weighted = tensor.map_entries(partial(_times_shares, shares=shares))
            overlap = self._weighted.degrees[0].sum()
            self.null_dispersion += 2 * (total * spread - overlap)

    @property
    def is_sparse(self) -> bool:
        """Whether most cells are empty."""
        return self.fill < 0.5

    def leverages(self, core: Core, labels: Labels) -> np.ndarray:
        """Give one over the number of equal cells that each block is worth."""
        return product_at(self._spreads(core, labels), core.coords)

    def dispersion(self, core: Core, labels: Labels, prior: float) -> float:
        """Divide the squared residuals by those of Poisson cells; shrink to `prior`."""
        spreads = self._spreads(core, labels)
        of_blocks = core.sums * product_at(spreads, core.coords)
        residual = float(self.squares - core.sums @ of_blocks)
        if self._weighted is not None:
            rates = core.sums / product_at(core.masses, core.coords)
            cells, sums = self._weighted.block_sums([labels[m] for m in core.modes])
            overlap = sums @ rates[locate_cells(cells, core.coords)]
            residual += 2 * float(core.sums @ of_blocks - overlap)

        # The fitted blocks and activities take their degrees of freedom.
        expected = self.total - of_blocks.sum()
        for spread, masses, at in zip(spreads, core.masses, core.coords, strict=True):
            n_free = (1 / spread - 1) / np.maximum(masses * self.total, 1e-150)
            expected -= (of_blocks * core.sums) @ n_free[at]
        weight = _PRIOR_CELLS * self.mean_entry
        return float((residual + weight * prior) / (max(expected, 0) + weight))

    def _spreads(self, core: Core, labels: Labels) -> list[np.ndarray]:
        """Give Simpson's index of the members of each cluster, for each axis."""
        spreads = []
        for mode, shares, masses in zip(
            core.modes, self.shares, core.masses, strict=True
        ):
            squares = np.bincount(labels[mode], shares**2)
            spreads.append(
                np.maximum(squares / np.maximum(masses, 1e-150) ** 2, 1e-100)
            )
        return spreads


def _times_shares(
    coords: np.ndarray, values: np.ndarray, *, shares: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    return coords, values * product_at(shares, coords)
