"""The block model finds no clusters in noise, small clear ones, and ignores units."""

import tracemalloc

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from sktbm import TensorBlockModel
from sktbm.io import from_layers
from tests.noise import KINDS

GROUPS = np.arange(60) // 20


def fit(X, n_clusters="auto", **options):
    options = {"shared_modes": (0, 1), "random_state": 0, **options}
    return TensorBlockModel(n_clusters, **options).fit(X)


def layers(n_layers=3, inside=0.4, outside=0.05, seed=0):
    chances = np.where(np.equal.outer(GROUPS, GROUPS), inside, outside)
    upper = np.triu(np.random.default_rng(seed).random((n_layers, 60, 60)) < chances, 1)
    return 1.0 * (upper | upper.transpose(0, 2, 1)).transpose(1, 2, 0)


def weighted(seed=0):
    weights = np.random.default_rng(seed).lognormal(0, 2, (60, 60, 3))
    return layers(seed=seed) * (weights + weights.transpose(1, 0, 2))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_noise_gets_one_cluster(kind, seed):
    X, shared = KINDS[kind](np.random.default_rng(seed))
    assert fit(X, shared_modes=shared).n_clusters_[0] == 1


def test_signed_noise_is_judged_by_the_variance_between_its_signs():
    for seed in range(20):
        X, _ = KINDS["normal values"](np.random.default_rng(seed))
        assert TensorBlockModel(random_state=seed).fit(X).n_clusters_ == (1, 1, 1)


@pytest.mark.parametrize("n_copies", [3, 20])
def test_copies_of_a_layer_count_once(n_copies):
    model = fit(np.tile(layers(1, inside=0.5), n_copies))
    assert adjusted_rand_score(GROUPS, model.labels_) == 1
    assert model.dispersion_ == pytest.approx(2 * n_copies, rel=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_the_diagonal_changes_no_label(seed):
    array = layers(inside=0.15, seed=seed)
    looped = array.copy()
    looped[range(60), range(60)] = np.random.default_rng(seed).poisson(9, (60, 3))
    plain, model = fit(array), fit(looped)
    assert_array_equal(model.labels_, plain.labels_)
    cells = np.indices(array.shape).reshape(3, -1)
    assert model.expected(cells).sum() == pytest.approx(looped.sum(), rel=0.02)


def test_a_node_with_only_a_loop_keeps_its_weight():
    array = np.pad(layers(inside=0.8), [(0, 1), (0, 1), (0, 0)])
    array[60, 60] = 1
    model = fit(array)
    assert_allclose(model.memberships_[0][60], 1 / 3)
    fitted = model.expected(np.indices(array.shape).reshape(3, -1)).reshape(array.shape)
    assert fitted[60].sum() == pytest.approx(3)


@pytest.mark.parametrize(
    ("graph", "count"),
    [
        (nx.caveman_graph(12, 5), 12),
        (nx.caveman_graph(40, 6), 40),
        (nx.caveman_graph(3, 4), 3),
        (nx.ring_of_cliques(16, 8), 16),
        (nx.ring_of_cliques(30, 6), 30),
        (nx.barbell_graph(5, 0), 2),
        (nx.complete_graph(12), 1),
    ],
)
@pytest.mark.parametrize("weight", [1, 1000])
def test_small_clear_clusters(graph, count, weight):
    for X in from_layers([graph])[0], nx.to_numpy_array(graph):
        assert fit(weight * X).n_clusters_[0] == count


@pytest.mark.parametrize("scale", [1e-290, 1e-4, 0.37, 3, 1e290])
@pytest.mark.parametrize(
    "array", [weighted(), np.ceil(weighted(1)), layers(inside=0.17)]
)
def test_the_unit_changes_no_label(array, scale):
    plain, scaled = fit(array), fit(array * scale)
    assert adjusted_rand_score(plain.labels_, scaled.labels_) == 1
    new = np.roll(array, 1, axis=2)
    assert_allclose(
        scaled.score_samples(new * scale), plain.score_samples(new), atol=1e-6
    )


@pytest.mark.parametrize("n_clusters", [(3, 3, None), "auto"])
@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_a_layer_of_noise_in_another_unit(n_clusters, unit):
    model = fit(np.dstack([layers(), unit * layers(1, 0.2, 0.2, seed=5)]), n_clusters)
    assert model.counts_ == "events"
    assert adjusted_rand_score(GROUPS, model.labels_) == 1


def test_log_keeps_its_formula_and_scaled_log_has_its_own():
    array = np.array([[0.5, 4.0], [4.0, 0.5]])
    for counts, terms in [
        ("log", [0.5, 1 + np.log(4)]),
        ("scaled_log", [1, 1 + np.log(8)]),
    ]:
        model = fit(array, 1, counts=counts, shared_modes=None)
        assert model.counts_ == counts
        assert_allclose(model.core_, np.mean(terms))


@pytest.mark.parametrize("counts", ["auto", "raw", "log", "binary"])
@pytest.mark.parametrize("extremes", [[1], [1, 1, 1], [1, 1e-320]])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_largest_float_gives_a_finite_fit_or_a_refusal(counts, extremes):
    array = layers()
    array[0, 2 : 2 + len(extremes), 1] = np.where(
        np.equal(extremes, 1), np.finfo(float).max, extremes
    )
    try:
        model = fit(array, 3, counts=counts, shared_modes=None)
    except ValueError as error:
        assert counts == "raw" and "Scale them down" in str(error)  # noqa: PT017, PT018
    else:
        assert np.isfinite(
            [model.dispersion_, model.lower_bound_, model.core_.max()]
        ).all()


def test_chosen_counts_keep_the_memory_limit_or_refuse(monkeypatch):
    array = 3 * np.kron(np.eye(8), np.ones((5, 5)))
    padded = sp.coo_array((array[array > 0], array.nonzero()), shape=(20_000, 40))
    fit(padded, shared_modes=None)
    monkeypatch.setenv("SKTBM_MEMORY_LIMIT_GIB", str(2 / 1024))
    tracemalloc.start()
    fit(padded, shared_modes=None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 2**20
    with pytest.raises(ValueError, match="SKTBM_MEMORY_LIMIT_GIB"):
        fit(np.tile(array, (500, 1)), shared_modes=None)
