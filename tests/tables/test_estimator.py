"""`TableBlockModel` among scikit-learn's tools, on Dask, and with bad input."""

import pickle
import sys

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils import estimator_checks

from sktbm import TableBlockModel
from sktbm._algorithms import fit_block_model
from sktbm.metrics import likelihood_scorer
from tests.estimators.catalogue import each_output_check
from tests.tables.shop import COLUMNS, LIBRARIES, fit, network, shop

# The checks fit tiny, structureless arrays, about which we rightly warn.
quietly = pytest.mark.filterwarnings("ignore::UserWarning")


@quietly
@estimator_checks.parametrize_with_checks(
    [
        TableBlockModel(),
        TableBlockModel(warm_start=True),
        TableBlockModel(encode="embedding"),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@quietly
@each_output_check
@pytest.mark.parametrize("encode", ["ordinal", "embedding"])
def test_output_checks(check, encode):
    check("TableBlockModel", TableBlockModel(encode=encode))


def test_in_a_column_transformer_before_a_classifier(table):
    table = table.set_axis(table.index[::-1])
    clusters = make_pipeline(
        TableBlockModel(random_state=0),
        OneHotEncoder(handle_unknown="ignore", sparse_output=False),
    )
    columns = make_column_transformer((clusters, COLUMNS), remainder="passthrough")
    pipeline = make_pipeline(columns, LogisticRegression()).set_output(
        transform="pandas"
    )
    later = shop(seed=1, start="2025-01-06")
    assert pipeline.fit(table, table.user % 3).score(later, later.user % 3) == 1
    features = pipeline[0].transform(table)
    assert features.columns[0] == "pipeline__user_cluster_0"
    assert features.index.equals(table.index)


@pytest.mark.parametrize("splitter", [KFold(3), TimeSeriesSplit(3)])
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_search_finds_the_count_with_shared_columns(splitter, library):
    model = TableBlockModel(shared_modes=["sender", "receiver"], random_state=0)
    search = GridSearchCV(model, {"n_clusters": [1, 2, 3]}, cv=splitter)
    table = LIBRARIES[library](network())
    assert search.fit(table).best_params_ == {"n_clusters": 3}
    assert likelihood_scorer(search, table) == search.score(table)


def test_a_stored_model_holds_no_rows(table, model):
    stored = pickle.dumps(model)
    assert len(pickle.dumps(fit(shop(60_000)))) < 1.1 * len(stored) < 100_000
    audited = skops.io.loads(skops.io.dumps(model), trusted=[TableBlockModel])
    for copy in pickle.loads(stored), audited:
        assert_array_equal(copy.score_samples(table), model.score_samples(table))
        assert copy.summary().equals(model.summary())


def test_dask_frames_are_never_collected_and_results_stay_lazy(
    table, model, monkeypatch
):
    frame = dd.from_pandas(table, 3)
    with monkeypatch.context() as patch:
        patch.setattr(fit_block_model, "FETCH_UP_TO", 0)
        patch.setattr(dd.DataFrame, "compute", None)
        lazy = fit(frame, n_clusters=3)
    assert b"dask" not in pickle.dumps(lazy)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        clusters, scores = lazy.transform(frame), lazy.score_samples(frame)
        named = lazy.set_output(transform="pandas").transform(frame)
    assert (type(clusters), type(scores), type(named)) == (
        da.Array,
        da.Array,
        dd.DataFrame,
    )
    assert_array_equal(clusters.compute(), model.transform(table))
    assert_allclose(scores.compute(), model.score_samples(table), atol=0.2)
    pd.testing.assert_frame_equal(named.compute(), lazy.transform(table))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["user", "itme"]}, "no column 'itme'.*Choose from.*'item'"),
        ({"columns": ["user"]}, "columns must be a list of two or more"),
        ({"columns": "user"}, "columns must be a list"),
        ({"values": "cost"}, "no column 'cost', which values"),
        ({"values": "item"}, "'item' is not numeric"),
        ({"bins": "1h"}, "bins must be a dict"),
        ({"bins": {"paid": 2}}, "bins names 'paid'.*Choose from.*'when'"),
        ({"bins": {"when": "daily"}}, "'daily' for column 'when'.*'1d'.*'weekday'"),
        ({"bins": {"when": "0h"}}, "'0h' for column 'when'"),
        ({"bins": {"user": 1}}, "1 for column 'user'.*at least 2"),
        ({"bins": {"user": [3, 2]}}, "for column 'user'.*increasing"),
        ({"bins": {"user": ["a", "b"]}}, "for column 'user'.*increasing"),
        ({"bins": {"when": 4}}, "'when' holds times, but its bins are for numbers"),
        ({"bins": {"user": "1h"}}, "'user' holds numbers, but its bins are for times"),
        ({"bins": {"item": 4}}, "'item' holds values such as 'item"),
        ({"n_clusters": {"usr": 2}}, "n_clusters names 'usr'.*Choose from"),
        ({"n_clusters": {"item": 0}}, "0 for column 'item'.*at least 1"),
        ({"n_clusters": {"item": 31}}, "31 clusters in column 'item'.*at most 30"),
        ({"n_clusters": {"user": 61}}, "61 clusters in column 'user'"),
        ({"n_clusters": "many"}, "'many' for column 'user'.*\"finest\""),
        ({"n_clusters": [2, 2]}, "2 entries for the 3 columns"),
        ({"n_clusters": None}, "every column unclustered"),
        ({"shared_modes": ["user", "item"]}, "shared columns.*mix numbers and text"),
        (
            {"shared_modes": COLUMNS, "n_clusters": [2, 3, 2]},
            "differs among the shared",
        ),
        ({"shared_modes": COLUMNS, "bins": {"user": 2, "item": 3}}, "differ among"),
        ({"shared_modes": COLUMNS, "bins": {"user": 2, "item": "1d"}}, "differ among"),
        ({"symmetric": True}, "needs shared_modes"),
        ({"counts": "sqrt"}, "counts must be one of"),
    ],
)
def test_bad_parameters(table, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(table, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table[:0], "no rows"),
        (lambda table: table.assign(paid=0), "'paid' is 0 in every row"),
        (lambda table: table.assign(paid=table.paid - 2), "Negative values.*'paid'"),
        (lambda table: table.assign(paid=table.paid[1:]), "'paid' is missing in 1 row"),
        (lambda table: table.to_dict("list"), "got a dict"),
    ],
)
def test_a_bad_table_leaves_no_half_model(table, change, message):
    model = fit(table, values="paid")
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(change(table))
    with pytest.raises(NotFittedError):
        model.summary()
    assert not hasattr(model, "n_clusters_")


def test_bad_questions(table, model):
    with pytest.raises(ValueError, match="no column 'item', but the model was fitted"):
        model.transform(table.drop(columns="item"))
    with pytest.raises(TypeError, match=r"'user', now and in fit.*numbers and text"):
        model.transform(table.astype({"user": str}))
    with pytest.raises(ValueError, match=r"members names 'paid'.*Choose from"):
        model.members("paid")
    with pytest.raises(ValueError, match="n must be an integer"):
        model.blocks(0)


def test_results_without_their_library_name_the_extra(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"sktbm\[pandas\]"):
        model.summary()


def test_warnings_name_their_column(table):
    with pytest.warns(UserWarning, match="'id' has a new value in nearly every row"):
        fit(table.assign(id=table.index), ["user", "id"])
    for value in "here", None:
        with pytest.warns(UserWarning, match="'shop' has only one value"):
            model = fit(table.assign(shop=value), ["user", "item", "shop"])
        assert model.n_clusters_ == {"user": 3, "item": 3, "shop": 1}
        assert len(model.members("shop")) == 1
    with pytest.warns(ConvergenceWarning, match=r"column\(s\) \['user', 'item'\]"):
        fit(table, ["user", "item"], max_clusters=2)


def test_one_odd_value_does_not_ruin_times_silently(table):
    text = table.when.astype(str).mask(table.index == 3, "NA")
    with pytest.warns(UserWarning, match="'when' looks like times.*'NA' is none"):
        fit(table.assign(when=text))
    days = table.when.dt.floor("D").mask(table.index == 3, pd.Timestamp("1900"))
    with pytest.warns(UserWarning, match="'when' has nearly all its rows in one bin"):
        fit(table.assign(when=days))


def test_thirty_columns_get_no_dense_core():
    array = np.random.default_rng(0).integers(3, size=(200, 30))
    assert set(fit(array, None).n_clusters_.values()) == {1}


def test_rows_without_weight_are_kept_but_tell_nothing(table):
    table = table.assign(paid=table.paid * (table.user != 5))
    model, own = fit(table, values="paid"), table[table.user == 5]
    assert (model.transform(own) >= 0).all()
    assert_allclose(model.score_samples(own), model.score_samples(own.assign(user=-1)))
    assert np.isclose(model.summary().share.sum(), 3)
