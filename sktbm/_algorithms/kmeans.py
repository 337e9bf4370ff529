"""The last step of every spectral method: k-means++ on the embedding."""

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import k_means, kmeans_plusplus

from sktbm._tensor.threads import map_threads, single_openmp_thread, spans

_THREADS_FROM = 5000


def find_centers(
    points: np.ndarray,
    n_clusters: int,
    n_init: int,
    random_state: np.random.RandomState,
    n_threads: int = 1,
) -> np.ndarray:
    """Keep the best of `n_init` starts, drawn just as `KMeans` draws them.

    There are fewer centers than `n_clusters` if there are fewer distinct points.
    """
    unit = _unit(points)
    points = points / unit
    distinct = _distinct_rows(points, n_clusters)
    if distinct is not None:
        return points[distinct] * unit
    mean = points.mean(axis=0)
    points = points - mean
    seeds = [_seed(points, n_clusters, random_state) for _ in range(n_init)]

    def descend(seed: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        with single_openmp_thread():
            return k_means(points, n_clusters, init=seed, n_init=1)

    runs = map_threads(descend, seeds, n_threads if len(points) >= _THREADS_FROM else 1)
    inertias = np.array([inertia for _, _, inertia in runs])
    # The first of equally good runs, so that rounding does not renumber the clusters.
    best = np.argmax(inertias <= inertias.min() * (1 + 1e-9))
    return (runs[best][0] + mean) * unit


def nearest_center(points: np.ndarray, centers: np.ndarray) -> np.ndarray:
    """Label each point by its nearest center."""
    unit = _unit(centers)
    labels = np.empty(len(points), dtype=np.intp)
    for span in spans(len(points), 1 << 14):
        distances = cdist(points[span] / unit, centers / unit, "sqeuclidean")
        labels[span] = distances.argmin(axis=1)
    return labels


def cluster_points(
    points: np.ndarray,
    n_clusters: int,
    n_init: int,
    random_state: np.random.RandomState,
    n_threads: int = 1,
    informative: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return labels that are consecutive from 0, and the center of each.

    Only the `informative` points place the centers, if there are enough of them.
    """
    sample = points
    if informative is not None and np.count_nonzero(informative) >= n_clusters:
        sample = points[informative]
    centers = find_centers(sample, n_clusters, n_init, random_state, n_threads)
    labels = nearest_center(points, centers)
    used = np.bincount(labels, minlength=len(centers)) > 0
    return (np.cumsum(used) - 1)[labels], centers[used]


def _seed(
    points: np.ndarray, n_clusters: int, random_state: np.random.RandomState
) -> np.ndarray:
    return kmeans_plusplus(points, n_clusters, random_state=random_state)[0]


def _unit(points: np.ndarray) -> float:
    """Find a power of two near the largest coordinate, so that squares are safe."""
    return float(np.ldexp(1.0, np.frexp(np.abs(points).max(initial=0))[1]))


def _distinct_rows(points: np.ndarray, most: int) -> np.ndarray | None:
    """Index one of each distinct row, up to rounding; None if they exceed `most`."""
    for rows in (points[: 8 * most], points):
        first = np.unique(np.round(rows, 9) + 0.0, axis=0, return_index=True)[1]
        if len(first) > most:
            return None
    return np.sort(first)
