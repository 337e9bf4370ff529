"""The estimators against the paper's formulas, written out densely."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import KMeans
from sklearn.pipeline import make_pipeline

from sktbm import (
    HSC,
    AggregateSVD,
    Aggregator,
    GramEmbedding,
    HollowSVD,
    Trimmer,
    VanillaSVD,
)
from tests import reference
from tests.estimators.catalogue import each_paper_clusterer, make
from tests.reference import assert_same_geometry, leading, unfolding

SHAPES = [(12, 15), (9, 8, 10), (7, 6, 8, 6), (230, 210)]
each_case = pytest.mark.parametrize(
    ("shape", "mode"), [(s, mode) for s in SHAPES for mode in range(-1, len(s))]
)


@each_case
def test_hollow_svd(shape, mode):
    array = reference.random_tensor(shape, 1)
    loads = reference.loads(array, mode)
    trimmed = loads > 1.4 * loads.mean()
    gram = reference.hollow_gram(unfolding(array, mode) * ~trimmed[:, None])
    values, vectors = leading(gram, 3)

    model = HollowSVD(3, mode=mode, trim_constant=1.4, random_state=0).fit(array)
    assert trimmed.any()
    assert_array_equal(model.trimmed_, trimmed)
    assert_allclose(model.loads_, loads)
    assert_allclose(model.eigenvalues_, values)
    assert_same_geometry(model.embedding_, vectors * values)


@each_case
def test_vanilla_svd(shape, mode):
    matrix = unfolding(array := reference.random_tensor(shape, 2), mode)
    values, vectors = leading(matrix @ matrix.T, 3)
    model = VanillaSVD(3, mode=mode, random_state=0).fit(array)
    assert_allclose(model.eigenvalues_, values)
    assert_same_geometry(model.embedding_, vectors * values)


@each_case
def test_aggregate_svd(shape, mode):
    array = reference.random_tensor(shape, 3)
    moved = np.moveaxis(array, mode, 0)
    matrix = moved.sum(axis=tuple(range(2, len(shape))))
    rows, columns = np.abs(matrix).sum(axis=1), np.abs(matrix).sum(axis=0)
    matrix = matrix * np.outer(
        rows <= 1.5 * rows.mean(), columns <= 1.5 * columns.mean()
    )
    left, values, right = np.linalg.svd(matrix)

    model = AggregateSVD(3, mode=mode, trim_constant=1.5, random_state=0).fit(array)
    assert_array_equal(model.trimmed_, rows > 1.5 * rows.mean())
    assert_allclose(model.column_trim_threshold_, 1.5 * columns.mean())
    assert_same_geometry(model.embedding_, left[:, :3] * values[:3] @ right[:3])


@pytest.mark.parametrize("shape", [(150, 2500, 2), (700, 600, 2)])
def test_aggregate_svd_in_several_blocks_with_sums_that_cancel(shape):
    array = np.random.default_rng(0).integers(-2, 4, shape)
    array[:, 0], array[:, 1], array[0] = [1, -1], 0, 0
    left, values, right = np.linalg.svd(array.sum(axis=2), full_matrices=False)
    first, second = (
        AggregateSVD(2, n_jobs=n, random_state=0).fit(array) for n in (1, 2)
    )
    assert_same_geometry(first.embedding_, left[:, :2] * values[:2] @ right[:2])
    assert_array_equal(first.embedding_, second.embedding_)
    assert_array_equal(first.predict(array), first.labels_)


@each_case
@pytest.mark.parametrize("n_iter", [0, 2])
@pytest.mark.parametrize("init", ["vanilla", "hollow"])
def test_hsc(shape, mode, init, n_iter):
    array = reference.random_tensor(shape, 4)
    mode %= len(shape)
    model = HSC(3, mode=mode, init=init, n_iter=n_iter, trim_constant=1.4)
    with pytest.warns(match="no effect") if init == "vanilla" else nullcontext():
        model.fit(array)

    loads = reference.loads(array, mode)
    trimmed = (loads > 1.4 * loads.mean()) & (init == "hollow")
    np.moveaxis(array, mode, 0)[trimmed] = 0
    gram = reference.hollow_gram if init == "hollow" else lambda Y: Y @ Y.T
    bases = [leading(gram(unfolding(array, m)), 3)[1] for m in range(len(shape))]
    for m in [*(m for m in range(len(shape)) if m != mode), mode] * n_iter:
        bases[m] = np.linalg.svd(reference.contraction(array, bases, m))[0][:, :3]
    rows = bases[mode] @ bases[mode].T @ reference.contraction(array, bases, mode)
    assert_array_equal(model.trimmed_, trimmed)
    assert_same_geometry(model.embedding_, rows)


@pytest.mark.parametrize("hollow", [True, False])
def test_normalized_embedding(hollow):
    matrix = unfolding(array := reference.random_tensor((9, 8, 10), 5), 1)
    gram = reference.hollow_gram if hollow else lambda Y: Y @ Y.T
    degrees = gram(np.abs(matrix)).sum(axis=1)
    weights = (degrees + degrees.mean()) ** -0.5
    values, vectors = leading(gram(matrix) * np.outer(weights, weights), 3)
    points = vectors * values
    step = GramEmbedding(3, mode=1, hollow=hollow, normalize=True)
    assert_same_geometry(
        step.fit_transform(array), points / np.linalg.norm(points, axis=1)[:, None]
    )


@pytest.mark.parametrize(
    ("options", "hollow", "rows", "columns"),
    [
        ({"trim_threshold": 900, "trim_constant": None, "rho": 1}, 900, 900, 900),
        ({"trim_constant": None, "rho": 1}, np.inf, np.inf, np.inf),
        ({"trim_constant": 5, "rho": 2}, 5 * 4 * 120, 5 * 2 * 30, 5 * 2 * 20),
    ],
)
def test_first_matching_threshold_rule_wins(options, hollow, rows, columns):
    array = reference.random_tensor((4, 5, 6), 0)
    assert HollowSVD(**options).fit(array).trim_threshold_ == hollow
    model = AggregateSVD(other_mode=2, **options).fit(array)
    assert (model.trim_threshold_, model.column_trim_threshold_) == (rows, columns)


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize("kind", [HollowSVD, VanillaSVD, AggregateSVD, HSC])
def test_score_is_modularity(kind, signed):
    array = reference.random_tensor((30, 5, 6), 0, signed=signed)
    model = kind(3, random_state=0).fit(array)
    matrix = array.sum(axis=2) if kind is AggregateSVD else unfolding(array, 0)
    assert_allclose(model.score(array), reference.modularity(matrix, model.labels_))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("normalize", [False, True])
def test_pipeline_identities(seed, normalize):
    array = reference.random_tensor((60, 9, 8), seed)
    train, new = array[:45], array[45:]
    options = {"random_state": seed, "normalize": normalize}

    def stages(*steps, **embedding):
        kmeans = KMeans(3, n_init=10, random_state=seed)
        return make_pipeline(*steps, GramEmbedding(3, **embedding, **options), kmeans)

    pairs = [
        (stages(Trimmer(1.2)), HollowSVD(3, trim_constant=1.2, **options)),
        (stages(hollow=False), VanillaSVD(3, **options)),
    ]
    for pipeline, model in pairs:
        assert_array_equal(pipeline.fit_predict(train), model.fit_predict(train))
        assert_array_equal(pipeline.predict(new), model.predict(new))
    corollary = make_pipeline(Aggregator(keep=(0, 1)), HollowSVD(3, **options))
    assert_array_equal(
        corollary.fit_predict(array), HollowSVD(3, **options).fit_predict(array.sum(2))
    )


def degree_weights(degrees):
    return (degrees + degrees.mean()) ** -0.5


def directions(points):
    norms = np.linalg.norm(points, axis=1, keepdims=True)
    return points / np.where(norms > 1e-9, norms, np.inf)


@each_case
@pytest.mark.parametrize("kind", [HollowSVD, VanillaSVD])
def test_normalized_gram_clusterers(kind, shape, mode):
    array = reference.random_tensor(shape, 1)
    model = make(kind, n_clusters=3, mode=mode, trim_constant=1.4, normalize=True)
    model.fit(array)
    matrix, gram = unfolding(array, mode), lambda Y: Y @ Y.T
    if kind is HollowSVD:
        matrix, gram = matrix * ~model.trimmed_[:, None], reference.hollow_gram
    weights = degree_weights(gram(np.abs(matrix)).sum(axis=1))
    values, vectors = leading(gram(matrix) * np.outer(weights, weights), 3)
    assert_allclose(model.eigenvalues_, values)
    assert_same_geometry(model.embedding_, directions(vectors * values))


@pytest.mark.parametrize("shape", SHAPES)
def test_normalized_aggregate_svd(shape):
    array = np.abs(reference.random_tensor(shape, 3)) + 0.01
    matrix = array.sum(axis=tuple(range(2, len(shape))))
    matrix = matrix * np.outer(*(degree_weights(matrix.sum(axis)) for axis in (1, 0)))
    left, values, _ = np.linalg.svd(matrix)
    model = AggregateSVD(3, trim_constant=None, normalize=True).fit(array)
    assert_same_geometry(model.embedding_, directions(left[:, :3] * values[:3]))


@pytest.mark.parametrize("shape", SHAPES)
def test_normalized_hsc(shape):
    array = reference.random_tensor(shape, 4)
    weights, bases = [], []
    for mode in range(len(shape)):
        Y = unfolding(array, mode)
        weights.append(degree_weights((np.abs(Y) @ np.abs(Y).T).sum(axis=1)))
        bases.append(leading(Y @ Y.T * np.outer(weights[-1], weights[-1]), 3)[1])
    scaled = array * math.prod(np.ix_(*weights))
    for mode in [*range(1, len(shape)), 0]:
        bases[mode] = np.linalg.svd(reference.contraction(scaled, bases, mode))[0][
            :, :3
        ]
    rows = bases[0] @ bases[0].T @ reference.contraction(scaled, bases, 0)
    assert_same_geometry(HSC(3, normalize=True).fit(array).embedding_, directions(rows))


@each_paper_clusterer
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize("seed", range(2))
def test_normalizing_recovers_uneven_slices_and_places_new_ones(kind, scale, seed):
    rng, truth = np.random.default_rng(seed), np.arange(300) % 2
    core = reference.DIAGONAL if kind is AggregateSVD else reference.PARITY
    means = core[np.ix_(truth, truth[:40], truth[:40])] * rng.uniform(
        0.03, 0.3, (300, 1, 1)
    )
    array = scale * rng.poisson(means)
    model = make(kind, normalize=True).fit(array[:200])
    assert reference.accuracy(truth, model.predict(array)) > 0.98
