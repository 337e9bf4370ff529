"""A table as parts whose columns are read once: one in memory, or Dask's partitions."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from sktbm._table import backends
from sktbm._table.columns import read_weights
from sktbm._table.layout import Layout
from sktbm._table.scales import Column
from sktbm._tensor.canonical import canonical_entries
from sktbm._tensor.export import make_coo
from sktbm._tensor.lazy import LazyTensor, map_items, require_dask
from sktbm._text import counted


class Part:
    """Rows in memory: a `Column` for each mode, and the weights."""

    def __init__(self, table: Any, layout: Layout) -> None:
        self.table, self.layout = table, layout
        self.columns = [Column(table, name) for name in layout.modes]

    @cached_property
    def weights(self) -> np.ndarray:
        """The weight of each row."""
        weights = read_weights(self.table, self.layout.values)
        if n_negative := int(np.count_nonzero(weights < 0)):
            raise ValueError(
                f"Negative values in the weight column {self.layout.values!r}, in "
                f"{counted(n_negative, 'row')}. Shares and lifts are defined only for "
                "counts and amounts: drop those rows, or take their magnitudes."
            )
        return weights


class Table:
    """Runs functions of a `Part` on a whole table, of which Dask's stays lazy."""

    def __init__(self, frame: Any, layout: Layout) -> None:
        self.layout, self.is_lazy = layout, backends.is_dask_frame(frame)
        if self.is_lazy:
            require_dask()
            self.frame = frame[layout.columns]
        else:
            self.part = Part(backends.collect(frame, layout.columns), layout)

    @property
    def head(self) -> Any:
        """A frame in memory with the columns' types, and perhaps no rows."""
        return self.frame._meta if self.is_lazy else self.part.table

    def reduce(self, function: Callable[[Part], Any], combine: Callable) -> Any:
        """Combine the results of `function` on the parts, in their order."""
        if not self.is_lazy:
            return function(self.part)
        from sktbm._tensor.on_dask.runner import Runner

        return Runner().reduce(self._tasks(function), combine)

    def tensor(self, entries: Callable[[Part], Any], shape: Sequence[int]) -> Any:
        """Add up the coordinates and values that `entries` gives for each part."""
        if self.is_lazy:
            return LazyTensor(self._tasks(entries), shape)
        coords, values = entries(self.part)
        return make_coo(*canonical_entries(coords, values, shape), shape)

    def map_rows(
        self,
        function: Callable[[Part], np.ndarray],
        like: np.ndarray,
        names: Any = None,
    ) -> Any:
        """Stack results `like` an empty array; on Dask, `names` makes a frame."""
        if not self.is_lazy:
            return function(self.part)
        import pandas as pd

        def wrap(result: np.ndarray, index: Any) -> Any:
            if result.ndim == 1:
                return pd.Series(result, index)
            return pd.DataFrame(result, index, names)

        layout = self.layout
        results = self.frame.map_partitions(
            lambda table: wrap(function(Part(table, layout)), table.index),
            meta=wrap(like, self.head.index),
        )
        if names is not None:
            return results
        import dask.array as da

        # Optimizing would fuse the reads of small files, and so change the partitions.
        parts = results.simplify().to_delayed(optimize_graph=False)
        shape = (np.nan, *like.shape[1:])
        return da.concatenate(
            [da.from_delayed(part.to_numpy(), shape, meta=like) for part in parts]
        )

    def _tasks(self, function: Callable[[Part], Any]) -> list[Any]:
        on_table = partial(_on_table, function, self.layout)
        return map_items(on_table, self.frame.to_delayed())


def itemwise(combine: Callable[[Any, Any], Any]) -> Callable[[Any, Any], list[Any]]:
    """Combine the parts' lists item by item, for `Table.reduce`."""
    return partial(_itemwise, combine)


def _itemwise(combine: Callable[[Any, Any], Any], first: Any, second: Any) -> list[Any]:
    return list(map(combine, first, second))


def _on_table(function: Callable[[Part], Any], layout: Layout, table: Any) -> Any:
    return function(Part(table, layout))
