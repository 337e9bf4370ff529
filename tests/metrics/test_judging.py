"""The scores that say how good a block model's fit is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

from sktbm import Aggregator, HollowSVD, TensorBlockModel
from sktbm._algorithms.thinning import thinned
from sktbm._tensor import as_tensor
from sktbm.datasets import make_tensor_block_model
from sktbm.metrics import likelihood_scorer, stability


def sample(count, shape=(120, 60, 12), rho=0.2, seed=0):
    core = np.random.default_rng(seed).random((count, count, 3)) ** 4
    X, labels = make_tensor_block_model(
        shape, core, rho, distribution="poisson", random_state=seed
    )
    return X.todense(), labels[0]


def fit(X, n_clusters="auto", **options):
    return TensorBlockModel(n_clusters, random_state=0, **options).fit(X)


def dense_log_lifts(model, train, new):
    members = [np.eye(z.max() + 1)[z] for z in model.mode_labels_]
    shares = np.einsum("ijk,ia,jb,kc->abc", train, *members) / train.sum()
    a, b, c = (shares.sum(axis=axes) for axes in [(1, 2), (0, 2), (0, 1)])
    lifts = np.einsum(
        "abc,jb,kc->ajk",
        shares / (np.einsum("a,b,c->abc", a, b, c) + 1e-300),
        *members[1:],
    )
    unseen = train.sum(axis=(0, 2)) == 0
    lifts[:, unseen] = (shares.sum(axis=1) / np.outer(a, c) @ members[2].T)[:, None]
    lifts += model._lifts().smoothing * (1 - lifts)
    weights = new / np.exp(np.log(train[train > 0]).mean())
    given = np.einsum("ijk,ajk->ia", weights, np.log(lifts))
    return logsumexp(given, b=members[0].mean(axis=0), axis=1), weights.sum(axis=(1, 2))


@pytest.mark.parametrize(
    "options", [{}, {"counts": "binary"}, {"degree_correction": False}]
)
@pytest.mark.parametrize("n_clusters", [3, (3, 4, None)])
def test_scores_equal_the_dense_formula(n_clusters, options):
    array, _ = sample(3, rho=0.5)
    array[:80, :2] = 0
    train = array[:80]
    model = fit(train, n_clusters, **options)
    totals, n_events = dense_log_lifts(model, train, array)
    assert_allclose(model.score_samples(array), totals / n_events)
    assert likelihood_scorer(model, array) == pytest.approx(
        totals.sum() / n_events.sum()
    )


def test_usual_unusual_and_empty_slices():
    train = np.kron(np.eye(2), np.ones((20, 20)))
    new = np.array([2 * train[0], np.ones(40), np.zeros(40)])
    usual, unusual, empty = fit(train, 2).score_samples(new)
    assert 0.6 < usual < np.log(2)
    assert -np.inf < unusual < -1
    assert empty == 0
    assert_allclose(fit(train, 1).score_samples(new), 0, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:Found . cluster")
def test_a_search_prefers_the_planted_count_to_every_smaller_one(seed):
    search = GridSearchCV(
        TensorBlockModel(random_state=0),
        {"n_clusters": range(1, 7)},
        scoring=likelihood_scorer,
        cv=KFold(3, shuffle=True, random_state=0),
    )
    assert search.fit(sample(6, seed=seed)[0]).best_params_ == {"n_clusters": 6}


def test_the_scorer_takes_a_pipeline():
    array, _ = sample(3)
    pipeline = make_pipeline(Aggregator(), TensorBlockModel(3, random_state=0)).fit(
        array
    )
    summed = array.sum(axis=2)
    assert (
        likelihood_scorer(pipeline, array)
        == likelihood_scorer(fit(summed, 3), summed)
        > 0
    )
    with pytest.raises(TypeError, match="ends in one; got HollowSVD"):
        likelihood_scorer(HollowSVD().fit(array), array)


def test_signed_data_has_no_lift():
    array, _ = sample(2)
    signed = array * np.where(np.arange(12) % 2, 1, -1)
    for train, new in (array, signed), (signed, array):
        with pytest.raises(ValueError, match="Negative values"):
            fit(train, 2).score_samples(new)


def test_memberships_feed_a_classifier():
    array, labels = sample(4, rho=0.5)
    pipeline = make_pipeline(TensorBlockModel(random_state=0), LogisticRegression())
    pipeline.set_output(transform="pandas").fit(array[:80], labels[:80])
    assert pipeline.score(array[80:], labels[80:]) == 1
    features = pipeline[0].transform(array[:80])
    assert list(features) == [f"tensorblockmodel{c}" for c in range(4)]
    assert_allclose(features, pipeline[0].memberships_[0])


def test_stability_tells_clear_clusters_from_forced_ones():
    array, _ = sample(3, rho=1)
    array[0] = 0
    array[0, 0, 0] = 1
    clear, forced = (
        stability(fit(array, [k, 3, 3]), array, random_state=0) for k in (3, 8)
    )
    assert_array_equal(clear[1:], 1)
    assert forced.mean() < 0.8


def test_stability_is_seeded_and_keeps_unclustered_modes():
    array, _ = sample(3, rho=0.05)
    model = fit(array, [3, 3, None])
    runs = (
        stability(model, array, n_resamples=3, n_jobs=n, random_state=1) for n in (1, 2)
    )
    assert_array_equal(*runs)
    with pytest.raises(ValueError, match="training tensor"):
        stability(model, array[1:])
    with pytest.raises(TypeError, match="got HollowSVD"):
        stability(HollowSVD(), array)


def test_mirrored_cells_are_resampled_together():
    part = thinned(as_tensor(np.ones((40, 40, 5))), 0.8, [(0, 1), (2,)], seed=3)
    assert part.is_symmetric((0, 1))
    assert part.n_entries == pytest.approx(0.8 * 8000, rel=0.03)
