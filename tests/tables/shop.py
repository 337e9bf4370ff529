"""Tables of events with planted clusters."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sktbm import TableBlockModel

COLUMNS = ["user", "item", "when"]
LIBRARIES = {
    "pandas": lambda table: table,
    "polars": pl.from_pandas,
    "polars-lazy": lambda table: pl.from_pandas(table).lazy(),
    "arrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
    "dask": lambda table: dd.from_map(
        lambda cut: table.iloc[cut],
        [slice(0), slice(3), slice(3, 900), slice(900, None)],
    ),
}
each_library = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)


def shop(n_rows=6000, seed=0, start="2024-01-01"):
    """User u is of kind u % 3, and buys items of that kind at that kind's hours."""
    rng = np.random.default_rng(seed)
    activity = np.tile([3, 2, 1], 20) * np.linspace(2, 1, 60)
    user = rng.choice(60, n_rows, p=activity / activity.sum())

    def kinds():
        return np.where(
            rng.random(n_rows) < 0.9, user % 3, rng.integers(3, size=n_rows)
        )

    item = 3 * rng.integers(10, size=n_rows) + kinds()
    hours = (
        24 * rng.integers(35, size=n_rows) + 8 + 4 * kinds() + 4 * rng.random(n_rows)
    )
    when = pd.Timestamp(start) + pd.to_timedelta((3600 * hours).astype(int), "s")
    paid = rng.integers(1, 4, n_rows)
    items = [f"item {own}" for own in item]
    return pd.DataFrame({"paid": paid, "user": user, "item": items, "when": when})


def network(n_rows=5000, seed=0):
    """Node n is of kind n % 3, and writes to the next kind."""
    rng = np.random.default_rng(seed)
    sender = rng.integers(45, size=n_rows)
    kind = np.where(rng.random(n_rows) < 0.9, sender + 1, rng.integers(3, size=n_rows))
    receiver = 3 * rng.integers(15, size=n_rows) + kind % 3
    return pd.DataFrame({"sender": sender, "receiver": receiver})


def fit(table, columns=COLUMNS, **options):
    return TableBlockModel(columns, random_state=0, **options).fit(table)


def as_pandas(frame):
    frame = frame if isinstance(frame, pd.DataFrame) else frame.to_pandas()
    # Dask changes the type of text, and with it what stands for a gap.
    text = [name for name in frame if isinstance(frame[name].dtype, pd.StringDtype)]
    return frame.astype(dict.fromkeys(text, object)).mask(frame.isna())
