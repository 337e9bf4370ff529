"""What is fitted, to what, and the quantities that follow from a fit."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._tensor import Tensor

# For each group, an array of indices × clusters whose rows sum to one.
Memberships = list[np.ndarray]

# Each block's rate is pulled towards independence by this many imagined counts, so
# that one entry in an empty block is unlikely rather than impossible.
PSEUDO_COUNT = 0.1
# Likewise for the proportions, so that no cluster is ever ruled out for good.
PSEUDO_MEMBERS = 1.0


class Group(NamedTuple):
    """Modes that get one clustering, and its number of clusters; None is "auto"."""

    modes: tuple[int, ...]
    n_clusters: int | None


@dataclass(frozen=True)
class Problem:
    """A non-negative tensor, and the form of the model for it.

    A cell's mean is ``total * prod(shares) * rate``, where the rate belongs to the
    cell's block and is 1 if the modes are independent. A mode in no group is left
    unclustered. Counts are divided by `dispersion` before they count as evidence.
    """

    tensor: Tensor
    groups: Sequence[Group]
    degrees: Sequence[np.ndarray]
    shares: Sequence[np.ndarray]
    dispersion: float = 1.0

    @classmethod
    def from_tensor(
        cls, tensor: Tensor, groups: Sequence[Group], degree_correction: bool
    ) -> "Problem":
        """Set each index's share of its mode by its degree, or evenly."""
        degrees = [tensor.slice_sums(mode) for mode in range(tensor.order)]
        clustered = {mode for group in groups for mode in group.modes}
        activities = [
            degree
            if degree_correction or mode not in clustered
            else np.ones(len(degree))
            for mode, degree in enumerate(degrees)
        ]
        return cls(tensor, groups, degrees, [a / a.sum() for a in activities])

    @property
    def sizes(self) -> list[int]:
        """The number of indices in each group."""
        return [self.tensor.shape[group.modes[0]] for group in self.groups]

    @property
    def total(self) -> float:
        """The sum of all entries."""
        return float(self.degrees[0].sum())

    def factors(self, memberships: Memberships) -> list[Any]:
        """Give each mode its memberships; unclustered, each index is a cluster."""
        by_mode = {
            mode: weights
            for group, weights in zip(self.groups, memberships, strict=True)
            for mode in group.modes
        }
        return [
            by_mode[mode] if mode in by_mode else sp.eye_array(size, format="csr")
            for mode, size in enumerate(self.tensor.shape)
        ]

    def pooled_degrees(self, modes: Sequence[int]) -> np.ndarray:
        """Add up each index's degrees over modes that share their indices."""
        return np.sum([self.degrees[mode] for mode in modes], axis=0)

    def core_shape(self, counts: Sequence[int]) -> list[int]:
        """Give each mode's number of clusters when the groups have these `counts`."""
        shape = list(self.tensor.shape)
        for group, count in zip(self.groups, counts, strict=True):
            for mode in group.modes:
                shape[mode] = count
        return shape

    def one_cluster(self) -> Memberships:
        """Give the memberships of the model without structure."""
        return [np.ones((size, 1)) for size in self.sizes]

    def profiles(self, memberships: Memberships, mode: int) -> Any:
        """Sum each slice's entries by the clusters of the other modes: one pass."""
        return self.tensor.contract(self.factors(memberships), mode, allow_sparse=True)

    def blocks(
        self, memberships: Memberships, mode: int | None = None, profiles: Any = None
    ) -> "Blocks":
        """Sum the entries by block; given the `profiles` of `mode`, without a pass."""
        mode = self.groups[0].modes[0] if mode is None else mode
        if profiles is None:
            profiles = self.profiles(memberships, mode)
        factors = self.factors(memberships)
        shape = [factor.shape[1] for factor in factors]
        others = shape[:mode] + shape[mode + 1 :]
        sums = (profiles.T @ factors[mode]).reshape(*others, -1)
        return Blocks(
            np.ascontiguousarray(np.moveaxis(sums, -1, mode)) / self.dispersion,
            [share @ f for share, f in zip(self.shares, factors, strict=True)],
            self.total / self.dispersion,
        )


class Blocks(NamedTuple):
    """The counts in each block, and each cluster's share of its mode's activity."""

    observed: np.ndarray
    masses: list[np.ndarray]
    total: float

    @property
    def exposure(self) -> np.ndarray:
        """The counts that each block would hold at rate 1."""
        return outer(self.masses, self.total)

    @property
    def rates(self) -> np.ndarray:
        """The most probable rate of each block."""
        return (self.observed + PSEUDO_COUNT) / (self.exposure + PSEUDO_COUNT)


class Fit(NamedTuple):
    """Memberships, their blocks, and how EM got there."""

    memberships: Memberships
    blocks: Blocks
    bounds: list[float]
    converged: bool

    @property
    def counts(self) -> list[int]:
        """The number of clusters in each group."""
        return [weights.shape[1] for weights in self.memberships]


def outer(vectors: Sequence[np.ndarray], scale: float = 1.0) -> np.ndarray:
    """Give the outer product of any number of vectors."""
    return functools.reduce(np.multiply.outer, vectors, np.array(scale))


def unfolded(core: np.ndarray, mode: int) -> np.ndarray:
    """Lay out an array of blocks with one row per cluster of `mode`."""
    return np.moveaxis(core, mode, 0).reshape(core.shape[mode], -1)


def one_hot(labels: np.ndarray) -> np.ndarray:
    """Turn labels into memberships, with no column for an unused label."""
    used = np.flatnonzero(np.bincount(labels))
    return (labels[:, None] == used).astype(np.float64)


def harden(memberships: Memberships) -> Memberships:
    """Put each index wholly in its likeliest cluster."""
    return [one_hot(weights.argmax(axis=1)) for weights in memberships]


def entropy(weights: np.ndarray) -> float:
    """Give the total entropy of memberships."""
    uncertain = weights[(weights > 0) & (weights < 1)]
    return -float(uncertain @ np.log(uncertain))
