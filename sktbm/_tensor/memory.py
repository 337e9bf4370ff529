"""A tensor whose entries are two arrays in this process's memory."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from sktbm._tensor.base import Entries, Tensor
from sktbm._tensor.blocks import sum_blocks
from sktbm._tensor.canonical import BLOCK, canonical_entries, widen
from sktbm._tensor.collisions import find_shared_columns
from sktbm._tensor.compiler import read_only
from sktbm._tensor.export import index_dtype
from sktbm._tensor.gram import HollowGram, build_gram
from sktbm._tensor.lazy import join
from sktbm._tensor.profiles import Profiles, Slices
from sktbm._tensor.threads import map_threads, spans

_SMALLEST_PART = 1 << 18
_MOST_PARTS = 16


class MemoryTensor(Tensor):
    """Entries as `coords`, of shape (order, m), and `values`, of any real type."""

    def __init__(
        self,
        coords: np.ndarray,
        values: np.ndarray,
        shape: Sequence[int],
        n_threads: int = 1,
        is_sorted: bool = False,
    ) -> None:
        self.coords = read_only(coords)
        self.values = read_only(values)
        self.shape = tuple(map(int, shape))
        self.n_threads = n_threads
        self.is_sorted = is_sorted
        self._slices: dict[int, Slices] = {}

    def map_entries(
        self, function: Callable[..., Entries], shape: Sequence[int] | None = None
    ) -> Self:
        """Apply `function` to all entries at once."""
        coords, values = function(self.coords, self.values)
        return type(self)(coords, values, shape or self.shape, self.n_threads)

    def reduce_entries(
        self, function: Callable[..., Any], combine: Callable[..., Any] = np.add
    ) -> Any:
        """Run `function` on a few parts in threads, and combine them in order."""
        count = len(self.values)
        # Each part returns an array per slice, which must stay small beside the part.
        length = max(_SMALLEST_PART, 32 * max(self.shape), -(-count // _MOST_PARTS))
        if count <= length:
            return function(self.coords, self.values)
        parts = spans(count, -(-count // -(-count // length)))
        results = itertools.chain.from_iterable(
            map_threads(
                lambda part: function(self.coords[:, part], self.values[part]),
                parts[batch],
                self.n_threads,
            )
            for batch in spans(len(parts), 4 * self.n_threads)
        )
        return functools.reduce(combine, results)

    def aggregate(self, keep: Sequence[int]) -> Self:
        """Sum out the other modes, and order the axes as in `keep`."""
        return self._summed(self.coords[list(keep)], keep)

    def transposed(self, order: Sequence[int]) -> Self:
        """Sort the entries too, so that sums round alike from any earlier order."""
        if list(order) == sorted(order):
            return self
        # Sorting holds two copies of the coordinates, which set a large fit's peak.
        rows = [self.coords[mode] for mode in order]
        return self._summed(np.stack(rows, dtype=index_dtype(*self.shape)), order)

    def _summed(self, coords: np.ndarray, modes: Sequence[int]) -> Self:
        """Add up the values by cell, given the entries' `coords` in `modes`."""
        shape = [self.shape[mode] for mode in modes]
        entries = canonical_entries(coords, widen(self.values), shape, self.n_threads)
        return type(self)(*entries, shape, self.n_threads)

    def pair_sums(self, first: int, second: int) -> "MemoryTensor":
        """Sum all the entries."""
        return self.aggregate((first, second))

    def hollow_gram(self, mode: int) -> HollowGram:
        """Build the Gram operator from the columns that several slices share."""
        blocks = find_shared_columns(
            self.coords, self.values, self.shape, mode, self.n_threads, self.is_sorted
        )
        return build_gram(blocks, len(self.values), self.is_signed, self.n_threads)

    def block_sums(self, labels: Sequence[np.ndarray]) -> Entries:
        """Use threads only where the blocks are so few that adding them up is quick."""
        if math.prod(int(of_mode.max()) + 1 for of_mode in labels) <= BLOCK:
            return super().block_sums(labels)
        return sum_blocks(self.coords, self.values, labels=labels)

    def _sparse_profiles(self, bins: dict[int, np.ndarray], mode: int) -> Profiles:
        # A fit asks many times, and grouping the entries takes longer than the pass.
        if mode not in self._slices:
            self._slices[mode] = Slices(
                self.coords, self.values, mode, self.shape[mode]
            )
        return self._slices[mode].profiles(bins, self.n_threads)

    def overlay(self, other: Tensor) -> Tensor:
        """Concatenate the entries. No pass needs them sorted, so they are not."""
        if not isinstance(other, MemoryTensor):
            return other.overlay(self)
        entries = join([(self.coords, self.values), (other.coords, other.values)])
        return MemoryTensor(*entries, self.shape, self.n_threads)

    def state(self) -> dict[str, Any]:
        """Give the arrays themselves, not copies."""
        return {"coords": self.coords, "values": self.values, "shape": self.shape}
