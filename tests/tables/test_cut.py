"""Cutting the trees gives the model that the joined clusters would have."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import fcluster, is_valid_linkage
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score

from sktbm import TableBlockModel
from sktbm.metrics import stability
from tests.tables.shop import COLUMNS, fit, network
from tests.tables.test_wide import planted_model, wide
from tests.test_stored_models import STORED


@pytest.fixture(scope="module")
def nested():
    """Value v is of kind v % 8, in the family v % 4, in the clan v % 2."""
    rng = np.random.default_rng(0)
    a, b = rng.choice(80, (2, 150_000), p=np.linspace(2, 1, 80) / 120)
    closeness = sum((a - b) % n == 0 for n in (2, 4, 8))
    is_kept = rng.random(len(a)) < np.array([0.002, 0.08, 0.3, 1])[closeness]
    table = pd.DataFrame({"a": a, "b": b})[is_kept]
    return table, fit(table, None, n_clusters=8, counts="raw")


@pytest.mark.parametrize("count", [1, 2, 4, 8])
def test_a_cut_finds_the_planted_level(nested, count):
    table, model = nested
    found = model.cut(count).transform(table)
    assert adjusted_rand_score(found[:, 0], table.a % count) == 1
    assert adjusted_rand_score(found[:, 1], table.b % count) == 1


@pytest.mark.parametrize("count", range(2, 8))
def test_a_cut_agrees_with_scipy_and_with_a_groupby(nested, count):
    table, model = nested
    before = pickle.dumps(model)
    small = model.cut({"a": count})
    assert pickle.dumps(model) == before
    assert small.n_clusters == small.n_clusters_ == {"a": count, "b": 8}
    fine, found = model.transform(table), small.transform(table)
    expected = fcluster(model.linkage_["a"], count, "maxclust")[fine[:, 0]]
    assert adjusted_rand_score(found[:, 0], expected) == 1
    assert_array_equal(found[:, 1], fine[:, 1])
    assert (np.diff(np.bincount(found[:, 0])) <= 0).all()
    assert is_valid_linkage(small.linkage_["a"])
    assert_array_equal(small.cut(2).transform(table), model.cut(2).transform(table))

    rows = pd.DataFrame(found, columns=["a", "b"]).assign(n=1)
    both, a, b = (rows.groupby(c).n.transform("sum") for c in (["a", "b"], "a", "b"))
    lifts = both * len(rows) / a / b
    assert_allclose(np.exp(small.score_samples(table)), lifts, atol=0.01)
    assert sorted(small.blocks(64).weight) == sorted(rows.value_counts())


@pytest.mark.parametrize("n_clusters", [1, 2, {"item": 1}, {}])
def test_every_method_works_on_the_result(table, model, n_clusters):
    small = model.cut(n_clusters)
    small = skops.io.loads(skops.io.dumps(small), trusted=[TableBlockModel])
    assert len(small.summary()) == sum(small.n_clusters_.values())
    assert small.blocks(100).weight.sum() == len(table)
    placed, own = small.members("user", table), small.members("user")
    assert placed.set_index("user").cluster[own.user].tolist() == own.cluster.tolist()
    assert -1e-9 < small.score(table) <= model.score(table)
    assert list(small.get_feature_names_out()) == [f"{c}_cluster" for c in COLUMNS]
    assert len(stability(small, table, column="user", n_resamples=1)) == 60
    assert clone(small).fit(table).n_clusters_ == small.n_clusters_
    assert "Clusters of" in str(small.report(table, by="all"))
    traits = small.describe(table.assign(kind=table.user % 3)).query("column == 'user'")
    assert bool(len(traits)) == (small.n_clusters_["user"] > 1)
    small.set_output(transform="pandas")
    assert isinstance(model.transform(table), np.ndarray)


@pytest.fixture(scope="module")
def twenty_columns():
    table = wide(3000, 20)
    return table, planted_model(table)


@pytest.mark.parametrize("n_left", [0, 1, 2, 19])
def test_a_sparse_core_is_smoothed_anew(twenty_columns, n_left):
    table, model = twenty_columns
    small = model.cut(dict.fromkeys(table.columns[n_left:], 1))
    assert len(small.blocks())
    assert "Clusters of" in small.report(table)._html
    # Each pair has a mutual information of 0.12.
    assert small.score(wide(3000, 20, seed=1)) > 0.1 * (n_left - 1) - 1e-9


def test_results_keep_the_types_of_the_table(table):
    table = table.astype({"user": "int16", "item": "category"})
    small = fit(table).cut(2)
    for column in "user", "item":
        stable = stability(small, table, column=column, n_resamples=1)
        for found in small.members(column), stable:
            assert found[column].dtype == table[column].dtype


def test_shared_columns_are_cut_together_and_unclustered_ones_stay():
    table = network().assign(day=np.arange(5000) % 4)
    ends = ["sender", "receiver"]
    model = fit(table, None, shared_modes=ends, n_clusters={"sender": 3, "day": None})
    assert model.linkage_["day"] is None
    for n_clusters in 2, {"receiver": 2}, model.cut(2).n_clusters:
        small = model.cut(n_clusters)
        assert small.n_clusters == {"sender": 2, "receiver": 2, "day": None}
        assert small.n_clusters_["day"] == 4
        assert_array_equal(*(small.members(end).iloc[:, :2] for end in ends))
    assert model.cut(1).linkage_ == dict.fromkeys(table)
    with pytest.raises(ValueError, match="cut together"):
        model.cut({"sender": 2, "receiver": 3})
    with pytest.raises(ValueError, match="keeps each value apart"):
        model.cut({"day": 2})


@pytest.mark.parametrize(
    ("n_clusters", "message"),
    [
        ({"user": 4}, '"finest"'),
        ({"paid": 2}, "not one of the model's columns"),
        ({"user": 0}, "user"),
        ({"user": None}, "user"),
        (0, "n_clusters"),
        ("auto", "an integer for all columns"),
    ],
)
def test_what_cannot_be_cut_is_refused(model, n_clusters, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.cut(n_clusters)


def test_models_without_trees_ask_for_a_fit():
    with pytest.raises(NotFittedError):
        TableBlockModel().cut(2)
    assert not hasattr(TableBlockModel(), "linkage_")
    stored = gzip.decompress((STORED / "tables_0.3.0.pkl.gz").read_bytes())
    model, _ = pickle.loads(stored)[1][0]
    with pytest.raises(ValueError, match="Refit"):
        model.cut(2)
    with pytest.raises(AttributeError, match="Refit"):
        _ = model.linkage_
