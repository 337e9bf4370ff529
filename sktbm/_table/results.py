"""Results as frames of the library that the user works with."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from sktbm._extras import import_extra
from sktbm._table.backends import ArrayTable, column_names, is_dask_frame, is_frame
from sktbm._table.dtypes import holds_objects, restore_type, store_type
from sktbm._table.index import Factorized
from sktbm._table.layout import Layout
from sktbm._table.parts import Part


def library_of(frame: Any) -> str:
    """Name the library that results for `frame` should come from."""
    for kind in type(frame).__mro__:
        if (package := kind.__module__.partition(".")[0]) in ("polars", "pyarrow"):
            return package
    return "pandas"


def types_of(frame: Any, columns: Collection[Hashable], library: str) -> dict[Any, Any]:
    """Describe the types of some columns for `make_frame`, if they are `library`'s."""
    if not is_frame(frame) or library_of(frame) != library:
        return {}
    return {column: store_type(frame[column], library) for column in columns}


def own_name(name: str, taken: Collection[Hashable]) -> str:
    """Keep the name of a result's own column apart from the user's."""
    while name in taken:
        name += "_"
    return name


def listed(items: Sequence[Any]) -> np.ndarray:
    """Put texts or names in an array for `make_frame`."""
    # Without a row, objects would leave the frame's column without a type.
    return np.fromiter(items, object) if len(items) else np.empty(0, str)


def as_eager(frame: Any) -> Any:
    """Collect a lazy Polars frame, whose rows may come in another order each time."""
    is_lazy = library_of(frame) == "polars" and hasattr(frame, "collect")
    return frame.collect() if is_lazy else frame


def with_columns(
    frame: Any, layout: Layout, columns_of: Callable[[Part], dict[str, Any]]
) -> Any:
    """Append arrays, or `Factorized` ones where -1 is null, to a frame's own rows."""
    if is_dask_frame(frame):
        # Within each partition, so that no shuffle or merge can misalign them.
        append = partial(with_columns, layout=layout, columns_of=columns_of)
        return frame.map_partitions(append, meta=append(frame._meta))
    columns = columns_of(Part(frame, layout))
    if isinstance(frame, ArrayTable):
        frame = import_extra("pandas", "pandas").DataFrame(frame.array, copy=True)
    library, taken = library_of(frame), column_names(frame)
    module, added = import_extra(library, library), {}
    n_levels = frame.columns.nlevels if library == "pandas" else 1
    if n_levels > 1:
        taken = frame.columns.get_level_values(0).tolist()
    for name, column in columns.items():
        if isinstance(column, Factorized):
            keys, codes = np.append(column.keys[:1], column.keys), column.codes + 1
            series = _make_series(keys, np.arange(len(keys)) == 0, module)
            series = series.gather(codes) if library == "polars" else series.take(codes)
        else:
            series = _make_series(column, np.zeros(len(column), bool), module)
        added[own_name(name, taken)] = series
    if library == "polars":
        return frame.hstack([series.alias(name) for name, series in added.items()])
    if library == "pandas":
        arrays = {name: series.array for name, series in added.items()}
        if n_levels == 1:
            return frame.assign(**arrays)
        appended = module.DataFrame(arrays, frame.index)
        levels = [(name, *[""] * (n_levels - 1)) for name in arrays]
        appended.columns = module.MultiIndex.from_tuples(
            levels, names=frame.columns.names
        )
        return module.concat([frame, appended], axis=1)
    for name, series in added.items():
        frame = frame.append_column(name, series)
    return frame


def make_frame(
    columns: Mapping[Any, np.ndarray],
    library: str,
    types: Mapping[Any, Any] | None = None,
) -> Any:
    """Build a frame; the masked items of an array become its library's null.

    The columns in `types` get the types that `types_of` gave.
    """
    module, types = import_extra(library, library), types or {}
    series = {}
    for name, column in columns.items():
        values, mask = np.ma.getdata(column), np.ma.getmaskarray(column)
        if holds_objects(types.get(name)):
            # Only the array's unit still tells that the objects were dates.
            is_fine = values.dtype in ("M8[ns]", "m8[ns]")
            objects = (module.Series(values) if is_fine else values).astype(object)
            made = module.Series(objects, dtype=object).mask(mask, None)
        else:
            made = _make_series(values, mask, module)
        series[name] = (
            restore_type(made, types[name], library) if name in types else made
        )
    return module.table(series) if library == "pyarrow" else module.DataFrame(series)


def without_first_rows(frame: Any, count: int) -> Any:
    """Drop some rows of a result, and keep the types that they gave it."""
    rest = frame[count:]
    return rest.reset_index(drop=True) if library_of(frame) == "pandas" else rest


def _make_series(values: np.ndarray, mask: np.ndarray, module: ModuleType) -> Any:
    if values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] != "ns":
        values = values.astype(f"{values.dtype.kind}8[us]")
    if module.__name__ == "pyarrow":
        return module.array(values, mask=mask)
    if module.__name__ == "polars":
        items = values.tolist() if values.dtype == object else values
        # A strict Series does not widen its type to floats, or beyond 64 bits.
        are_numbers = values.dtype == object and set(map(type, items)) <= {int, float}
        column = module.Series(items, strict=not are_numbers)
        return column.set(module.Series(mask), None) if mask.any() else column
    # Plain integers would turn into floats, which lose the digits of long ids.
    is_nullable = mask.any() and values.dtype.kind in "biu"
    return module.Series(module.array(values) if is_nullable else values).mask(mask)
