"""A marginal table: the tensor's sum down to some modes, with its own noise."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from sktbm._algorithms.block_model.diagonal import imputed_blocks
from sktbm._algorithms.block_model.dispersion import Cells
from sktbm._algorithms.block_model.partition import Core, Labels
from sktbm._algorithms.block_model.weigh.noise import Noise
from sktbm._tensor import Tensor
from sktbm._tensor.blocks import add_blocks


@dataclasses.dataclass(frozen=True, eq=False)
class Marginal:
    """The sums of a tensor down to some `modes`, and the model's form for them.

    A cell's mean is ``total * prod(shares) * lift``, where the lift belongs to the
    cell's block and is 1 if the modes are independent.
    """

    modes: tuple[int, ...]
    cells: Cells
    noise: Noise
    # How often symmetry stores each event: 2 for undirected ties.
    copies: int
    # The share of the entries that went into the sums; less for a vast lazy tensor.
    coverage: float = 1.0

    @property
    def tensor(self) -> Tensor:
        """The sums, as they are weighed."""
        return self.cells.tensor

    @property
    def n_events(self) -> float:
        """How many independent events the cells are worth, if all else is noise."""
        return self.cells.total / max(self.cells.null_dispersion, self.noise.floor)

    def masses(self, labels: Labels) -> list[np.ndarray]:
        """Give each cluster's share of each axis."""
        by_axis = [labels[mode] for mode in self.modes]
        return list(map(np.bincount, by_axis, self.cells.shares))

    def core(self, labels: Labels) -> Core:
        """Sum the entries by block, and fill in the diagonals: one pass."""
        by_axis = [labels[mode] for mode in self.modes]
        masses = self.masses(labels)
        blocks = self.tensor.block_sums(by_axis)
        if diagonals := self.cells.diagonals:
            # Less than half an event would only penalise a rightly empty block.
            least = self.tensor.least_magnitude / 2
            filled = (imputed_blocks(d, by_axis, masses, least) for d in diagonals)
            blocks = add_blocks(blocks, *filled)
        return Core(self.modes, *blocks, masses, self.copies)

    def dispersion(self, core: Core, labels: Labels) -> float:
        """Estimate the dispersion that a fit leaves."""
        estimate = self.cells.dispersion(core, labels, self.noise.prior)
        return max(estimate, self.noise.floor)


def are_sampled(pairs: Sequence[Marginal]) -> bool:
    """Tell whether some pair has seen only a part of the entries."""
    return any(pair.coverage < 0.99 for pair in pairs)
