"""One fitted model, behind both estimators and all that describes them."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.linkage import cut_linkage, linkage_above
from sktbm._algorithms.block_model.memberships import (
    certain,
    join_memberships,
    likeliest_of,
)
from sktbm._algorithms.block_model.partition import Core, Labels
from sktbm._algorithms.block_model.weigh.marginals import MOST_JOINT
from sktbm._algorithms.fitted.compatibility import DenseLeaves
from sktbm._algorithms.fitted.embedding import Embedding, partner_means
from sktbm._algorithms.fitted.leaves import Leaves
from sktbm._algorithms.fitted.lifts import Lifts
from sktbm._algorithms.fitted.surprise import Profiles
from sktbm._tensor import Tensor


class Clustering(NamedTuple):
    """The clusters that people read in one mode; shared modes have the same."""

    labels: np.ndarray
    # With no entry for an empty slice. None if each index is kept apart.
    memberships: sp.csr_array | None
    # The cluster of each leaf of the fine level.
    parents: np.ndarray
    # The tree above the clusters; None for one cluster, or if indices are kept apart.
    linkage: np.ndarray | None

    @property
    def proportions(self) -> np.ndarray:
        """Each cluster's share of the slices that are not empty."""
        sizes = np.bincount(self.labels, ~self._is_empty)
        return sizes / sizes.sum()

    @property
    def probabilities(self) -> np.ndarray:
        """Each index's probability of being in its cluster."""
        if self.memberships is None:
            return np.ones(len(self.labels))
        found = likeliest_of(self.memberships)[1]
        return np.where(self._is_empty, self.proportions[self.labels], found)

    @property
    def _is_empty(self) -> np.ndarray:
        if self.memberships is None:
            return np.zeros(len(self.labels), dtype=bool)
        return np.diff(self.memberships.indptr) == 0

    def dense(self, memberships: sp.csr_array) -> np.ndarray:
        """Write out memberships, with the `proportions` in each empty row."""
        dense = memberships.toarray()
        dense[np.diff(memberships.indptr) == 0] = self.proportions
        return dense

    def cut(self, count: int) -> np.ndarray:
        """Give each cluster's ancestor when `count` are left."""
        if self.linkage is None:
            return np.arange(count)
        return cut_linkage(self.linkage, count)

    def joined(self, parents: np.ndarray) -> "Clustering":
        """Put each cluster into its parent, which may also just renumber it."""
        memberships, linkage = self.memberships, self.linkage
        if memberships is not None:
            memberships = join_memberships(memberships, parents)
        if linkage is not None:
            linkage = linkage_above(linkage, parents) if parents.any() else None
        return Clustering(
            parents[self.labels], memberships, parents[self.parents], linkage
        )


class FittedModel(NamedTuple):
    """A block model on the caller's own modes and indices, at two levels.

    People read the coarse one, and it rates cells. A slice is placed among the
    `leaves`, and its cluster is its leaf's parent.
    """

    clusterings: list[Clustering]
    leaves: Leaves | DenseLeaves
    # None for signed data, and in models that release 0.1.0 stored.
    lifts: Lifts | None
    # Releases before 0.2.0 for tensors, and before 0.4.0 for tables, stored no trees.
    has_trees: bool = True
    # Releases before 0.5.0 stored neither. A tensor's model embeds one mode.
    embeddings: list[Embedding | None] | None = None
    profiles: Profiles | None = None

    @property
    def labels(self) -> Labels:
        """For each mode, the cluster of each index."""
        return [clustering.labels for clustering in self.clusterings]

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of clusters in each mode."""
        return tuple(int(labels.max()) + 1 for labels in self.labels)

    @property
    def joint(self) -> tuple[Core, Labels] | None:
        """The leaves' core of three or more modes, with its labels, if any."""
        if isinstance(self.leaves, Leaves):
            for modes, core, *_ in self.leaves.marginals:
                if core and 2 < len(modes) <= MOST_JOINT:
                    return core, self.leaves.labels
        return None

    def has_parts(self, mode: int) -> bool:
        """Tell whether a mode's leaves were too few, and so were split by k-means."""
        if not isinstance(self.leaves, Leaves):
            return False
        placing = self.leaves.placings[mode]
        return bool(placing and placing.parts)

    def place(self, slices: Mapping[int, Tensor]) -> sp.csr_array:
        """Give the memberships of indices, from their slices in one or more modes."""
        mode, tensor = next(iter(slices.items()))
        if tensor.is_signed and not self.leaves.is_signed:
            raise ValueError(
                "X has negative entries, but the model was fitted on none, so it has "
                "no rates for them. Remove them, or refit on signed data."
            )
        parents, count = self.clusterings[mode].parents, self.counts[mode]
        memberships = join_memberships(self.leaves.place(slices), parents)
        memberships.resize(tensor.shape[mode], count)
        return memberships

    def embed(self, slices: Mapping[int, Tensor]) -> np.ndarray:
        """Embed indices, from the same slices as `place` takes."""
        (mode, tensor), leaves = next(iter(slices.items())), self.leaves
        embeddings: Any = self.embeddings
        assert isinstance(leaves, Leaves)
        projection, weighed = embeddings[mode].projection, leaves.weigh(slices)
        means = partner_means(
            tensor.shape[mode],
            (leaves.rows(axis, weighed) for axis in projection.axes),
            [embeddings[leaves.partner(axis)].basis for axis in projection.axes],
            tensor.n_threads,
        )
        sizes, n_known = np.array(list(map(len, self.labels))), np.zeros(len(means))
        for member, entries in slices.items():
            count = partial(_count_known, sizes, member, len(means))
            n_known += entries.reduce_entries(count)
        is_split = len(projection.of_leaves) > 1
        memberships = leaves.place(slices) if is_split else certain(len(means))
        return projection.apply(means, memberships) * (n_known > 0)[:, None]

    def joined(self, parents: Sequence[np.ndarray]) -> "FittedModel":
        """Put each mode's clusters into their `parents`; that needs no data."""
        return self._replace(
            clusterings=list(map(Clustering.joined, self.clusterings, parents)),
            lifts=self.lifts and self.lifts.joined(parents),
        )


def _count_known(
    sizes: np.ndarray, mode: int, size: int, coords: np.ndarray, values: np.ndarray
) -> Any:
    """Count each slice's entries that have an index of the fit in another mode."""
    is_known = np.delete(coords < sizes[:, None], mode, axis=0).any(axis=0)
    return np.bincount(coords[mode], is_known, size)
