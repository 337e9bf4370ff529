"""What is fitted: one clustering per group of modes, to several marginal tables.

Adding up the tables' evidence is a composite likelihood (Varin, Reid and Firth, 2011).
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.marginal import Marginal
from sktbm._algorithms.block_model.partition import Group, Labels, relabelled
from sktbm._tensor.export import index_dtype


class Axis(NamedTuple):
    """An axis of a marginal table, and its weight in the composite likelihood."""

    marginal: int
    position: int
    weight: float


@dataclasses.dataclass(frozen=True)
class Problem:
    """The marginal tables of a tensor. A mode in no group is left unclustered.

    The pairs are in this process's memory, and the joint table may be anywhere.
    """

    shape: tuple[int, ...]
    groups: Sequence[Group]
    pairs: Sequence[Marginal]
    joint: Marginal | None
    # The modes that can be permuted within their group without changing the tensor.
    mirrored: set[int]
    n_threads: int
    # The pairs that the screen left out.
    dropped: Sequence[Marginal] = ()
    # The groups that the screen is sure of, with the clusters that it needs in each.
    least_counts: Mapping[Group, int] = dataclasses.field(default_factory=dict)
    # A cache for `adjacency`.
    matrices: dict[tuple[int, ...], sp.csr_array] = dataclasses.field(
        default_factory=dict
    )

    @property
    def marginals(self) -> list[Marginal]:
        """The pairs, and then the joint table."""
        return [*self.pairs, self.joint] if self.joint else list(self.pairs)

    def group_of(self, mode: int) -> Group:
        """Give the group of a mode; an unclustered one stands alone."""
        found = (group for group in self.groups if mode in group.modes)
        return next(found, Group((mode,), "auto"))

    def size(self, group: Group) -> int:
        """Count the indices of a group."""
        return self.shape[group.modes[0]]

    def has_pairs(self, group: Group) -> bool:
        """Tell whether a group has an axis in some pair that was kept."""
        return any(group.axes(pair.modes) for pair in self.pairs)

    def has_joint(self, group: Group) -> bool:
        """Tell whether it has one in the joint table too."""
        is_in_joint = self.joint is not None and bool(group.axes(self.joint.modes))
        return is_in_joint and self.has_pairs(group)

    def repeated_with(self, mode: int) -> set[int]:
        """Give the modes of the pairs with `mode` that have repeats."""
        modes: set[int] = set()
        for pair in (*self.pairs, *self.dropped):
            if pair.noise.has_repeats and mode in pair.modes:
                modes.update(pair.modes)
        return modes

    def has_dependent_cells(self, pair: Marginal) -> bool:
        """Tell whether a pair's cells depend on each other through recurring ties.

        A node's counts by time do, if its ties persist; and so do a hyperedge's pairs.
        """
        for group in self.groups:
            if len(group.modes) == 1:
                continue
            has_only_some_ends = 0 < len(group.axes(pair.modes)) < len(group.modes)
            repeated_ends = self.repeated_with(group.modes[0]) & set(group.modes)
            if has_only_some_ends and len(repeated_ends) > 1:
                return True
        return False

    def has_independent_joint(self, group: Group) -> bool:
        """Tell whether the joint cells are independent observations of a group.

        A pair that varies more than they explain either shows clusters itself, or has
        repeats, which the joint table would take for clusters. Those of a sparse pair
        are ties that recur, which any mode may follow.
        """
        if self.joint is None or not group.axes(self.joint.modes):
            return False
        for pair in (*self.pairs, *self.dropped):
            is_in_joint = set(pair.modes) <= set(self.joint.modes)
            bears_on_group = pair.cells.is_sparse or group.axes(pair.modes)
            if is_in_joint and pair.noise.has_repeats and bears_on_group:
                return False
        return True

    def axes_of(self, group: Group) -> list[Axis]:
        """List the axes that a group has; of mirror images, one stands for all."""
        axes, lacks = [], set(group.modes).isdisjoint
        for place, marginal in enumerate(self.marginals):
            if lacks(marginal.modes):
                continue
            positions = group.axes(marginal.modes)
            taken = positions[:1] if group.modes[0] in self.mirrored else positions
            for position in taken:
                weight = len(positions) / len(taken) / marginal.copies
                axes.append(Axis(place, position, weight))
        return axes

    def sides(self, group: Group) -> list[tuple[Marginal, int]]:
        """List the pairs among those, each with the group's position in it."""
        return [
            (self.pairs[axis.marginal], axis.position)
            for axis in self.axes_of(group)
            if axis.marginal < len(self.pairs)
        ]

    def adjacency(self, group: Group) -> sp.csr_array:
        """Give a group's pairs side by side, with a row for each of its indices."""
        if group.modes not in self.matrices:
            blocks = [as_matrix(pair, position) for pair, position in self.sides(group)]
            empty = sp.csr_array((self.size(group), 0), dtype=np.float32)
            self.matrices[group.modes] = sp.hstack(blocks or [empty], format="csr")
        return self.matrices[group.modes]

    def paired(self, group: Group) -> "Problem":
        """Pose a group's pairs alone: the kept ones, or else the dropped ones."""
        if self.has_pairs(group):
            pairs, matrices = self.pairs, self.matrices
        else:
            pairs, matrices = self.dropped, {}
        pairs = [pair for pair in pairs if group.axes(pair.modes)]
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


def as_matrix(pair: Marginal, axis: int = 0) -> sp.csr_array:
    """Give the sums of a pair, with a row for each index of `axis`."""
    state = pair.tensor.state()
    values = state["values"].astype(np.float32)
    coords = state["coords"].astype(index_dtype(*state["shape"]), copy=False)
    matrix = sp.coo_array((values, coords), state["shape"])
    return (matrix.T if axis else matrix).tocsr()
