"""The one boundary between the caller's modes and indices, and those of the fit."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.coarsen.earlier import Earlier
from sktbm._algorithms.block_model.partition import Group, narrowed
from sktbm._algorithms.block_model.weigh.events import EventScale
from sktbm._algorithms.fitted.embedding import Embedding
from sktbm._algorithms.fitted.leaves import FittedMarginal, Leaves, Placing
from sktbm._algorithms.fitted.model import Clustering, FittedModel
from sktbm._algorithms.fitted.pair_counts import PairCounts
from sktbm._algorithms.fitted.surprise import Profiles
from sktbm._tensor import Tensor
from sktbm._tensor.transforms import split_signs, with_counts

Part = TypeVar("Part")


class IndexMap(NamedTuple):
    """The fit's mode m is the caller's ``origins[m]``, at the ``active[m]`` indices.

    The fit's modes ascend in size, and with degree correction they have no empty slice.
    After the caller's `order` modes, it may have one more, for the entries' signs.
    """

    origins: list[int]
    active: list[np.ndarray]
    sizes: tuple[int, ...]
    order: int

    @classmethod
    def fit(
        cls, tensor: Tensor, groups: Sequence[Group], drop_empty: bool, is_signed: bool
    ) -> tuple["IndexMap", Tensor]:
        """Give the map, and the tensor that the fit takes."""
        shape, order = tensor.shape, tensor.order
        active = (
            _occupied(tensor, groups) if drop_empty else list(map(np.arange, shape))
        )
        for mode, indices in enumerate(active):
            tensor = tensor.take_slices(mode, indices)
        origins = _canonical_order(tensor)
        tensor = tensor.transposed(origins)
        if is_signed:
            tensor = split_signs(tensor)
            origins, active = [*origins, order], [*active, np.arange(2)]
            shape = (*shape, 2)
        active = [active[mode] for mode in origins]
        sizes = tuple(shape[mode] for mode in origins)
        return cls(origins, active, sizes, order), tensor

    @property
    def places(self) -> list[int]:
        """The fit's mode for each of the caller's."""
        return np.argsort(self.origins).tolist()

    def callers(self, modes: Sequence[int]) -> tuple[int, ...]:
        """Give the caller's numbers for some of the fit's modes."""
        return tuple(self.origins[mode] for mode in modes)

    def groups(self, groups: Sequence[Group]) -> list[Group]:
        """Give the caller's groups to the fit, with no more clusters than indices."""
        found = []
        for group in groups:
            modes = tuple(sorted(self.places[mode] for mode in group.modes))
            size = len(self.active[modes[0]])
            found.append(Group(modes, size if group.given > size else group.n_clusters))
        return sorted(found)

    def earlier(self, by_mode: Sequence[Earlier]) -> list[Earlier]:
        """Do the same for the labels of a warm start."""
        both = zip(self.origins, self.active, strict=True)
        return [by_mode[mode].at(indices) for mode, indices in both]

    def restore(self, model: FittedModel) -> FittedModel:
        """Put a model on the caller's modes and indices."""
        assert isinstance(model.leaves, Leaves)
        assert model.embeddings is not None
        return model._replace(
            clusterings=self._by_mode(self._clustering, model.clusterings),
            leaves=self._leaves(model.leaves),
            embeddings=self._by_mode(self._embedding, model.embeddings),
            profiles=self._profiles(model.profiles) if model.profiles else None,
        )

    def _by_mode(
        self, restore: Callable[[Any, int], Part], parts: Sequence[Any]
    ) -> list[Part]:
        """Restore and reorder a part for each mode; shared modes keep sharing one."""
        restored: dict[int, Any] = {id(None): None}
        for mode, part in enumerate(parts):
            if id(part) not in restored:
                restored[id(part)] = restore(part, mode)
        return [restored[id(parts[mode])] for mode in self.places[: self.order]]

    def _spread(self, values: np.ndarray, mode: int, fill: Any) -> np.ndarray:
        """Put a row for each active index among those of all indices."""
        if len(values) == self.sizes[mode]:
            return values
        filled = np.full((self.sizes[mode], *values.shape[1:]), fill, values.dtype)
        filled[self.active[mode]] = values
        return filled

    def _spread_starts(self, starts: np.ndarray, mode: int) -> np.ndarray:
        """Do the same for the row pointers of a CSR matrix."""
        indices = np.arange(self.sizes[mode] + 1)
        return starts[np.searchsorted(self.active[mode], indices)]

    def _clustering(self, clustering: Clustering, mode: int) -> Clustering:
        labels, rows, size = clustering.labels, clustering.memberships, self.sizes[mode]
        if rows is None:
            return Clustering(np.arange(size), None, self.active[mode], None)
        starts = self._spread_starts(rows.indptr, mode)
        rows = sp.csr_array((rows.data, rows.indices, starts), (size, rows.shape[1]))
        labels = self._spread(labels, mode, np.bincount(labels).argmax())
        return clustering._replace(labels=labels, memberships=rows)

    def _embedding(self, embedding: Embedding, mode: int) -> Embedding:
        basis = embedding.basis
        if basis is not None:
            basis = self._spread(basis, mode, 0)
        return embedding._replace(indices=narrowed(self.active[mode]), basis=basis)

    def _leaves(self, leaves: Leaves) -> Leaves:
        weighing, labels = leaves.weighing, []
        for mode in self.places:
            after_last = leaves.labels[mode].max() + 1
            labels.append(narrowed(self._spread(leaves.labels[mode], mode, after_last)))
        if np.ndim(weighing.unit):
            unit = self._spread(weighing.unit, weighing.layers, weighing.unit.min())
            weighing = weighing._replace(unit=unit)
        if weighing.events:
            events = weighing.events.transposed(self.places)
            weighing = weighing._replace(events=self._events(events, self.places))
        return leaves._replace(
            labels=labels,
            marginals=list(map(self._marginal, leaves.marginals)),
            placings=self._by_mode(
                lambda placing, _: self._placing(placing, leaves), leaves.placings
            ),
            weighing=weighing._replace(layers=self.origins[weighing.layers]),
        )

    def _marginal(self, marginal: FittedMarginal) -> FittedMarginal:
        modes, core, events = self.callers(marginal.modes), None, None
        if marginal.core:
            core = marginal.core._replace(modes=modes)
        if marginal.events:
            events = self._events(marginal.events, marginal.modes)
        return FittedMarginal(modes, core, marginal.scale, events)

    def _events(self, scale: EventScale, modes: Sequence[int]) -> EventScale:
        both = zip(scale.filled, modes, strict=True)
        return scale._replace(filled=[self._spread(n, mode, 0) for n, mode in both])

    def _placing(self, placing: Placing, leaves: Leaves) -> Placing:
        if not placing.parts:
            return placing
        rest, blocks = placing.parts.projection, []
        for axis in placing.part_axes or ():
            partner = leaves.partner(axis)
            block, rest = np.split(rest, [len(self.active[partner])])
            blocks.append(self._spread(block, partner, 0))
        parts = placing.parts._replace(projection=np.vstack(blocks))
        return placing._replace(parts=parts)

    def _profiles(self, profiles: Profiles) -> Profiles:
        return Profiles(
            [narrowed(self._spread(profiles.labels[m], m, -1)) for m in self.places],
            [self._spread(profiles.totals[m], m, 0) for m in self.places],
            list(map(self._pair, profiles.pairs)),
        )

    def _pair(self, pair: PairCounts) -> PairCounts:
        by_axis = list(pair.value_counts)
        for axis, mode in enumerate(pair.modes):
            if counts := by_axis[axis]:
                starts = self._spread_starts(counts.starts, mode)
                rest = self._spread(counts.rest, mode, 0)
                by_axis[axis] = counts._replace(starts=starts, rest=rest)
        first, second = self.callers(pair.modes)
        return pair._replace(modes=(first, second), value_counts=by_axis)


def _occupied(tensor: Tensor, groups: Sequence[Group]) -> list[np.ndarray]:
    """List each mode's indices that have an entry, in it or in a shared mode."""
    summable = with_counts(tensor, "binary") if tensor.safe_exponent() else tensor
    active = list(map(np.flatnonzero, summable.degrees))
    for group in groups:
        indices = np.flatnonzero(sum(summable.degrees[mode] for mode in group.modes))
        for mode in group.modes:
            active[mode] = indices
    return active


def _canonical_order(tensor: Tensor) -> list[int]:
    """Order the modes by size, and then by content, so that the given order is moot."""
    keys: list[Any] = list(tensor.shape)
    if len(set(keys)) < len(keys):
        scaled = tensor.scaled_down(tensor.safe_exponent())
        # Cells alone cannot tell the modes of a full tensor apart.
        shares = [
            (sums / sums.sum()).astype(">f4").tobytes() for sums in scaled.degrees
        ]
        keys = list(zip(keys, tensor.mode_hashes().tolist(), shares, strict=True))
    return sorted(range(tensor.order), key=keys.__getitem__)
