"""The block model with many clusters, and the attributes that hold them compactly."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import fcluster, is_monotonic, is_valid_linkage
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.utils import estimator_html_repr

from sktbm import TensorBlockModel, plot
from tests.events import events


def fit(X, n_clusters="auto", **options):
    options = {"shared_modes": (0, 1), "random_state": 0, **options}
    return TensorBlockModel(n_clusters, **options).fit(X)


@pytest.fixture(scope="module")
def many():
    X, labels = events((6000, 6000, 6), (300, 300, 2), 200_000, shared=True)
    return X, labels, fit(X)


def test_hundreds_of_clusters_are_counted(many):
    X, labels, model = many
    assert model.n_clusters_ == pytest.approx((300, 300, 2), rel=0.01)
    assert adjusted_rand_score(labels[0], model.labels_) > 0.98
    assert_array_equal(model.memberships_[0].argmax(axis=1), model.labels_)
    assert_allclose(model.memberships_[0].sum(axis=1), 1)
    assert np.mean(model.predict(2 * X) == model.labels_) > 0.95


def test_threads_change_nothing(many):
    X, _, model = many
    threaded = fit(X, n_jobs=2)
    assert_array_equal(threaded.labels_, model.labels_)
    assert_array_equal(threaded.lower_bounds_, model.lower_bounds_)


def test_nothing_needs_the_dense_attributes(many, monkeypatch):
    X, _, model = many
    dense = model.core_
    monkeypatch.setenv("SKTBM_MEMORY_LIMIT_GIB", "0.001")
    for name, way_out in ("core_", "sparse_core_"), ("memberships_", "mode_labels_"):
        with pytest.raises(ValueError, match=f"{way_out}.*SKTBM_MEMORY_LIMIT_GIB"):
            getattr(model, name)
    stored = pickle.dumps(model)
    assert len(stored) < 6000 * 300 * 8 / 2
    model = pickle.loads(stored)
    assert_array_equal(model.sparse_core_.todense(), dense)
    assert_array_equal(model.predict(X), model.labels_)
    assert model.score(X) > 0
    assert (model.expected(X.coords[:, :50]) >= 0).all()
    assert "labels_" in dir(model)
    assert "TensorBlockModel" in estimator_html_repr(model)
    assert plot.core(model).images


def test_auto_stops_at_the_memory_limit_and_finest_does_not(many, monkeypatch):
    monkeypatch.setenv("SKTBM_MEMORY_LIMIT_GIB", "0.008")
    with pytest.warns(ConvergenceWarning, match="memory limit.*finest"):
        model = fit(many[0])
    assert 150 < model.memberships_[0].shape[1] < 180
    assert fit(many[0], "finest").n_clusters_[0] >= 300


def test_finest_goes_past_the_elbow():
    positions = np.linspace(0, 1, 200)
    means = 20 * np.exp(-np.abs(positions[:, None] - positions) * 10)
    array = np.random.default_rng(0).poisson(means)
    readable, finest = fit(array), fit(array, ["finest", "auto"])
    assert finest.n_clusters_[0] > 2 * readable.n_clusters_[0]
    errors = [
        np.abs(
            model.expected(np.indices(array.shape).reshape(2, -1)) - means.ravel()
        ).mean()
        for model in (finest, readable)
    ]
    assert errors[0] < 0.6 * errors[1]


def test_the_linkage_holds_the_planted_hierarchy():
    labels = np.arange(240) // 20
    means = 0.02 + 0.5 * np.equal.outer(labels // 4, labels // 4)
    means += 2 * np.equal.outer(labels, labels)
    array = np.random.default_rng(0).poisson(means[..., None, None], (240, 240, 2, 2))
    model = fit(array, ["auto", "auto", None, "auto"])
    first, second, unclustered, single = model.linkage_
    assert (unclustered, single) == (None, None)
    assert_array_equal(first, second)
    assert is_valid_linkage(first)
    assert is_monotonic(first)
    families = fcluster(first, 3, "maxclust")[model.labels_]
    assert adjusted_rand_score(labels // 4, families) == 1


@pytest.mark.parametrize("seed", range(3))
def test_several_searches_find_the_planted_clusters(seed):
    X, labels = events((600, 300), (5, 5), 20_000, seed=seed)
    model = fit(X, shared_modes=None, n_init=3)
    assert adjusted_rand_score(labels[0], model.labels_) > 0.7


def test_an_unfitted_model_has_no_built_attributes():
    for name in "core_", "memberships_", "sparse_core_", "linkage_":
        assert not hasattr(TensorBlockModel(), name)
