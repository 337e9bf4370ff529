"""A table as parts whose columns are read once: one in memory, or Dask's partitions."""

import warnings
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from functools import cached_property, partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sktbm._table import backends, times
from sktbm._table.bins import Bins
from sktbm._table.columns import read_weights
from sktbm._table.index import (
    Factorized,
    factorize_integers,
    is_missing,
    is_zoned,
    normalize,
)
from sktbm._table.layout import Layout
from sktbm._table.survey import Survey
from sktbm._tensor.canonical import canonical_entries
from sktbm._tensor.export import make_coo
from sktbm._tensor.lazy import LazyTensor, map_items, require_dask
from sktbm._text import counted

# So many numbers are looked at to guess whether they are ids, which hash quicker.
_GLANCE = 100


class _Scale(NamedTuple):
    """Values that can be binned, and each row's position in them; -1 if missing."""

    kind: str
    values: Any
    codes: Any = slice(None)


class Column:
    """One column of a part, as keys or on a scale."""

    def __init__(self, table: Any, name: Hashable) -> None:
        self.table, self.name = table, name
        self._binned: Factorized | None = None

    def survey(self) -> Survey:
        """Summarise the values, for choosing bins."""
        kind, values, codes = self._scale
        if kind in ("empty", "other"):
            return Survey(kind)
        if kind == "times":
            return Survey.of_times(values)
        if isinstance(codes, slice):
            return Survey.of_numbers(kind, *np.unique(values, return_counts=True))
        counts = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
        points, places = np.unique(values, return_inverse=True)
        return Survey.of_numbers(kind, points, np.bincount(places, counts))

    def keys(self, bins: Bins | None) -> Factorized:
        """Give the values or their bins, and each row's position; -1 if missing."""
        if bins is None:
            return self._distinct
        if self._scale.kind == "empty":
            return Factorized(np.empty(0, np.int64), np.full(len(self.table), -1))
        if self._binned is None:
            self._check_kind(bins)
            keys, codes = factorize_integers(bins.keys(self._scale.values))
            if not isinstance(self._scale.codes, slice):
                codes = np.append(codes, -1)[self._scale.codes]
            self._binned = Factorized(keys, codes)
        return self._binned

    @cached_property
    def _distinct(self) -> Factorized:
        distinct, codes = backends.hash_column(self.table, self.name)
        distinct, codes = _without(is_missing(distinct), distinct, codes)
        return Factorized(normalize(distinct, f"Column {self.name!r}"), codes)

    @cached_property
    def _scale(self) -> _Scale:
        if (typed := backends.read_times(self.table, self.name)) is not None:
            array, codes = _without(np.isnat(typed[0]), typed[0], slice(None))
            kind = "times" if len(array) else "empty"
            return _Scale(kind, times.from_array(array, typed[1]), codes)
        numbers = backends.read_numbers(self.table, self.name)
        if numbers is not None and _has_fractions(numbers[:_GLANCE]):
            numbers = numbers.astype(np.float64, copy=False)
            return _Scale("numbers", *_without(np.isnan(numbers), numbers, slice(None)))
        return self._scale_of_keys(*self._distinct)

    def _scale_of_keys(self, keys: np.ndarray, codes: np.ndarray) -> _Scale:
        if not len(keys):
            return _Scale("empty", keys)
        if keys.dtype.kind == "m":
            return _Scale("durations", keys / np.timedelta64(1, "s"), codes)
        if keys.dtype.kind == "M":
            return _Scale("times", times.from_array(keys), codes)
        if isinstance(keys[0], Real | Decimal):
            return _Scale("numbers", keys.astype(np.float64), codes)
        found = None
        if is_zoned(keys[0]):
            # The keys are in UTC, so the zone is in the rows alone.
            present = np.flatnonzero(codes >= 0)
            found = times.from_objects(backends.take(self.table, self.name, present))
            codes = np.where(codes >= 0, np.cumsum(codes >= 0) - 1, -1)
        elif isinstance(keys[0], str):
            # Polars and PyArrow read a gap in a text file as empty text.
            keys, codes = _without(keys == "", keys, codes)
            if not len(keys):
                return _Scale("empty", keys)
            found = times.from_text(keys.tolist())
        return _Scale("times", found, codes) if found else _Scale("other", keys)

    def _check_kind(self, bins: Bins) -> None:
        kind, values, _ = self._scale
        if kind != bins.kind:
            if kind == "other":
                odd = (key for key in values if times.parse_time(key) is None)
                kind = f"values such as {next(odd, 'times with and without a zone')!r}"
            raise ValueError(
                f"Column {self.name!r} holds {kind}, but its bins are for {bins.kind}. "
                "Lengths and cycles are for times or ISO 8601 text, and counts and "
                "edges for numbers. Convert the column, or change bins and fit again."
            )
        if kind == "times" and (values.zone is None) != (bins.zone is None):
            raise ValueError(
                f"Column {self.name!r} has {'no' if values.zone is None else 'a'} time "
                "zone, unlike the times that set its bins. Give all of them a zone, "
                "or none."
            )
        if bins.needs_offsets and values.zone == "UTC":
            warnings.warn(
                f"Column {self.name!r} is in UTC, but its bins are for the local times "
                "that the training values stated by their offsets. Convert it to that "
                "zone.",
                stacklevel=2,
            )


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
            meta=wrap(like, self.frame._meta.index),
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


def _has_fractions(numbers: np.ndarray) -> bool:
    return numbers.dtype.kind == "f" and bool((numbers > np.floor(numbers)).any())


def _without(unwanted: np.ndarray, values: np.ndarray, codes: Any) -> Factorized:
    """Drop some values, and give the rows that had them the position -1."""
    if not unwanted.any():
        return Factorized(values, codes)
    places = np.where(unwanted, -1, np.cumsum(~unwanted) - 1)
    at = places if isinstance(codes, slice) else np.append(places, -1)[codes]
    return Factorized(values[~unwanted], at)
