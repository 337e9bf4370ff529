"""All starts of k-means at once, for few points.

scikit-learn spends about two milliseconds around each start, which is most of the
fit of a small tensor. This makes the same random draws and finds the same centers.
"""

import numpy as np

_MOST_STEPS = 300
_TOLERANCE = 1e-4


def run_starts(
    points: np.ndarray,
    weights: np.ndarray,
    n_clusters: int,
    n_init: int,
    random_state: np.random.RandomState,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the centers and the inertia of each start."""
    centers = _seed(points, weights, n_clusters, n_init, random_state)
    return descend(points, weights, centers)


def descend(
    points: np.ndarray, weights: np.ndarray, centers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Run Lloyd's algorithm on `centers`, of shape starts × clusters × coordinates."""
    n_init, n_clusters, _ = centers.shape
    least_shift = _TOLERANCE * points.var(axis=0).mean()
    weighted = np.column_stack([points, np.ones(len(points))]) * weights[:, None]
    moving = np.arange(n_init)
    for _ in range(_MOST_STEPS):
        old = centers[moving]
        distances = _squared_distances(old, points)
        members = distances == distances.min(axis=1, keepdims=True)
        for cluster in range(1, n_clusters):
            members[:, cluster] &= ~members[:, :cluster].any(axis=1)
        sums = members.astype(np.float64) @ weighted
        masses = sums[..., -1:]
        new = np.divide(sums[..., :-1], masses, out=old.copy(), where=masses > 0)
        centers[moving] = new
        moving = moving[np.square(new - old).sum(axis=(1, 2)) > least_shift]
        if not len(moving):
            break
    return centers, _squared_distances(centers, points).min(axis=1) @ weights


def _seed(
    points: np.ndarray,
    weights: np.ndarray,
    n_clusters: int,
    n_init: int,
    random_state: np.random.RandomState,
) -> np.ndarray:
    """Run greedy k-means++: each center is the best of a few drawn candidates."""
    n_candidates = 2 + int(np.log(n_clusters))
    draws = random_state.random_sample((n_init, 1 + (n_clusters - 1) * n_candidates))
    starts = np.arange(n_init)
    chances, nearest = np.tile(weights, (n_init, 1)), np.full((n_init, 1), np.inf)
    centers = []
    for quantiles in np.split(draws, range(1, draws.shape[1], n_candidates), axis=1):
        totals = np.cumsum(chances, axis=1)
        drawn = list(map(np.searchsorted, totals, quantiles * totals[:, -1:]))
        candidates = points.take(drawn, axis=0, mode="clip")
        distances = np.minimum(_squared_distances(candidates, points), nearest[:, None])
        best = (distances @ weights).argmin(axis=1)
        centers.append(candidates[starts, best])
        nearest = distances[starts, best]
        chances = np.maximum(nearest, 0) * weights
    return np.stack(centers, axis=1)


def _squared_distances(centers: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Give an array of starts × centers × points."""
    distances = -2 * centers @ points.T
    distances += np.square(centers).sum(axis=2, keepdims=True)
    distances += np.einsum("ij,ij->i", points, points)
    return distances
