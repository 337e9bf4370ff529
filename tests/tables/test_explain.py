"""`explain` finds odd rows and says why, on the caller's own frame."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.metrics import roc_auc_score

from tests.tables import hard, planted
from tests.tables.shop import COLUMNS, as_pandas, each_library, fit, network, shop

ADDED = ["surprise", "column", "partner", "usual", "rarest", "rarest_share"]


def kinds(items):
    return items.str[5:].astype(int) % 3


def first(usual):
    return usual.str.split("[,;]").str[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_wrong_value_is_found_blamed_and_corrected(seed):
    model, later = fit(shop(seed=seed)), shop(1000, seed + 10)
    is_typical = (later.user % 3 == kinds(later.item)) & (
        later.when.dt.hour // 4 - 2 == later.user % 3
    )
    later = later[is_typical]
    wrong = later.assign(item=[f"item {(u + 1) % 3}" for u in later.user])
    usual, odd = model.explain(later), model.explain(wrong)
    assert usual.surprise.max() < 0 < odd.surprise.min()
    assert (odd.column == "item").all()
    assert odd.partner.isin(["user", "when"]).all()
    assert (kinds(first(odd.usual)) == odd.user % 3).all()


def test_with_two_columns_the_surprise_is_minus_the_log_lift():
    counts = np.array([[9000, 600], [1500, 4000]])
    cells = np.argwhere(np.kron(counts, np.ones((5, 5))))
    table = pd.DataFrame(cells.repeat(counts[*(cells // 5).T] // 25, axis=0))
    lifts = counts * counts.sum() / np.outer(counts.sum(1), counts.sum(0))
    found = fit(table, None, n_clusters=2, counts="raw").explain(cells).surprise
    assert_allclose(found, -np.log(lifts[*(cells // 5).T]), atol=0.05)


@pytest.mark.parametrize("order", [2, 3, 12])
def test_nothing_surprises_in_noise(order):
    rows = np.random.default_rng(order).integers(40, size=(12_000, order))
    surprises = fit(rows[:10_000], None).explain(rows[10_000:]).surprise
    assert surprises.abs().quantile(0.99) < 0.25


def test_a_values_own_habits_count_beside_its_clusters():
    # All users are of one kind, but for the one shelf that each never visits.
    rng = np.random.default_rng(0)
    user, shelf = rng.integers(40, size=40_000), rng.integers(12, size=40_000)
    table = pd.DataFrame({"user": user, "shelf": shelf})
    is_odd = shelf == user % 12
    model = fit(table[~is_odd], None, n_clusters={"user": 1, "shelf": None})
    assert roc_auc_score(is_odd, model.explain(table).surprise) > 0.99


def test_what_no_pair_shows_is_judged_too():
    table, options, *_ = planted.parity(0)
    model, rng = fit(table, None, **options), np.random.default_rng(0)
    spoiled = table.assign(a=rng.permutation(table.a))
    usual, odd = (model.explain(own).surprise for own in (table, spoiled))
    assert (odd > 0).mean() > (usual > 0).mean() + 0.25


def test_an_odd_training_row_does_not_excuse_itself(table):
    table = table[table.user % 3 == kinds(table.item)].reset_index(drop=True)
    table.loc[77, ["user", "item"]] = 0, "item 1"
    assert fit(table, ["user", "item"]).explain(table).surprise.idxmax() == 77


def test_the_count_of_clusters_plays_no_part(table, model):
    assert_frame_equal(model.cut(1).explain(table), model.explain(table))


def test_new_and_rare_values(table, model):
    rows = table[:3].assign(user=[-1, -1, 59], item=["?", "item 2", "item 2"])
    found = model.explain(rows)
    assert found.surprise[0] == 0
    assert found.loc[0, ["column", "partner", "usual"]].isna().all()
    assert {found.column[1], found.partner[1]} == {"item", "when"}
    assert found.rarest[:2].tolist() == ["user", "user"]
    shares = pd.DataFrame(
        {
            name: own.map(own.value_counts(normalize=True))
            for name, own in table[COLUMNS]
            .assign(when=24 * table.when.dt.day_of_week + table.when.dt.hour)
            .items()
        }
    )
    assert found.rarest_share[:2].tolist() == [0, 0]
    assert_allclose(model.explain(table).rarest_share, shares.min(axis=1))
    assert_array_equal(model.explain(table).rarest, shares.idxmin(axis=1))


def test_the_frame_keeps_its_index_and_its_own_columns(table, model):
    rows = table[::-7].assign(surprise=1, surprise_=2, column="x").set_axis([5] * 858)
    before = rows.copy()
    found = model.explain(rows)
    assert_frame_equal(rows, before)
    assert_frame_equal(found[list(rows)], rows)
    assert list(found)[-6:] == ["surprise__", "column_", *ADDED[2:]]
    assert_array_equal(found.surprise__, model.explain(table).surprise[::-7])
    assert list(model.explain(table[:0])) == [*table, *ADDED]


@each_library
def test_every_library_gets_its_own_kind_of_frame(table, model, convert):
    table = table.assign(user=table.user.mask(table.index < 5, -1))
    table.loc[:2, "item"] = "?"
    given = convert(table)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        found = model.explain(given)
    assert isinstance(
        found, pl.DataFrame if "polars" in str(type(given)) else type(given)
    )
    found = found.compute() if isinstance(found, dd.DataFrame) else found
    expected = as_pandas(model.explain(table))[ADDED]
    assert_frame_equal(as_pandas(found)[ADDED], expected, check_dtype=False)


def test_arrays_records_and_streams(table):
    rows = table[["user", "item"]]
    model, expected = fit(rows, None), fit(rows, None).explain(rows).surprise
    assert_array_equal(model.explain(rows.to_dict("records")).surprise, expected)
    stream = pa.Table.from_pandas(rows).to_reader()
    assert_array_equal(model.explain(stream)["surprise"], expected)
    found = fit(rows.to_numpy(), None).explain(rows.to_numpy())
    assert_array_equal(found.surprise, expected)
    assert set(found.column) <= {0, 1}


@pytest.mark.parametrize("symmetric", [False, True])
def test_in_a_network_a_tie_to_oneself_is_no_evidence(symmetric):
    table = network()
    model = fit(table, None, shared_modes=list(table), symmetric=symmetric)
    rows = pd.DataFrame({"sender": [0, 0, 0], "receiver": [0, 3, 1]})
    own, odd, usual = model.explain(rows).surprise
    assert usual < own == 0 < odd


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.shuffle("user"),
        lambda frame: frame.merge(
            dd.from_pandas(pd.DataFrame({"user": range(60), "age": range(60)}), 3)
        ),
        lambda frame: frame.set_index("paid").repartition(npartitions=2),
    ],
    ids=["shuffled", "merged", "indexed"],
)
def test_the_manuals_recipe_keeps_results_on_their_dask_rows(table, model, change):
    frame = change(dd.from_pandas(table, 4))
    scored = frame.map_partitions(
        lambda part: part.assign(score=model.score_samples(part))
    ).compute()
    assert len(scored) == len(table)
    assert_allclose(scored.score, model.score_samples(scored))
    found = model.explain(frame).compute()
    assert_allclose(found.surprise, model.explain(found[COLUMNS]).surprise)


def test_the_values_of_a_small_column_without_clusters_are_told_apart():
    rng = np.random.default_rng(0)
    user = rng.integers(60, size=2500)
    table = pd.DataFrame(
        {"user": user, "band": 3 * (user % 3) + rng.integers(4, size=2500)}
    )
    model, spoiled = fit(table, None), table.assign(band=(table.band + 4) % 10)
    usual, odd = (model.explain(own).surprise for own in (table, spoiled))
    assert usual.median() < 0 < odd.median()


@pytest.mark.parametrize("seed", range(3))
def test_a_tie_that_only_repeats_is_usual(seed):
    # Users share nothing but a home store each, which makes no clusters.
    rng = np.random.default_rng(seed)
    home, user = rng.integers(60, size=600), rng.integers(600, size=12_000)
    store = np.where(
        rng.random(12_000) < 0.9, home[user], rng.integers(60, size=12_000)
    )
    table = pd.DataFrame({"user": user, "store": store})
    found = fit(table[:10_000], None, n_clusters=1).explain(table[10_000:])
    is_away = found.store != home[found.user]
    assert roc_auc_score(is_away, found.surprise) > 0.97
    assert (first(found.usual) == home[found.user].astype(str))[is_away].mean() > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_in_a_small_table_values_lean_on_their_clusters(seed):
    # Most pairs of values never meet, within the groups too.
    table = hard.events(np.random.default_rng(seed), 5000, 100, 100, 0.8)
    found = fit(table[:4000], None).explain(table[4000:])
    assert roc_auc_score(found.user % 4 != found.item % 4, found.surprise) > 0.99


def test_an_amount_far_outside_the_training_range_is_new(table):
    rng = np.random.default_rng(0)
    priced = table.assign(price=rng.normal(10 + 5 * (table.user % 3), 1.5))
    model = fit(priced, ["user", "item", "price"])
    rows = priced.iloc[[0] * 5].assign(price=[15, 30, 2.5e6, -1e4, np.inf])
    found = model.explain(rows)
    assert (found.rarest_share == 0).tolist() == [False, False, True, True, True]
    assert set(found.rarest[2:]) == {"price"}


def test_rare_values_that_agree_are_shown_as_the_rarest_rows(table):
    rows = table[["user", "item"]].astype(str)
    probes = pd.DataFrame(
        {"user": [f"scanner{n % 5}" for n in range(10)], "item": "/x"}
    )
    model = fit(both := pd.concat([rows, probes], ignore_index=True), None)
    rarest = model.report(both)._html.split("<h2>The rarest rows")[1]
    assert rarest.count("/x") == 10
    assert "The rarest rows" not in model.report(rows)._html
