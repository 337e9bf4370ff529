"""What is fitted: one clustering per group of modes, to several relations at once.

The relations are the pairs of modes, and the joint tensor. Adding up their evidence is
a composite likelihood (Varin, Reid and Firth, 2011).
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.partition import Fit, Group, Labels, relabelled
from sktbm._algorithms.block_model.marginal import Relation
from sktbm._tensor.export import index_dtype


class Role(NamedTuple):
    """An axis of a relation, and the weight of its events in the composite evidence."""

    relation: int
    axis: int
    weight: float


@dataclasses.dataclass
class Problem:
    """The relations of a tensor. A mode in no group is left unclustered.

    The pairs are in this process's memory, and the joint tensor may be anywhere.
    """

    shape: tuple[int, ...]
    groups: Sequence[Group]
    pairs: Sequence[Relation]
    joint: Relation | None
    # The modes that can be permuted within their group without changing the tensor.
    mirrored: set[int]
    n_threads: int
    # The pairs that the screen left out.
    dropped: Sequence[Relation] = ()
    matrices: dict[tuple[int, ...], sp.csr_array] = dataclasses.field(
        default_factory=dict
    )

    @property
    def relations(self) -> list[Relation]:
        """The pairs, and then the joint tensor."""
        return [*self.pairs, self.joint] if self.joint else list(self.pairs)

    def restrict(self, fit: Fit) -> Fit:
        """Drop a fit's joint core, if the problem has lost its joint tensor."""
        return Fit(fit.labels, fit.cores[: len(self.relations)])

    def size(self, group: Group) -> int:
        """Count the indices of a group."""
        return self.shape[group.modes[0]]

    def has_joint(self, group: Group) -> bool:
        """Tell whether the joint tensor speaks about a group, beside the pairs."""
        has_pair = any(group.axes(pair.modes) for pair in self.pairs)
        return bool(has_pair and self.joint and group.axes(self.joint.modes))

    def repeated_with(self, mode: int) -> set[int]:
        """Give the modes of the pairs with `mode` that have repeats."""
        pairs = (
            pair for pair in (*self.pairs, *self.dropped) if pair.noise.has_repeats
        )
        return {other for pair in pairs if mode in pair.modes for other in pair.modes}

    def echoes_ties(self, pair: Relation) -> bool:
        """Tell whether a pair's cells depend on each other through recurring ties.

        A node's counts by time do, if its ties persist; and so do a hyperedge's pairs.
        """
        return any(
            len(group.axes(list(self.repeated_with(group.modes[0])))) > 1
            for group in self.groups
            if 0 < len(group.axes(pair.modes)) < len(group.modes)
        )

    def trusts_joint(self, group: Group) -> bool:
        """Tell whether the joint tensor's cells are independent witnesses of a group.

        A pair that varies more than they explain either shows clusters itself, or has
        repeats, which the joint tensor would take for clusters. Those of a sparse pair
        are ties that recur, which any mode may follow.
        """
        modes = set(self.joint.modes) if self.joint else set()
        return not modes.isdisjoint(group.modes) and not any(
            pair.noise.has_repeats and (pair.cells.is_sparse or group.axes(pair.modes))
            for pair in (*self.pairs, *self.dropped)
            if modes.issuperset(pair.modes)
        )

    def roles(self, group: Group) -> list[Role]:
        """List the axes that a group has; of mirror images, one stands for all."""
        roles, lacks = [], set(group.modes).isdisjoint
        for place, relation in enumerate(self.relations):
            if not lacks(relation.modes):
                axes = group.axes(relation.modes)
                taken = axes[:1] if group.modes[0] in self.mirrored else axes
                weight = len(axes) / len(taken) / relation.copies
                roles += [Role(place, axis, weight) for axis in taken]
        return roles

    def adjacency(self, group: Group) -> tuple[sp.csr_array, list[int]]:
        """Give a group's pairs side by side, and the other mode of each."""
        sides = [
            (self.pairs[place], axis)
            for place, axis, _ in self.roles(group)
            if place < len(self.pairs)
        ]
        if group.modes not in self.matrices:
            blocks = [as_matrix(pair, axis) for pair, axis in sides]
            empty = sp.csr_array((self.size(group), 0), dtype=np.float32)
            self.matrices[group.modes] = sp.hstack(blocks or [empty], format="csr")
        return self.matrices[group.modes], [p.modes[1 - axis] for p, axis in sides]

    def paired(self, group: Group) -> "Problem":
        """Pose a group's pairs alone: the kept ones, or else the dropped ones."""
        pairs = [pair for pair in self.pairs if group.axes(pair.modes)]
        matrices = self.matrices if pairs else {}
        pairs = pairs or [pair for pair in self.dropped if group.axes(pair.modes)]
        return dataclasses.replace(self, pairs=pairs, joint=None, matrices=matrices)

    def labels(self, by_group: Sequence[np.ndarray]) -> Labels:
        """Give each mode its group's labels; unclustered, each index is a cluster."""
        labels = [np.arange(size) for size in self.shape]
        for group, clusters in zip(self.groups, by_group, strict=True):
            labels = relabelled(labels, group, clusters)
        return labels

    def one_cluster(self) -> Labels:
        """Give the labels of the model without structure."""
        return self.labels([np.zeros(self.size(g), dtype=np.intp) for g in self.groups])


def as_matrix(pair: Relation, axis: int = 0) -> sp.csr_array:
    """Give the sums of a pair, with a row for each index of `axis`."""
    state = pair.tensor.state()
    values = state["values"].astype(np.float32)
    coords = state["coords"].astype(index_dtype(*state["shape"]), copy=False)
    matrix = sp.coo_array((values, coords), state["shape"])
    return (matrix.T if axis else matrix).tocsr()
