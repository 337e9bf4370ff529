"""The mathematics of the block model, against dense formulas."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import gammaln

from sktbm._algorithms.block_model import evidence, merges, mixture, moves
from sktbm._algorithms.block_model.dispersion import Dispersion
from sktbm._algorithms.block_model.evidence import assess
from sktbm._algorithms.block_model.model import Group, Problem
from sktbm._algorithms.block_model.tree import merge_tree
from sktbm._tensor import as_tensor

SEPARATE = [Group((0,), "auto"), Group((1,), 3), Group((2,), "auto")]
SHARED = [Group((2,), "auto"), Group((0, 1), "auto")]
LAYERS = [Group((0, 1), "auto")]
TRIPLES = [Group((0, 1, 2), "auto")]
each_form = pytest.mark.parametrize("groups", [SEPARATE, SHARED, LAYERS, TRIPLES])


def setting(groups, seed, degree_correction=True, dispersion=1.0, size=9, count=4):
    rng = np.random.default_rng(seed)
    array = rng.poisson(rng.gamma(0.4, 3, size=(size,) * 3))
    problem = Problem.from_tensor(as_tensor(array), groups, degree_correction)
    # These tests are of the formulas for a tensor that is observed in every cell.
    problem = dataclasses.replace(problem, diagonals=[])
    labels = problem.labels([rng.permutation(np.arange(size) % count) for _ in groups])
    return (
        array,
        problem,
        assess(problem, problem.blocks(labels), dispersion),
    )


def block_sums(array, labels):
    return np.einsum(
        "ijk,ia,jb,kc->abc", array, *(np.eye(z.max() + 1)[z] for z in labels)
    )


def dense_evidence(array, problem, labels, concentration):
    """The Dirichlet-multinomial odds of the blocks over independence."""
    counts = block_sums(array, labels).ravel()
    volumes = block_sums(np.einsum("i,j,k->ijk", *problem.shares), labels).ravel()
    mixed = stats.dirichlet_multinomial.logpmf(
        counts, concentration * volumes, counts.sum()
    )
    return mixed - stats.multinomial.logpmf(counts, counts.sum(), volumes)


def priors(problem, blocks):
    return sum(evidence.partition_prior(blocks.sizes(g), g) for g in problem.groups)


@pytest.mark.parametrize("start", [1e-9, 0.3, 2.99, 3, 70, 1e6])
@pytest.mark.parametrize("steps", [1e-3, 1, 2.5, 1e4])
def test_log_rising(start, steps):
    exact = gammaln(start + steps) - gammaln(start)
    assert evidence.log_rising(start, steps) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("degree_correction", [True, False])
@each_form
def test_evidence_equals_the_dense_formula_at_the_best_concentration(
    groups, degree_correction
):
    array, problem, fit = setting(groups, 0, degree_correction)
    half, own, double = (
        dense_evidence(array, problem, fit.blocks.labels, factor * fit.concentration)
        for factor in (0.5, 1, 2)
    )
    assert fit.evidence == pytest.approx(own + priors(problem, fit.blocks), abs=1e-3)
    assert own > max(half, double)


def test_the_likelihood_of_one_cluster_equals_the_dense_formula():
    array, problem, _ = setting(SHARED, 0)
    means = array.sum() * np.einsum("i,j,k->ijk", *problem.shares)
    # In the restaurant, each of the later guests joins the first table.
    prior = 2 * sum(math.log(seated / (seated + 0.5)) for seated in range(1, 9))
    expected = stats.poisson.logpmf(array, means).sum() + prior
    assert evidence.one_cluster_likelihood(problem, 1) == pytest.approx(expected)


def test_the_prior_is_a_distribution_over_partitions():
    partitions = {
        frozenset(frozenset(np.flatnonzero(np.equal(z, c))) for c in z)
        for z in itertools.product(range(4), repeat=4)
    }
    sizes = (np.array(list(map(len, parts))) for parts in partitions)
    odds = sum(math.exp(evidence.partition_prior(own, LAYERS[0])) for own in sizes)
    assert odds * math.prod(n / (n + 0.5) for n in range(1, 4)) == pytest.approx(1)


@each_form
def test_merges_are_rated_exactly(groups):
    array, problem, fit = setting(groups, 1)
    before = dense_evidence(array, problem, fit.blocks.labels, fit.concentration)
    for group in groups:
        for pair, loss, saving in zip(*merges.rate_merges(fit, group), strict=True):
            blocks = merges.merged(fit, group, pair[None]).blocks
            after = dense_evidence(array, problem, blocks.labels, fit.concentration)
            assert loss == pytest.approx(before - after, abs=1e-3)
            assert saving == pytest.approx(
                priors(problem, blocks) - priors(problem, fit.blocks)
            )
            counted = block_sums(array, blocks.labels)
            assert_allclose(blocks.core.values, counted[tuple(blocks.core.coords)])
            assert len(blocks.core.values) == np.count_nonzero(counted)


@pytest.mark.parametrize("shape", ["chain of ties", "hub"])
def test_a_round_merges_many_clusters(shape):
    others, masses = np.arange(1, 400), np.ones(400)
    masses[0] = 1 if shape == "chain of ties" else 1000
    firsts = others - 1 if shape == "chain of ties" else 0 * others
    pairs = np.column_stack([firsts, others])
    kept, gone = pairs[merges.compatible(pairs, np.zeros(399), masses)].T
    assert len(set(gone)) == len(gone) == 100
    assert not set(kept) & set(gone)


@pytest.mark.parametrize("degree_correction", [True, False])
def test_cluster_scores_equal_the_dense_formula(degree_correction):
    array, problem, fit = setting(SEPARATE, 2, degree_correction, dispersion=1.5)
    array, (own, *others) = array / 1.5, fit.blocks.labels
    volumes = np.einsum("a,b,c->abc", *fit.blocks.masses)
    rates = block_sums(array, fit.blocks.labels) / volumes + fit.concentration
    rates *= array.sum() / (array.sum() + fit.concentration)
    means = np.einsum(
        "i,j,k,ajk->iajk", *problem.shares, rates[np.ix_(range(4), *others)]
    )
    expected = (array[:, None] * np.log(means) - means).sum(axis=(2, 3))
    expected += np.log(np.bincount(own))

    view = mixture.of_indices(problem, fit.blocks.labels, SEPARATE[0], fit)
    best, scores = mixture.likeliest(*view, np.full(9, -1), 4, n_threads=1)
    ranked = np.take_along_axis(expected, best, axis=1)
    assert_array_equal(best[:, 0], expected.argmax(axis=1))
    assert_allclose(scores - scores[:, :1], ranked - ranked[:, :1], atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
@each_form
def test_refinement_climbs_and_reports_its_own_evidence(groups, seed):
    array, problem, fit = setting(groups, seed, size=15)
    rng = np.random.default_rng(seed)
    fits = [
        moves.refine(problem, fit, n, 0, np.random.default_rng(seed)).fit
        for n in range(4)
    ]
    _, path, converged = moves.refine(problem, fit, 200, 0, rng)
    afresh = [
        dense_evidence(array, problem, f.blocks.labels, f.concentration)
        + priors(problem, f.blocks)
        for f in fits[: len(path)]
    ]
    assert converged
    assert_allclose(path[:4], afresh, atol=1e-2)
    assert np.diff(afresh).min() > -1e-2
    assert path[-1] > path[0] + 1


def test_a_sweep_that_overshoots_is_tried_again_with_fewer_moves(monkeypatch):
    _, problem, fit = setting(LAYERS, 0)
    gains = {1: -5, 0.25: 2}
    monkeypatch.setattr(
        moves,
        "move",
        lambda _, fit, n, rng, share: fit._replace(
            evidence=fit.evidence + gains[share]
        ),
    )
    path = moves.refine(problem, fit, 2, 0, None).path
    assert_allclose(np.diff(path), [2, 2])


def test_every_cut_of_the_tree_nests_in_the_next():
    _, _, fit = setting(LAYERS, 0, size=30, count=20)
    tree = merge_tree(fit, LAYERS[0])
    for count in range(1, 20):
        coarse, fine = tree.cut(count), tree.cut(count + 1)
        assert coarse.max() + 1 == count
        assert len(set(zip(coarse, fine, strict=True))) == count + 1


@pytest.mark.parametrize(
    ("mean", "burst", "symmetric", "n_copies", "expected"),
    [
        (0.1, 1, False, 1, 1),
        (20, 1, False, 1, 1),
        (0.1, 5, False, 1, 5),
        (0.1, 1, True, 1, 2),
        (20, 3, True, 1, 6),
        (0.02, 1, False, 4, 4),
        (20, 1, True, 3, 6),
    ],
)
def test_dispersion_counts_bursts_mirror_images_and_copies(
    mean, burst, symmetric, n_copies, expected
):
    labels = np.arange(80) % 2
    means = mean * (1 + np.equal.outer(labels, labels))
    array = burst * np.random.default_rng(0).poisson(means[:, :, None], (80, 80, 5))
    array = np.tile(array + symmetric * array.transpose(1, 0, 2), n_copies)
    problem = Problem.from_tensor(
        as_tensor(array).without_diagonals([(0, 1)]), LAYERS, True
    )
    found = Dispersion(problem).of_sums(problem.blocks(problem.labels([labels])))
    assert found * problem.copies == pytest.approx(expected, rel=0.15)
