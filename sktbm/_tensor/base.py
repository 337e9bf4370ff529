"""The interface between the algorithms and the stored entries."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from sktbm._tensor import entrywise, sums
from sktbm._tensor.contraction import add_contractions, contract_entries
from sktbm._tensor.gram import HollowGram
from sktbm._tensor.pairwise import pairwise_product

Entries = tuple[np.ndarray, np.ndarray]

# Within these powers of two, sums of products of values neither overflow nor vanish.
_LARGEST_EXPONENT = 200
_SMALLEST_EXPONENT = -100


class Tensor(ABC):
    """A checked sparse tensor, with at most one entry per cell.

    A storage implements the abstract methods. The other passes are written once,
    in terms of those.
    """

    shape: tuple[int, ...]
    n_threads: int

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
    def hollow_gram(self, mode: int) -> HollowGram:
        """Find the products between different slices along `mode`."""

    @abstractmethod
    def overlay(self, other: "Tensor") -> "Tensor":
        """Join the entries of a tensor of the same shape that shares no cell."""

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

    @property
    def is_signed(self) -> bool:
        """Whether any value is negative."""
        return self.value_range[0] < 0

    def slice_sums(self, mode: int, power: int = 1) -> np.ndarray:
        """Sum ``|value| ** power`` over each slice; power 0 counts the entries."""
        return self.reduce_entries(
            partial(sums.slice_sums, mode=mode, size=self.shape[mode], power=power)
        )

    def log_factorials(self, unit: float) -> float:
        """Sum ``log((value / unit)!)`` over the entries."""
        return float(self.reduce_entries(partial(sums.log_factorials, unit=unit)))

    def binned_sums(self, bins: dict[int, np.ndarray]) -> np.ndarray:
        """Sum the entries on a small grid, given each index's bin in some modes."""
        return self.reduce_entries(partial(sums.binned_sums, bins=bins))

    def fingerprints(self, mode: int) -> np.ndarray:
        """Hash the content of each slice to 64 bits."""
        return self.reduce_entries(
            partial(sums.fingerprints, mode=mode, size=self.shape[mode])
        )

    def occupied(self, mode: int) -> np.ndarray:
        """List the slices that hold an entry, at no cost per empty one."""
        return self.reduce_entries(partial(sums.occupied, mode=mode), np.union1d)

    def contract(
        self, factors: Sequence[Any], mode: int, allow_sparse: bool = False
    ) -> Any:
        """Multiply every other mode by its factor, and unfold along `mode`.

        A factor is a dense or CSR array with one row per index; that of `mode` is
        ignored. The result's columns are in lexicographic order. It is dense, or
        with `allow_sparse` a SciPy sparse array where that is much smaller.
        """
        contract = partial(
            contract_entries,
            factors={m: factor for m, factor in enumerate(factors) if m != mode},
            mode=mode,
            size=self.shape[mode],
            allow_sparse=allow_sparse,
        )
        return self.reduce_entries(contract, add_contractions)

    def pairwise_dot(self, vectors: np.ndarray, offsets: Sequence[int]) -> np.ndarray:
        """Multiply by all the two-mode aggregates at once, without forming them.

        Index `i` of mode `m` is row ``offsets[m] + i`` of `vectors` and of the
        result. Each entry links every two of its indices by its value.
        """
        return self.reduce_entries(
            partial(pairwise_product, vectors=vectors, offsets=offsets)
        )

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

    def in_memory_up_to(self, n_entries: int) -> "Tensor":
        """Bring the entries into this process, unless there are more than that."""
        return self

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

    def split_signs(self) -> Self:
        """Add a last mode that holds the positive part at 0, the negative at 1."""
        return self.map_entries(entrywise.split_signs, (*self.shape, 2))

    def with_counts(self, counts: str) -> Self:
        """Transform the magnitudes of the values: "raw", "log" or "binary"."""
        if counts == "raw":
            return self
        log = counts == "log"
        return self.map_entries(
            entrywise.log_counts if log else entrywise.binary_counts
        )

    def mirror_overlap(self, modes: tuple[int, int]) -> float:
        """Sum the products of each cell with the one that has `modes` swapped."""
        paired = self.map_entries(
            partial(entrywise.pair_with_mirror, modes=modes), (*self.shape, 2)
        )
        return float(paired.hollow_gram(self.order).loads[0])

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
