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
from sktbm._algorithms.block_model.relations import Relation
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
        return bool(self.pairs and self.joint and group.axes(self.joint.modes))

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
            self.matrices[group.modes] = sp.hstack(blocks, format="csr")
        return self.matrices[group.modes], [p.modes[1 - axis] for p, axis in sides]

    def labels(self, by_group: Sequence[np.ndarray]) -> Labels:
        """Give each mode its group's labels; unclustered, each index is a cluster."""
        labels = [np.arange(size) for size in self.shape]
        for group, own in zip(self.groups, by_group, strict=True):
            labels = relabelled(labels, group, own)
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
