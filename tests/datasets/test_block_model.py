import tracemalloc

import numpy as np
import pytest
import sparse
from numpy.testing import assert_array_equal

from sktbm.datasets import make_tensor_block_model

DISTRIBUTIONS = ["bernoulli", "binomial", "poisson", "skellam", "signed"]


def make(**changes):
    arguments = {
        "shape": (10, 10, 7),
        "core": np.ones((2, 2, 3)),
        "rho": 0.3,
        "random_state": 0,
    }
    return make_tensor_block_model(**arguments | changes)


def assert_canonical(X):
    assert isinstance(X, sparse.COO)
    assert X.coords.dtype == X.data.dtype == np.int64
    assert X.data.all()
    cells = X.coords.T
    assert np.all((cells >= 0) & (cells < X.shape))
    listed = list(map(tuple, cells.tolist()))
    assert listed == sorted(set(listed))


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("activity", [None, [np.arange(10), None, np.arange(7) / 9]])
def test_output_is_canonical(distribution, activity):
    X, labels = make(distribution=distribution, activity=activity)
    assert_canonical(X)
    assert X.nnz > 0
    assert X.shape == tuple(map(len, labels)) == (10, 10, 7)


def test_slabs_join_in_order():
    X, _ = make(shape=(101, 60, 60), rho=0.25)
    assert X.nnz > 80_000
    assert_canonical(X)


@pytest.mark.parametrize(
    "changes",
    [
        {"rho": 0},
        {"rho": 1e-320},
        {"core": np.zeros((2, 2, 3))},
        {"activity": [np.zeros(10), None, None]},
    ],
)
def test_empty_tensor(changes):
    X, _ = make(**changes)
    assert_canonical(X)
    assert X.nnz == 0


def test_shape_with_more_cells_than_64_bits_count():
    core = np.zeros((2,) * 5)
    core[0, 1, 0, 1, 0] = 32
    X, labels = make(shape=(10**5,) * 5, core=core, rho=1e-21)
    assert_canonical(X)
    assert X.nnz == pytest.approx(10_000, abs=500)
    for mode, indices in enumerate(X.coords):
        assert set(labels[mode][indices]) == {mode % 2}
        assert indices.mean() == pytest.approx(50_000, rel=0.03)


def test_core_with_many_blocks():
    core = np.random.default_rng(0).random((20,) * 4) < 0.5
    X, labels = make(shape=(100,) * 4, core=core, rho=1e-3)
    assert core[tuple(z[i] for z, i in zip(labels, X.coords, strict=True))].all()
    assert X.nnz == pytest.approx(1e5 * core.mean(), rel=0.02)


@pytest.mark.parametrize(("tail", "rho"), [(None, 1e-4), (0.7, 1e-9)])
def test_memory_follows_the_entries(tail, rho):
    rng = np.random.default_rng(0)
    activity = tail and [1 + rng.pareto(tail, 2000) for _ in range(3)]
    tracemalloc.start()
    try:
        X, _ = make(shape=(2000,) * 3, rho=rho, activity=activity)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 3 * X.nbytes


def test_default_clusters_are_equal_and_shuffled():
    _, labels = make(shape=(100, 100, 7))
    assert [np.bincount(z).tolist() for z in labels] == [[50, 50], [50, 50], [3, 2, 2]]
    assert np.any(np.diff(labels[0]) < 0)
    assert np.any(labels[0] != labels[1])


@pytest.mark.parametrize(
    ("shares", "sizes"),
    [
        ([0.2, 0.3, 0.5], [1, 2, 4]),
        ([4, 1, 2], [4, 1, 2]),
        ([0.5, 0.01, 0.49], [4, 0, 3]),
        ([0, 1, 0], [0, 7, 0]),
    ],
)
def test_proportions_round_by_largest_remainder(shares, sizes):
    X, labels = make(
        rho=0.4, proportions=[None, None, shares], activity=[None, None, np.ones(7)]
    )
    assert_array_equal(np.bincount(labels[2], minlength=3), sizes)
    assert X.density == pytest.approx(0.4, abs=0.08)


@pytest.mark.parametrize("shared_modes", [(0, 1), [(1, -3)]])
@pytest.mark.parametrize("first", [None, [1, 4]])
def test_shared_modes_share_labels_but_not_entries(shared_modes, first):
    X, labels = make(shared_modes=shared_modes, proportions=[first, [0.2, 0.8], None])
    assert_array_equal(labels[0], labels[1])
    assert not np.shares_memory(labels[0], labels[1])
    assert_array_equal(np.bincount(labels[0]), [2, 8])
    assert np.any(X.todense() != X.todense().swapaxes(0, 1))


@pytest.mark.parametrize("source", [int, np.random.RandomState, np.random.default_rng])
def test_seed_fixes_the_draw(source):
    first, again, other = (make(random_state=source(seed))[0] for seed in (1, 1, 2))
    assert_array_equal(first.coords, again.coords)
    assert not np.array_equal(first.coords, other.coords)


@pytest.mark.parametrize(
    "state", [None, np.random.RandomState(0), np.random.default_rng(0)]
)
def test_random_state_advances(state):
    first, second = (make(random_state=state)[0] for _ in range(2))
    assert not np.array_equal(first.coords, second.coords)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_arguments_are_not_written_to(distribution):
    core, shares, weights = np.ones((2, 2, 3)), np.array([1.0, 3.0]), np.arange(10.0)
    for array in (core, shares, weights):
        array.flags.writeable = False
    proportions, activity = [shares, None, None], [weights, [1] * 10, None]
    make(
        core=core, distribution=distribution, proportions=proportions, activity=activity
    )
    assert isinstance(activity[1], list)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"shape": 10}, TypeError, "shape must list"),
        ({"shape": (10,)}, ValueError, "two or more modes"),
        ({"shape": (10, 0, 7)}, ValueError, "Each size in shape"),
        ({"shape": (10, 1e3, 7)}, TypeError, "Each size in shape"),
        ({"shape": (10, 10, 2)}, ValueError, "3 clusters in mode 2"),
        ({"shape": (10**12,) * 3}, ValueError, "Labelling shape.*memory"),
        ({"shape": (10**5,) * 3}, ValueError, "entries would need.*Lower rho"),
        ({"shape": (10**5,) * 3, "rho": 1}, ValueError, "would need.*Lower rho"),
        ({"core": np.ones((2, 2))}, ValueError, "one axis for each"),
        ({"core": [[1], [1, 2]]}, ValueError, "core must be a dense, rectangular"),
        ({"core": [[["a"]]]}, TypeError, "core must be.*real numbers"),
        ({"core": [[[np.nan]]]}, ValueError, "core holds NaN"),
        ({"core": [[[-1]]]}, ValueError, "negative.*skellam"),
        ({"rho": -1}, ValueError, "rho must be"),
        ({"rho": np.inf}, ValueError, "must be finite"),
        ({"rho": 1.01}, ValueError, "at most 1. Lower rho"),
        ({"rho": 2, "activity": [None] * 3}, ValueError, "at most 1"),
        ({"rho": 11, "distribution": "binomial"}, ValueError, "raise n_trials"),
        ({"rho": 1e19, "distribution": "poisson"}, ValueError, "too large to draw"),
        ({"distribution": "normal"}, ValueError, "distribution must be one of"),
        ({"n_trials": 0}, ValueError, "n_trials must be"),
        ({"shared_modes": (0, 2)}, ValueError, "sizes.*differ"),
        ({"shared_modes": (0, 2), "shape": (7,) * 3}, ValueError, "one length"),
        (
            {"shared_modes": (0, 1), "proportions": [[1, 2], [2, 1], None]},
            ValueError,
            "proportions differ",
        ),
        ({"proportions": [0.5, 0.5]}, ValueError, "for each of the 3 modes"),
        ({"proportions": [None, None, [1, 1]]}, ValueError, "one number per cluster"),
        ({"proportions": [[0, 0], None, None]}, ValueError, "all zeros"),
        ({"activity": 2.0}, TypeError, "activity must hold"),
        ({"activity": [[1], None, None]}, ValueError, "one number per index"),
        ({"activity": [[-1] * 10, None, None]}, ValueError, "non-negative"),
        ({"activity": [[1e200] * 10] * 2 + [None]}, ValueError, "too large to draw"),
        ({"random_state": "seed"}, TypeError, "random_state must be"),
        ({"random_state": -1}, ValueError, "random_state must be"),
    ],
)
def test_bad_arguments(changes, error, message):
    with pytest.raises(error, match=message):
        make(**changes)
