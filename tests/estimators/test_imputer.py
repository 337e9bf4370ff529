"""`TensorImputer` fills the gaps with what the observed cells suggest, and no more."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_mutual_info_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sktbm import HollowSVD, TensorBlockModel, TensorImputer
from sktbm._tensor import as_tensor
from sktbm._tensor.export import make_coo
from sktbm._tensor.khatri_rao import cp_values, khatri_rao_sums
from tests.estimators.catalogue import CLUSTERERS, each_estimator, make
from tests.panels import staggered


def impute(X, **options):
    return TensorImputer(**{"random_state": 0} | options).fit_transform(X)


def with_gaps(array, seed=0, share=0.3):
    is_gap = np.random.default_rng(seed).random(array.shape) < share
    return np.where(is_gap, np.nan, array), is_gap


def test_the_passes_equal_the_dense_formulas():
    rng = np.random.default_rng(0)
    array = rng.poisson(0.7, (5, 6, 7)).astype(float)
    factors, tensor = [rng.random((n, 3)) for n in array.shape], as_tensor(array)
    means = np.einsum("ir,jr,kr->ijk", *factors)
    assert_allclose(cp_values(tensor, factors), means[array > 0])
    for relative, terms in (False, array), (True, array / means):
        expected = np.einsum("ijk,ir,kr->jr", terms, factors[0], factors[2])
        assert_allclose(khatri_rao_sums(tensor, factors, 1, relative), expected)


def test_a_staggered_panel_is_clustered_by_its_groups_and_not_its_waves():
    scores = []
    for seed in range(3):
        X, groups, waves = staggered(seed)
        model = TensorBlockModel((3, "auto", "auto"), random_state=seed)
        found = model.fit_predict(impute(X, random_state=seed))
        scores.append([adjusted_mutual_info_score(z, found) for z in (groups, waves)])
    with_groups, with_waves = np.mean(scores, axis=0)
    assert with_groups > 0.58
    assert with_waves < 0.05


DRAWS = {
    "counts": lambda rng, means: rng.poisson(means),
    "sparse counts": lambda rng, means: rng.poisson(means / 20),
    "bursts": lambda rng, means: rng.poisson(rng.gamma(0.5, 20 * means)),
    "yes or no": lambda rng, means: rng.random(means.shape) < means / 4,
    "amounts": lambda rng, means: rng.poisson(means) * rng.lognormal(3, 1, means.shape),
    "ratings": lambda rng, means: 1 + rng.binomial(4, means / 4),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", DRAWS)
def test_the_gaps_look_like_the_cells_that_they_hide(kind, seed):
    rng = np.random.default_rng(seed)
    means = np.einsum("i,j,k->ijk", *(rng.uniform(0.3, 1.5, n) for n in (80, 40, 30)))
    array = 1.0 * DRAWS[kind](rng, means)
    X, is_gap = with_gaps(array)
    filled = impute(X, n_components=3)
    assert_array_equal(filled[~is_gap], array[~is_gap])
    assert np.isin(filled, array).all()
    for statistic in np.mean, np.std, np.count_nonzero:
        assert statistic(filled[is_gap]) == pytest.approx(
            statistic(array[is_gap]), 0.15
        )
    for is_part in is_gap & (means > 1), is_gap & (means < 0.5):
        assert filled[is_part].mean() == pytest.approx(array[is_part].mean(), 0.25)


def test_a_slice_is_filled_alike_in_any_batch_and_along_any_mode():
    X, _, _ = staggered(0)
    imputer = TensorImputer(random_state=0).fit(X[:200])
    whole = imputer.transform(X)
    assert_array_equal(imputer.transform(X[:200]), impute(X[:200]))
    assert_array_equal(imputer.transform(X[::-7]), whole[::-7])
    assert_array_equal(imputer.transform(X[250:251]), whole[250:251])
    moved = np.moveaxis(X, 0, 2)
    imputer = TensorImputer(mode=-1, n_jobs=2, random_state=0).fit(moved)
    assert_array_equal(
        imputer.transform(moved[..., 5:9]), imputer.transform(moved)[..., 5:9]
    )


@pytest.mark.parametrize(
    "convert",
    [
        np.ma.masked_invalid,
        lambda X: np.ma.array(np.nan_to_num(X, nan=99).astype(int), mask=np.isnan(X)),
        sparse.COO.from_numpy,
        sp.csr_array,
        pd.DataFrame,
        lambda X: pd.DataFrame(X).astype("Int64"),
        lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
        lambda X: np.where(np.isnan(X), None, X).tolist(),
    ],
)
def test_every_way_to_mark_a_gap_gives_the_same(convert):
    X, _ = with_gaps(np.random.default_rng(0).poisson(1, (30, 8)))
    given = convert(X.copy())
    found = impute(given)
    assert_array_equal(
        found.todense() if hasattr(found, "todense") else found, impute(X)
    )
    with pytest.raises(ValueError, match=r"TensorImputer.*zeros assumes"):
        HollowSVD().fit(given)


def test_nothing_observed_and_nothing_missing():
    array = np.random.default_rng(0).poisson(3, (40, 30, 20))
    assert_array_equal(impute(array), array)
    X = array.astype(float)
    X[0], X[:, 1] = np.nan, np.nan
    filled = impute(X)
    assert (filled[0].mean(), filled[:, 1].mean()) == pytest.approx((3, 3), rel=0.15)
    assert_array_equal(impute(np.full((3, 4), np.nan)), 0)
    X[:15] = np.nan
    with pytest.warns(UserWarning, match="15 slices of X have no observed cell"):
        impute(X)


def test_a_vast_shape_costs_nothing():
    X = sparse.COO.from_numpy(staggered(0)[0])
    vast = make_coo(X.coords * 2**50, X.data, (2**62,) * 3)
    filled = impute(vast)
    assert np.isfinite(filled.data).all()
    assert filled.nnz > np.isfinite(X.data).sum()


def test_what_cannot_be_filled_is_refused():
    with pytest.raises(ValueError, match="Negative values"):
        impute([[1, -1], [np.nan, 2]])
    with pytest.raises(ValueError, match="as NaN entries"):
        impute(sparse.COO.from_numpy(np.eye(3), fill_value=np.nan))
    with pytest.raises(TypeError, match=r"lazy.*compute"):
        impute(da.ones((4, 4)).map_blocks(sparse.COO))


@each_estimator
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_in_a_pipeline_and_a_search_before_every_estimator(kind, easy):
    X, _ = with_gaps(easy[0].todense())
    pipeline = make_pipeline(TensorImputer(random_state=0), make(kind))
    if kind not in CLUSTERERS:
        assert np.isfinite(pipeline.fit_transform(X)).all()
        return
    search = GridSearchCV(pipeline, {"tensorimputer__n_components": [1, 4]}, cv=2)
    assert search.fit(X).best_params_ == {"tensorimputer__n_components": 4}
    assert adjusted_mutual_info_score(easy[1], search.predict(X)) == 1
