"""The model's basic types: groups of modes, their labels, and the blocks of a fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._tensor import MemoryTensor, Tensor
from sktbm._tensor.blocks import sum_blocks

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

    def axes(self, modes: Sequence[int]) -> list[int]:
        """List the places in `modes` that belong to the group."""
        return [axis for axis, mode in enumerate(modes) if mode in self.modes]


class Core(NamedTuple):
    """The non-empty blocks of one marginal table, whose axes are these `modes`.

    Their `sums` are divided by `dispersion` before they count as events. `evidence`
    is their log odds over independence, at the Dirichlet prior's `concentration`.
    """

    modes: tuple[int, ...]
    coords: np.ndarray
    sums: np.ndarray
    # For each axis, each cluster's share of it.
    masses: list[np.ndarray]
    # How often symmetry stores each event, and each block: 2 for undirected ties.
    copies: int
    dispersion: float = np.nan
    concentration: float = 0
    evidence: float = np.nan

    @property
    def n_events(self) -> float:
        """The number of independent events that the blocks are worth, with copies."""
        return float(self.sums.sum() / self.dispersion)

    def merged(self, group: Group, parents: np.ndarray) -> "Core":
        """Put each cluster of a group into its parent, with no pass over the data."""
        labels = [
            parents if mode in group.modes else np.arange(len(masses))
            for mode, masses in zip(self.modes, self.masses, strict=True)
        ]
        coords, sums = sum_blocks(self.coords, self.sums, labels=labels)
        masses = list(map(np.bincount, labels, self.masses))
        return self._replace(coords=coords, sums=sums, masses=masses, evidence=np.nan)


class Fit(NamedTuple):
    """A partition of every mode, and the core that it gives each marginal table."""

    labels: Labels
    cores: list[Core]

    def sizes(self, group: Group) -> np.ndarray:
        """Count the members of a group's clusters."""
        return np.bincount(self.labels[group.modes[0]])

    def count(self, group: Group) -> int:  # type: ignore[override]
        """Count the clusters of a group."""
        return int(self.labels[group.modes[0]].max()) + 1

    def cores_of(self, group: Group) -> list[Core]:
        """List the cores in which a group has an axis."""
        lacks = set(group.modes).isdisjoint
        return [core for core in self.cores if not lacks(core.modes)]

    def unsplit(self, group: Group) -> "Fit":
        """Give a group one cluster; the evidence is left unknown."""
        return self.merged(group, np.zeros(self.count(group), dtype=np.intp))

    def merged(self, group: Group, parents: np.ndarray) -> "Fit":
        """Put each cluster of a group into its parent; the evidence is left unknown."""
        labels = relabelled(self.labels, group, parents[self.labels[group.modes[0]]])
        lacks = set(group.modes).isdisjoint
        cores = [
            core if lacks(core.modes) else core.merged(group, parents)
            for core in self.cores
        ]
        return Fit(labels, cores)


def count_blocks(tensor: Tensor, labels: Labels) -> MemoryTensor:
    """Sum the entries by block, into a tensor in memory: one pass."""
    shape = [int(clusters.max()) + 1 for clusters in labels]
    return MemoryTensor(*tensor.block_sums(labels), shape, tensor.n_threads)


def relabelled(labels: Labels, group: Group, new: np.ndarray) -> Labels:
    """Replace the labels of a group, closing the gaps that unused ones leave."""
    new = consecutive(new)
    return [new if mode in group.modes else old for mode, old in enumerate(labels)]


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


def cluster_means(rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Average the rows of each cluster."""
    members = indicator(labels).astype(rows.dtype)
    return members @ rows / np.bincount(labels)[:, None]


def narrowed(numbers: np.ndarray) -> np.ndarray:
    """Give whole numbers the smallest signed type with room to spare, for storing."""
    return numbers.astype(np.min_scalar_type(-2 * int(numbers.max(initial=0)) - 2))


def padded(array: np.ndarray, size: int, fill: float) -> np.ndarray:
    """Lengthen an array to `size`, if it is shorter."""
    return np.append(array, np.full(max(size - len(array), 0), fill))


def product_at(vectors: Sequence[np.ndarray], coords: np.ndarray) -> np.ndarray:
    """Evaluate the outer product of `vectors` at some cells."""
    product = np.ones(coords.shape[1])
    for vector, indices in zip(vectors, coords, strict=True):
        product *= vector[indices]
    return product
