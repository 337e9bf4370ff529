"""What differs between pandas, Polars, PyArrow and a plain array.

narwhals has no `factorize`, and each library's own hash table is several times
faster than a sort, so that one step is written per library.
"""

import sys
from collections.abc import Hashable
from datetime import UTC
from typing import Any

import numpy as np

from sktbm._extras import import_extra
from sktbm._table.containers import not_a_table
from sktbm._table.index import hash_objects, is_zoned


class ArrayTable:
    """A 2-D array as a table whose columns are named by their position."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, column: Any) -> np.ndarray:
        return self.array[:, column]


def is_frame(X: Any) -> bool:
    """Tell a data frame of any library from an array."""
    return hasattr(type(X), "columns")


def is_dask_frame(frame: Any) -> bool:
    """Tell whether `frame` is a Dask DataFrame, without importing Dask."""
    return isinstance(
        frame, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ())
    )


def column_names(frame: Any) -> list[Hashable]:
    """List the columns of a table, repeats included, without reading a row."""
    if isinstance(frame, ArrayTable):
        return list(range(frame.array.shape[1]))
    kinds = import_extra("narwhals", "frames").dependencies
    if kinds.is_pandas_like_dataframe(frame) or is_dask_frame(frame):
        return list(frame.columns)
    if kinds.is_polars_dataframe(frame) or kinds.is_polars_lazyframe(frame):
        return frame.collect_schema().names()
    if kinds.is_pyarrow_table(frame):
        return frame.column_names
    raise not_a_table(frame)


def as_python(value: Any) -> Any:
    """Unwrap a value that was taken from a PyArrow column."""
    return value.as_py() if hasattr(value, "as_py") else value


def collect(frame: Any, columns: list[Hashable]) -> Any:
    """Compute the given columns of a lazy table; return any other as it is."""
    pl = sys.modules.get("polars")
    if pl is None or not isinstance(frame, pl.LazyFrame):
        return frame
    # Polars would take a name such as "^a$" or "*" for a pattern.
    places = list(map(column_names(frame).index, columns))
    return frame.select(pl.nth(places)).collect()


def is_categorical(table: Any, column: Hashable) -> bool:
    """Tell whether a column's type declares its values to be labels."""
    if isinstance(table, ArrayTable):
        return False
    nw = import_extra("narwhals", "frames")
    return as_narwhals(table, column).dtype in (nw.Categorical, nw.Enum)


def take(table: Any, column: Hashable, rows: np.ndarray) -> list[Any]:
    """Give a column's values in some rows, as Python objects."""
    if isinstance(table, ArrayTable):
        return list(table[column][rows])
    nw = import_extra("narwhals", "frames")
    series = _series(table, column)
    if (chunks := _as_arrow(series)) is not None:
        # One by one, as Arrow cannot take from every type, such as its string views.
        return [chunks[row].as_py() for row in np.asarray(rows).tolist()]
    return nw.from_native(series, series_only=True)[rows].to_list()


def read_times(table: Any, column: Hashable) -> tuple[np.ndarray, Any] | None:
    """Return a typed column of times, in UTC if it has a zone, and that zone."""
    series = _series(table, column)
    if isinstance(series, np.ndarray):
        return (series, None) if series.dtype.kind == "M" else None
    if (chunks := _as_arrow(series)) is not None:
        is_time = str(chunks.type).startswith("timestamp")
        return (chunks.to_numpy(), chunks.type.tz) if is_time else None
    if hasattr(series.dtype, "time_zone"):
        return series.to_numpy(), series.dtype.time_zone
    if getattr(series.dtype, "kind", None) != "M":
        return None
    zone = series.dt.tz
    return (series if zone is None else series.dt.tz_convert(None)).to_numpy(), zone


def read_numbers(table: Any, column: Hashable) -> np.ndarray | None:
    """Return a column of plain numbers without nulls, and None for any other."""
    if isinstance(table, ArrayTable):
        return table[column] if table.array.dtype.kind in "biuf" else None
    nw = import_extra("narwhals", "frames")
    series = as_narwhals(table, column)
    dtype = series.dtype
    if dtype in (nw.Int128, nw.UInt128):
        return None
    plain = dtype.is_integer() or dtype.is_float() or dtype == nw.Boolean
    if not plain or series.null_count():
        return None
    numbers = series.to_numpy()
    return numbers if numbers.dtype.kind in "biuf" else None


def hash_column(table: Any, column: Hashable) -> tuple[np.ndarray, np.ndarray]:
    """Return the values that occur, in any order, and each row's position in them.

    The position of a null is -1.
    """
    series = _series(table, column)
    if len(series) == 0:
        return np.empty(0, dtype=object), np.empty(0, dtype=np.intp)
    if isinstance(series, np.ndarray):
        return _hash_array(series, column)
    kinds = import_extra("narwhals", "frames").dependencies
    if kinds.is_polars_series(series):
        return _hash_polars(series, column)
    if (chunks := _as_arrow(series)) is not None:
        return _hash_arrow(chunks, column)
    return _hash_pandas(series, column)


def as_narwhals(table: Any, column: Hashable) -> Any:
    """Give a frame's column as a narwhals Series."""
    nw = import_extra("narwhals", "frames")
    return nw.from_native(_series(table, column), series_only=True)


def _series(table: Any, column: Hashable) -> Any:
    series, polars = table[column], sys.modules.get("polars")
    if polars and isinstance(series, polars.Series):
        # Its methods take a name such as "^a$" for a pattern.
        return series.alias("")
    if isinstance(series, np.ndarray) or (chunks := _as_arrow(series)) is None:
        return series
    plain = _decoded(chunks)
    return series if plain is chunks else plain


def _decoded(chunks: Any) -> Any:
    """Undo the compact types of Arrow that few of its own functions take."""
    import pyarrow as pa

    if pa.types.is_run_end_encoded(chunks.type):
        # Arrow's own function does not take all types of values.
        runs = [
            chunk.values.take(
                np.searchsorted(
                    chunk.run_ends, chunk.offset + np.arange(len(chunk)), "right"
                )
            )
            for chunk in chunks.chunks
        ]
        chunks = pa.chunked_array(runs, chunks.type.value_type)
    values = getattr(chunks.type, "value_type", chunks.type)
    if (
        pa.types.is_decimal(values)
        and values.bit_width < 128
        and not pa.types.is_nested(chunks.type)
    ):
        return chunks.cast(values).cast(pa.decimal128(values.precision, values.scale))
    return chunks


def _as_arrow(series: Any) -> Any:
    """Give the chunks of a column of an Arrow type, in pandas too, and else None."""
    if import_extra("narwhals", "frames").dependencies.is_pyarrow_chunked_array(series):
        return series
    is_arrow = hasattr(series.dtype, "pyarrow_dtype")
    return series.array.__arrow_array__() if is_arrow else None


def _hash_array(array: np.ndarray, column: Hashable) -> tuple[np.ndarray, np.ndarray]:
    if array.dtype.kind not in "OSUT":
        return np.unique(array, return_inverse=True)
    try:
        return hash_objects(array.tolist())
    except TypeError as error:
        raise _nested_error(column) from error


def _hash_pandas(series: Any, column: Hashable) -> tuple[np.ndarray, np.ndarray]:
    if series.dtype == np.float16:
        series = series.astype(np.float32)  # pandas has no index of this type.
    try:
        codes, distinct = series.factorize()
    except TypeError as error:
        raise _nested_error(column) from error
    if series.dtype == object and len(distinct) and is_zoned(distinct[0]):
        # pandas has merged any two times that differ only in their fold.
        present = codes >= 0
        keys, codes[present] = hash_objects(series.to_numpy()[present])
        return keys, codes
    if distinct.dtype == "category":
        distinct = distinct.categories.take(distinct.codes)
    if getattr(distinct, "tz", None) is not None:
        distinct = distinct.tz_convert("UTC")
    return distinct.to_numpy(getattr(distinct.dtype, "numpy_dtype", None)), codes


def _hash_polars(series: Any, column: Hashable) -> tuple[np.ndarray, np.ndarray]:
    import polars as pl

    dtype = series.dtype
    if dtype.is_nested() or dtype == pl.Object:
        raise _nested_error(column)
    if series.null_count() == len(series):
        return np.empty(0, dtype=object), np.full(len(series), -1)
    distinct = series.unique().drop_nulls()
    codes = series.to_physical().replace_strict(
        distinct.to_physical(),
        pl.int_range(len(distinct), eager=True),
        default=-1,
        return_dtype=pl.Int64,
    )
    if dtype.is_integer() and str(dtype).endswith("128"):
        keys = np.array(distinct.to_list(), dtype=object)
    elif getattr(dtype, "time_zone", None):
        keys = _in_utc(distinct.to_numpy(), column)
    else:
        keys = distinct.to_numpy()
    if keys.ndim > 1:  # An extension type has hidden its records.
        raise _nested_error(column)
    return keys, codes.to_numpy()


def _hash_arrow(chunks: Any, column: Hashable) -> tuple[np.ndarray, np.ndarray]:
    import pyarrow as pa

    if isinstance(chunks.type, pa.BaseExtensionType):
        chunks = chunks.cast(chunks.type.storage_type)
    values = (
        chunks.type.value_type if pa.types.is_dictionary(chunks.type) else chunks.type
    )
    if values == pa.time64("ns"):
        chunks = chunks.cast(pa.time64("us"), safe=False)  # As fine as Python's time.
    if pa.types.is_nested(getattr(values, "storage_type", values)):
        raise _nested_error(column)
    if chunks.null_count == len(chunks):
        return np.empty(0, dtype=object), np.full(len(chunks), -1)
    encoded = chunks.dictionary_encode().combine_chunks()
    distinct = encoded.dictionary
    codes = encoded.indices.cast(pa.int64()).fill_null(-1).to_numpy()
    if pa.types.is_dictionary(chunks.type):
        # A ready-made dictionary may hold nulls, and values that no row has.
        used = np.bincount(codes + 1, minlength=len(distinct) + 1)[1:] > 0
        used &= distinct.is_valid().to_numpy(zero_copy_only=False)
        codes = np.append(np.where(used, np.cumsum(used) - 1, -1), -1)[codes]
        if distinct.type == pa.string_view():
            distinct = distinct.cast(pa.large_string())  # Views cannot be filtered.
        distinct = distinct.filter(used)
    keys = distinct.to_numpy(zero_copy_only=False)
    return _in_utc(keys, column) if getattr(distinct.type, "tz", None) else keys, codes


def _in_utc(instants: np.ndarray, column: Hashable) -> np.ndarray:
    """Attach the zone that `datetime64` lacks, so no local time can match these."""
    rounded = instants.astype("datetime64[us]")
    if (rounded != instants).any():
        raise ValueError(
            f"Column {column!r} has both a time zone and nanoseconds, which Python's "
            "datetime cannot hold. Round the times, or remove the time zone."
        )
    return np.array([time.replace(tzinfo=UTC) for time in rounded.tolist()])


def _nested_error(column: Hashable) -> TypeError:
    return TypeError(
        f"Column {column!r} holds lists, records or other compound objects. Explode "
        "it to one value per row, or convert it to text."
    )
