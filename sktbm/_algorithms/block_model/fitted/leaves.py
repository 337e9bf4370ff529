"""The finest clusters of a fit, among which any slice is placed by its entries."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.counts import Weighing, damp, observation_sizes
from sktbm._algorithms.block_model.memberships import certain, posterior
from sktbm._algorithms.block_model.mixture import Rows, of_clusters, side_by_side
from sktbm._algorithms.block_model.partition import Core, Labels, padded
from sktbm._algorithms.block_model.problem import Role
from sktbm._tensor import Tensor
from sktbm._tensor.profiles import locate_cells
from sktbm._tensor.transforms import split_signs


class FittedRelation(NamedTuple):
    """A relation's core, and how the tensor's sums were weighed for it."""

    core: Core
    # The weight that counts as 1.
    scale: float
    # If the sums were damped: for each axis, the size of an observation at each index.
    units: list[np.ndarray] | None


class Placing(NamedTuple):
    """What places the slices of a group's modes."""

    roles: list[Role]
    # The members of each leaf, and the weight of their log as a prior.
    sizes: np.ndarray
    size_power: float = 1.0
    # How many times the roles say the same.
    overlap: float = 1.0
    # Whether the roles of one mode stand for all, as in an undirected network.
    is_mirrored: bool = False
    # Without degree correction, each slice's share of its mode; else 0.
    even_share: float = 0.0


class Leaves(NamedTuple):
    """The fine level. If the fit `is_signed`, a last mode of `labels` holds signs."""

    # An index that was empty has the bin after the last leaf, which no block has.
    labels: Labels
    relations: list[FittedRelation]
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
        if len(placing.sizes) == 1:
            return certain(tensor.shape[mode])
        weighed = {mode: self._weighed(tensor, mode) for mode, tensor in slices.items()}
        cores = [relation.core for relation in self.relations]
        n_images = len(slices) if placing.is_mirrored else 1
        roles, modes = [], []
        for role in placing.roles:
            for mode in slices:
                if placing.is_mirrored or cores[role.relation].modes[role.axis] == mode:
                    roles.append(role._replace(weight=role.weight / n_images))
                    modes.append(mode)
        _, mixture, columns = of_clusters(cores, roles)
        mixture = mixture._replace(
            sizes=np.array(placing.sizes, dtype=float), size_power=placing.size_power
        )
        views = map(self._profiles, [weighed[m] for m in modes], modes, roles, columns)
        matrices, shares = zip(*views, strict=True)
        matrix = side_by_side(matrices)
        rows = Rows(matrix.indptr, matrix.indices, matrix.data, np.array(shares))
        if placing.even_share:
            rows.shares[:] = placing.even_share
        return posterior(rows, mixture, placing.overlap, tensor.n_threads)

    def _weighed(self, tensor: Tensor, mode: int) -> Tensor:
        tensor = split_signs(tensor) if self.is_signed else tensor
        unit, layers = self.weighing.unit, self.weighing.layers
        if np.ndim(unit) and layers == mode:
            unit = tensor.slice_minima(mode)
        elif np.ndim(unit):
            unit = padded(unit, tensor.shape[layers], unit.min())
        return self.weighing._replace(unit=unit).apply(tensor)

    def _profiles(
        self, tensor: Tensor, mode: int, role: Role, columns: np.ndarray
    ) -> tuple[sp.csr_array, np.ndarray]:
        """Count each slice's events in a role's `columns`, and give its share."""
        (core, scale, units), axis = self.relations[role.relation], role.axis
        swapped = {core.modes[axis]: mode, mode: core.modes[axis]}
        modes = [swapped.get(other, other) for other in core.modes]
        sums = tensor if modes == list(range(tensor.order)) else tensor.aggregate(modes)
        if units is not None and sums.n_entries:
            known = scale * padded(units[1 - axis], sums.shape[1 - axis], 1)
            sizes = [known, known]
            least = scale * units[1 - axis].min()
            sizes[axis] = np.maximum(observation_sizes(sums, axis), least)
            sums, scale = damp(sums, sizes), 1
        labels = [
            padded(self.labels[other], size, len(masses))
            for other, size, masses in zip(modes, sums.shape, core.masses, strict=True)
        ]
        profiles, cells = sums.profiles(labels, axis)
        places = locate_cells(cells, columns)
        seen = profiles[:, np.flatnonzero(places >= 0)]
        indices = places[places >= 0].astype(seen.indices.dtype)[seen.indices]
        events = seen.data / (scale * core.dispersion), indices, seen.indptr
        shares = profiles.sum(axis=1) / (scale * core.sums.sum())
        return sp.csr_array(events, (seen.shape[0], columns.shape[1])), shares
