"""All that only the models of earlier releases need. No fit makes any of it."""

from collections.abc import Mapping
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.memberships import certain
from sktbm._algorithms.block_model.partition import Core, Labels, indicator
from sktbm._algorithms.block_model.weigh.cells import Weighing
from sktbm._algorithms.fitted.lifts import Lifts
from sktbm._algorithms.fitted.pair_counts import PairCounts
from sktbm._algorithms.fitted.surprise import Profiles
from sktbm._tensor import Tensor
from sktbm._tensor.transforms import split_signs

# The fields that release 0.5.0 stored under other names.
_RENAMED = {
    "axis": "position",
    "habits": "value_counts",
    "point_roles": "part_axes",
    "points": "embeddings",
    "relation": "marginal",
    "relations": "marginals",
    "roles": "axes",
    "trust": "shrinkage",
}


def upgraded(kind: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Bring the kind and the fields of a stored part to their present form."""
    fields = {_RENAMED.get(name, name): value for name, value in fields.items()}
    fields.pop("gain", None)  # Earlier releases stored it, and nothing reads it.
    if kind == "weighing" and (knee := fields.pop("knee", None)) is not None:
        return "soft weighing", {"logs": Weighing(**fields), "knee": knee}
    if kind == "relation" and (units := fields.pop("units", None)) is not None:
        del fields["events"]
        return "damped pair", fields | {"units": units}
    return kind, fields


class DenseLeaves(NamedTuple):
    """Release 0.1.0 had a rate for every block, and soft `memberships`."""

    memberships: list[np.ndarray | None]
    log_rates: np.ndarray
    per_count: np.ndarray
    per_slice: np.ndarray
    weighing: Weighing
    is_signed: bool

    def place(self, slices: Mapping[int, Tensor]) -> sp.csr_array:
        """Give the memberships of the slices."""
        ((mode, tensor),) = slices.items()
        if len(self.per_slice) == 1:
            return certain(tensor.shape[mode])
        tensor = self.weighing.apply(split_signs(tensor) if self.is_signed else tensor)
        factors = [
            sp.eye_array(size, format="csr") if weights is None else weights
            for size, weights in zip_longest(tensor.shape, self.memberships)
        ]
        scores = tensor.contract(factors, mode) @ self.log_rates + self.per_slice
        scores -= np.outer(tensor.slice_sums(mode), self.per_count)
        weights = np.exp(scores - scores.max(axis=1, keepdims=True))
        weights *= weights >= 1e-3
        return sp.csr_array(weights / weights.sum(axis=1, keepdims=True))


class SoftWeighing(NamedTuple):
    """Release 0.4.0 turned the `logs` below a `knee` into roots."""

    logs: Weighing
    knee: float

    def apply(self, tensor: Tensor, new_mode: int | None = None) -> Tensor:
        """Transform the values, as `Weighing` does."""
        return self.logs.apply(tensor, new_mode).map_entries(self._soften)

    def _soften(
        self, coords: np.ndarray, logs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return coords, np.arcsinh(np.exp(np.clip((logs - self.knee) / 2, -30, 700)))


class DampedPair(NamedTuple):
    """Release 0.4.0 took the roots of a pair's observations.

    One observation is the least sum of a mostly empty slice, or the `units` of the
    other axis if that is more.
    """

    modes: tuple[int, ...]
    core: Core
    scale: float
    units: np.ndarray

    def damp(self, pair: Tensor, axis: int) -> Tensor:
        """Transform the sums of the slices along `axis`, as `FittedMarginal` does."""
        if not pair.n_entries:
            return pair
        is_sparse = 2 * pair.slice_sums(axis, power=0) <= pair.shape[1 - axis]
        sizes = np.where(is_sparse, pair.slice_minima(axis), pair.least_magnitude)
        roots = partial(_roots, axis=axis, sizes=sizes, units=self.units)
        return pair.map_entries(roots)


def _roots(
    coords: np.ndarray,
    values: np.ndarray,
    *,
    axis: int,
    sizes: np.ndarray,
    units: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    observations = np.maximum(sizes[coords[axis]], units[coords[1 - axis]])
    return coords, np.sqrt(values / observations)


def profiles_of_core(lifts: Lifts, n_events: float, pairs: Any) -> Profiles:
    """Go by the clusters' shares alone, as releases before 0.5.0 kept no profiles."""
    fitted = []
    for modes in pairs:
        sums = lifts.core.aggregate(modes)
        blocks = sp.csr_array((n_events * sums.values, sums.coords), sums.shape)
        fitted.append(PairCounts.of_blocks(modes, blocks))
    both = zip(lifts.bins, lifts.core.shape, strict=True)
    return Profiles([np.where(bins < n, bins, -1) for bins, n in both], [], fitted)


def profiles_by_cluster(
    profiles: Profiles | None, modes: tuple[int, int], labels: Labels
) -> sp.csr_array | None:
    """Give each index's shares of another mode's clusters; 0.5.0 kept them by leaf."""
    pairs = [p for p in profiles.pairs if {*p.modes} == {*modes}] if profiles else []
    if not (profiles and pairs):
        return None
    pair, (mode, other) = pairs[0], modes
    axis = pair.modes.index(mode)
    blocks = sp.csr_array(pair.blocks.T) if axis else pair.blocks
    counts = pair.value_counts[axis]
    by_leaf = (
        counts.matrix(blocks.shape[1]) if counts else blocks[profiles.labels[mode]]
    )
    has_leaf = profiles.labels[other] >= 0
    parents = np.zeros(blocks.shape[1], np.intp)
    parents[profiles.labels[other][has_leaf]] = labels[other][has_leaf]
    sums = sp.csr_array(by_leaf @ indicator(parents).T)
    sums.resize(len(labels[mode]), labels[other].max() + 1)
    return sp.csr_array(sp.diags_array(1 / np.maximum(sums.sum(axis=1), 1e-30)) @ sums)
