"""What is fitted, to what, and the blocks that a partition cuts the tensor into."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.diagonal import (
    Diagonal,
    impute,
    imputed_blocks,
    pairs_of,
)
from sktbm._tensor import MemoryTensor, Tensor

# For each mode, the cluster of each index. Clusters count from 0 and none is empty.
Labels = list[np.ndarray]


class Group(NamedTuple):
    """Modes that get one clustering, and their count, "auto" or "finest"."""

    modes: tuple[int, ...]
    n_clusters: int | str

    @property
    def given(self) -> int:
        """The number of clusters, or 0 if it is to be chosen."""
        return 0 if isinstance(self.n_clusters, str) else self.n_clusters


@dataclass(frozen=True)
class Problem:
    """A non-negative tensor, and the form of the model for it.

    A cell's mean is ``total * prod(shares) * lift``, where the lift belongs to the
    cell's block and is 1 if the modes are independent. A mode in no group is left
    unclustered. The last group is the one that matters most.
    """

    tensor: Tensor
    groups: Sequence[Group]
    shares: Sequence[np.ndarray]
    # What the diagonals would hold; the tensor has no entries there.
    diagonals: Sequence[Diagonal]
    # How often symmetry stores each event, and each block: 2 for undirected ties.
    copies: int

    @classmethod
    def from_tensor(
        cls, tensor: Tensor, groups: Sequence[Group], degree_correction: bool
    ) -> "Problem":
        """Set each index's share of its mode by its degree, or evenly."""
        clustered = {mode for group in groups for mode in group.modes}
        pairs = pairs_of([group.modes for group in groups])
        shares, diagonals = impute(
            tensor.degrees, pairs, set() if degree_correction else clustered
        )
        copies = math.prod(
            math.factorial(len(group.modes))
            for group in groups
            if tensor.is_symmetric(group.modes)
        )
        return cls(tensor, groups, shares, diagonals, copies)

    @property
    def total(self) -> float:
        """The sum of all entries."""
        return float(self.tensor.degrees[0].sum())

    def without(self, summed: Sequence[Group]) -> tuple["Problem", list[int]]:
        """Sum out some groups; give the modes that are left too."""
        gone = {mode for group in summed for mode in group.modes}
        kept = [mode for mode in range(self.tensor.order) if mode not in gone]
        groups = [
            group._replace(modes=tuple(map(kept.index, group.modes)))
            for group in self.groups
            if group not in summed
        ]
        diagonals = [
            Diagonal((kept.index(a), kept.index(b)), sums)
            for (a, b), sums in self.diagonals
            if a in kept
        ]
        tensor, shares = self.tensor.aggregate(kept), [self.shares[m] for m in kept]
        return Problem(tensor, groups, shares, diagonals, self.copies), kept

    def size(self, group: Group) -> int:
        """Count the indices of a group."""
        return self.tensor.shape[group.modes[0]]

    def labels(self, by_group: Sequence[np.ndarray]) -> Labels:
        """Give each mode its group's labels; unclustered, each index is a cluster."""
        labels = [np.arange(size) for size in self.tensor.shape]
        for group, own in zip(self.groups, by_group, strict=True):
            labels = relabelled(labels, group, own)
        return labels

    def one_cluster(self) -> Labels:
        """Give the labels of the model without structure."""
        return self.labels([np.zeros(self.size(g), dtype=np.intp) for g in self.groups])

    def masses(self, labels: Labels) -> list[np.ndarray]:
        """Give each cluster's share of its mode."""
        return list(map(np.bincount, labels, self.shares))

    def blocks(self, labels: Labels) -> "Blocks":
        """Sum the entries by block, and fill in the diagonals: one pass."""
        core, masses = count_blocks(self.tensor, labels), self.masses(labels)
        # Less than half an event would only make a block dear that is rightly empty.
        least = self.tensor.least_magnitude / 2
        for diagonal in self.diagonals:
            coords, sums = imputed_blocks(diagonal, labels, masses, least)
            if len(sums):
                filled = MemoryTensor(
                    coords.astype(core.coords.dtype), sums, core.shape
                )
                core = core.overlay(filled).aggregate(range(core.order))
        return Blocks(labels, core, masses)


class Blocks(NamedTuple):
    """A partition, and its non-empty blocks: a tensor whose indices are clusters."""

    labels: Labels
    core: MemoryTensor
    masses: list[np.ndarray]

    def count(self, group: Group) -> int:
        """Count the clusters of a group."""
        return self.core.shape[group.modes[0]]

    def sizes(self, group: Group) -> np.ndarray:
        """Count the members of a group's clusters."""
        return np.bincount(self.labels[group.modes[0]])

    def mean_masses(self, group: Group) -> np.ndarray:
        """Give each cluster's share of the events, over all modes of its group."""
        return np.mean([self.masses[mode] for mode in group.modes], axis=0)

    def volumes(self) -> np.ndarray:
        """Give the share of all events that each block would hold at lift 1."""
        return product_at(self.masses, self.core.coords)

    def merged(self, group: Group, parents: np.ndarray) -> "Blocks":
        """Put each cluster of a group into its parent, with no pass over the data."""
        coords, masses = self.core.coords.copy(), list(self.masses)
        for mode in group.modes:
            coords[mode] = parents[coords[mode]]
            masses[mode] = np.bincount(parents, masses[mode])
        shape, n_threads = list(map(len, masses)), self.core.n_threads
        core = MemoryTensor(coords, self.core.values, shape, n_threads)
        labels = relabelled(self.labels, group, parents[self.labels[group.modes[0]]])
        return Blocks(labels, core.aggregate(range(core.order)), masses)


def count_blocks(tensor: Tensor, labels: Labels) -> Any:
    """Sum the entries by block, into a tensor in memory: one pass."""
    shape = [int(own.max()) + 1 for own in labels]
    # The other modes then have the fewest combinations of clusters.
    mode = int(np.argmax(shape))
    matrix, columns = tensor.profiles(labels, mode)
    sums = (indicator(labels[mode]) @ matrix).tocoo()
    del matrix
    columns = np.insert(columns, mode, 0, axis=0).astype(sums.row.dtype)
    coords = columns.take(sums.col, axis=1)
    coords[mode] = sums.row
    return MemoryTensor(coords, sums.data, shape, tensor.n_threads)


def relabelled(labels: Labels, group: Group, own: np.ndarray) -> Labels:
    """Replace the labels of a group, closing the gaps that unused ones leave."""
    own = consecutive(own)
    return [own if mode in group.modes else old for mode, old in enumerate(labels)]


def consecutive(labels: np.ndarray) -> np.ndarray:
    """Renumber the labels that occur from 0, in their order."""
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def indicator(labels: np.ndarray) -> sp.csr_array:
    """Give the matrix, clusters × indices, that sums rows by cluster."""
    order = np.argsort(labels, kind="stable").astype(np.int32)
    starts = np.append(0, np.cumsum(np.bincount(labels))).astype(np.int32)
    return sp.csr_array(
        (np.ones(len(order)), order, starts), (len(starts) - 1, len(order))
    )


def product_at(vectors: Sequence[np.ndarray], coords: np.ndarray) -> np.ndarray:
    """Evaluate the outer product of `vectors` at some cells."""
    product = np.ones(coords.shape[1])
    for vector, indices in zip(vectors, coords, strict=True):
        product *= vector[indices]
    return product
