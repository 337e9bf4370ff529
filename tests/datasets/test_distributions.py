"""The draws against the exact distribution of each cell."""

import numpy as np
import pytest
from scipy import stats

from sktbm.datasets import make_tensor_block_model

CORE = np.array([[[1.0, 0.1], [0.45, 0.0]], [[0.3, 0.8], [0.02, 0.6]]])
UNEVEN = [np.array([0.0, 3.0, 0.4, 1.0, 9.0]), np.array([0.7, 0.05, 2.0, 1.0])]
N_REPEATS = 10_000


def cell_values(core, labels):
    return core[np.ix_(*labels)]


def exact_law(distribution, scale, core):
    mean = scale * core
    if distribution == "poisson":
        return stats.poisson(mean)
    if distribution == "skellam":
        # SciPy's Skellam distribution needs positive rates.
        rates = scale * (1 + core) / 2, scale * (1 - core) / 2
        return stats.skellam(*np.maximum(rates, 1e-12))
    n_trials = 3 if distribution == "binomial" else 1
    return stats.binom(n_trials, np.minimum(mean / n_trials, 1))


def assert_plausible(count, n_draws, probability):
    low, high = stats.binom.interval(1 - 1e-7, n_draws, probability)
    assert np.all((low <= count) & (count <= high))


@pytest.mark.parametrize("long_mode", [0, 2])
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("rho", [0.1, 0.5, 1.0])
@pytest.mark.parametrize(
    "distribution", ["bernoulli", "binomial", "poisson", "skellam"]
)
def test_every_cell_has_the_exact_distribution(distribution, rho, uneven, long_mode):
    # The slices of one cluster of the long mode repeat the same experiment.
    core = 1.8 * CORE - 0.9 if distribution == "skellam" else CORE
    shape, activity = [5, 4], list(UNEVEN) if uneven else [None, None]
    shape.insert(long_mode, 2 * N_REPEATS)
    activity.insert(long_mode, None)
    X, labels = make_tensor_block_model(
        shape,
        core,
        rho,
        distribution=distribution,
        n_trials=3,
        activity=activity,
        random_state=0,
    )
    slices = np.moveaxis(X.todense(), long_mode, 0)
    cores = np.moveaxis(cell_values(core, labels), long_mode, 0)
    scale = rho * (np.outer(*UNEVEN) if uneven else 1)
    values = np.arange(-3, 5)[:, None, None]
    for cluster in range(2):
        members = labels[long_mode] == cluster
        draws = slices[members]
        law = exact_law(distribution, scale, cores[members.argmax()])
        counts = (draws[:, None] == values).sum(axis=0)
        assert_plausible(counts, N_REPEATS, law.pmf(values))


@pytest.mark.parametrize("rho", [0.05, 0.4, 0.9])
def test_cells_are_independent(rho):
    X, _ = make_tensor_block_model((20_000, 5, 4), [[[1]]], rho, random_state=0)
    totals = X.todense().sum(axis=(1, 2))
    counts = np.bincount(totals, minlength=21)
    assert_plausible(counts, 20_000, stats.binom.pmf(np.arange(21), 20, rho))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("tail", "rho"), [(2.0, 0.02), (1.0, 1e-3), (0.2, 1e-9)])
def test_pareto_activities_give_the_capped_probabilities(tail, rho, seed):
    shape = (90, 70, 80)
    rng = np.random.default_rng(seed)
    activity = [1 + rng.pareto(tail, size) for size in shape]
    X, labels = make_tensor_block_model(
        shape, CORE, rho, activity=activity, random_state=seed
    )
    means = rho * cell_values(CORE, labels) * np.einsum("i,j,k", *activity)
    probability, dense = np.minimum(means, 1), X.todense()
    assert dense[probability == 1].all()
    assert not dense[probability == 0].any()
    for others in [(0, 1), (0, 2), (1, 2), (0, 1, 2)]:
        error = (dense - probability).sum(axis=others)
        variance = (probability * (1 - probability)).sum(axis=others)
        assert np.all(abs(error) <= 5 * np.sqrt(variance) + 2)


def test_a_hub_does_not_round_away_other_indices():
    activity = np.r_[1e30, np.tile([0.1, 0.3], 10)]
    X, _ = make_tensor_block_model(
        (20_000, 21), np.ones((1, 3)), 1, activity=[None, activity], random_state=0
    )
    assert_plausible(X.todense().sum(axis=0), 20_000, np.minimum(activity, 1))


@pytest.mark.parametrize(("distribution", "rho"), [("bernoulli", 1), ("binomial", 10)])
def test_probability_one_fills_the_block(distribution, rho):
    core = np.eye(3)
    X, labels = make_tensor_block_model(
        (8, 7), core, rho, distribution=distribution, random_state=0
    )
    np.testing.assert_array_equal(X.todense(), rho * cell_values(core, labels))


@pytest.mark.parametrize(
    ("distribution", "core", "rho", "variance"),
    [
        ("poisson", 1.0, 1e12, 1e12),
        ("binomial", 2.0, 2.0, 10 * 0.4 * 0.6),
        ("skellam", 0.0, 0.3, 0.3),
        ("signed", -0.5, 1e9, 1e9),
        ("signed", -4.0, 0.1, 0.4),
    ],
)
def test_mean_and_variance(distribution, core, rho, variance):
    X, _ = make_tensor_block_model(
        (300, 300), [[core]], rho, distribution=distribution, random_state=0
    )
    dense = X.todense()
    assert abs(dense.mean() - rho * core) < 5 * np.sqrt(variance / dense.size)
    assert dense.var() == pytest.approx(variance, rel=0.04)
