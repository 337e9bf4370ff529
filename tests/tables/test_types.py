"""Results keep the type of each column, so that they join to the table."""

import datetime as dt
import pickle
from decimal import Decimal
from uuid import UUID

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from matplotlib.figure import Figure

from sktbm import TableBlockModel, plot
from tests.tables.shop import fit

TEXT = ["b", "a", "é", "d"]
DAYS = [dt.datetime(2024, 1, day) for day in (2, 1, 3, 4)]
ARROW = {
    str(dtype): pa.array(values).cast(dtype)
    for values, dtypes in [
        (TEXT, [pa.string(), pa.large_string(), pa.string_view()]),
        (TEXT, [pa.binary(), pa.large_binary(), pa.binary_view()]),
        ([2, 1, 3, 4], [pa.int8(), pa.uint16(), pa.int32(), pa.int64()]),
        (np.uint64([2**64 - 1, 2**64 - 2, 3, 4]), [pa.uint64()]),
        ([0.7, 1.3, 2.0, 4.0], [pa.float32(), pa.float64()]),
        ([True, False, True, False], [pa.bool_()]),
        ([Decimal(n) / 4 for n in range(4)], [pa.decimal128(9, 3)]),
        (DAYS, [pa.date32(), pa.date64(), pa.timestamp("s"), pa.timestamp("ns")]),
        (DAYS, [pa.timestamp("ms", "Europe/Helsinki"), pa.timestamp("ns", "UTC")]),
        ([dt.time(n, 5) for n in range(4)], [pa.time32("s"), pa.time64("ns")]),
        ([dt.timedelta(n) for n in range(4)], [pa.duration("ms"), pa.duration("ns")]),
    ]
    for dtype in dtypes
}
ARROW["dictionary"] = pa.DictionaryArray.from_arrays(
    pa.array([0, 1, 2, 4], pa.int8()), [*TEXT, "z"], ordered=True
)
ARROW["dictionary of codes"] = pa.array([250.01, 250.02, 3, 4]).dictionary_encode()
PLAIN = {name: own for name, own in ARROW.items() if "view" not in name}
COLUMNS = {
    "pyarrow": ARROW
    | {"uuid": pa.array([UUID(int=n).bytes for n in range(4)], pa.binary(16))},
    "polars": {name: pl.Series(own) for name, own in PLAIN.items()}
    | {
        "enum": pl.Series(TEXT, dtype=pl.Enum(["z", *TEXT])),
        "named": pl.Series(
            TEXT, dtype=pl.Categorical(pl.Categories("a", "b", pl.UInt8))
        ),
        "int128": pl.Series([2**100, 1, 2, 3], dtype=pl.Int128),
    },
    "pandas": {name: own.to_pandas() for name, own in PLAIN.items()}
    | {
        f"{name}[pyarrow]": pd.Series(own, dtype=pd.ArrowDtype(own.type))
        for name, own in PLAIN.items()
        if name != "dictionary of codes"  # pandas cannot merge these, even with itself.
    }
    | {
        "Int16": pd.Series([2, 1, 3, 4], dtype="Int16"),
        "Float32": pd.Series([0.7, 1, 3, 4], dtype="Float32"),
        "boolean": pd.Series([True, False] * 2, dtype="boolean"),
        "string[python]": pd.Series(TEXT, dtype="string[python]"),
        "text objects": pd.Series(TEXT, dtype=object),
        "long objects": pd.Series([2**70, 1, 2, 3], dtype=object),
        "time objects": pd.Series(DAYS, dtype=object),
        "uuid objects": pd.Series([UUID(int=n) for n in range(4)]),
        "category of dates": pd.Series(DAYS).dt.date.astype("category"),
        "period": pd.Series(DAYS).dt.to_period("D"),
        "cut": pd.Series(pd.cut(range(4), 4)),
        "category of integers": pd.Series([2, 1, 3, 4], dtype="int8").astype(
            "category"
        ),
        "category of times": pd.Series(DAYS).dt.tz_localize("CET").astype("category"),
    },
}
ROWS = np.arange(40) % 4


def make_table(library, name, has_gap, other=ROWS % 2):
    values = COLUMNS[library][name]
    rows = [None if has_gap and row == 3 else int(row) for row in ROWS]
    if library == "pyarrow":
        if "view" in name:
            return pa.table(
                {
                    "x": pa.array(
                        [row if row is None else values[row].as_py() for row in rows],
                        values.type,
                    ),
                    "y": other,
                }
            )
        return pa.table({"x": values.take(rows), "y": other})
    if library == "polars":
        return pl.DataFrame({"x": values.gather(pl.Series(rows)), "y": other})
    column = values.take(ROWS).reset_index(drop=True)
    if has_gap and not (
        isinstance(values.dtype, np.dtype) and values.dtype.kind in "biu"
    ):
        column = column.mask(ROWS == 3)
    return pd.DataFrame({"x": column, "y": other})


def assert_joins(table, members):
    if isinstance(table, pd.DataFrame):
        assert members.x.dtype == table.x.dtype
        assert len(table.merge(members, on="x")) == len(table)
    elif isinstance(table, pl.DataFrame):
        assert members["x"].dtype == table["x"].dtype
        assert len(table.join(members, on="x")) == table["x"].count()
    else:
        assert members["x"].type == table["x"].type
        assert set(members["x"].to_pylist()) == set(table["x"].to_pylist())
        if "view" not in str(table["x"].type):  # Arrow cannot join views.
            joined = table.join(members, "x", join_type="inner")
            assert len(joined) == len(table) - table["x"].null_count


@pytest.mark.parametrize("has_gap", [False, True])
@pytest.mark.parametrize(
    ("library", "name"), [(own, name) for own in COLUMNS for name in COLUMNS[own]]
)
def test_every_type_goes_through_every_method(library, name, has_gap):
    is_old = library == "pandas" and pd.__version__.startswith("2.")
    if is_old and has_gap and name in ("decimal128(9, 3)", "dictionary[pyarrow]"):
        pytest.skip("pandas 2 cannot merge this column, even with its own values")
    table = make_table(library, name, has_gap)
    model = fit(table, None, bins={"x": None}, n_clusters={"x": None, "y": 2})
    model = pickle.loads(pickle.dumps(model))
    assert_joins(table, model.members("x"))
    for rows in table, table[:3], table[3:4], table[:0]:
        assert_joins(rows, model.members("x", rows))
    assert (model.transform(table) >= 0).all()
    assert model.score(table) == pytest.approx(model.score_samples(table).mean())
    assert type(model.summary()) is type(model.blocks()) is type(table)
    # Rows that fit no cluster are shown by their values.
    odd = make_table(library, name, has_gap, other=1 - ROWS % 2)
    assert "unusual" in model.report(odd)._repr_html_()


@pytest.mark.parametrize("library", COLUMNS)
def test_types_are_stored_as_built_in_values_and_can_be_drawn(library):
    table = make_table(library, "dictionary", True)
    model = fit(table, None, n_clusters=2)
    stored = skops.io.loads(skops.io.dumps(model), trusted=[TableBlockModel])
    assert_joins(table, stored.members("x"))
    plot.heatmap(table, stored, ax=Figure().subplots())


@pytest.mark.parametrize("convert", [lambda own: own, pl.from_pandas, pa.table])
@pytest.mark.parametrize("values", [[300, 301], [1.5, 2.5]])
def test_a_type_that_cannot_hold_a_shared_value_gives_way(convert, values):
    table = convert(pd.DataFrame({"a": np.int8([1, 2] * 9), "b": values * 9}))
    model = fit(table, None, shared_modes=["a", "b"], bins={"a": None}, n_clusters=2)
    assert sorted(np.asarray(model.members("a")["a"])) == sorted([1, 2, *values])


@pytest.mark.parametrize(
    "column",
    [
        pa.table(pl.DataFrame({"x": TEXT}, {"x": pl.Categorical}))["x"],
        pa.table(pl.DataFrame({"x": TEXT}, {"x": pl.Enum(TEXT)}))["x"],
        pa.chunked_array([COLUMNS["pyarrow"]["uuid"].cast(pa.uuid())]),
        pa.table(pd.DataFrame({"x": COLUMNS["pandas"]["period"]}))["x"],
    ],
    ids=["categorical", "enum", "uuid", "period"],
)
def test_arrow_types_from_other_libraries_are_kept(column):
    table = pa.table({"x": pa.chunked_array(column.chunks * 10), "y": ROWS % 2})
    members = fit(table, None, n_clusters=2).members("x")["x"]
    assert members.type == column.type
    assert set(members.to_pylist()) == set(column.to_pylist())


def test_later_rows_lend_their_own_type():
    table = make_table("polars", "enum", False)
    later = pl.DataFrame({"x": pl.Series(["a", "new"], dtype=pl.Categorical), "y": 0})
    model = fit(table, None, n_clusters=2)
    assert_joins(later, model.members("x", later))
    assert set(model.members("x", later.to_pandas())["x"]) == {"a", "new"}


@pytest.mark.parametrize("name", ["int8", "dictionary", "string"])
def test_dask_results_merge(name):
    frame = dd.from_pandas(make_table("pandas", name, False), 2)
    if name == "dictionary":
        frame["x"] = frame.x.cat.as_unknown()
    members = fit(frame, None, n_clusters=2).members("x")
    assert members.x.dtype.name == frame.x.dtype.name
    assert len(frame.compute().merge(members, on="x")) == len(ROWS)
