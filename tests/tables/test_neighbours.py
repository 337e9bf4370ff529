"""The values' points: `embedding`, `similar`, `encode` and their picture."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sparse
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from sktbm import TableBlockModel, TensorBlockModel, plot
from sktbm._algorithms.block_model import search
from tests.tables import planted
from tests.tables.shop import COLUMNS, as_pandas, each_library, fit, network, shop
from tests.tables.test_placing import sessions


def points(model, column, frame=None):
    return model.embedding(column, frame).set_index(column)


def test_alike_values_have_a_high_cosine(model):
    found = points(model, "user")
    assert list(found) == [f"x{place}" for place in range(found.shape[1])]
    assert 2 <= found.shape[1] <= 64
    cosines, kinds = (found @ found.T).to_numpy(), found.index.to_numpy() % 3
    assert_allclose(cosines.diagonal(), 1, atol=2e-3)
    assert cosines[kinds == kinds[:, None]].min() > 0.8
    assert cosines[kinds != kinds[:, None]].max() < 0.2


@pytest.mark.parametrize("seed", range(2))
def test_neighbours_are_finer_than_clusters(seed):
    # Users and items lie on a line, and meet those near them.
    rng = np.random.default_rng(seed)
    user = rng.integers(300, size=60_000)
    table = pd.DataFrame({"user": user, "item": user + rng.integers(30, size=60_000)})
    model = fit(table, None, n_clusters=2)
    gaps = [model.similar("user", at, 4).user - at for at in range(10, 290, 10)]
    assert np.abs(gaps).mean() < 4


def test_groups_that_no_pair_shows():
    table, options, *_ = planted.parity(0)
    model, column = fit(table, None, **options), "a"
    value, cluster = model.members(column).iloc[0, :2]
    assert model.n_clusters_[column] == 2
    assert (model.similar(column, value).cluster == cluster).all()


def test_similar_ranks_the_cosines_of_the_embedding(model):
    found, near = points(model, "item"), model.similar("item", "item 4", 100)
    assert list(near) == ["item", "similarity", "cluster"]
    assert set(near.item) == set(found.index) - {"item 4"}
    assert near.similarity.is_monotonic_decreasing
    assert_allclose(
        near.similarity, found.loc[near.item] @ found.loc["item 4"], atol=2e-3
    )
    clusters = model.members("item").set_index("item").cluster
    assert_array_equal(near.cluster, clusters[near.item])
    assert len(model.similar("item", "item 4")) == 10


def test_a_bin_is_found_by_its_name_or_a_value_and_a_gap_by_none(table, model):
    by_name = model.similar("when", "Tue 09:00")
    for time in pd.Timestamp("2030-01-01 09:59"), "2030-01-01 09:59":
        assert model.similar("when", time).equals(by_name)
    gapped = fit(table.assign(item=table.item.mask(table.item == "item 0")))
    assert gapped.similar("item", "item 3", 9).item.isna().sum() == 1
    assert gapped.similar("item", None).equals(gapped.similar("item", np.nan))


@pytest.mark.parametrize(
    ("column", "value"),
    [("user", 60), ("user", "7"), ("user", None), ("item", 3), ("item", ["item 3"])],
)
def test_an_unknown_value_is_named(model, column, value):
    with pytest.raises(ValueError, match="had no value") as error:
        model.similar(column, value)
    assert repr(value) in str(error.value)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "case", [sessions, planted.twin, planted.invoice, planted.parity, planted.wide]
)
def test_training_rows_give_their_points_under_new_names(case):
    table, options, *_ = case(0)
    model = TableBlockModel(**options, random_state=0).fit(table)
    for column in [c for c in model.n_clusters_ if table[c].dtype.kind == "i"][:4]:
        fitted = points(model, column)
        placed = points(model, column, table.assign(**{column: -1 - table[column]}))
        cosines = (fitted.to_numpy() * placed.loc[-1 - fitted.index]).sum(axis=1)
        assert cosines.mean() > 0.97


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_new_node_is_placed_and_one_without_known_partners_is_not(symmetric):
    table = network()
    model = fit(table, None, shared_modes=list(table), symmetric=symmetric)
    later = pd.concat(
        [table.replace(4, 100), pd.DataFrame([[200, 201]], columns=list(table))]
    )
    placed = points(model, "sender", later)
    assert placed.loc[100] @ points(model, "receiver").loc[4] > 0.97
    assert not placed.loc[[200, 201]].any(axis=None)
    assert points(model, "sender", later[:0]).shape == (0, placed.shape[1])


@each_library
def test_every_library_gives_the_same(table, model, convert):
    own = fit(convert(table))
    for ask in (
        lambda m, rows: m.embedding("item"),
        lambda m, rows: m.embedding("item", rows),
        lambda m, rows: m.similar("item", "item 2"),
    ):
        found, expected = as_pandas(ask(own, convert(table))), ask(model, table)
        assert_array_equal(found.item, expected.item)
        assert_allclose(found.iloc[:, 1:], expected.iloc[:, 1:], atol=2e-3)


def test_our_names_give_way_to_the_columns(table):
    model = fit(
        table.rename(columns={"user": "x0", "item": "cluster"}), ["x0", "cluster"]
    )
    assert list(model.embedding("x0"))[:3] == ["x0", "x0_", "x1"]
    assert list(model.similar("cluster", "item 0"))[2] == "cluster_"


def test_a_tensor_has_points_for_its_mode(table):
    cells = np.array([table.user + 1, table.item.str[5:].astype(int)])
    X = sparse.COO(cells, 1, (61, 30))
    users, items = (TensorBlockModel(mode=m, random_state=0).fit(X) for m in (0, 1))
    assert not users.embedding_[0].any()
    for found in users.embedding_[1:], items.embedding_:
        kinds = np.arange(len(found)) % 3
        assert ((found @ found.T > 0.5) == (kinds == kinds[:, None])).all()
    assert plot.embedding(items, ax=Figure().subplots()).collections


def test_transform_gives_the_points_side_by_side(table):
    model = fit(table, ["user", "item"], encode="embedding")
    rows = table[:50].assign(user=table.user[:50].replace(table.user[0], -1))[::-1]
    found = model.set_output(transform="pandas").transform(rows)
    expected = [
        points(model, c).reindex(rows[c], fill_value=0).add_prefix(f"{c}_")
        for c in ("user", "item")
    ]
    assert found.equals(
        pd.concat([own.set_axis(rows.index) for own in expected], axis=1)
    )
    lazy = model.transform(dd.from_pandas(rows, 2, sort=False))
    assert lazy.compute().equals(found)
    assert (
        model.set_params(encode="ordinal").transform(rows).columns[0] == "user_cluster"
    )
    with pytest.raises(ValueError, match="encode"):
        fit(table, encode="onehot")


def test_points_as_features_in_a_column_transformer(table):
    encoder = TableBlockModel(encode="embedding", random_state=0)
    columns = make_column_transformer((encoder, COLUMNS), remainder="passthrough")
    pipeline = make_pipeline(columns, LogisticRegression())
    pipeline.set_output(transform="pandas").fit(table, table.user % 3)
    later = shop(seed=1, start="2025-01-06")
    assert pipeline.score(later, later.user % 3) == 1
    assert pipeline[0].get_feature_names_out()[0] == "tableblockmodel__user_x0"


def test_the_picture_of_a_column(model):
    ax = plot.embedding(model, column="item", ax=Figure().subplots())
    names = model.summary().query("column == 'item'").name.tolist()
    assert [own.get_text() for own in ax.get_legend().get_texts()] == names
    found = points(model, "item")
    assert_allclose([own.xy for own in ax.texts], found[["x0", "x1"]])
    assert [own.get_text() for own in ax.texts] == found.index.tolist()
    with pytest.raises(ValueError, match="Pass column"):
        plot.embedding(model)


def test_a_large_table_that_needed_no_pairs_has_points_and_surprises(monkeypatch):
    monkeypatch.setattr(search, "_GRAM_FIRST_FROM", 0)
    table = planted.parity(0)[0][["a", "b", "c"]]
    model = fit(table, None, n_clusters=2)
    for found in points(model, "a"), points(model, "a", table):
        assert_allclose(found @ found.loc[0] > 0.5, found.index % 2 == 0)
    is_odd = table.sum(axis=1) % 2 == 1
    assert_array_equal(model.explain(table).surprise > 0, is_odd)
