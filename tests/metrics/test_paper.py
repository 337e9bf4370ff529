from itertools import combinations, permutations

import numpy as np
import pytest

from sktbm.metrics import cluster_balance, cluster_separation, misclassification_rate


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("n_true", [1, 2, 5])
@pytest.mark.parametrize("n_pred", [1, 3, 5])
def test_misclassification_rate_is_the_best_over_all_renamings(n_true, n_pred, seed):
    rng = np.random.default_rng(seed)
    true, pred = rng.integers(n_true, size=14), rng.integers(n_pred, size=14)
    best = min(np.mean(np.take(new, pred) != true) for new in permutations(range(5)))
    assert misclassification_rate(true, pred) == pytest.approx(best)
    assert misclassification_rate(pred, true) == pytest.approx(best)


def test_misclassification_rate_beats_greedy_matching():
    # Matching the largest overlap first gets 3 right, and the other matching 4.
    true, pred = [0, 0, 0, 0, 0, 1, 1], [0, 0, 0, 1, 1, 0, 0]
    assert misclassification_rate(true, pred) == 3 / 7


def test_misclassification_rate_of_singletons():
    labels = np.arange(2000)
    assert misclassification_rate(labels, labels[::-1]) == 0
    assert misclassification_rate(labels, labels // 2) == 0.5


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["b", "b", "a", "c"]),
        np.array([-1, -1, 10**15, 3]),
        np.array([0.5, 0.5, 1.5, 2.5]),
        [1, 1, "1", None],
        [(0, 1), (0, 1), (1, 0), (1, 1)],
    ],
)
def test_labels_of_any_type(labels):
    assert misclassification_rate(labels, [0, 0, 1, 2]) == 0
    assert cluster_balance(labels) == 0.75


@pytest.mark.parametrize(
    ("labels", "error", "message"),
    [
        ([], ValueError, "non-empty"),
        (np.zeros((2, 2)), ValueError, r"shape \(2, 2\)"),
        ([np.zeros(2), np.zeros(3)], TypeError, "several modes"),
        ("ab", TypeError, "got str"),
        ({0, 1}, TypeError, "got set"),
        (np.array([0, np.nan]), ValueError, "missing"),
        (["a", np.nan], ValueError, "missing"),
    ],
)
def test_bad_labels(labels, error, message):
    with pytest.raises(error, match=f"labels_pred .*{message}"):
        misclassification_rate([0, 1], labels)
    with pytest.raises(error, match=f"labels .*{message}"):
        cluster_balance(labels)


def test_missing_value_in_a_pandas_column():
    pd = pytest.importorskip("pandas")
    with pytest.raises(ValueError, match="missing"):
        cluster_balance(pd.Series(["a", None], dtype="string"))


def test_labels_of_different_lengths():
    with pytest.raises(ValueError, match="lengths are 2 and 3"):
        misclassification_rate([0, 1], [0, 1, 1])


@pytest.mark.parametrize("mode", [0, 1, 2, -1])
def test_separation_is_the_smallest_root_mean_square_difference(mode):
    core = np.random.default_rng(0).uniform(-1, 1, (4, 2, 5))
    expected = min(
        np.sqrt(np.mean((core.take(a, mode) - core.take(b, mode)) ** 2))
        for a, b in combinations(range(core.shape[mode]), 2)
    )
    assert cluster_separation(core, mode) == pytest.approx(expected)


@pytest.mark.parametrize("dtype", [bool, np.uint8, float])
def test_aggregation_erases_the_separation_of_the_parity_core(dtype):
    parity = (np.indices((2, 2, 2)).sum(axis=0) % 2).astype(dtype)
    assert cluster_separation(parity, 0) == 1
    assert cluster_separation(parity.mean(axis=2), 0) == 0


def test_separation_of_one_cluster_is_infinite():
    assert cluster_separation([[0.2, 0.7]], 0) == np.inf


@pytest.mark.parametrize(
    ("core", "mode", "error", "message"),
    [
        (np.eye(2), 2, ValueError, "mode must be"),
        ([1, 2], 0, ValueError, "at least two"),
        (np.ones((2, 0)), 0, ValueError, "none empty"),
        ([[1], [1, 2]], 0, ValueError, "core must be a dense array"),
        ([["a"]], 0, TypeError, "real numbers"),
        ([[np.inf]], 0, ValueError, "NaN or infinity"),
    ],
)
def test_bad_core(core, mode, error, message):
    with pytest.raises(error, match=message):
        cluster_separation(core, mode)


@pytest.mark.parametrize(
    ("sizes", "balance"), [([5], 1), ([3, 3], 1), ([1, 4, 7], 0.25)]
)
def test_balance(sizes, balance):
    assert cluster_balance(np.repeat(range(len(sizes)), sizes)) == balance
