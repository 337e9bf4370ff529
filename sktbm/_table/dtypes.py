"""A column's type in its own library, as built-in values, and the way back to it.

narwhals' types would lose what a join compares: Arrow's kinds of strings and
dictionaries, pandas' nullable types, and the named categories of Polars.
"""

from contextlib import suppress
from typing import Any

import numpy as np


def store_type(series: Any, library: str) -> Any:
    """Describe the type of a column of `library`."""
    if library == "pyarrow":
        is_runs = str(series.type).startswith("run_end_encoded")
        return _store_arrow(series.type.value_type if is_runs else series.type)
    return (_store_polars if library == "polars" else _store_pandas)(series.dtype)


def restore_type(series: Any, stored: Any, library: str) -> Any:
    """Cast a column to a `stored` type, unless that cannot hold its values.

    A value may come from a shared column of another type, or from later rows.
    """
    casts = {"pyarrow": _cast_arrow, "polars": _cast_polars, "pandas": _cast_pandas}
    cast: Any = casts[library]
    with suppress(ArithmeticError, NotImplementedError, TypeError, ValueError):
        if (typed := cast(series, stored)) is not None:
            return typed
    return series


def holds_objects(stored: Any) -> bool:
    """Tell whether a type is pandas' for Python objects, or for categories of them."""
    is_category = isinstance(stored, tuple) and stored[0] == "category"
    return (stored[2] if is_category else stored) == ("object",)


def _store_arrow(dtype: Any) -> bytes:
    import pyarrow as pa

    return pa.schema({"": dtype}).serialize().to_pybytes()


def _load_arrow(stored: bytes) -> Any:
    import pyarrow as pa

    return pa.ipc.read_schema(pa.py_buffer(stored)).types[0]


def _cast_arrow(array: Any, stored: bytes) -> Any:
    import pyarrow as pa

    dtype = _load_arrow(stored)
    if array.null_count == len(array):
        return pa.nulls(len(array), dtype)
    is_dictionary = pa.types.is_dictionary(dtype)
    plain = dtype.value_type if is_dictionary else getattr(dtype, "storage_type", dtype)
    typed = array.cast(plain)
    if not typed.cast(array.type).equals(array):
        return None
    return (typed.dictionary_encode() if is_dictionary else typed).cast(dtype)


def _store_polars(dtype: Any) -> tuple[str, dict[str, Any]]:
    name = dtype.base_type().__name__
    keys = "time_unit", "time_zone", "precision", "scale"
    options = {key: getattr(dtype, key) for key in keys if hasattr(dtype, key)}
    if name == "Enum":
        options["categories"] = dtype.categories.to_list()
    elif (pool := getattr(dtype, "categories", None)) is not None:
        options["pool"] = pool.name(), pool.namespace(), str(pool.physical())
    return name, options


def _cast_polars(series: Any, stored: tuple[str, dict[str, Any]]) -> Any:
    import polars as pl

    name, options = stored
    if "pool" in options:
        label, space, physical = options["pool"]
        options = {"categories": pl.Categories(label, space, getattr(pl, physical))}
    # An extension type is not among the library's names.
    with suppress(AttributeError, pl.exceptions.PolarsError):
        dtype = getattr(pl, name)(**options)
        if series.null_count() == len(series):
            return pl.Series([None] * len(series), dtype=dtype)
        typed = series.cast(dtype)
        return typed if typed.cast(series.dtype).equals(series) else None
    return None


def _store_pandas(dtype: Any) -> tuple[Any, ...]:
    if hasattr(dtype, "pyarrow_dtype"):
        return "arrow", _store_arrow(dtype.pyarrow_dtype)
    if hasattr(dtype, "storage"):
        is_nan = isinstance(dtype.na_value, float)
        return "string", dtype.storage, is_nan
    if dtype.name == "category":
        kind = _store_pandas(dtype.categories.dtype)
        return "category", dtype.categories.to_numpy(copy=True), kind, dtype.ordered
    return (str(dtype),)


def _cast_pandas(series: Any, stored: tuple[Any, ...]) -> Any:
    import pandas as pd

    name, *options = stored
    if name == "arrow":
        import pyarrow as pa

        array = _cast_arrow(pa.array(series), *options)
        return (
            None if array is None else pd.Series(pd.arrays.ArrowExtensionArray(array))
        )
    if name == "category":
        values, kind, is_ordered = options
        typed = restore_type(pd.Series(values, dtype=values.dtype), kind, "pandas")
        categories = pd.Index(typed, typed.dtype)
        series = restore_type(series, kind, "pandas")
        # Dask may not know the categories, and later rows may have new ones.
        is_known = series.dropna().isin(categories).all()
        return series.astype(
            pd.CategoricalDtype(categories if is_known else None, is_ordered)
        )
    if name == "string":
        storage, is_nan = options
        return series.astype(pd.StringDtype(storage, *[np.nan] * is_nan))
    with np.errstate(all="ignore"):
        typed = series.astype(name)
    is_exact = series.isna().all() and typed.isna().all()
    return typed if is_exact or typed.astype(series.dtype).equals(series) else None
