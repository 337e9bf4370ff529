"""The last step of every spectral method: k-means++ on the embedding."""

from functools import partial

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import k_means, kmeans_plusplus

from sktbm._algorithms import small_kmeans
from sktbm._tensor.threads import map_threads, single_openmp_thread, spans

# Up to this many points × clusters, all starts run as one batch.
BATCH_UP_TO = 1 << 15
_LEAST_SAMPLE = 1024
_SAMPLE_PER_CLUSTER = 256
# With this many times the sample's points, the starts are compared on the sample.
SAMPLE_FROM = 4


def find_centers(
    points: np.ndarray,
    n_clusters: int,
    n_init: int,
    random_state: np.random.RandomState,
    n_threads: int = 1,
) -> np.ndarray:
    """Keep the best of `n_init` starts, drawn just as `KMeans` draws them.

    Among many points, the starts run on a sample and only the best on all. There
    are fewer centers than `n_clusters` if there are fewer distinct points.
    """
    unit = _unit(points)
    points = points / unit
    distinct = _distinct_rows(points, n_clusters)
    if distinct is not None:
        return points[distinct] * unit
    mean = points.mean(axis=0)
    points = points - mean
    size = max(_LEAST_SAMPLE, _SAMPLE_PER_CLUSTER * n_clusters)
    sample, weights = points, np.ones(len(points))
    if len(points) >= SAMPLE_FROM * size:
        sample, weights = _coreset(points, size, random_state)
        if _distinct_rows(sample, n_clusters) is not None:
            sample, weights = points, np.ones(len(points))
    starts = sample, weights, n_clusters, n_init, random_state
    if len(sample) * n_clusters <= BATCH_UP_TO:
        runs, inertias = small_kmeans.run_starts(*starts)
    else:
        runs, inertias = _run_starts(*starts, n_threads)
    # The first of equally good runs, so that rounding does not renumber the clusters.
    centers = runs[np.argmax(inertias <= inertias.min() + 1e-9 * abs(inertias.min()))]
    if sample is not points:
        weights = np.ones(len(points))
        if len(points) * n_clusters <= 2 * BATCH_UP_TO:
            (centers,), _ = small_kmeans.descend(points, weights, centers[None])
        else:
            centers, _ = _descend(points, weights, centers)
    return (centers + mean) * unit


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


def _run_starts(
    points: np.ndarray,
    weights: np.ndarray,
    n_clusters: int,
    n_init: int,
    random_state: np.random.RandomState,
    n_threads: int,
) -> tuple[np.ndarray, np.ndarray]:
    draw = partial(kmeans_plusplus, sample_weight=weights, random_state=random_state)
    seeds = [draw(points, n_clusters)[0] for _ in range(n_init)]
    runs = map_threads(partial(_descend, points, weights), seeds, n_threads)
    centers, inertias = map(np.array, zip(*runs, strict=True))
    return centers, inertias


def _descend(
    points: np.ndarray, weights: np.ndarray, seed: np.ndarray
) -> tuple[np.ndarray, float]:
    with single_openmp_thread():
        centers, _, inertia = k_means(
            points, len(seed), sample_weight=weights, init=seed, n_init=1
        )
    return centers, inertia


def _coreset(
    centred: np.ndarray, size: int, random_state: np.random.RandomState
) -> tuple[np.ndarray, np.ndarray]:
    """Draw a weighted sample that favours far points, so no small cluster is missed.

    This is the lightweight coreset of Bachem, Lucic and Krause (2018).
    """
    squares = np.einsum("ij,ij->i", centred, centred)
    chances = (1 / len(centred) + squares / squares.sum()) / 2
    drawn, counts = np.unique(
        random_state.choice(len(centred), size, p=chances), return_counts=True
    )
    return centred[drawn], counts / chances[drawn]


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
