"""The interface between the algorithms and the stored entries."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from sktbm._tensor import entrywise, sums
from sktbm._tensor.blocks import add_blocks, sum_blocks
from sktbm._tensor.contraction import contract_entries
from sktbm._tensor.gram import HollowGram
from sktbm._tensor.profiles import (
    Profiles,
    count_bins,
    from_grid,
)

if TYPE_CHECKING:
    from sktbm._tensor.memory import MemoryTensor

Entries = tuple[np.ndarray, np.ndarray]

# Within these powers of two, sums of products of values neither overflow nor vanish.
_LARGEST_EXPONENT = 200
_SMALLEST_EXPONENT = -100
# With this many entries per sum, a dense grid of sums is the quicker way.
_ENTRIES_PER_BIN = 16


class Tensor(ABC):
    """A checked sparse tensor, with at most one entry per cell.

    A storage implements the abstract methods. The other passes are written once,
    in terms of those.
    """

    shape: tuple[int, ...]
    n_threads: int
    # The most cells of a dense grid that a pass may return for each part.
    largest_grid = math.inf

    @abstractmethod
    def map_entries(
        self, function: Callable[..., Entries], shape: Sequence[int] | None = None
    ) -> Self:
        """Apply `function(coords, values)` to each part; it must not merge cells."""

    @abstractmethod
    def reduce_entries(
        self, function: Callable[..., Any], combine: Callable[..., Any] = np.add
    ) -> Any:
        """Combine the results of `function(coords, values)` on each part."""

    @abstractmethod
    def aggregate(self, keep: Sequence[int]) -> Self:
        """Sum out the other modes, and order the axes as in `keep`."""

    @abstractmethod
    def transposed(self, order: Sequence[int]) -> Self:
        """Put the modes in this `order`."""

    @abstractmethod
    def pair_sums(self, first: int, second: int) -> "MemoryTensor":
        """Sum out all modes but two, in this process; a sample if that is too much."""

    @abstractmethod
    def hollow_gram(self, mode: int) -> HollowGram:
        """Find the products between different slices along `mode`."""

    @abstractmethod
    def overlay(self, other: "Tensor") -> "Tensor":
        """Join the entries of a tensor of the same shape that shares no cell."""

    @abstractmethod
    def _sparse_profiles(self, bins: dict[int, np.ndarray], mode: int) -> Profiles:
        """Do the work of `profiles` where most of the sums are zero."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Describe the tensor for `restore_tensor`, without private classes."""

    @property
    def order(self) -> int:
        """The number of modes."""
        return len(self.shape)

    @cached_property
    def n_entries(self) -> int:
        """The number of stored entries."""
        return int(self.reduce_entries(sums.count_entries))

    @cached_property
    def value_range(self) -> tuple[float, float]:
        """The least and the greatest value, zero included."""
        below, above = self.reduce_entries(sums.value_reach, np.maximum)
        return -float(below), float(above)

    @cached_property
    def least_magnitude(self) -> float:
        """The smallest absolute value of an entry."""
        return float(self.reduce_entries(sums.least_magnitude, min))

    @cached_property
    def least_step(self) -> float:
        """The least magnitude, or the step to the next if less: the unit of counts."""
        least = self.least_magnitude
        if max(map(abs, self.value_range)) == least:
            return least
        second = self.reduce_entries(partial(sums.least_magnitude, above=least), min)
        return min(least, second - least)

    @cached_property
    def degrees(self) -> list[np.ndarray]:
        """For each mode, the sum of the magnitudes in each slice."""
        joined = self.reduce_entries(partial(sums.degrees, shape=self.shape))
        return np.split(joined, np.cumsum(self.shape[:-1]))

    @property
    def is_signed(self) -> bool:
        """Whether any value is negative."""
        return self.value_range[0] < 0

    def slice_sums(self, mode: int, power: int = 1) -> np.ndarray:
        """Sum ``|value| ** power`` over each slice; power 0 counts the entries."""
        return self.reduce_entries(
            partial(sums.slice_sums, mode=mode, size=self.shape[mode], power=power)
        )

    def slice_minima(self, mode: int) -> np.ndarray:
        """Give each slice's smallest magnitude; for an empty one, the least of all."""
        of_part = partial(sums.slice_minima, mode=mode, size=self.shape[mode])
        minima = self.reduce_entries(of_part, np.minimum)
        return np.where(minima < np.inf, minima, minima.min())

    def typical_magnitude(self) -> float:
        """Give the geometric mean of the entries' magnitudes."""
        return math.exp(self.reduce_entries(sums.log_magnitudes) / self.n_entries)

    def binned_sums(self, bins: dict[int, np.ndarray]) -> np.ndarray:
        """Sum the entries on a small grid, given each index's bin in some modes."""
        return self.reduce_entries(partial(sums.binned_sums, bins=bins))

    def fingerprints(self, mode: int) -> np.ndarray:
        """Hash the content of each slice to 64 bits."""
        others = [other for other in range(self.order) if other != mode]
        return self.reduce_entries(
            partial(sums.fingerprints, mode=mode, others=others, size=self.shape[mode])
        )

    def mode_hashes(self) -> np.ndarray:
        """Hash the cells as each mode sees them, whatever the order of the others."""
        return self.reduce_entries(sums.mode_hashes)

    def is_symmetric(self, modes: Sequence[int]) -> bool:
        """Tell whether permuting `modes` leaves the tensor as it is."""
        if len(modes) == 1:
            return True
        # Only then does a slice hash alike in whichever of them it is taken.
        others = [mode for mode in range(self.order) if mode not in modes]
        first, *rest = (
            self.reduce_entries(
                partial(
                    sums.fingerprints,
                    mode=mode,
                    others=[m for m in modes if m != mode] + others,
                    size=self.shape[mode],
                )
            )
            for mode in modes
        )
        return all(np.array_equal(first, other) for other in rest)

    def occupied(self, mode: int) -> np.ndarray:
        """List the slices that hold an entry, at no cost per empty one."""
        return self.reduce_entries(partial(sums.occupied, mode=mode), np.union1d)

    def contract(self, factors: Sequence[Any], mode: int) -> np.ndarray:
        """Multiply every other mode by its factor, and unfold along `mode`.

        A factor is a dense or CSR array with one row per index; that of `mode` is
        ignored. The result's columns are in lexicographic order.
        """
        contract = partial(
            contract_entries,
            factors={m: factor for m, factor in enumerate(factors) if m != mode},
            mode=mode,
            size=self.shape[mode],
        )
        return self.reduce_entries(contract)

    def profiles(self, labels: Sequence[np.ndarray | None], mode: int) -> Profiles:
        """Sum each slice along `mode` by the `labels` of the other modes' indices.

        A mode whose labels are None is summed out.
        """
        bins = {
            m: of_mode
            for m, of_mode in enumerate(labels)
            if m != mode and of_mode is not None
        }
        size = self.shape[mode]
        n_bins = size * math.prod(count_bins(bins))
        if _ENTRIES_PER_BIN * n_bins <= self.n_entries and n_bins <= self.largest_grid:
            return from_grid(self.binned_sums({mode: np.arange(size), **bins}))
        return self._sparse_profiles(bins, mode)

    def block_sums(self, labels: Sequence[np.ndarray]) -> Entries:
        """Sum the entries by the `labels` of all their indices, in this process."""
        return self.reduce_entries(partial(sum_blocks, labels=labels), add_blocks)

    def append(self, other: "Tensor", mode: int) -> "Tensor":
        """Put the slices of `other` after this tensor's."""
        shape = self.resized(mode, self.shape[mode] + other.shape[mode])
        first, second = (
            tensor.map_entries(
                partial(entrywise.shift_slices, mode=mode, offset=offset), shape
            )
            for tensor, offset in [(self, 0), (other, self.shape[mode])]
        )
        return first.overlay(second)

    def in_memory_up_to(self, n_entries: int | None = None) -> "Tensor":
        """Bring the entries here, unless there are more than that, or than fit."""
        return self

    def sample(self, n_entries: int) -> "MemoryTensor":
        """Bring about so many evenly spaced entries here, or all if they are fewer."""
        stride = -(-self.n_entries // max(n_entries, 1))
        thinned = self.map_entries(partial(entrywise.thin, stride=stride))
        return cast("MemoryTensor", thinned.in_memory_up_to(self.n_entries))

    def without_slices(self, mode: int, emptied: np.ndarray) -> Self:
        """Empty the slices that the boolean array `emptied` marks."""
        if not emptied.any():
            return self
        return self.map_entries(
            partial(entrywise.keep_slices, mode=mode, kept=~emptied)
        )

    def take_slices(self, mode: int, indices: np.ndarray) -> Self:
        """Keep only the slices at the sorted, distinct `indices`, renumbered."""
        if len(indices) == self.shape[mode]:
            return self
        return self.map_entries(
            partial(entrywise.take_slices, mode=mode, indices=indices),
            self.resized(mode, len(indices)),
        )

    def safe_exponent(self) -> int:
        """Find the power of two to divide by before multiplying values together."""
        least, greatest = self.value_range
        exponent = int(np.frexp(max(-least, greatest))[1])
        if exponent < _SMALLEST_EXPONENT:
            return exponent
        return max(exponent - _LARGEST_EXPONENT, 0)

    def scaled_down(self, exponent: int) -> Self:
        """Divide by ``2 ** exponent``, which is exact."""
        if exponent == 0:
            return self
        return self.map_entries(partial(entrywise.scale_down, exponent=exponent))

    def resized(self, mode: int, size: int) -> tuple[int, ...]:
        """Give the shape with another size along `mode`."""
        return (*self.shape[:mode], size, *self.shape[mode + 1 :])
