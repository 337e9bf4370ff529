"""A relation: the tensor, or its sum down to two modes, with its own dispersion."""

import math
from collections.abc import Sequence

import numpy as np

from sktbm._algorithms.block_model.diagonal import impute, imputed_blocks, pairs_of
from sktbm._algorithms.block_model.dispersion import Dispersion
from sktbm._algorithms.block_model.partition import Core, Group, Labels
from sktbm._algorithms.block_model.weigh.events import EventScale
from sktbm._tensor import Tensor
from sktbm._tensor.blocks import add_blocks


class Relation:
    """A non-negative tensor whose axes are these `modes`, and the model's form for it.

    A cell's mean is ``total * prod(shares) * lift``, where the lift belongs to the
    cell's block and is 1 if the modes are independent.
    """

    # The share of the entries that went into the sums; less for a vast lazy tensor.
    coverage = 1.0
    # How the sums were turned into events, if they were.
    events: EventScale | None = None
    # Whether a pair's sums vary more around independence than the cells explain.
    has_repeats = False

    def __init__(
        self,
        tensor: Tensor,
        modes: tuple[int, ...],
        groups: Sequence[Group],
        symmetric: Sequence[Group],
        degree_correction: bool,
        step: float,
        prior: float | None = None,
    ) -> None:
        self.tensor, self.modes = tensor, modes
        axes = [group.axes(modes) for group in groups if group.axes(modes)]
        even = set() if degree_correction else set().union(*axes)
        # What the diagonals would hold; the tensor has no entries there.
        self.shares, self.diagonals = impute(tensor.degrees, pairs_of(axes), even)
        self.copies = math.prod(math.factorial(len(g.axes(modes))) for g in symmetric)
        self.dispersion = Dispersion(tensor, self.shares, self.diagonals, step, prior)

    @property
    def is_sparse(self) -> bool:
        """Whether most cells are empty."""
        return 2 * self.tensor.n_entries < self.dispersion.n_cells

    def masses(self, labels: Labels) -> list[np.ndarray]:
        """Give each cluster's share of each axis."""
        return list(map(np.bincount, (labels[m] for m in self.modes), self.shares))

    def core(self, labels: Labels) -> Core:
        """Sum the entries by block, and fill in the diagonals: one pass."""
        by_axis, masses = [labels[mode] for mode in self.modes], self.masses(labels)
        blocks = self.tensor.block_sums(by_axis)
        if self.diagonals:
            # Less than half an event would only make a rightly empty block dear.
            least = self.tensor.least_magnitude / 2
            filled = (imputed_blocks(d, by_axis, masses, least) for d in self.diagonals)
            blocks = add_blocks(blocks, *filled)
        return Core(self.modes, *blocks, masses, self.copies)


def are_sampled(pairs: Sequence[Relation]) -> bool:
    """Tell whether some pair has seen only a part of the entries."""
    return any(pair.coverage < 0.99 for pair in pairs)
