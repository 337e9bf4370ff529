"""From the other containers that a table may come in to a data frame."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sktbm._checks import is_sequence
from sktbm._extras import import_extra


def as_frame(X: Any) -> Any:
    """Make a stream a PyArrow Table and records a pandas frame; unwrap narwhals'.

    A stream may give its rows only once, so a call must go on with the result.
    """
    if type(X).__module__.partition(".")[0] == "narwhals":
        X = import_extra("narwhals", "frames").to_native(X, pass_through=True)
    if isinstance(X, list | tuple) and X and isinstance(X[0], Mapping):
        return _from_records(X)
    if not hasattr(type(X), "__arrow_c_stream__") or _is_native(X):
        return X
    pa = import_extra("pyarrow", "pyarrow")
    # A single column offers a stream too.
    if isinstance(X, pa.ChunkedArray) or type(X).__name__ == "Series":
        raise not_a_table(X)
    return pa.table(X)


def not_a_table(X: Any) -> TypeError:
    """Say what is taken, and advise only a conversion that works for `X`."""
    advice = ""
    if isinstance(X, str | os.PathLike):
        advice = " Read the file first, as with pandas.read_csv or pandas.read_parquet."
    elif isinstance(X, np.ndarray) or (
        isinstance(X, dict) and all(map(is_sequence, X.values()))
    ):
        advice = " Convert it first, as with pandas.DataFrame(frame)."
    elif isinstance(X, Iterator):
        advice = " If it gives a dict for each row, pass list(frame)."
    return TypeError(
        "A table must be a pandas, Polars or Dask DataFrame, a PyArrow Table or other "
        f"Arrow stream of rows, or a list of dicts; got a {type(X).__name__}.{advice}"
    )


def _is_native(X: Any) -> bool:
    kinds = import_extra("narwhals", "frames").dependencies
    return (
        kinds.is_pandas_like_dataframe(X)
        or kinds.is_polars_dataframe(X)
        or kinds.is_polars_lazyframe(X)
        or kinds.is_pyarrow_table(X)
    )


def _from_records(records: Sequence[Any]) -> Any:
    if odd := [row for row in records if not isinstance(row, Mapping)]:
        raise TypeError(
            f"The rows are dicts, but one is a {type(odd[0]).__name__}. Make each row "
            "a dict, or leave it out."
        )
    pd = import_extra("pandas", "pandas")
    frame = pd.DataFrame(list(records))
    for name in frame.select_dtypes("float"):
        # pandas makes floats of the integers beside a gap, which merges long ids.
        if frame[name].abs().max() >= 2**53:
            frame[name] = pd.Series([row.get(name) for row in records], dtype=object)
    return frame
