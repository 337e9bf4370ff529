"""The steps around the search, against independent answers."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.cluster import hierarchy
from sklearn.metrics import adjusted_rand_score

from sktbm import TensorBlockModel
from sktbm._algorithms.block_model.coarsen.ward import ward
from sktbm._algorithms.block_model.linkage import cut_linkage, linkage_above
from sktbm._algorithms.block_model.partition import Group
from sktbm._algorithms.block_model.structure.screen import screen
from sktbm._algorithms.block_model.weigh.events import EventScale
from sktbm._algorithms.block_model.weigh.marginals import Weighed
from sktbm._algorithms.block_model.weigh.noise import NoiseModel
from sktbm._algorithms.thinning import thinned
from sktbm._tensor import as_tensor
from tests.tables import hard


def summed(frame):
    weights = frame["amount"] if "amount" in frame else np.ones(len(frame))
    return sp.coo_array((weights, (frame["item"], frame["user"]))).tocsr()


@pytest.mark.parametrize("seed", range(3))
def test_ward_on_sizes_equals_scipy_on_repeated_points(seed):
    rng = np.random.default_rng(seed)
    points, sizes = rng.normal(size=(30, 5)), rng.integers(1, 6, 30)
    ours, theirs = ward(points, sizes), hierarchy.ward(points.repeat(sizes, axis=0))
    assert hierarchy.is_valid_linkage(ours)
    assert_allclose(ours[:, 2], theirs[-29:, 2] ** 2 / 2, rtol=1e-4)
    for count in range(2, 30):
        expected = hierarchy.fcluster(theirs, count, "maxclust")
        assert (
            adjusted_rand_score(cut_linkage(ours, count).repeat(sizes), expected) == 1
        )


def test_the_tree_above_a_cut_has_the_same_coarser_cuts():
    linkage = ward(np.random.default_rng(0).normal(size=(20, 3)), np.ones(20))
    parents = cut_linkage(linkage, 8)
    top = linkage_above(linkage, parents)
    assert_allclose(top[:, 2], linkage[-7:, 2])
    for count in range(1, 9):
        found = cut_linkage(top, count)[parents]
        assert adjusted_rand_score(found, cut_linkage(linkage, count)) == 1


@pytest.mark.parametrize(
    "case",
    [
        hard.noise_long_tail_amounts,
        hard.noise_long_tail_repeats,
        hard.noise_distinct_pairs,
    ],
)
def test_events_keep_the_product_of_activities(case):
    tensor = as_tensor(summed(case(np.random.default_rng(0))[0]))
    scale = EventScale.fit(tensor)
    events = scale.apply(tensor)
    is_busy = events.coords < [[20], [50]]
    lift = np.average(is_busy.all(axis=0), weights=events.values) / np.prod(
        np.average(is_busy, axis=1, weights=events.values)
    )
    assert lift == pytest.approx(1, abs=0.15)
    assert_allclose(scale.apply(tensor, new_mode=0).values, events.values)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("purity", "counts"), [(0, []), (0.3, [4, 4])])
def test_the_screen_counts_the_planted_directions(purity, counts, seed):
    rng = np.random.default_rng(seed)
    tensor = as_tensor(summed(hard.events(rng, 40_000, 2000, 400, purity, 0.5)))
    groups = [Group((0,), "auto"), Group((1,), "auto")]
    noise = NoiseModel(tensor, groups, tensor.shape, "auto", None)
    problem = screen(Weighed(tensor, noise, groups, True).paired_problem(), rng)
    assert list(problem.least_counts.values()) == counts


def test_thinning_keeps_a_share_of_every_heavy_cell():
    counts = np.random.default_rng(0).poisson(400, (30, 30))
    kept = thinned(as_tensor(counts), 0.8, [(0,), (1,)], seed=0)
    shares = kept.values / counts[tuple(kept.coords)]
    assert len(shares) == counts.size
    assert (shares.mean(), shares.std()) == pytest.approx((0.8, 0.02), rel=0.1)


@pytest.mark.parametrize("counts", ["auto", "events"])
def test_the_means_are_on_the_scale_of_events(counts):
    rng = np.random.default_rng(0)
    frame = hard.priced(rng, hard.events(rng, 5000, 300, 200, 0.8))
    matrix = summed(frame)
    model = TensorBlockModel(counts=counts, random_state=0).fit(matrix)
    assert (model.counts_, model.n_clusters_) == ("events", (4, 4))
    total = model.expected(np.indices(matrix.shape).reshape(2, -1)).sum()
    assert total == pytest.approx(len(frame), rel=0.15)
