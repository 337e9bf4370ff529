"""The mathematics of the block model, against dense formulas."""

import itertools
import math
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import gammaln

from sktbm._algorithms.block_model import dispersion as dispersion_module
from sktbm._algorithms.block_model import evidence, mixture
from sktbm._algorithms.block_model.evidence import assess, composite_evidence
from sktbm._algorithms.block_model.partition import Fit, Group
from sktbm._algorithms.block_model.search import merges, moves
from sktbm._algorithms.block_model.weigh.marginals import Weighed
from sktbm._algorithms.block_model.weigh.noise import NoiseModel
from sktbm._tensor import as_tensor
from sktbm._tensor.transforms import without_diagonals

SEPARATE = [Group((0,), "auto"), Group((1,), 3), Group((2,), "auto")]
SHARED = [Group((2,), "auto"), Group((0, 1), "auto")]
LAYERS = [Group((0, 1), "auto")]
TRIPLES = [Group((0, 1, 2), "auto")]
each_form = pytest.mark.parametrize("groups", [SEPARATE, SHARED, LAYERS, TRIPLES])


def pose(tensor, groups, degree_correction=True):
    noise = NoiseModel(tensor, groups, tensor.shape, "raw", None)
    return Weighed(tensor, noise, groups, degree_correction).paired_problem()


def setting(groups, seed, degree_correction=True, dispersion=1.0, size=9, count=4):
    rng = np.random.default_rng(seed)
    array = rng.poisson(rng.gamma(0.4, 3, size=(size,) * 3))
    # These tests are of the formulas for a tensor that is observed in every cell.
    with mock.patch.object(dispersion_module, "pairs_of", return_value=[]):
        problem = pose(as_tensor(array), groups, degree_correction)
    labels = problem.labels([rng.permutation(np.arange(size) % count) for _ in groups])
    cores = [assess(table.core(labels), dispersion) for table in problem.marginals]
    return array, problem, Fit(labels, cores)


def summed(array, marginal):
    return array.sum(axis=tuple({0, 1, 2} - set(marginal.modes)))


def outer(vectors):
    return math.prod(np.ix_(*vectors))


def block_sums(array, modes, labels):
    for mode in modes:
        array = np.tensordot(
            array, np.eye(labels[mode].max() + 1)[labels[mode]], (0, 0)
        )
    return array


def dense_evidence(array, marginal, labels, concentration):
    """The Dirichlet-multinomial odds of a marginal's blocks over independence."""
    counts, volumes = (
        block_sums(cells, marginal.modes, labels).ravel()
        for cells in (summed(array, marginal), outer(marginal.cells.shares))
    )
    mixed = stats.dirichlet_multinomial.logpmf(
        counts, concentration * volumes, counts.sum()
    )
    return mixed - stats.multinomial.logpmf(counts, counts.sum(), volumes)


def dense_evidences(array, problem, labels, like):
    both = zip(problem.marginals, like.cores, strict=True)
    return np.array(
        [dense_evidence(array, r, labels, c.concentration) for r, c in both]
    )


def priors(problem, fit):
    return sum(evidence.partition_prior(fit.sizes(g)) for g in problem.groups)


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
    assert len(fit.cores) == 4
    for marginal, core in zip(problem.marginals, fit.cores, strict=True):
        half, best, double = (
            dense_evidence(array, marginal, fit.labels, factor * core.concentration)
            for factor in (0.5, 1, 2)
        )
        assert core.evidence == pytest.approx(best, abs=1e-3)
        is_capped = 2 * core.concentration > 64 * array.sum()
        assert best > half
        assert best > double or is_capped
    total = dense_evidences(array, problem, fit.labels, fit).sum() + priors(
        problem, fit
    )
    assert composite_evidence(groups, fit) == pytest.approx(total, abs=1e-2)


def test_the_prior_is_a_distribution_over_partitions():
    partitions = {
        frozenset(frozenset(np.flatnonzero(np.equal(z, c))) for c in z)
        for z in itertools.product(range(4), repeat=4)
    }
    sizes = (np.array(list(map(len, parts))) for parts in partitions)
    odds = sum(math.exp(evidence.partition_prior(own)) for own in sizes)
    assert odds * math.prod(n / (n + 0.5) for n in range(1, 4)) == pytest.approx(1)


@each_form
def test_merges_are_rated_exactly(groups):
    array, problem, fit = setting(groups, 1)
    before = dense_evidences(array, problem, fit.labels, fit)
    for group in groups:
        pairs, losses, savings = merges.rate_merges(problem, fit, group)
        is_rated = [bool(group.axes(core.modes)) for core in fit.cores]
        for pair, loss, saving in zip(pairs, losses, savings, strict=True):
            after = merges.merged(fit, group, pair[None])
            falls = before - dense_evidences(array, problem, after.labels, fit)
            *of_pairs, of_joint = falls[is_rated]
            assert loss == pytest.approx(max(sum(of_pairs), of_joint), abs=1e-3)
            assert saving == pytest.approx(
                priors(problem, after) - priors(problem, fit)
            )
            for marginal, core in zip(problem.marginals, after.cores, strict=True):
                counted = block_sums(summed(array, marginal), core.modes, after.labels)
                assert_allclose(core.sums, counted[tuple(core.coords)])
                assert len(core.sums) == np.count_nonzero(counted)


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
    expected = np.log(fit.sizes(SEPARATE[0]))
    for marginal, core in zip(problem.marginals, fit.cores, strict=True):
        if 0 not in core.modes:
            continue
        cells = summed(array, marginal) / 1.5
        rates = block_sums(cells, core.modes, fit.labels) / outer(core.masses)
        rates = (rates + core.concentration) / (1 + core.concentration / cells.sum())
        others = (fit.labels[mode] for mode in core.modes[1:])
        means = outer(marginal.cells.shares)[:, None] * rates[np.ix_(range(4), *others)]
        terms = cells[:, None] * np.log(means) - means
        expected = expected + terms.reshape(9, 4, -1).sum(axis=2)

    view = mixture.of_indices(problem, fit.labels, SEPARATE[0], fit.cores)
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
        dense_evidences(array, problem, f.labels, f).sum() + priors(problem, f)
        for f in fits[: len(path)]
    ]
    assert converged
    assert_allclose(path[:4], afresh, atol=1e-2)
    assert np.diff(afresh).min() > -1e-2
    assert path[-1] > path[0] + 1


@pytest.mark.parametrize(
    ("mean", "burst", "symmetric", "n_copies", "expected"),
    [
        (0.1, 1, False, 1, 1),
        (20, 1, False, 1, 1),
        (0.1, 5, False, 1, 5),
        (0.1, 1, True, 1, 2),
        (20, 3, True, 1, 6),
        (0.02, 1, False, 4, 4),
        (2, 1, True, 3, 6),
    ],
)
def test_dispersion_counts_bursts_mirror_images_and_copies(
    mean, burst, symmetric, n_copies, expected
):
    labels = np.arange(80) % 2
    means = mean * (1 + np.equal.outer(labels, labels))
    array = burst * np.random.default_rng(0).poisson(means[:, :, None], (80, 80, 5))
    array = np.tile(array + symmetric * array.transpose(1, 0, 2), n_copies)
    problem = pose(without_diagonals(as_tensor(array), [(0, 1)]), LAYERS)
    fit = evidence.evaluate(problem, problem.labels([labels]))
    joint = fit.cores[-1]
    # Only the pairs show that a layer is a copy.
    n_events = min(c.n_events for c in fit.cores) if n_copies > 1 else joint.n_events
    assert array.sum() / n_events * joint.copies == pytest.approx(expected, rel=0.15)
