"""Stability by the values of a table's column, and on threads."""

import warnings

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sktbm import TensorBlockModel
from sktbm.metrics import stability
from tests.tables.shop import as_pandas, each_library, fit, network, shop

TABLE = shop(3000)


@each_library
def test_planted_clusters_of_a_table_are_stable(convert):
    frame = convert(TABLE)
    model = fit(frame, ["user", "item"])
    found = stability(
        model, frame, column="item", n_resamples=2, n_jobs=2, random_state=0
    )
    members = model.members("item")
    assert type(found) is type(members)
    found, members = as_pandas(found), as_pandas(members)
    assert list(found) == ["item", "cluster", "stability"]
    assert len(found.merge(members, on=["item", "cluster"])) == len(found) == 30
    assert (found.stability == 1).all()


def test_a_dask_frame_is_not_collected_and_threads_do_not_hang(monkeypatch):
    model = fit(TABLE, ["user", "item"])
    monkeypatch.setattr(dd.DataFrame, "compute", None)
    frame = dd.from_pandas(TABLE, 3)
    found = stability(model, frame, column="user", n_resamples=3, n_jobs=2)
    assert sorted(found.user[found.stability == 1]) == list(range(60))


def test_forced_clusters_are_not_and_threads_change_nothing():
    table = network().rename(columns={"sender": "stability"})
    model = fit(table, None, n_clusters=8, shared_modes=list(table), symmetric=True)
    options = {"column": "stability", "n_resamples": 4, "random_state": 0}
    one, two = (stability(model, table, n_jobs=n, **options) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert one.stability_.mean() < 0.8


def test_arrays_unclustered_columns_and_public_numbers():
    rows = TABLE[["user", "item", "paid"]].to_numpy()
    model = fit(rows, None, n_clusters=[3, 3, None])
    model._state["numbers"] = [np.array([1, 4, 9])] * 3
    for column in 0, 2:
        found = stability(model, rows, column=column, n_resamples=1, random_state=0)
        assert set(found.cluster) == {1, 4, 9}
        assert (found.stability == 1).all()


def test_the_column_and_the_table_are_checked():
    model = fit(TABLE, ["user", "item"])
    with pytest.raises(ValueError, match=r"Pass column, one of \['user', 'item'\]"):
        stability(model, TABLE)
    with pytest.raises(ValueError, match="column names 'paid'"):
        stability(model, TABLE, column="paid")
    for other in TABLE[TABLE.user > 0], TABLE.assign(user=TABLE.user + 1):
        with pytest.raises(ValueError, match="training table"):
            stability(model, other, column="item")
    X = np.kron(np.eye(2), np.ones((10, 20)))
    with pytest.raises(ValueError, match="column is for a TableBlockModel"):
        stability(TensorBlockModel(2).fit(X), X, column=0)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_refits_that_lose_a_cluster_leave_the_warning_filters_alone(
    backend, monkeypatch
):
    X = np.eye(6)
    with warnings.catch_warnings(action="ignore"):
        model = TensorBlockModel(6, random_state=0).fit(X)
    expected, filters = stability(model, X, random_state=0), list(warnings.filters)
    with monkeypatch.context() as patch, joblib.parallel_backend(backend):
        patch.setattr(warnings, "simplefilter", None)
        found = stability(model, X, n_jobs=2, random_state=0)
    assert warnings.filters == filters
    assert_array_equal(found, expected)
    assert found.mean() < 1
