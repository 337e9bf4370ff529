"""`from_frame` for a Dask DataFrame: the same steps, on each partition."""

import sys
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np

from sktbm._tensor.lazy import LazyTensor, map_items, require_dask
from sktbm.io._frame_encoding import encode, make_names
from sktbm.io._frame_keys import factorize, union
from sktbm.io._frame_layout import Layout
from sktbm.io._frame_weights import read_weights


def is_dask_frame(frame: Any) -> bool:
    """Tell whether `frame` is a Dask DataFrame, without importing Dask."""
    return isinstance(
        frame, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ())
    )


def encode_lazily(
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
