"""Bring each column of an unfolding into one part, by Dask's shuffle."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from sktbm._tensor.canonical import canonical_entries
from sktbm._tensor.export import index_dtype
from sktbm._tensor.lazy import map_items, map_parts
from sktbm._tensor.sums import GOLDEN


def group_columns(parts: Sequence[Any], shape: Sequence[int], mode: int) -> list[Any]:
    """Give canonical parts that share no column, and so no cell either."""
    if len(parts) == 1:
        return map_parts(partial(_merge, shape=shape), parts)
    to_table = partial(_to_table, shape=shape, mode=mode)
    meta = to_table(np.empty((len(shape), 0), dtype=np.int64), np.empty(0))
    table = dd.from_delayed(map_parts(to_table, parts), meta=meta, verify_meta=False)
    shuffled = table.shuffle("column", ignore_index=True)
    return map_items(partial(_from_table, shape=shape), shuffled.to_delayed())


def _to_table(
    coords: np.ndarray, values: np.ndarray, *, shape: Sequence[int], mode: int
) -> pd.DataFrame:
    hashes = np.zeros(len(values), dtype=np.uint64)
    columns = {}
    for other, size in enumerate(shape):
        columns[f"mode {other}"] = coords[other].astype(index_dtype(size), copy=False)
        if other != mode:
            hashes ^= hashes >> 32
            hashes += coords[other].astype(np.uint64)
            hashes *= GOLDEN
    columns["value"] = values.astype(np.float64, copy=False)
    columns["column"] = (hashes >> 33).astype(np.int32)
    return pd.DataFrame(columns, copy=False)


def _from_table(
    table: pd.DataFrame, *, shape: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    coords = np.stack([table[f"mode {mode}"].to_numpy() for mode in range(len(shape))])
    return _merge(coords, table["value"].to_numpy(), shape=shape)


def _merge(
    coords: np.ndarray, values: np.ndarray, *, shape: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    coords, values = canonical_entries(coords, values, shape)
    # Parts are read again in every pass, often from disk, and counts are mostly small.
    with np.errstate(invalid="ignore"):
        narrow = values.astype(np.int8)
    return coords, narrow if (narrow == values).all() else values
