"""From the names of nodes to their positions along a mode."""

from collections.abc import Sequence
from numbers import Real
from operator import lt
from typing import Any

import numpy as np

from sktbm._checks import is_integer


def encode_nodes(nodes: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct nodes in order, and the position of each of `nodes`."""
    try:
        distinct = list(dict.fromkeys(nodes))
    except TypeError as error:
        raise TypeError(
            f"Nodes must be hashable, as numbers, strings and tuples are: {error}."
        ) from None
    for node in filter(_is_missing, distinct):
        raise ValueError(
            f"A node has the missing value {node!r} for a name. Name or remove it."
        )
    ordered = _sort(distinct)
    position = {node: index for index, node in enumerate(ordered)}
    codes = np.fromiter(map(position.__getitem__, nodes), np.int64, len(nodes))
    return name_array(ordered), codes


def name_array(names: Sequence[Any]) -> np.ndarray:
    """Put names in a 1-D array without changing any of them."""
    if all(is_integer(name) and -(2**63) <= name < 2**63 for name in names):
        return np.array(names, dtype=np.int64)
    # np.array would unpack tuples, round big integers and turn numbers into text.
    return np.fromiter(names, dtype=object, count=len(names))


def _is_missing(node: Any) -> bool:
    try:
        return node is None or bool(node != node)
    except TypeError:  # pandas.NA has no truth value.
        return True


def _sort(nodes: list[Any]) -> list[Any]:
    try:
        ordered = sorted(nodes)
        # Sets compare by inclusion, so they sort without error but not into one order.
        if all(map(lt, ordered, ordered[1:])):
            return ordered
    except (TypeError, ValueError):
        pass
    return sorted(nodes, key=_sort_key)


def _sort_key(node: Any) -> tuple[Any, ...]:
    """Order nodes of any types, in the same way under every hash seed."""
    if isinstance(node, Real):
        return 0, node
    if isinstance(node, str):
        return 1, node
    if isinstance(node, tuple):
        return 2, [_sort_key(part) for part in node]
    if isinstance(node, frozenset):
        return 3, sorted(map(_sort_key, node))
    # The default repr is an address, so such objects stay in order of appearance.
    described = type(node).__repr__ is not object.__repr__
    return 4, type(node).__name__, repr(node) if described else ""
