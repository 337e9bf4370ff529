import numpy as np
import pytest
import sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score

from sktbm import TensorBlockModel
from sktbm._algorithms.block_model import search
from sktbm.datasets import make_tensor_block_model
from tests.reference import DIAGONAL, NOISY, PARITY, accuracy, planted


def fit(X, n_clusters="auto", **options):
    return TensorBlockModel(n_clusters, random_state=0, **options).fit(X)


def sample(shape, core, rho, seed=0, **options):
    options = {"distribution": "poisson", "random_state": seed, **options}
    return make_tensor_block_model(shape, core, rho, **options)


def pareto(sizes, seed):
    draws = [
        1 + np.random.default_rng([seed, i]).pareto(2.2, n) for i, n in enumerate(sizes)
    ]
    return [draw / draw.mean() for draw in draws]


def network(n_groups, size=30):
    core = (0.02 + np.eye(n_groups))[:, :, None]
    n = n_groups * size
    return sample((n, n, 3), core, 0.3, shared_modes=(0, 1))


@pytest.mark.parametrize(
    ("core", "c", "uneven"),
    [
        (PARITY, 2.5, False),
        (NOISY, 12, False),
        (DIAGONAL, 0.3, False),
        (NOISY, 16, True),
    ],
)
def test_recovery_below_the_papers_threshold(core, c, uneven):
    scores = []
    for seed in range(3):
        activity = pareto([1000] * 3, seed) if uneven else None
        X, labels = planted(core, c, seed=seed, activity=activity)
        scores.append(accuracy(labels[0], fit(X, 2, n_init=1).labels_))
    assert min(scores) >= (0.95 if uneven else 0.9)


@pytest.mark.parametrize(
    "counts", [(8, 3, 5), (1, 4, 6), (2, 7, 3), (5, 4), (3, 2, 4, 2)]
)
def test_counts_are_chosen_per_mode(counts):
    shape = (120, 100, 80, 20)[: len(counts)]
    core = np.random.default_rng(0).random(counts) ** 2
    X, labels = sample(shape, core, 3e5 / np.prod(shape))
    model = fit(X)
    assert model.n_clusters_ == counts
    assert model.counts_ == "raw"
    assert min(map(accuracy, labels, model.mode_labels_)) > 0.98


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("form", ["even", "uneven", "bursty", "symmetric"])
def test_no_structure_gives_one_cluster(form, seed):
    shape = (80, 80, 20)
    activity = pareto(shape, seed) if form == "uneven" else None
    array = sample(shape, np.ones((1, 1, 1)), 0.05, seed, activity=activity)[
        0
    ].todense()
    if form == "bursty":
        array = array * np.random.default_rng(seed).geometric(0.1, shape)
    if form == "symmetric":
        array = array + array.transpose(1, 0, 2)
    model = fit(array, shared_modes=(0, 1) if form == "symmetric" else None)
    assert model.n_clusters_ == (1, 1, 1)
    assert model.counts_ == ("events" if form == "bursty" else "raw")


@pytest.mark.parametrize("signed", [False, True])
def test_core_and_activities_are_recovered(signed):
    shape, core = (
        (40, 30, 20),
        np.array([[[1, 0.2], [0.4, 0.7]], [[0.1, 0.9], [0.6, 0.3]]]),
    )
    core = core * (2 * PARITY - 1) if signed else core
    activity = [np.linspace(0.5, 1.5, size) for size in shape]
    distribution = "skellam" if signed else "poisson"
    X, labels = sample(
        shape, core, 2 if signed else 30, activity=activity, distribution=distribution
    )
    means = (
        (2 if signed else 30)
        * core[np.ix_(*labels)]
        * np.einsum("i,j,k->ijk", *activity)
    )

    model = fit(X, 2, counts="raw")
    cells = np.indices(shape).reshape(3, -1)
    fitted = model.expected(cells)
    assert np.linalg.norm(fitted - means.ravel()) < (
        0.15 if signed else 0.03
    ) * np.linalg.norm(means)
    assert_allclose(fitted.sum(), X.data.sum())
    scaled = model.core_[np.ix_(*model.mode_labels_)] * np.einsum(
        "i,j,k->ijk", *model.activity_
    )
    assert_allclose(scaled.ravel(), fitted)
    for found, truth, z in zip(model.activity_, activity, labels, strict=True):
        cluster_means = np.bincount(z, truth) / np.bincount(z)
        assert_allclose(found, truth / cluster_means[z], rtol=0.3 if signed else 0.05)


def test_expected_keeps_the_totals_of_uncertain_slices():
    rows, columns = np.arange(200)[:, None] % 2, np.arange(40) % 2
    means = np.where(rows, 15, 1) * np.where(rows == columns, 0.12, 0.02)
    array = np.random.default_rng(1).poisson(means)
    model = fit(array, 2, counts="raw")
    assert model.memberships_[0].max(axis=1).min() < 0.8
    fitted = model.expected(np.indices(array.shape).reshape(2, -1)).reshape(array.shape)
    assert_allclose(fitted.sum(axis=1), array.sum(axis=1))


def test_shared_and_unclustered_modes():
    X, labels = network(4)
    model = fit(X, ["auto", 4, None], shared_modes=(0, 1))
    assert model.n_clusters_ == model.core_.shape == (4, 4, 3)
    assert accuracy(labels[0], model.labels_) == 1
    assert_array_equal(model.mode_labels_[0], model.mode_labels_[1])
    assert_array_equal(model.mode_labels_[2], range(3))
    assert model.memberships_[2] is None
    layers = model.expected(np.indices(X.shape).reshape(3, -1)).reshape(X.shape)
    assert_allclose(layers.sum(axis=(0, 1)), X.todense().sum(axis=(0, 1)))
    newcomers = np.minimum(X.todense()[:10], 1) * 2
    assert_array_equal(model.predict(newcomers), model.labels_[:10])


@pytest.mark.usefixtures("each_engine")
@pytest.mark.parametrize("counts", [[None, 2], [None, 2, None], [None, "auto", 2]])
def test_the_first_mode_may_be_unclustered(counts):
    core = DIAGONAL if len(counts) == 3 else np.eye(2)
    X, labels = sample((200, 60, 40)[: len(counts)], core, 0.2 ** (len(counts) - 1))
    model = fit(X, counts, mode=1)
    assert model.n_clusters_[0] == 200
    assert accuracy(labels[1], model.labels_) == 1
    assert_array_equal(model.predict(2 * X.todense()), model.labels_)


def test_new_slices_get_the_memberships_of_the_fit():
    X, _ = planted(DIAGONAL, 1.5, n=100)
    model = fit(X, 2, tol=1e-9)
    assert 0.6 < model.memberships_[0].max(axis=1).mean() < 1
    # A change in the last digit keeps the slices from being recognised.
    nudged = model.predict_memberships(X.todense() * (1 + 1e-12))
    assert_allclose(nudged, model.memberships_[0], atol=0.02)


def test_without_degree_correction_activity_is_a_cluster():
    X, labels = sample((60, 40, 30), np.array([1, 0.3]).reshape(2, 1, 1), 0.2)
    assert fit(X).n_clusters_ == (1, 1, 1)
    model = fit(X, degree_correction=False)
    assert accuracy(labels[0], model.labels_) == 1
    assert_allclose(model.activity_[0], 1)
    assert_array_equal(model.predict(X.todense() * 1.001), model.labels_)


def test_activity_is_a_cluster_in_a_matrix_large_enough_to_screen():
    X, labels = sample((300, 40), np.array([[1], [0.3]]), 2)
    assert accuracy(labels[0], fit(X, degree_correction=False).labels_) > 0.99


@pytest.mark.parametrize(("contrast", "n_clusters"), [(0.03, "auto"), (0, 3)])
def test_faint_differences_among_large_counts(contrast, n_clusters):
    X, labels = sample((300, 120), 1 + contrast * np.eye(3), 1000)
    model = fit(X, n_clusters)
    assert model.n_clusters_ == (3, 3)
    assert (accuracy(labels[0], model.labels_) == 1) == bool(contrast)


def test_a_shared_mode_that_shows_nothing_itself_gives_the_proportions():
    rng = np.random.default_rng(0)
    sender, receiver, topic, *others = rng.integers(200, size=(6, 20_000))
    X = sparse.COO(
        [sender, receiver, topic // 2 * 2 + sender % 2, *others], 1, (200,) * 6
    )
    model = fit(X, mode=1, shared_modes=(0, 1))
    assert accuracy(np.arange(200) % 2, model.labels_) == 1
    assert_allclose(model.predict_memberships(2 * X), 0.5)


def test_a_few_clusters_stay_though_two_are_alike():
    wrong = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        counts = rng.choice(np.arange(1, 9), 3, replace=False)
        X, _ = sample((240, 200, 160), rng.random(counts), 0.1, seed)
        found = TensorBlockModel(random_state=seed).fit(X).n_clusters_
        if found != tuple(counts):
            wrong.append((found, counts))
    assert len(wrong) <= 2, wrong


@pytest.mark.parametrize("scale", [1e-200, 1e-3, 0.37, 1e3, 1e200])
def test_real_values_at_any_scale(scale, easy):
    X, labels = easy
    model = fit(X.todense() * scale)
    assert model.n_clusters_ == (2, 2, 2)
    assert accuracy(labels, model.labels_) == 1
    assert_allclose(model.core_.max(), 0.3 * scale, rtol=0.1)


@pytest.mark.parametrize(
    ("counts", "value"), [("raw", 8), ("log", 1 + np.log(8)), ("binary", 1)]
)
def test_core_is_on_the_scale_of_the_counts(counts, value):
    assert_allclose(fit(np.full((4, 3, 2), -8), 1, counts=counts).core_, [[[-value]]])


def test_many_clear_clusters_are_all_kept():
    X, _ = network(17)
    assert fit(X, shared_modes=(0, 1), n_init=1).n_clusters_ == (17, 17, 1)


def test_structure_without_blocks_stops_at_the_elbow():
    positions = np.linspace(0, 1, 200)
    means = 20 * np.exp(-np.abs(positions[:, None] - positions) * 10)
    model = fit(
        np.random.default_rng(0).poisson(means), shared_modes=(0, 1), counts="raw"
    )
    assert 3 <= model.n_clusters_[0] <= 10
    assert np.count_nonzero(np.diff(model.labels_)) < model.n_clusters_[0] + 3


def test_stopping_at_max_clusters_warns():
    with pytest.warns(
        ConvergenceWarning, match=r"max_clusters=3 in mode\(s\) \[0, 1\]"
    ):
        model = fit(network(6)[0], shared_modes=(0, 1), max_clusters=3)
    assert model.n_clusters_ == (3, 3, 1)


def test_not_converging_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        model = fit(planted(DIAGONAL, 1, n=200)[0], 2, max_iter=1, tol=0)
    assert (model.converged_, model.n_iter_) == (False, 1)


@pytest.mark.parametrize("core", [PARITY, DIAGONAL])
@pytest.mark.parametrize("n_clusters", [2, "auto"])
def test_the_short_search_for_large_tensors_agrees(core, n_clusters, monkeypatch):
    X, _ = planted(core, 8, n=300)
    expected = fit(X, n_clusters)
    monkeypatch.setattr(search, "_GRAM_FIRST_FROM", 0)
    assert accuracy(expected.labels_, fit(X, n_clusters).labels_) == 1


def test_progress_bar(easy, capsys):
    fit(easy[0], 2, verbose=True)
    assert "refine, clusters (2, 2, 2)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("n_clusters", "message"),
    [
        ([2, 3, 1], "same entry"),
        ([2, None, 1], "same entry"),
        ([None, None, 1], "samples"),
    ],
)
def test_counts_that_contradict(n_clusters, message):
    with pytest.raises(ValueError, match=message):
        fit(np.ones((4, 4, 2)), n_clusters, shared_modes=(0, 1))


def test_splitters_cannot_cut_a_shared_axis():
    with pytest.raises(ValueError, match="splitters cut axis 0"):
        cross_val_score(
            TensorBlockModel(shared_modes=(0, 1)),
            np.ones((6, 6, 2)),
            error_score="raise",
        )


def test_bad_arguments_after_fit(easy):
    model = fit(easy[0], 2)
    for coords in [[0, 0, 0]], [[0], [24], [0]], [[0], [-1], [0]], [[0.5], [0], [0]]:
        with pytest.raises((ValueError, TypeError), match="coords"):
            model.expected(coords)
    with pytest.raises(ValueError, match="negative"):
        model.predict(-easy[0].todense())
