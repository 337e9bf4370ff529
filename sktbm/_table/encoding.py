"""From the rows of a table to entries: the index of each mode, then coordinates."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import chain, combinations, permutations, product
from typing import Any

import numpy as np

from sktbm._checks import check_memory
from sktbm._table.columns import factorize, read_weights
from sktbm._table.index import Factorized, as_index, locate, union
from sktbm._table.layout import Layout


def make_names(
    layout: Layout, keys: Sequence[np.ndarray], given: Mapping[Any, Any] | None = None
) -> dict[Hashable, np.ndarray]:
    """Choose each mode's index from its column's sorted distinct `keys`.

    With `given` names, only mode 0 takes its index from `keys`.
    """
    if given is None:
        index = {}
        for group in layout.groups:
            index.update(dict.fromkeys(group, _group_keys(layout, keys, group)))
        return {column: index[mode] for mode, column in enumerate(layout.modes)}
    first, *others = layout.modes
    # Mirroring brings the keys of the whole group into the first column.
    samples = _group_keys(layout, keys, layout.groups[0] if layout.symmetric else (0,))
    kept = {column: as_index(given[column], f"names[{column!r}]") for column in others}
    return {first: samples, **kept}


def encode(
    table: Any,
    layout: Layout,
    names: Mapping[Hashable, np.ndarray],
    columns: Sequence[Factorized] | None = None,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return coordinates, values, and how many rows `names` has no cell for.

    The entries are neither sorted nor merged, and the values may be a view of the
    table. `columns` saves factorizing the columns of the modes a second time.
    """
    weights = read_weights(table, layout.values)
    if columns is None:
        columns = [factorize(table, column) for column in layout.modes]
    if layout.symmetric:
        columns = _share_keys(layout, columns)
    positions = [
        locate(keys, names[column], f"Column {column!r} and names[{column!r}]")
        for column, (keys, _) in zip(layout.modes, columns, strict=True)
    ]
    codes = [column.codes for column in columns]
    all_coords, all_values = [], []
    placed = np.zeros(len(weights), dtype=bool)
    for sources, keep in _arrangements(layout, codes):
        coords = np.empty((len(codes), len(weights)), np.result_type(*positions))
        for mode, source in enumerate(sources):
            coords[mode] = positions[mode][codes[source]]
            keep &= coords[mode] >= 0
        placed |= keep
        complete = keep.all()
        all_coords.append(coords if complete else np.compress(keep, coords, axis=1))
        all_values.append(weights if complete else weights[keep])
    n_left_out = len(placed) - int(np.count_nonzero(placed))
    if len(all_values) == 1:
        return all_coords[0], all_values[0], n_left_out
    return np.hstack(all_coords), np.hstack(all_values), n_left_out


def _group_keys(
    layout: Layout, keys: Sequence[np.ndarray], group: tuple[int, ...]
) -> np.ndarray:
    return union([keys[mode] for mode in group], _describe(layout, group))


def _describe(layout: Layout, group: tuple[int, ...]) -> str:
    return f"The shared columns {layout.names(group)!r}"


def _share_keys(layout: Layout, columns: Sequence[Factorized]) -> list[Factorized]:
    """Recode each group's columns so that equal codes mean equal keys."""
    shared = list(columns)
    for group in layout.groups:
        keys = _group_keys(layout, [column.keys for column in columns], group)
        for mode in group:
            positions = locate(columns[mode].keys, keys, _describe(layout, group))
            shared[mode] = Factorized(keys, positions[columns[mode].codes])
    return shared


def _arrangements(
    layout: Layout, codes: Sequence[np.ndarray]
) -> Iterator[tuple[list[int], np.ndarray]]:
    """Yield which column feeds each mode, and the rows for which that cell is new."""
    order, n_rows = len(codes), len(codes[0])
    if not layout.symmetric:
        yield list(range(order)), np.ones(n_rows, dtype=bool)
        return
    copies = math.prod(math.factorial(len(group)) for group in layout.groups)
    check_memory(
        copies * max(n_rows, 1) * (order + 1),
        f"Mirroring {n_rows:,} rows into {copies:,} orders each",
        "Share fewer columns, or pass symmetric=False.",
    )
    modes = list(chain(*layout.groups))
    for shuffled in product(*map(permutations, layout.groups)):
        keep = np.ones(n_rows, dtype=bool)
        # Of the permutations that give one cell, only one leaves equal keys in order.
        for group in shuffled:
            for left, right in combinations(group, 2):
                if left > right:
                    keep &= codes[left] != codes[right]
        source = dict(zip(modes, chain(*shuffled), strict=True))
        yield [source[mode] for mode in range(order)], keep
