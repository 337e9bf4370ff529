"""Small tables, whose rows are the observations."""

import numpy as np
import pandas as pd
import pytest
import sparse
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score, roc_auc_score

from sktbm import TableBlockModel, TensorBlockModel
from sktbm.datasets import make_tensor_block_model
from tests.tables import sweep
from tests.tables.sweep import Recipe


@pytest.mark.parametrize("is_planted", [True, False])
def test_a_slice_of_the_sweep(is_planted):
    trials = [sweep.trial(seed, is_planted) for seed in range(500, 540)]
    wrong = [recipe for recipe, is_wrong in trials if is_wrong]
    assert len(wrong) <= 3, wrong


@pytest.mark.parametrize("n_rows", [3000, 10_000, 30_000, 300_000])
@pytest.mark.parametrize("purity", [0.8, 0.9, 1])
def test_more_rows_or_a_stronger_pattern_lose_no_groups(n_rows, purity):
    recipe = Recipe(n_rows, 300, 4, 4, purity)
    frame = sweep.events(np.random.default_rng(n_rows), recipe)
    assert sweep.agreement(frame, {}, recipe, 0) > 0.95


@pytest.mark.parametrize("correlation", [0.3, 0.9, 0.99, 0.999])
def test_correlated_numbers_have_clusters(correlation):
    covariance = [[1, correlation], [correlation, 1]]
    numbers = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 50_000)
    model = TableBlockModel(random_state=0).fit(pd.DataFrame(numbers, columns=[*"xy"]))
    assert min(model.n_clusters_.values()) > 1


@pytest.mark.parametrize("seed", range(500, 512))
def test_counted_rows_give_the_clusters_of_the_rows_written_out(seed):
    frame = sweep.draw(seed, True)[0].drop(columns="weight", errors="ignore")
    counted = frame.value_counts().reset_index()
    model = TableBlockModel(list(frame), random_state=seed)
    expected = model.fit_transform(frame)
    found = (
        model.set_params(values="count").fit(counted).transform(frame.assign(count=1))
    )
    for ours, theirs in zip(found.T, expected.T, strict=True):
        assert adjusted_rand_score(ours, theirs) == 1


@pytest.mark.parametrize("seed", range(3))
def test_rows_outside_an_agents_channel_surprise(seed):
    rng = np.random.default_rng(seed)
    frame = sweep.events(rng, Recipe(30_000, 200, 8, 8, 0.97))
    later = sweep.events(rng, Recipe(3000, 200, 8, 8, 0.9))
    surprises = TableBlockModel(random_state=seed).fit(frame).explain(later)["surprise"]
    assert roc_auc_score(later["user"] % 8 != later["item"], surprises) > 0.99


@pytest.mark.parametrize("layers", [None, "auto"])
@pytest.mark.parametrize("seed", range(3))
def test_empty_slices_change_nothing(seed, layers):
    core = np.dstack([0.1 + np.eye(3), 1.1 - np.eye(3)])
    X, _ = make_tensor_block_model(
        (90, 90, 6), core, 0.2, shared_modes=(0, 1), random_state=seed
    )
    spread = sparse.COO(X.coords * [[2], [2], [1000]], X.data, (180, 180, 10_000))
    model = TensorBlockModel(["auto", "auto", layers], shared_modes=(0, 1))
    expected = model.set_params(random_state=seed).fit_predict(X)
    assert_array_equal(model.fit_predict(spread)[::2], expected)
    assert_array_equal(model.predict(spread)[::2], expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [40, 90])
@pytest.mark.parametrize("spread", [1, 2, 3])
def test_whole_amounts_in_a_sparse_matrix_are_not_taken_for_rows(spread, size, seed):
    rng, truth = np.random.default_rng(seed), np.arange(size) % 3
    is_filled = rng.random((size, size)) < 0.05 + 0.6 * np.equal.outer(truth, truth)
    X = is_filled * np.ceil(rng.lognormal(2, spread, is_filled.shape))
    found = TensorBlockModel(random_state=seed).fit_predict(X)
    assert adjusted_rand_score(truth, found) > 0.9
