"""What `TableBlockModel` finds and says, against planted clusters and plain pandas."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from sktbm import TensorBlockModel
from sktbm.io import from_frame
from tests.tables.shop import COLUMNS, as_pandas, each_library, fit, network, shop


def kind_of_item(items):
    return items.str[5:].astype(int) % 3


def lifts_by_hand(training, weights, rows, smoothing):
    """Give each row's smoothed lift from the clusters of the training rows."""
    weights, lifts = np.asarray(weights) / np.sum(weights), []
    for row in rows:
        same = (training == row)[:, row >= 0]
        lifts.append(weights @ same.all(axis=1) / np.prod(weights @ same))
    return (1 - smoothing) * np.array(lifts) + smoothing


@pytest.mark.parametrize("seed", range(3))
def test_planted_clusters_are_found_and_numbered_by_share(seed):
    table = shop(seed=seed)
    before = table.copy()
    model = fit(table)
    assert model.n_clusters_ == {"user": 3, "item": 3, "when": 3}
    assert model.bins_ == {"when": "hour_of_week"}
    planted = [table.user % 3, kind_of_item(table.item), table.when.dt.hour // 4 - 2]
    assert_array_equal(model.transform(table), np.transpose(planted))
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("options", [{}, {"values": "paid"}])
def test_the_clusters_are_those_of_the_tensor(table, options):
    X, names = from_frame(table, ["user", "item"], **options)
    expected = TensorBlockModel(5, random_state=0).fit(X).mode_labels_
    model = fit(table, ["user", "item"], n_clusters=5, **options)
    for column, labels in zip(names, expected, strict=True):
        found = model.members(column).set_index(column).cluster[names[column]]
        assert adjusted_rand_score(labels, found) == 1


@each_library
def test_libraries_agree_and_answer_in_kind(table, convert):
    table = table.assign(price=table.paid + np.linspace(0, 1, len(table)))
    table = table.astype({"user": "Int64"})
    table.loc[::50, ["user", "item", "when", "price"]] = None
    options = {"columns": [*COLUMNS, "price"], "values": "paid"}
    frame, expected = convert(table), fit(table, **options)
    model = fit(frame, **options)
    assert_array_equal(np.asarray(model.transform(frame)), expected.transform(table))
    assert_allclose(
        np.asarray(model.score_samples(frame)), expected.score_samples(table)
    )
    assert model.score(frame) == pytest.approx(expected.score(table))
    library = {
        pl.DataFrame: pl.DataFrame,
        pl.LazyFrame: pl.DataFrame,
        pa.Table: pa.Table,
    }
    for ask in (
        lambda own, rows: own.summary(),
        lambda own, rows: own.blocks(),
        lambda own, rows: own.members("user"),
        lambda own, rows: own.members("price"),
        lambda own, rows: own.members("item", rows),
    ):
        result = ask(model, frame)
        assert type(result) is library.get(type(frame), pd.DataFrame)
        pd.testing.assert_frame_equal(
            as_pandas(result), as_pandas(ask(expected, table)), check_dtype=False
        )
    assert model.report(frame)._html == expected.report(table)._html


def test_summary(table, model):
    summary = model.summary()
    assert list(summary) == [
        *("column", "cluster", "name", "size", "share", "members", "goes_with")
    ]
    assert summary["size"].tolist() == [20] * 3 + [10] * 3 + [28] * 3
    shares = [np.bincount(own) / len(table) for own in model.transform(table).T]
    assert_allclose(summary["share"], np.concatenate(shares))
    top = table.user[table.user % 3 == 0].value_counts().index[:5].astype(str)
    assert summary["members"][0].split(", ")[:2] == list(top[:2])
    assert summary["name"][0] == f"{top[0]}, {top[1]} +18"
    assert summary["name"][6] == "daily 08:00–12:00"
    is_user, is_item = table.user % 3 == 2, kind_of_item(table.item) == 2
    lift = (is_user & is_item).mean() / is_user.mean() / is_item.mean()
    assert summary["goes_with"][2].startswith(
        f"item: {summary['name'][5]} ({lift:.1f}×)"
    )


def test_clusters_that_no_pair_of_columns_shows_go_with_combinations():
    a, b, c = np.random.default_rng(0).integers(12, size=(3, 9000))
    table = pd.DataFrame({"a": a, "b": b, "c": c})[(a + b + c) % 2 == 0]
    summary = fit(table, None).summary()
    assert len(summary) == 6
    assert summary.goes_with.str.contains(r" & .*\((?:1\.9|2\.[01])×\)").all()


def test_members(table):
    members = fit(table, values="paid").members("item")
    assert list(members) == ["item", "cluster", "probability", "weight"]
    assert_array_equal(members.cluster, kind_of_item(members.item))
    assert_array_equal(members.weight, table.groupby("item").paid.sum()[members.item])
    assert members.probability.between(0.99, 1).all()


@pytest.mark.parametrize("bins", ["hour_of_week", "1h"])
@pytest.mark.parametrize("options", [{}, {"values": "paid", "counts": "log"}])
def test_new_values_are_placed_by_their_rows(table, bins, options):
    model = fit(table, bins={"when": bins}, **options)
    later = shop(seed=1, start="2024-03-04")
    users = model.members("user", later.assign(user=later.user + 300))
    assert_array_equal(users.user % 3, users.cluster)
    assert sorted(users.user) == list(range(300, 360))
    items = model.members("item", later.assign(item=later.item + "0000"))
    assert_array_equal(kind_of_item(items.item), items.cluster)
    strangers = later.assign(user=-1, item="?", when=pd.NaT)[:1]
    assert model.members("user", strangers).probability[0] == pytest.approx(1 / 3)
    assert len(model.members("user", later[:0])) == 0


def test_scores_and_blocks_follow_the_formula(table):
    model = fit(table, values="paid")
    training, smoothing = model.transform(table), model._clusters().lifts.smoothing
    assert 0 < smoothing < 0.02
    new = shop(200, seed=1)
    new.loc[::2, "user"], new.loc[::3, "item"], new.loc[::5, "when"] = -1, "?", None
    expected = np.log(
        lifts_by_hand(training, table.paid, model.transform(new), smoothing)
    )
    assert_allclose(model.score_samples(new[COLUMNS]), expected, atol=1e-9)
    assert model.score(new) == pytest.approx(np.average(expected, weights=new.paid))

    blocks, names = (
        model.blocks(5),
        model.summary().set_index(["column", "name"]).cluster,
    )
    rows = np.transpose([names[column][blocks[column]] for column in COLUMNS])
    assert_allclose(blocks.lift, lifts_by_hand(training, table.paid, rows, smoothing))
    assert blocks.weight.tolist() == [table.paid @ (training == r).all(1) for r in rows]
    assert sorted(rows[:3].tolist()) == [[0, 0, 0], [1, 1, 1], [2, 2, 2]]


def test_a_combination_that_never_occurred_is_the_most_unusual_but_finite():
    table = pd.DataFrame(np.repeat(np.arange(800)[:, None] % 8, 2, axis=1))
    table[1] = table[1] % 2 + 2 * (np.arange(800) // 8 % 4)
    scores = fit(table, None).score_samples(pd.DataFrame([[0, 0], [0, 1], [0, 99]]))
    assert scores[0] == pytest.approx(np.log(2), abs=0.02)
    assert -20 < scores[1] < -3
    assert scores[2] == 0


@pytest.mark.parametrize("symmetric", [False, True])
def test_shared_columns_have_one_clustering(symmetric):
    table = network()
    model = fit(table, None, shared_modes=list(table), symmetric=symmetric)
    assert model.n_clusters_ == {"sender": 3, "receiver": 3}
    clusters = model.transform(table)
    assert adjusted_rand_score((table % 3).to_numpy().ravel(), clusters.ravel()) == 1
    members = model.members("receiver").set_index("receiver").sort_index()
    assert_array_equal(members.weight, np.bincount(table.to_numpy().ravel()))
    blocks = model.blocks(100)
    assert len(blocks) == (6 if symmetric else 9)
    pairs = pd.DataFrame(np.sort(clusters) if symmetric else clusters).value_counts()
    assert sorted(blocks.weight) == sorted(pairs)
    # With a direction, a node that only sends or only receives can be placed.
    one_way = {"sender": {0: 300}, "receiver": {1: 301}}
    new = table.replace({0: 300, 1: 301} if symmetric else one_way)
    placed = model.members("sender", new).set_index("sender").cluster
    assert placed[[300, 301]].tolist() == members.cluster[[0, 1]].tolist()


@each_library
def test_later_rows_just_work(table, model, convert):
    later = shop(1000, seed=1, start="2024-06-03")
    expected = model.transform(later)
    assert (expected >= 0).all()
    later["user"] = later.user.mask(later.index == 0).replace({later.user[1]: 777})
    later["item"] = later.item.mask(later.index == 2, "new").astype("category")
    later.loc[3, "when"] = None
    expected[later.user.isna() | (later.user == 777), 0] = -1
    expected[2, 1] = expected[3, 2] = -1
    frame = convert(later[["when", "item", "user"]].assign(other=0))
    assert_array_equal(np.asarray(model.transform(frame)), expected)
    assert np.isfinite(np.asarray(model.score_samples(frame))).all()


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_a_missing_value_is_a_value(table, gap):
    table = table.astype({"user": object})
    table["user"] = (table.user + 2**60).mask(table.user == 4)
    model = fit(table)
    members = model.members("user")
    assert members.weight.sum() == len(table)
    assert members.cluster[members.user.isna()].tolist() == [1]
    assert set(members.user.dropna()) == set(table.user.dropna())
    assert model.transform(table[:1].assign(user=gap))[0, 0] == 1
    with pytest.warns(UserWarning, match="'user' held integers.*other ids"):
        model.transform(table.astype({"user": float}))


def test_our_columns_give_way_to_the_users(table):
    names = ["weight", "cluster", "weight_"]
    model = fit(table[COLUMNS].set_axis(names, axis=1), None)
    assert list(model.blocks()) == [*names, "weight__", "lift"]
    assert list(model.members("cluster")) == [
        "cluster",
        "cluster_",
        "probability",
        "weight",
    ]


def test_counts_by_column(table):
    model = fit(table, n_clusters={"user": None, "item": 2})
    assert [model.n_clusters_[column] for column in COLUMNS[:2]] == [60, 2]
    later = model.members("user", table[:300]).set_index("user").cluster
    assert later.equals(model.members("user").set_index("user").cluster[later.index])
    assert model.summary().name[0] == str(table.user.mode()[0])
    assert fit(table, ["user", "paid"], n_clusters=3).n_clusters_["user"] == 3


def test_arrays_go_by_position(table, model):
    array = table.astype(object).to_numpy()
    other = fit(array, [1, 2, 3])
    for rows in array, array.tolist(), table:
        assert_array_equal(other.transform(rows), model.transform(table))
    assert_array_equal(model.transform(array), model.transform(table))
    assert list(other.get_feature_names_out()) == [
        "x1_cluster",
        "x2_cluster",
        "x3_cluster",
    ]
    assert other.summary().column.unique().tolist() == [1, 2, 3]


def test_names_differ_even_where_long_values_are_cut(table):
    table = table.assign(item="x" * 99 + table.item + "y" * 99)
    names = fit(table).summary().query("column == 'item'").name
    assert names.is_unique
    assert names.str.len().max() < 60
