import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs

from sktbm._algorithms.kmeans import cluster_points
from tests.reference import accuracy


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n_points", [4095, 4096, 30_000])
def test_sampling_keeps_the_answer_of_kmeans(n_points, seed):
    centers = [[0, 0], [12, 0], [0, 12], [3000, 3000]]
    sizes = [n_points - 1503, 1000, 500, 3]
    points, _ = make_blobs(sizes, centers=centers, random_state=seed)
    expected = KMeans(4, n_init=10, random_state=seed).fit(points)
    labels, found = cluster_points(points, 4, 10, np.random.RandomState(seed), 2)
    assert accuracy(expected.labels_, labels) == 1
    assert_allclose(found[labels], expected.cluster_centers_[expected.labels_])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("n_clusters", [1, 2, 8, 30, 90])
def test_batched_or_not_the_starts_are_those_of_kmeans(n_clusters, seed):
    # Without clusters every start ends elsewhere, so only equal draws agree.
    points = np.random.default_rng(seed).random((400, 3))
    expected = KMeans(n_clusters, n_init=10, random_state=seed).fit_predict(points)
    labels, _ = cluster_points(points, n_clusters, 10, np.random.RandomState(seed), 2)
    assert_allclose(labels, expected)
