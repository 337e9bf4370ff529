"""Awkward input gives the clean result, and hopeless input a warning."""

import numpy as np
import pytest
import scipy.sparse as sp
import sparse
from numpy.testing import assert_allclose, assert_array_equal

from sktbm import HSC, AggregateSVD, GramEmbedding, HollowSVD, VanillaSVD
from sktbm._tensor.export import make_coo
from tests.estimators.catalogue import (
    each_clusterer,
    each_estimator,
    each_paper_clusterer,
    make,
    output,
)
from tests.reference import accuracy


def untidy(X):
    """Shuffle, split every entry in two and store zeros, under false promises."""
    coords = np.hstack([X.coords, X.coords, X.coords[:, :9] // 2])
    values = np.concatenate([3 * X.data, -2 * X.data, np.zeros(9)])
    order = np.random.default_rng(0).permutation(len(values))
    return make_coo(coords[:, order], values[order], X.shape)


def read_only(X):
    X = X.copy()
    X.coords.flags.writeable = X.data.flags.writeable = False
    return X


FORMS = {
    "untidy": untidy,
    "read-only": read_only,
    "narrow": lambda X: make_coo(X.coords.astype("u1"), X.data.astype("u1"), X.shape),
    "bool": lambda X: make_coo(X.coords, X.data.astype(bool), X.shape),
    "half": lambda X: X.todense().astype(np.float16),
    "big-endian": lambda X: X.todense().astype(">i4"),
    "lists": lambda X: X.todense().tolist(),
    "scipy": lambda X: sp.coo_array((X.data, X.coords), X.shape),
    "dok": lambda X: sparse.DOK.from_coo(X),
    "gcxs": lambda X: sparse.GCXS.from_coo(X),
}


@each_estimator
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_result(kind, form, easy):
    X, _ = easy
    other = FORMS[form](X)
    expected = output(make(kind).fit(X), X)
    assert_array_equal(output(make(kind, n_jobs=2).fit(other), other), expected)


@each_paper_clusterer
@pytest.mark.parametrize("scale", [1e-300, 1e-40, 0.1, 255, 1e50, 1e300])
def test_scale_does_not_matter(kind, scale, easy):
    array = easy[0].todense()
    plain, scaled = make(kind).fit(array[:40]), make(kind).fit(array[:40] * scale)
    assert_array_equal(scaled.predict(array * scale), plain.predict(array))
    assert scaled.score(array * scale) == pytest.approx(plain.score(array))


@pytest.mark.parametrize("scale", [1e-70, 1e70])
def test_attributes_and_thresholds_are_in_the_units_of_the_data(scale, easy):
    array = easy[0].todense()
    plain = make(HollowSVD, trim_threshold=350).fit(array)
    scaled = make(HollowSVD, trim_threshold=350 * scale**2).fit(array * scale)
    assert plain.trimmed_.any()
    assert_array_equal(scaled.trimmed_, plain.trimmed_)
    assert_allclose(scaled.eigenvalues_, plain.eigenvalues_ * scale**2)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_an_embedding_outside_float64_is_refused(scale, easy):
    array = easy[0].todense()
    with pytest.raises(ValueError, match="Rescale X"):
        GramEmbedding().fit(array * scale)
    step = GramEmbedding(normalize=True)
    assert_allclose(
        step.fit_transform(array * scale), step.fit_transform(array), atol=1e-9
    )


@each_clusterer
@pytest.mark.parametrize("axis", [1, 2, 3])
def test_a_mode_of_size_one_changes_nothing(kind, axis, easy):
    X, labels = easy
    array = np.expand_dims(X.todense(), axis)
    assert accuracy(labels, make(kind).fit_predict(array)) == 1


@each_clusterer
@pytest.mark.parametrize("n_empty", [3, 60, 200])
def test_empty_slices_leave_the_others_alone(kind, n_empty, easy):
    X, labels = easy
    padded = make_coo(X.coords, X.data, tuple(size + n_empty for size in X.shape))
    model = make(kind).fit(padded)
    assert accuracy(labels, model.labels_[:60]) == 1


@each_clusterer
def test_a_shape_beyond_2_to_the_63(kind, easy):
    X, labels = easy
    coords = np.vstack([X.coords, np.full((4, X.nnz), 9999)])
    vast = make_coo(coords, X.data, (*X.shape, *[10_000] * 4))
    model = make(kind).fit(vast)
    assert accuracy(labels, model.labels_) == 1
    assert_array_equal(model.predict(vast), model.labels_)


@pytest.mark.parametrize("kind", [HollowSVD, VanillaSVD, AggregateSVD])
def test_other_modes_may_be_vast(kind, easy):
    X, labels = easy
    vast = make_coo(X.coords * [[1], [2**55], [2**55]], X.data, (60, 2**62, 2**62))
    assert accuracy(labels, make(kind).fit_predict(vast)) == 1


@each_clusterer
@pytest.mark.parametrize(
    ("X", "message"),
    [
        (np.zeros((5, 4, 3)), "all zeros"),
        (np.eye(6).reshape(6, 6, 1), "share a column.*aggregat"),
    ],
)
@pytest.mark.filterwarnings("ignore:Found . cluster")
def test_hopeless_input_gets_labels_and_a_warning(kind, X, message):
    with pytest.warns(UserWarning, match=message):
        model = make(kind).fit(X)
    assert_array_equal(np.unique(model.labels_), range(model.labels_.max() + 1))
    assert_array_equal(model.predict(X), model.labels_)
    assert model.score(X) == 0


@pytest.mark.filterwarnings("ignore:Found . cluster")
def test_signs_that_cancel_in_the_aggregate_are_named():
    with pytest.warns(UserWarning, match="cancel in the aggregate"):
        AggregateSVD().fit(np.ones((3, 3, 2)) * [1, -1])


@pytest.mark.parametrize("kind", [VanillaSVD, AggregateSVD, HSC])
def test_fewer_distinct_rows_than_clusters(kind):
    with pytest.warns(UserWarning, match="Found 2 cluster.*distinct rows"):
        labels = make(kind, n_clusters=3).fit_predict([[1, 2, 0], [0, 1, 2]] * 4)
    assert_array_equal(labels, [0, 1] * 4)


@each_paper_clusterer
def test_as_many_clusters_as_samples(kind):
    array = np.random.default_rng(0).random((6, 7, 8))
    assert sorted(make(kind, n_clusters=6).fit_predict(array)) == list(range(6))


@each_clusterer
def test_identical_disconnected_components(kind):
    block = np.random.default_rng(0).random((90, 30)) < 0.5
    labels = make(kind, n_clusters=3).fit_predict(np.kron(np.eye(3), block))
    assert accuracy(np.repeat(range(3), 90), labels) == 1
