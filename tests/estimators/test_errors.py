"""Bad input gets an error that names the cause."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sparse

from sktbm import HSC, AggregateSVD, Aggregator, TensorImputer
from sktbm._tensor.export import make_coo
from tests.estimators.catalogue import (
    ESTIMATORS,
    each_clusterer,
    each_estimator,
    make,
    output,
)

CELLS = np.array([[0, 1], [0, 1]])
BAD_TENSORS = [
    ([[1, np.nan], [1, 1]], "NaN"),
    (make_coo(CELLS, np.array([1, -np.inf]), (2, 2)), "infinity"),
    (make_coo(CELLS * 0, np.array([1e308, 1e308]), (2, 2)), "infinity"),
    (np.ones((2, 2), complex), "Complex"),
    ([["1", "2"], ["3", "4"]], "from_frame"),
    (pd.DataFrame({"user": ["a", "b"], "n": [1, 2]}), "text.*from_frame"),
    (pd.DataFrame({"a": [1, None], "b": [1, 2]}, dtype="Int64"), "NaN"),
    ([sp.eye_array(2), sp.eye_array(2)], "Stack"),
    (np.ma.masked_equal([[1, 2], [3, 4]], 2), "masked"),
    ([[1, 2], [3]], "rectangular"),
    (sparse.COO(CELLS, [2.0, 3.0], shape=(2, 2), fill_value=1.0), "fill_value"),
    (sparse.COO(CELLS, [2.0, 3.0], shape=(2, 2), fill_value=np.nan), "fill_value"),
    (make_coo(CELLS * 2, np.ones(2), (2, 2)), "coordinate 2 .*outside"),
    (make_coo(-CELLS, np.ones(2), (2, 2)), "coordinate -1 .*outside"),
    (np.ones(4), "order 2"),
    (3.0, "order 2"),
    (np.ones((3, 2, 0)), "at least one index"),
    ((sparse.COO(np.eye(2)), {}), "Unpack"),
]
BAD_PARAMETERS = {
    "n_clusters": [0, 1.5, True, "two", 61, (2, 2), None],
    "n_components": [0, 2.0],
    "mode": [3, -4, 1.0, None],
    "other_mode": [0, 3],
    "keep": [(0, 3), (1, 1), 0],
    "trim_constant": [0, -1, np.nan, "3"],
    "rho": [0, -1],
    "trim_threshold": [-1, np.nan],
    "init": ["random", None],
    "n_iter": [-1],
    "n_init": [0, 2.5],
    "n_jobs": [0, "all"],
    "shared_modes": [(0, 1), (0, 3), 1, [(1, 2), (2, 0)]],
    "degree_correction": ["yes"],
    "counts": ["sqrt", None],
    "max_clusters": [0, 2.5],
    "max_iter": [0],
    "tol": [-1, "small"],
    "verbose": ["yes"],
    "hollow": ["no"],
    "normalize": [None],
    "random_state": ["seed", -1],
}


@each_estimator
@pytest.mark.parametrize(("X", "message"), BAD_TENSORS)
def test_bad_tensor(kind, X, message):
    if kind is TensorImputer and message in ("NaN", "masked"):
        assert np.isfinite(make(kind).fit_transform(X)).all()
        return
    with pytest.raises((ValueError, TypeError), match=message):
        make(kind).fit(X)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (kind, name, value)
        for kind in ESTIMATORS
        for name in kind().get_params()
        for value in BAD_PARAMETERS[name]
    ],
)
def test_bad_parameter(kind, name, value, easy):
    with pytest.raises((ValueError, TypeError), match=name):
        kind(**{name: value}).fit(easy[0])


@each_estimator
@pytest.mark.parametrize("shape", [(5, 24, 21), (5, 23, 20), (5, 24), (5, 24, 20, 1)])
def test_the_whole_trailing_shape_is_checked(kind, shape, easy):
    with pytest.raises(ValueError, match=r"fitted on shape \(60, 24, 20\)"):
        output(make(kind).fit(easy[0]), np.ones(shape))


@each_clusterer
def test_cutting_the_wrong_axis_shows_how_to_move_it(kind, easy):
    model = make(kind, mode=1).fit(easy[0])
    with pytest.raises(ValueError, match=r"splitters.*moveaxis\(X, 1, 0\)"):
        model.score(np.ones((5, 24, 20)))


@pytest.mark.parametrize(
    "kind", [k for k in ESTIMATORS if k not in (Aggregator, TensorImputer)]
)
def test_a_vast_mode_is_refused(kind):
    with pytest.raises(ValueError, match=r"1,000,000,000,000 .*GiB.*limit of 8 GiB"):
        make(kind).fit(make_coo(CELLS, np.ones(2), (10**12, 2)))


def test_a_vast_product_of_ranks_is_refused():
    X = make_coo(np.zeros((8, 1), int), np.ones(1), (100,) * 8)
    with pytest.raises(ValueError, match=r"n_clusters.*GiB.*limit"):
        HSC(50).fit(X)


def test_the_memory_limit_can_be_set(monkeypatch, easy):
    monkeypatch.setenv("SKTBM_MEMORY_LIMIT_GIB", "1e-6")
    with pytest.raises(ValueError, match="limit of 1e-06 GiB"):
        AggregateSVD().fit(easy[0])
