"""Bins, against pandas' own arithmetic on times and numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktbm._table import column_stats
from tests.tables.shop import LIBRARIES, each_library, fit

pytestmark = pytest.mark.filterwarnings("ignore:Column .* has (a new|only one)")

# Helsinki's clocks go back on 29 October.
TIMES = pd.Series(pd.date_range("2023-10-20", "2023-11-03", freq="11min", tz="UTC"))


def binned(values, rule="unasked", convert=LIBRARIES["pandas"]):
    table = pd.DataFrame({"x": values, "row": np.arange(len(values)) % 2})
    bins = None if isinstance(rule, str) and rule == "unasked" else {"x": rule}
    model = fit(convert(table), None, bins=bins, n_clusters={"x": None, "row": 1})
    return model, np.asarray(model.transform(convert(table)))[:, 0]


def assert_same_groups(found, expected):
    assert_array_equal(pd.factorize(found)[0], pd.factorize(expected)[0])


@pytest.mark.parametrize("zone", [None, "Europe/Helsinki", "Asia/Kolkata"])
@pytest.mark.parametrize(
    ("rule", "form"),
    [
        ("hour", "%H"),
        ("weekday", "%a"),
        ("hour_of_week", "%a %H"),
        ("month", "%m"),
        ("1h", "%j %H %z"),
        ("1d", "%j"),
        ("1w", "%W"),
        ("1mo", "%m"),
    ],
)
def test_times_are_binned_in_their_own_zone(zone, rule, form):
    times = TIMES.dt.tz_convert(zone)
    forms = [times, times.astype(object), times.astype("category")]
    for values in [*forms, times.map(pd.Timestamp.isoformat)]:
        assert_same_groups(binned(values, rule)[1], times.dt.strftime(form))


@each_library
@pytest.mark.parametrize("zone", [None, "Europe/Helsinki", "dateutil/Europe/Helsinki"])
def test_every_library_knows_the_zone(convert, zone):
    if zone == "dateutil/Europe/Helsinki":
        pytest.importorskip("pandas", "3")  # Earlier ones cannot use a new dateutil.
    times = TIMES.dt.tz_convert(zone) + pd.Timedelta(1, "ns")
    found = binned(times, "hour", convert)[1]
    assert_same_groups(found, times.dt.hour)


def test_later_times_are_brought_to_the_zone_of_the_fit():
    model, expected = binned(TIMES.dt.tz_convert("Europe/Helsinki"), "hour")
    for values in TIMES, TIMES.dt.strftime("%Y-%m-%dT%H:%M:%SZ"):
        found = model.transform(pd.DataFrame({"x": values, "row": 0}))
        assert_array_equal(found[:, 0], expected)
    with pytest.raises(ValueError, match="'x' has no time zone"):
        model.transform(pd.DataFrame({"x": TIMES.dt.tz_convert(None), "row": 0}))
    with pytest.raises(ValueError, match="'x' holds values such as 'soon'"):
        model.transform(pd.DataFrame({"x": ["2024-01-01T00:00Z", "soon"], "row": 0}))


@pytest.mark.parametrize(
    ("step", "periods", "expected"),
    [
        ("1h", 24 * 28, "hour_of_week"),
        ("1h", 24 * 27, "2h"),
        ("1h", 48, "1h"),
        ("7s", 1000, "1m"),
        ("1D", 5, "1d"),
        ("1D", 366, "1d"),
        ("1D", 1000, "1w"),
        ("10D", 1000, "1mo"),
    ],
)
def test_times_are_binned_unasked(step, periods, expected):
    times = pd.date_range("2020-01-01", periods=periods, freq=step)
    model, found = binned(times)
    assert model.bins_ == {"x": expected}
    assert len(set(found)) <= 401
    assert binned(times.strftime("%Y-%m-%d %H:%M:%S"))[0].bins_ == model.bins_


def test_stated_offsets_that_have_become_utc_get_a_warning():
    local = TIMES.dt.tz_convert("Asia/Kolkata").map(pd.Timestamp.isoformat)
    later = pd.DataFrame({"x": TIMES, "row": 0})
    with pytest.warns(UserWarning, match="'x' is in UTC, but its bins"):
        binned(local, "hour")[0].transform(later)
    model, expected = binned(TIMES.map(pd.Timestamp.isoformat), "hour")
    assert_array_equal(model.transform(later)[:, 0], expected)


def test_a_week_is_named_from_its_first_day_to_its_last():
    model, _ = binned(pd.date_range("2020-01-08", periods=9), "1w")
    assert model.summary().name[0] == "2020-01-06 to 2020-01-12"


def test_dates_and_later_ones():
    model, _ = binned(pd.date_range("2020-01-01", periods=40).date)
    assert model.bins_ == {"x": "1d"}
    later = pd.DataFrame({"x": ["2020-01-02", "2021-01-02", ""], "row": 0})
    assert (model.transform(later)[:, 0] >= 0).tolist() == [True, False, False]


@pytest.mark.parametrize(
    "values",
    [[1.0, 2.0, np.nan], ["20240101", "20240102"], ["2024-01-01", "2024-13-01"]],
)
def test_ids_are_not_binned(values):
    assert binned(values * 9)[0].bins_ == {}


def test_none_keeps_the_values():
    for values in TIMES[:50], np.linspace(0, 1, 50):
        model, found = binned(values, None)
        assert (model.bins_, len(set(found))) == ({}, 50)


@each_library
@pytest.mark.parametrize("unit", [1, pd.Timedelta(1, "h")])
def test_quantiles(convert, unit):
    values = pd.Series(np.random.default_rng(0).pareto(1, 2000) * unit)
    assert_same_groups(binned(values, 4, convert)[1], pd.qcut(values, 4, labels=False))
    assert_same_groups(
        binned(values, convert=convert)[1], pd.qcut(values, 10, labels=False)
    )


def test_quantiles_of_more_numbers_than_are_kept(monkeypatch):
    monkeypatch.setattr(column_stats, "_MOST_POINTS", 200)
    values = np.random.default_rng(0).normal(size=4000)
    assert_allclose(np.bincount(binned(values, 4, LIBRARIES["dask"])[1]), 1000, atol=50)


def test_edges_lose_no_row_and_serve_again():
    values = [-5, 0, 9.5, 10, 99, np.inf, np.nan]
    model, found = binned(values, [0, 10])
    assert_same_groups(found, np.array([0, 1, 1, 2, 2, 2, 3]))
    names = set(model.members("x").x.dropna())
    assert names == {"under 0", "0 to <10", "10 or more"}
    model, found = binned([0.5] * 90 + [1.5, 2.5] * 2)
    assert len(set(found)) == 3
    assert_array_equal(binned([0.5] * 90 + [1.5, 2.5] * 2, model.bins_["x"])[1], found)


def test_given_edges_keep_their_digits_and_are_the_models_own():
    model, found = binned([1000.4, 1000.6] * 5, [1000.5])
    assert set(model.members("x").x) == {"under 1000.5", "1000.5 or more"}
    model.bins_["x"] *= 9
    assert model.transform([[1000.6, 0]])[0, 0] == found[1]


def test_close_edges_are_named_apart():
    model, _ = binned(1e9 + np.linspace(0, 1e-3, 100), 5)
    assert model.members("x").x.is_unique


def test_shared_columns_share_their_bins():
    table = pd.DataFrame({"a": np.linspace(0, 1, 200), "b": np.linspace(1, 2, 200)})
    model = fit(table, None, shared_modes=["a", "b"], bins={"b": 4})
    assert_allclose(model.bins_["a"][1:-1], [0.5, 1, 1.5], atol=0.01)
    assert_array_equal(model.bins_["a"], model.bins_["b"])
