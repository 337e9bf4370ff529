"""Columns as people export them: each is read rightly, or named in one warning."""

import datetime as dt
import gzip
import pickle
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from sktbm.io import from_frame
from tests.tables.shop import LIBRARIES, as_pandas, each_library, fit
from tests.tables.test_bins import assert_same_groups, binned

N = 1200
RNG = np.random.default_rng(0)
TIMES = pd.Series(
    pd.Timestamp("2024-02-01") + pd.to_timedelta(RNG.integers(170_000, size=N), "min")
)
DATES = TIMES.dt.floor("D")
AMOUNTS = RNG.lognormal(2, 1, N).round(2) + 0.01
IDS = np.arange(N) % 60


def later(model, values):
    return model.transform(pd.DataFrame({"x": values, "row": 0}))[:, 0]


def warned(values, message, **options):
    with pytest.warns(UserWarning, match=f"Column 'x' .*{message}") as caught:
        model, found = binned(values, **options)
    assert len(caught) == 1
    return model, found


def changed(values, value, at=1000):
    values = pd.Series(values).copy()
    values[at] = value
    return values


@each_library
@pytest.mark.parametrize("rule", ["unasked", [0.1, 0.7, 1.3]])
def test_float32_falls_in_the_bins_of_its_decimals(convert, rule):
    wide = np.resize([0.05, 0.1, 0.7, 1.3], N)
    narrow = wide.astype(np.float32)
    for values in wide, narrow:
        model, found = binned(values, rule, convert)
        assert_same_groups(found, wide)
        assert {0.1, 0.7, 1.3} <= set(model.bins_["x"])
        for rows in wide, narrow, pd.array(narrow), values.astype(float):
            assert_array_equal(later(model, rows), found)


@each_library
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("common", [0, 9.99, 999])
def test_a_common_value_gets_a_bin_of_its_own(convert, dtype, common):
    is_common = np.arange(N) % 10 > 0
    values = np.where(is_common, common, AMOUNTS).astype(dtype)
    model, found = binned(values, convert=convert)
    assert_same_groups(found == found[1], is_common)
    assert len(set(found)) == 10
    assert np.sort(np.bincount(found))[-2] < 20
    assert {common, np.nextafter(common, np.inf)} <= set(model.bins_["x"])
    assert str(common) in set(as_pandas(model.members("x")).x)
    assert_array_equal(binned(values, model.bins_["x"])[1], found)


def test_two_common_values_and_the_names_beside_them():
    values = np.choose(np.arange(N) % 5, [0, 0, 50, 50, AMOUNTS % 49])
    assert len(set(binned(values)[1])) == 10
    model, _ = binned(np.arange(N) % 5 - 1, [0, np.nextafter(0, 1), 2])
    names = {"under 0", "0", "over 0 to <2", "2 or more"}
    assert set(model.members("x").x) == names
    bins = model._clusters().vocabularies[0].bins
    assert [bins.name(*own) for own in [(0, 1), (1, 2), (2, 3)]] == [
        *("0 or less", "0 to <2", "over 0")
    ]
    waits = pd.to_timedelta(np.where(np.arange(N) % 9, 0, AMOUNTS), "s")
    assert "0:00:00" in set(binned(waits)[0].members("x").x)


@each_library
def test_dates_stay_dates(convert):
    forms = [changed(DATES, DATES[1000] + pd.Timedelta("9h"))]
    for zone in "Europe/Berlin", "America/New_York", "Australia/Adelaide":
        forms.append(DATES.dt.tz_localize(zone).dt.tz_convert("UTC"))
    for values in [*forms, forms[0].astype(str), forms[1].dt.tz_convert(None)]:
        model, found = binned(values, convert=convert)
        assert model.bins_ == {"x": "1d"}
        assert_same_groups(found, DATES)


def test_two_real_hours_are_no_dates_and_a_mixture_is_named():
    shifts = DATES + pd.to_timedelta(8 + IDS % 2, "h")
    assert binned(shifts)[0].bins_ == {"x": "hour_of_week"}
    model, _ = warned(DATES.where(IDS % 4 > 0, TIMES), "midnight in 75%")
    assert model.bins_ == {"x": "1d"}


@pytest.mark.parametrize("library", ["pandas", "arrow", "dask"])
def test_categorical_codes_are_binned_only_if_asked(library):
    codes = pd.Categorical((250.01 + IDS / 100).round(2))
    assert_same_groups(binned(codes, convert=LIBRARIES[library])[1], IDS)
    assert len(set(binned(codes, 4, LIBRARIES[library])[1])) == 4
    assert_same_groups(binned(codes.rename_categories(str))[1], IDS)


@each_library
@pytest.mark.parametrize("at", [0, 1000])
def test_ids_with_a_typo_stay_ids(convert, at):
    values = changed(IDS.astype(float), 17.5, at)
    _, found = warned(values, "all but 1 row, such as 17.5", convert=convert)
    assert_same_groups(found, values)


@pytest.mark.parametrize(
    "tail", ["_{:04}", "-{:02}", " {:04}", "T{:04}", ".{:02}", " {:02}"]
)
def test_ids_that_begin_with_a_date_stay_ids(tail):
    model, found = binned([f"2024-03-01{tail.format(n % 20)}" for n in IDS])
    assert model.bins_ == {}
    assert_same_groups(found, IDS % 20)


@pytest.mark.parametrize(
    "form", ["1.{}.10", "10.0.0.{}", "{}E30", "1-{}", "{}", "A{}.5"]
)
def test_other_ids_are_left_in_peace(form):
    assert binned(changed([form.format(n) for n in IDS], "?"))[0].bins_ == {}


@each_library
def test_times_of_day(convert):
    for values in (
        TIMES.dt.time,
        TIMES.dt.strftime("%H:%M"),
        TIMES.dt.strftime("%I:%M %p"),
    ):
        model, found = binned(values, convert=convert)
        assert model.bins_ == {"x": "hour"}
        assert_same_groups(found, TIMES.dt.hour)
        assert_array_equal(later(model, TIMES.dt.time), found)


def test_times_of_day_have_no_date():
    model, found = binned(TIMES.dt.time, "30m")
    assert_same_groups(found, TIMES.dt.floor("30min").dt.time)
    assert "08:30" in set(model.members("x").x)
    assert "1970" not in model.report(pd.DataFrame({"x": [dt.time(8)], "row": 0}))._html
    with pytest.raises(ValueError, match="'x' holds times of day without a date"):
        binned(TIMES.dt.time, "weekday")
    with pytest.raises(ValueError, match="holds times, but its bins are for times of"):
        later(model, TIMES)


@pytest.mark.parametrize(
    "form",
    [
        *("%d.%m.%Y %H:%M", "%d.%m.%y %H:%M", "%d/%m/%Y, %H:%M:%S", "%d-%m-%Y %H:%M"),
        *("%m/%d/%Y %I:%M %p", "%m/%d/%y %H:%M", "%Y/%m/%d %H:%M:%S.%f"),
        *("%d-%b-%Y %H:%M", "%B %d, %Y %I:%M%p", "%Y-%m-%d %H:%M:%S UTC"),
        *(" %Y-%m-%d %H:%M ", "%d.%m.%Y %H:%M +02:00", "%Y-%m-%d %I:%M %p"),
    ],
)
@pytest.mark.parametrize("library", ["pandas", "dask"])
def test_text_in_one_order_is_parsed(form, library):
    # The first partitions alone would fit both orders.
    times = TIMES.sort_values(key=lambda own: own.dt.day, ignore_index=True)
    text = times.dt.strftime(form).str.replace(
        r"^0| 0(?=\d:\d\d [AP])", " ", regex=True
    )
    model, found = binned(text, convert=LIBRARIES[library])
    assert model.bins_ == {"x": "hour_of_week"}
    assert_same_groups(found, times.dt.strftime("%a %H"))


def test_the_form_is_settled_in_fit():
    model, found = binned(TIMES.dt.strftime("%d/%m/%Y %H:%M"))
    model, early = pickle.loads(pickle.dumps(model)), TIMES.dt.day <= 12
    for values in TIMES, TIMES.astype(str), TIMES.dt.strftime("%d/%m/%Y %H:%M"):
        assert_array_equal(later(model, values[early]), found[early])
    for text in "12/31/2024 14:05", "01.02.2024 14:05":
        with pytest.raises(ValueError, match=f"'x' holds.*{text}.*written as d/m/y"):
            later(model, ["31/12/2024 14:05", text])


@each_library
def test_text_in_both_orders_is_kept_and_named(convert):
    text = np.resize(TIMES[TIMES.dt.day <= 12].dt.strftime("%m/%d/%Y %H:%M"), N)
    model, _ = warned(text, "read as d/m/y or as m/d/y", convert=convert)
    assert model.bins_ == {}
    with pytest.raises(ValueError, match="'x' has dates that can be read as"):
        binned(text, "1d", convert)


def test_a_year_of_two_digits_may_come_first():
    text = TIMES[:500].dt.strftime("%y/%m/%d %H:%M").repeat(2).to_numpy()
    warned(text, "read as d/m/y or as y/m/d")


@each_library
def test_text_with_no_more_values_than_bins_stays_text(convert):
    for dates in DATES, DATES.where(DATES.dt.day <= 12, pd.Timestamp("2024-02-01")):
        assert binned(dates.dt.strftime("%d.%m.%Y"), convert=convert)[0].bins_ == {}
    found = binned(DATES.dt.strftime("%d.%m.%Y"), "month", convert)[1]
    assert_same_groups(found, DATES.dt.month)


@pytest.mark.parametrize(
    ("odd", "why"), [("?", "is none"), ("12.31.2024 14:05", "is not in the form")]
)
def test_one_odd_time_is_named(odd, why):
    text = changed(TIMES.dt.strftime("%d.%m.%Y %H:%M"), odd)
    warned(text, f"looks like times.*{why}")
    with pytest.raises(
        ValueError, match=f"'x' holds values such as {re.escape(repr(odd))}"
    ):
        binned(text, "hour")


def test_times_in_an_unknown_form_are_named():
    warned(TIMES.dt.strftime("%a %b %d %H:%M:%S %Y"), "in no known form")
    warned(list(map(str, TIMES - TIMES.min())), "times or durations")


@each_library
@pytest.mark.parametrize(
    "write",
    [
        lambda own: changed(own.astype(str), "?"),
        lambda own: changed((own // 20 + 0.5).astype(str), "n/a"),
        lambda own: own.astype(str).str.replace(".", ","),
        lambda own: (own * 100).map("${:,.2f}".format),
        lambda own: own.map("{:.0f} €".format),
    ],
)
def test_amounts_in_text_are_named(convert, write):
    text = write(pd.Series(AMOUNTS))
    warned(text, "looks like numbers", convert=convert)
    binned(text.iloc[IDS + 970].to_numpy(), None, convert)


@each_library
def test_long_ids_as_floats_are_named(convert):
    for values in 1e18 + IDS, np.float32(10**8 + IDS):
        warned(changed(values, np.nan), "ids may have merged", convert=convert)


def test_long_ids_as_floats_among_objects_are_named():
    warned(pd.Series(1e18 + IDS * 50, dtype=object), "ids may have merged")


@pytest.mark.parametrize(
    ("first", "second"),
    [("{:03}", "{}"), ("{}", "{:05}"), ("u{}", "U{}"), ("u{}", "u{} "), ("{}", "{}.0")],
)
def test_later_values_in_another_form_are_named_once(first, second):
    table = pd.DataFrame({"x": list(map(first.format, IDS)), "y": IDS % 3})
    model = fit(table, None, n_clusters=3)
    rows = table.assign(x=list(map(second.format, IDS)))
    for ask in model.transform, model.score, model.report, partial(model.members, "y"):
        with pytest.warns(UserWarning, match="'x' has values that count as new") as got:
            ask(rows)
        assert len(got) == 1
    model.transform(table.assign(x=list(map(second.format, IDS + 55))))
    model.transform(table.assign(x=changed(table.x, rows.x[0])))


def test_later_codes_as_float32_are_named():
    model, _ = binned(IDS + 0.1, None)
    with pytest.warns(UserWarning, match="'x' has values that count as new"):
        later(model, np.float32(IDS + 0.1))


STORED = Path(__file__).parents[1] / "stored" / "readings_0.3.0.pkl.gz"


def test_a_model_of_0_3_0_reads_and_answers_as_it_did():
    # It took the batches for times, and had float32 prices at its edges.
    stored = pickle.loads(gzip.decompress(STORED.read_bytes()))
    task, function, columns, model, clusters, members = stored
    table = pl.DataFrame(columns)
    assert_array_equal(model.transform(table), clusters)
    for column, expected in members.items():
        found = model.members(column)
        assert (str(found.schema), found.to_dict(as_series=False)) == expected
        assert model.members(column, table).schema == found.schema
    assert function is from_frame
    assert task(pd.DataFrame({"a": [2], "b": [3]}))[0].tolist() == [[1], [0]]


def test_the_modules_of_0_3_0_are_found_before_sktbm_is_imported():
    code = "import gzip, pickle, sys; pickle.load(gzip.open(sys.argv[1]))"
    subprocess.run([sys.executable, "-c", code, STORED], check=True)
