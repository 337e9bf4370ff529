"""From a table of events to a tensor."""

import warnings
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np

from sktbm._table.backends import collect, column_names, is_dask_frame
from sktbm._table.columns import factorize, read_weights
from sktbm._table.containers import as_frame
from sktbm._table.encoding import encode, make_names
from sktbm._table.index import union
from sktbm._table.layout import Layout, check_layout
from sktbm._tensor.canonical import canonical_entries
from sktbm._tensor.export import make_coo
from sktbm._tensor.lazy import LazyTensor, map_items, require_dask
from sktbm._text import counted


def from_frame(
    frame: Any,
    modes: Any,
    *,
    values: Any = None,
    shared_modes: Any = None,
    symmetric: bool = False,
    names: Mapping[Any, Any] | None = None,
) -> tuple[Any, dict[Any, np.ndarray]]:
    """Count or add up the rows of a table by the values of some of its columns.

    Parameters
    ----------
    frame : data frame
        One row per event, in pandas, Polars, PyArrow or Dask. It may also be a list of
        dicts, or offer the Arrow stream interface, as a DuckDB relation does.
    modes : list of column names
        The columns that become the modes, in order; at least two. They may hold
        strings, numbers, categoricals or dates, and no missing values.
    values : column name, default=None
        A column of finite weights. By default each row counts 1.
    shared_modes : list of column names, or list of such lists, default=None
        Columns that refer to the same things, such as ``["source", "target"]``.
        They get one index, the union of their values.
    symmetric : bool, default=False
        Whether to add each row at every distinct permutation of its shared
        columns. A row on the diagonal is thus added once.
    names : dict, default=None
        The names from an earlier call, to encode new rows for ``predict``. Mode 0
        then holds exactly the values of its column in `frame`, or of its whole
        group if that is mirrored. The other modes keep their index, and rows with
        values outside it are left out with a warning.

    Returns
    -------
    X : sparse.COO or LazyTensor
        The total weight of each combination of values, as int64 or float64. It is
        lazy for a Dask DataFrame, which is read once here to find the names.
    names : dict of ndarray
        For each column in `modes`, the sorted values that index its mode. Times
        with a time zone are given in UTC.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktbm.io import from_frame
    >>> table = pd.DataFrame({"user": ["b", "a", "b"], "item": [7, 9, 7]})
    >>> X, names = from_frame(table, ["user", "item"])
    >>> X.todense()
    array([[0, 1],
           [2, 0]])
    >>> names["item"]
    array([7, 9])

    A new user, against the same items:

    >>> new = pd.DataFrame({"user": ["c"], "item": [9]})
    >>> from_frame(new, ["user", "item"], names=names)[0].todense()
    array([[0, 1]])
    """
    frame = as_frame(frame)
    layout = check_layout(
        column_names(frame),
        modes,
        values=values,
        shared_modes=shared_modes,
        symmetric=symmetric,
        names=names,
    )
    build = _encode_lazily if is_dask_frame(frame) else _encode_in_memory
    X, index, n_left_out = build(frame, layout, names)
    if n_left_out:
        warnings.warn(
            f"Left out {counted(n_left_out, 'row')} with values that are not in names, "
            f"in the columns {list(layout.modes[1:])!r}. Only mode 0 can take new "
            "values: to use these rows, build the tensor without names and fit again.",
            stacklevel=2,
        )
    return X, index


def _encode_in_memory(
    frame: Any, layout: Layout, names: Mapping[Any, Any] | None
) -> tuple[Any, dict[Any, np.ndarray], int]:
    table = collect(frame, layout.columns)
    columns = [factorize(table, column) for column in layout.modes]
    index = make_names(layout, [column.keys for column in columns], names)
    coords, weights, n_left_out = encode(table, layout, index, columns)
    del table, columns  # The sort that follows is the peak of memory.
    shape = [len(keys) for keys in index.values()]
    coords, weights = canonical_entries(coords, weights, shape)
    # Weights that needed no sorting may still belong to the caller's table.
    weights = weights.copy()
    return (
        make_coo(coords.astype(np.intp, copy=False), weights, shape),
        index,
        n_left_out,
    )


def _encode_lazily(
    frame: Any, layout: Layout, given: Mapping[Any, Any] | None
) -> tuple[LazyTensor, dict[Hashable, np.ndarray], int]:
    """Return the tensor, its names, and how many rows `given` has no cell for."""
    require_dask()
    from sktbm._tensor.on_dask.runner import Runner

    runner, tables = Runner(), frame[layout.columns].to_delayed()
    scans = map_items(partial(_scan, layout=layout), tables)
    names = make_names(
        layout, runner.reduce(scans, partial(_unite, layout=layout)), given
    )
    encoded = partial(encode, layout=layout, names=names)
    n_left_out = 0
    if given is not None:
        counts = map_items(partial(_pick, encoded, 2), tables)
        n_left_out = int(runner.reduce(counts, np.add))
    parts = map_items(partial(_pick, encoded, slice(2)), tables)
    return LazyTensor(parts, [len(keys) for keys in names.values()]), names, n_left_out


def _scan(table: Any, layout: Layout) -> list[np.ndarray]:
    """Check one partition, and list the distinct keys of each mode."""
    try:
        read_weights(table, layout.values)
        return [factorize(table, column).keys for column in layout.modes]
    except (TypeError, ValueError) as error:
        raise type(error)(f"In one partition of the table: {error}") from None


def _unite(
    first: list[np.ndarray], second: list[np.ndarray], layout: Layout
) -> list[np.ndarray]:
    return [
        union(pair, f"Column {column!r}")
        for column, *pair in zip(layout.modes, first, second, strict=True)
    ]


def _pick(function: Any, key: int | slice, table: Any) -> Any:
    return function(table)[key]
