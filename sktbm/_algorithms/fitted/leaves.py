"""The finest clusters of a fit, among which any slice is placed by its entries."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.coarsen.parts import Parts
from sktbm._algorithms.block_model.memberships import certain, posterior
from sktbm._algorithms.block_model.mixture import Rows, of_clusters, side_by_side
from sktbm._algorithms.block_model.partition import Core, Labels, padded
from sktbm._algorithms.block_model.problem import Axis
from sktbm._algorithms.block_model.weigh.cells import Weighing
from sktbm._algorithms.block_model.weigh.events import EventScale
from sktbm._tensor import Tensor
from sktbm._tensor.profiles import locate_cells
from sktbm._tensor.transforms import split_signs


class FittedMarginal(NamedTuple):
    """How the tensor's sums down to some `modes` are weighed, and their core."""

    modes: tuple[int, ...]
    # None for a pair that showed nothing, but serves an embedding.
    core: Core | None
    # The weight that counts as 1.
    scale: float = 1.0
    events: EventScale | None = None

    def damp(self, sums: Tensor, axis: int) -> Tensor:
        """Turn the scaled sums of the slices along `axis` into events."""
        return self.events.apply(sums, axis) if self.events else sums


class Placing(NamedTuple):
    """What places the slices of a group's modes."""

    axes: list[Axis]
    # The members of each leaf.
    sizes: np.ndarray
    # How many times the axes count the same evidence.
    overlap: float = 1.0
    # Whether the axes of one mode stand for all, as in an undirected network.
    is_mirrored: bool = False
    # Without degree correction, each slice's share of its mode; else 0.
    even_share: float = 0.0
    # If the leaves were split: their parts, and the axes whose rows place a slice.
    parts: Parts | None = None
    part_axes: list[Axis] | None = None


class Leaves(NamedTuple):
    """The fine level. If the fit `is_signed`, a last mode of `labels` holds signs."""

    # An index that was empty has the bin after the last leaf, which no block has.
    labels: Labels
    marginals: list[FittedMarginal]
    placings: list[Placing | None]
    weighing: Weighing
    is_signed: bool

    def place(self, slices: Mapping[int, Tensor]) -> sp.csr_array:
        """Give the memberships of indices, from their slices in one or more modes.

        In its other modes, a tensor may have more indices than the fit. They tell
        nothing.
        """
        mode, tensor = next(iter(slices.items()))
        placing = self.placings[mode]
        assert placing is not None
        memberships = certain(tensor.shape[mode])
        if len(placing.sizes) == 1 and not placing.parts:
            return memberships
        weighed = self.weigh(slices)
        if len(placing.sizes) > 1:
            memberships = self._among_leaves(placing, weighed)
        if placing.parts and placing.part_axes:
            rows = [self.rows(axis, weighed) for axis in placing.part_axes]
            return placing.parts.divide(memberships, side_by_side(rows))
        return memberships

    def weigh(self, slices: Mapping[int, Tensor]) -> dict[int, Tensor]:
        """Transform the entries of slices as the fit did."""
        return {
            mode: self.weighing.apply(
                split_signs(tensor) if self.is_signed else tensor, mode
            )
            for mode, tensor in slices.items()
        }

    def partner(self, axis: Axis) -> int:
        """Give the mode that an axis is paired with."""
        return self.marginals[axis.marginal].modes[1 - axis.position]

    def rows(self, axis: Axis, weighed: Mapping[int, Tensor]) -> sp.csr_array:
        """Give the slices' rows in a pair, over the indices of the fit."""
        mode, tensor = next(iter(weighed.items()))
        shape = tensor.shape[mode], len(self.labels[self.partner(axis)])
        rows = sp.csr_array(shape)
        found = self._sums(self.placings[mode], axis, weighed)
        for sums in found:
            pair = sums.pair_sums(axis.position, 1 - axis.position)
            matrix = sp.csr_array((pair.values, pair.coords), pair.shape)
            rows += matrix[:, : shape[1]] / len(found)
        return rows

    def _among_leaves(
        self, placing: Placing, slices: Mapping[int, Tensor]
    ) -> sp.csr_array:
        axes, views = [], []
        for axis in placing.axes:
            found = self._sums(placing, axis, slices)
            axes += [axis._replace(weight=axis.weight / len(found)) for _ in found]
            views += found
        if not views:
            # Only the other modes of a shared group showed anything.
            n_slices = next(tensor.shape[mode] for mode, tensor in slices.items())
            prior = sp.csr_array(placing.sizes[None] / placing.sizes.sum())
            return sp.csr_array(certain(n_slices) @ prior)
        cores: list[Any] = [marginal.core for marginal in self.marginals]
        _, mixture, columns = of_clusters(cores, axes)
        mixture = mixture._replace(sizes=np.array(placing.sizes, dtype=float))
        profiles = [
            self._profiles(sums, cores[axis.marginal], axis.position, known)
            for sums, axis, known in zip(views, axes, columns, strict=True)
        ]
        matrices, shares = zip(*profiles, strict=True)
        matrix = side_by_side(matrices)
        rows = Rows(matrix.indptr, matrix.indices, matrix.data, np.array(shares))
        if placing.even_share:
            rows.shares[:] = placing.even_share
        return posterior(rows, mixture, placing.overlap, views[0].n_threads)

    def _sums(
        self, placing: Any, axis: Axis, slices: Mapping[int, Tensor]
    ) -> list[Tensor]:
        """Sum and weigh the slices that can stand on an axis."""
        marginal, found = self.marginals[axis.marginal], []
        taken = marginal.modes[axis.position]
        for mode in slices if placing.is_mirrored else slices.keys() & {taken}:
            # Put this mode on the axis of its mirror image.
            swap = {taken: mode, mode: taken}
            modes = [swap.get(m, m) for m in marginal.modes]
            sums = slices[mode]
            sums = sums if modes == list(range(sums.order)) else sums.aggregate(modes)
            sums = sums.map_entries(partial(_divide, scale=marginal.scale))
            found.append(marginal.damp(sums, axis.position))
        return found

    def _profiles(
        self, sums: Tensor, core: Core, axis: int, columns: np.ndarray
    ) -> tuple[sp.csr_array, np.ndarray]:
        """Count each slice's events in an axis's `columns`, and give its share."""
        labels = [
            padded(self.labels[mode], size, len(masses))
            for mode, size, masses in zip(
                core.modes, sums.shape, core.masses, strict=True
            )
        ]
        profiles, cells = sums.profiles(labels, axis)
        places = locate_cells(cells, columns)
        seen = profiles[:, np.flatnonzero(places >= 0)]
        indices = places[places >= 0].astype(seen.indices.dtype)[seen.indices]
        events = seen.data / core.dispersion, indices, seen.indptr
        shares = profiles.sum(axis=1) / core.sums.sum()
        return sp.csr_array(events, (seen.shape[0], columns.shape[1])), shares


def _divide(
    coords: np.ndarray, values: np.ndarray, *, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    return coords, values / np.float64(scale)
