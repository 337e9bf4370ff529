"""Change what a tensor's entries weigh, or which of them count, on any storage."""

from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

from sktbm._tensor import entrywise, sums
from sktbm._tensor.base import Tensor

AnyTensor = TypeVar("AnyTensor", bound=Tensor)


def split_signs(tensor: AnyTensor) -> AnyTensor:
    """Add a last mode that holds the positive part at 0, the negative at 1."""
    return tensor.map_entries(entrywise.split_signs, (*tensor.shape, 2))


def with_counts(
    tensor: AnyTensor, counts: str, unit: Any = 1.0, mode: int = 0
) -> AnyTensor:
    """Transform the magnitudes: "raw", "binary", or a log of them over `unit`.

    That is a number, or an array with one for each slice along `mode`.
    """
    if counts == "raw":
        return tensor
    if counts == "binary":
        return tensor.map_entries(entrywise.binary_counts)
    return tensor.map_entries(partial(entrywise.log_counts, unit=unit, mode=mode))


def raised_to(tensor: AnyTensor, floor: float) -> AnyTensor:
    """Raise the smaller values of a non-negative tensor to `floor`."""
    if not floor:
        return tensor
    return tensor.map_entries(partial(entrywise.raise_to, floor=floor))


def without_diagonals(tensor: AnyTensor, pairs: Sequence[tuple[int, int]]) -> AnyTensor:
    """Drop the entries that have one index in both modes of some pair."""
    if not pairs or not tensor.reduce_entries(
        partial(sums.count_diagonal, pairs=pairs)
    ):
        return tensor
    return tensor.map_entries(partial(entrywise.drop_diagonals, pairs=pairs))
