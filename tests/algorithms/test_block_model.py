"""The mathematics of the block model, against dense formulas."""

import dataclasses
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import entr

from sktbm._algorithms.block_model import criterion, em, merging
from sktbm._algorithms.block_model.dispersion import Dispersion
from sktbm._algorithms.block_model.model import (
    PSEUDO_COUNT,
    PSEUDO_MEMBERS,
    Group,
    Problem,
    one_hot,
)
from sktbm._tensor import as_tensor

SEPARATE = [Group((0,), 3), Group((1,), 2), Group((2,), 4)]
SHARED = [Group((2,), 2), Group((0, 1), 3)]
LAYERS = [Group((0, 1), 4)]


def setting(groups, seed, degree_correction=True):
    rng = np.random.default_rng(seed)
    array = rng.poisson(rng.gamma(0.4, 3, size=(9, 9, 6)))
    problem = Problem.from_tensor(as_tensor(array), groups, degree_correction)
    memberships = [
        rng.dirichlet(np.ones(group.n_clusters), size=size)
        for group, size in zip(groups, problem.sizes, strict=True)
    ]
    return array, problem, memberships


@pytest.mark.parametrize("degree_correction", [True, False])
@pytest.mark.parametrize("groups", [SEPARATE, SHARED, LAYERS])
def test_bound_equals_the_dense_formula(groups, degree_correction):
    array, problem, memberships = setting(groups, 0, degree_correction)
    blocks = problem.blocks(memberships)
    factors = [np.eye(f.shape[0]) @ f for f in problem.factors(memberships)]
    base = array.sum() * np.einsum("i,j,k->ijk", *problem.shares)
    rates = blocks.rates

    log_pmf = stats.poisson.logpmf(
        array[..., None, None, None], np.multiply.outer(base, rates)
    )
    expected = np.einsum("ijkabc,ia,jb,kc->", log_pmf, *factors)
    expected += PSEUDO_COUNT * (np.log(rates) - rates + 1).sum()
    for weights in memberships:
        sizes = weights.sum(axis=0) + PSEUDO_MEMBERS
        proportions = sizes / sizes.sum()
        expected += (weights * np.log(proportions)).sum() + entr(weights).sum()
        expected += PSEUDO_MEMBERS * np.log(proportions * len(sizes)).sum()
    assert_allclose(
        em.lower_bound(blocks, memberships) + em.bound_offset(problem), expected
    )


@pytest.mark.parametrize("seed", range(5))
def test_an_exact_update_never_lowers_the_bound(seed, monkeypatch):
    # The updates themselves are tested here, without the guard that undoes a fall.
    monkeypatch.setattr(em, "_NEGLIGIBLE", 0)
    _, problem, memberships = setting(SEPARATE, seed)
    problem = dataclasses.replace(problem, dispersion=1.5)
    bounds = []
    for _ in range(15):
        bounds.append(em.lower_bound(problem.blocks(memberships), memberships))
        memberships = em._sweep(
            problem, memberships, problem.profiles(memberships, 0), 1
        )
    assert np.diff(bounds).min() > -1e-9
    assert bounds[-1] > bounds[0] + 1


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("groups", [SEPARATE, SHARED, LAYERS])
def test_em_climbs_and_reports_its_own_bound(groups, seed):
    _, problem, memberships = setting(groups, seed)
    fit = em.run_em(problem, memberships, 500, 1e-6)
    assert fit.converged
    assert len(fit.bounds) > 3
    assert (np.diff(fit.bounds) >= 0).all()
    final = em.lower_bound(problem.blocks(fit.memberships), fit.memberships)
    assert_allclose(fit.bounds[-1], final)


@pytest.mark.parametrize(("count", "exposure"), [(0, 2.0), (7, 0.5), (3, 11.0)])
def test_block_evidence_integrates_the_rate(count, exposure):
    def integrand(rate):
        return (
            rate**count * np.exp(-rate * exposure) * stats.gamma.pdf(rate, 2, scale=0.5)
        )

    evidence = criterion.block_evidence(np.array([[count]]), np.array([[exposure]]), 2)
    assert_allclose(
        np.exp(evidence), integrate.quad(integrand, 0, np.inf)[0], rtol=1e-6
    )


def test_size_evidence_is_a_distribution():
    labellings = itertools.product(range(3), repeat=4)
    logs = [criterion.size_evidence(np.bincount(z, minlength=3)) for z in labellings]
    assert_allclose(np.exp(logs).sum(), 6)


@pytest.mark.parametrize("groups", [SEPARATE, SHARED, LAYERS])
def test_merged_blocks_equal_those_counted_afresh(groups):
    _, problem, memberships = setting(groups, 0)
    blocks, modes = problem.blocks(memberships), groups[-1].modes
    for step in merging.merge_path(blocks, memberships[-1], modes, 1):
        afresh = problem.blocks([*memberships[:-1], step.weights])
        assert_allclose(step.blocks.observed, afresh.observed)
        assert_allclose(step.blocks.exposure, afresh.exposure)
    assert step.weights.shape[1] == 1


@pytest.mark.parametrize(
    ("mean", "burst", "symmetric", "expected"),
    [
        (0.1, 1, False, 1),
        (20, 1, False, 1),
        (0.1, 5, False, 5),
        (0.1, 1, True, 2),
        (20, 3, True, 6),
    ],
)
def test_dispersion_counts_bursts_and_mirror_images(mean, burst, symmetric, expected):
    labels = np.arange(80) % 2
    means = mean * (1 + np.equal.outer(labels, labels))
    array = burst * np.random.default_rng(0).poisson(means[:, :, None], (80, 80, 5))
    if symmetric:
        array = array + array.transpose(1, 0, 2)
    problem = Problem.from_tensor(as_tensor(array), LAYERS, True)
    assert Dispersion(problem).of_sums([one_hot(labels)]) == pytest.approx(
        expected, rel=0.1
    )
