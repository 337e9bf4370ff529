"""What exports do to a table gives the same clusters, or a warning that names it."""

import warnings
from decimal import Decimal

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from numpy.testing import assert_array_equal

from tests.tables import hard
from tests.tables.shop import COLUMNS, LIBRARIES, each_library, fit, shop
from tests.tables.test_findings import words

DAY = pd.Timedelta("1D")


def said(action):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        action()
    return [str(own.message) for own in seen]


def seconds(times):
    return (times - pd.Timestamp("1970")) // pd.Timedelta("1s")


@pytest.mark.parametrize(
    ("name", "write", "options"),
    [
        ("sold", seconds, {"unit": "s"}),
        ("sold", lambda t: seconds(t) // 3600 * 3600, {"unit": "s"}),
        ("sold", lambda t: seconds(t) + 0.25, {"unit": "s"}),
        ("sold", lambda t: 1000 * seconds(t), {"unit": "ms"}),
        ("sold", lambda t: (10**9 * seconds(t)).mask(t.index < 9), {"unit": "ns"}),
        (
            "sold",
            lambda t: (t - pd.Timestamp("1899-12-30")) / DAY,
            {"unit": "D", "origin": "1899-12-30"},
        ),
        (
            "Order date",
            lambda t: (t - pd.Timestamp("1899-12-30")) // DAY,
            {"unit": "D", "origin": "1899-12-30"},
        ),
    ],
)
def test_times_as_numbers_come_with_their_conversion(table, name, write, options):
    rows = table[COLUMNS[:2]].assign(**{name: write(table.when)})
    (message,) = said(lambda: fit(rows, None))
    assert message.startswith(f"Column {name!r}")
    assert ", ".join(f"{key}={value!r}" for key, value in options.items()) in message
    assert (pd.to_datetime(rows[name], **options) - table.when).abs().max() < DAY
    assert not said(lambda: fit(rows, None, bins={name: 5}))


@pytest.mark.parametrize("write", [str, Decimal])
def test_times_as_text_or_decimals_come_with_their_conversion(table, write):
    hours = table.when.dt.floor("h")
    rows = table[COLUMNS[:2]].assign(sold=seconds(hours).map(write))
    (message,) = said(lambda: fit(rows, None))
    assert "pandas.to_datetime(pandas.to_numeric(column), unit='s')" in message
    assert (pd.to_datetime(pd.to_numeric(rows.sold), unit="s") == hours).all()


@pytest.mark.parametrize(
    "columns",
    [
        lambda user: {"account": (1_700_000_000 + user).astype(str)},
        lambda user: {"account": 1_700_000_000 + user},
        lambda user: {"user_id": 1_700_000_000 + 100_003 * user},
        lambda user: {"phone": 10**9 + 16_000_057 * user},
        lambda user: {"zip": 45_000 + user},
        lambda user: {"salary": 41_000.25 + 100 * user},
    ],
)
def test_ids_and_amounts_of_that_size_are_not_taken_for_times(table, columns):
    assert not said(lambda: fit(table[["item"]].assign(**columns(table.user)), None))


@each_library
@pytest.mark.parametrize(("n_years", "rule"), [(1, "1mo"), (2, "month"), (9, "month")])
def test_hidden_seasons_draw_bins_that_show_them(convert, n_years, rule):
    rng = np.random.default_rng(n_years)
    item = rng.integers(40, size=8000)
    years = rng.integers(n_years, size=8000) + (item % 4 + rng.random(8000)) / 4
    rows = pd.DataFrame(
        {"item": item, "at": pd.Timestamp("2015") + years * 365.25 * DAY}
    )
    rows["at"] = rows["at"].dt.floor("s")
    (message,) = said(lambda: fit(convert(rows), None))
    assert f"bins={{'at': '{rule}'}}" in message
    assert fit(rows, None, bins={"at": rule}).n_clusters_["item"] == 4
    report = fit(rows, None, bins={"at": "hour_of_week"}).report(rows)
    assert "times in at are taken as hours of the week, so changes over" in words(
        report
    )


def test_sessions_within_seasons_draw_one_warning():
    rng = np.random.default_rng(0)
    rows = hard.noise_sessions(rng)[0]
    rows["time"] += rng.integers(8, size=300)[rows["item"]] * 13 * 7 * DAY
    (message,) = said(lambda: fit(rows, None))
    assert "seasons or years that 'item' follows" in message


def test_years_without_seasons_draw_no_warning():
    table = pd.concat([shop(2000, n, f"202{n}-01-06") for n in range(4)])
    assert not said(lambda: fit(table))


@pytest.mark.parametrize("write", [float, lambda price: Decimal(f"{price:.2f}")])
def test_prices_that_were_whole_in_fit_and_have_cents_later(table, write):
    rows = table[["user"]].assign(price=(10 + table.user % 3).map(write))
    model, later = fit(rows, None), rows.assign(price=rows.price - write(0.01))
    for ask in model.transform, model.explain, model.compare:
        (message,) = said(lambda ask=ask: ask(later))
        assert "'price' held whole numbers" in message


@each_library
@pytest.mark.parametrize("odd", ["item 3 ", "\titem 3", "item 3\u00a0", "item\u00a03"])
def test_padded_values(table, convert, odd):
    rows = convert(table.assign(item=table.item.mask(table.index == 1000, odd)))
    (message,) = said(lambda: fit(rows))
    assert all(own in message for own in ("Column 'item'", repr(odd), "'item 3'"))


@each_library
@pytest.mark.parametrize("gap", [None, ""])
def test_blank_rows(table, convert, gap):
    rows = table[COLUMNS].reindex(range(len(table) + 7))
    (message,) = said(
        lambda: fit(
            convert(rows.assign(item=rows.item.fillna(gap) if gap == "" else rows.item))
        )
    )
    assert "blank in every column of 7 rows" in message
    assert not said(lambda: fit(convert(rows.assign(paid=1, note=None))))
    scattered = table[COLUMNS].mask(table.index.to_numpy()[:, None] % 50 == [0, 1, 2])
    assert not said(lambda: fit(convert(scattered)))


def test_a_row_of_totals(table):
    total = pd.DataFrame({"item": ["Total"], "paid": [table.paid.sum()]})
    messages = said(lambda: fit(pd.concat([table, total]), values="paid"))
    assert "as much 'paid' as all the others" in messages[0]


@pytest.mark.skipif(not hasattr(pa, "decimal32"), reason="New in PyArrow 19.")
@pytest.mark.parametrize("kind", ["decimal32", "decimal64"])
@pytest.mark.parametrize("in_pandas", [False, True])
def test_small_decimals(table, kind, in_pandas):
    prices = [Decimal(int(user)) / 4 + 1 for user in table.user]
    rows = pa.table(table[COLUMNS]).append_column(
        "price", pa.array(prices, getattr(pa, kind)(9, 2))
    )
    rows = rows.to_pandas(types_mapper=pd.ArrowDtype) if in_pandas else rows
    plain = table[COLUMNS].assign(price=list(map(float, prices)))
    for options in {"values": "price"}, {"columns": ["item", "price"]}:
        model, expected = fit(rows, **options), fit(plain, **options)
        assert_array_equal(model.transform(rows), expected.transform(plain))
        assert len(model.describe(rows)) == len(expected.describe(plain))
        assert model.report(rows)


def test_run_end_encoding(table):
    table = table.sort_values("user").assign(item=lambda t: t.item.mask(t.user == 5))
    plain = pa.Table.from_pandas(table, preserve_index=False)
    rows = pa.table({c: pc.run_end_encode(plain[c]) for c in plain.column_names})[100:]
    model, expected = fit(rows, values="paid"), fit(plain[100:], values="paid")
    assert_array_equal(model.transform(rows), expected.transform(plain[100:]))
    assert model.members("item").equals(expected.members("item"))
    assert str(model.report(rows)) == str(expected.report(plain[100:]))


@pytest.mark.parametrize("library", ["pandas", "polars", "polars-lazy", "arrow"])
def test_narwhals_frames(table, model, library):
    convert = LIBRARIES[library]
    frame = nw.from_native(convert(table))
    own = fit(frame)
    assert_array_equal(own.transform(frame), model.transform(table))
    assert type(own.summary()) is type(fit(convert(table)).summary())
    assert isinstance(
        model.explain(nw.from_native(pl.from_pandas(table))), pl.DataFrame
    )


def test_a_warm_start_on_a_quiet_day_warns_before_it_ends_clusters(table):
    model = fit(table, warm_start=True)
    with pytest.raises(UserWarning, match=r"20 rows, after 6,000.*'user': \["):
        model.fit(shop(20, seed=1))
    assert model.n_clusters_["user"] == 3
    assert not said(lambda: model.fit(shop(3000, seed=1)))
