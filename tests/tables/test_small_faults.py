"""Column names of several levels, values as a library gives them, and whole amounts."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from sktbm._table.amounts import amount_warning
from sktbm._table.column_names import names_a_time, names_an_amount
from tests.tables.shop import fit


@pytest.mark.parametrize("name", ["partner", "surprise", "item"])
def test_explain_keeps_columns_of_two_levels(table, name):
    rows = table.rename(columns={"item": name}).groupby(["user", name])
    rows = rows.agg({"paid": ["sum", "size"]}).reset_index().set_axis([7] * len(rows))
    found = fit(rows, list(rows)[:2]).explain(rows)
    assert found.shape[1] == 10
    assert_frame_equal(found.iloc[:, :4], rows)


@pytest.mark.parametrize("rule", ["1h", "2h", "1d", "1w", "weekday"])
@pytest.mark.parametrize("convert", [pd.DataFrame, pa.table])
def test_similar_takes_values_as_members_lists_them(table, rule, convert):
    zoned = table.assign(when=table.when.dt.tz_localize("Europe/Oslo"))
    model = fit(convert(zoned), bins={"when": rule}, n_clusters=2)
    for column in "user", "item", "when":
        members = model.members(column)
        nearest = model.similar(column, members[column][0], 10_000)
        assert len(nearest) == len(members) - 1
        assert members[column][0] not in list(nearest[column])


def test_embedded_rows_keep_the_memory_limit(table, monkeypatch):
    model = fit(table, encode="embedding")
    monkeypatch.setenv("SKTBM_MEMORY_LIMIT_GIB", "0.0001")
    with pytest.raises(ValueError, match=r"GiB.*fewer rows"):
        model.transform(table)


def test_a_name_suggests_a_time_only_by_whole_words():
    times = "date", "orderdate", "Order Date", "createdAt", "ts", "event_timestamp"
    others = "candidate", "sentiment", "lifetime_value", "mandate", "stampede", "seat"
    assert [name for name in times + others if names_a_time(name)] == list(times)


def test_a_name_suggests_an_amount_unless_it_ends_as_a_category():
    amounts = "unit_price", "price_gbp", "IncomeTotal", "cost_per_day", "amount_due"
    others = "cost_center", "sales_rep", "price_band", "total", "person"
    assert [name for name in amounts + others if names_an_amount(name)] == [*amounts]


AMOUNTS = {
    "incomes": lambda rng, n: rng.lognormal(10, 0.5, n),
    "prices": lambda rng, n: rng.lognormal(4, 0.9, n),
    "grams": lambda rng, n: rng.normal(3400, 500, n),
    "hundreds": lambda rng, n: 100 * rng.gamma(4, 100, n).round(),
    "each user's": lambda rng, n: rng.lognormal(10, 0.5, 800)[
        rng.integers(800, size=n)
    ],
}
IDS = {
    "running": lambda rng, n: rng.integers(500, size=n),
    "scattered": lambda rng, n: rng.integers(10**9, size=300)[
        rng.integers(300, size=n)
    ],
    "ranks": lambda rng, n: rng.zipf(1.3, n) % 10**5,
    "clumps": lambda rng, n: 10**4 * rng.integers(8, size=n) + rng.integers(40, size=n),
}


@pytest.mark.parametrize("kind", AMOUNTS | IDS)
def test_amounts_are_told_from_ids_by_their_shape(kind):
    n_warnings = 0
    for seed in range(40):
        numbers = (AMOUNTS | IDS)[kind](np.random.default_rng(seed), 5000).round()
        n_warnings += bool(amount_warning("x", *np.unique(numbers, return_counts=True)))
    assert n_warnings >= 38 if kind in AMOUNTS else n_warnings == 0


def test_the_warning_of_whole_amounts_gives_bins_that_end_it(table):
    priced = table.assign(price=np.random.default_rng(0).integers(5, 90, len(table)))
    with pytest.warns(UserWarning, match=r"'price'.*amounts.*bins=\{'price': 10\}"):
        fit(priced, ["user", "price"])
    with warnings.catch_warnings(action="error"):
        for rule in 10, None:
            fit(priced, ["user", "price"], bins={"price": rule})
