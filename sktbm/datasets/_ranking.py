"""The indices of one mode, ranked so that they can be drawn by activity."""

from functools import cached_property

import numpy as np

_GUESSES_PER_INDEX = 4


class Ranking:
    """The indices of one mode, sorted by cluster and then by rising activity.

    A *rank* is a position in that order. The methods take arrays of non-empty
    ranges of ranks, ``start <= rank < stop``, each within one cluster.
    """

    def __init__(
        self, labels: np.ndarray, activity: np.ndarray | None, n_clusters: int
    ) -> None:
        self.even = activity is None
        self.sizes = np.bincount(labels, minlength=n_clusters)
        self.bounds = np.concatenate([[0], np.cumsum(self.sizes)])
        self.cluster = np.repeat(np.arange(n_clusters), self.sizes)
        if activity is None:
            self.index = np.argsort(labels, kind="stable")
            self.activity = np.ones(len(labels))
        else:
            self.index = np.lexsort((activity, labels))
            self.activity = activity[self.index]
        # Each cluster is summed apart, or a hub would round away the indices after it.
        clusters = np.split(self.activity, self.bounds[1:-1])
        self._sum_through = np.concatenate([np.cumsum(part) for part in clusters])
        self._sum_before = np.roll(self._sum_through, 1)
        self._sum_before[self.bounds[:-1][self.sizes > 0]] = 0

    def total(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Sum the activity over each range."""
        return self._sum_through[stop - 1] - self._sum_before[start]

    def first_above(
        self, level: np.ndarray, start: np.ndarray, stop: np.ndarray
    ) -> np.ndarray:
        """Find the first rank of each range with activity above `level`, or `stop`."""
        if self.even:
            return np.where(level < 1, start, stop)
        wanted = _pairs(self.cluster[start], level)
        return self._activity_keys.searchsorted(wanted, "right").clip(start, stop)

    def draw(
        self,
        start: np.ndarray,
        stop: np.ndarray,
        counts: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw `counts` ranks from each range, in proportion to their activity."""
        target = rng.random(counts.sum())
        target *= self.total(start, stop).repeat(counts)
        if self.even:
            return start.repeat(counts) + target.astype(np.int64)
        target += self._sum_before[start].repeat(counts)
        ranks = self._invert_sums(self.cluster[start].repeat(counts), target)
        # Rounding can carry a target just past the end of its range.
        return np.minimum(ranks, (stop - 1).repeat(counts))

    def _invert_sums(self, cluster: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Find the rank at which the running sum of each cluster passes `target`."""
        # A table answers most look-ups, several times faster than a binary search.
        table, step = self._guesses
        slot = (target / step[cluster]).astype(np.int64)
        slot += _GUESSES_PER_INDEX * self.bounds[cluster]
        ranks = table.take(slot, mode="clip")
        wrong = np.flatnonzero(
            (self.cluster[ranks] != cluster)
            | (target < self._sum_before[ranks])
            | (target >= self._sum_through[ranks])
        )
        wanted = _pairs(cluster[wrong], target[wrong])
        ranks[wrong] = self._sum_keys.searchsorted(wanted, "right")
        return ranks

    @cached_property
    def _guesses(self) -> tuple[np.ndarray, np.ndarray]:
        """The ranks at evenly spaced targets, and the spacing in each cluster."""
        totals = np.bincount(self.cluster, self.activity, len(self.sizes))
        step = totals / np.maximum(_GUESSES_PER_INDEX * self.sizes, 1)
        cluster = self.cluster.repeat(_GUESSES_PER_INDEX)
        slot = np.arange(len(cluster)) - _GUESSES_PER_INDEX * self.bounds[cluster]
        table = self._sum_keys.searchsorted(
            _pairs(cluster, (slot + 0.5) * step[cluster])
        )
        return np.minimum(table, len(self.index) - 1), step

    @cached_property
    def _activity_keys(self) -> np.ndarray:
        return _pairs(self.cluster, self.activity)

    @cached_property
    def _sum_keys(self) -> np.ndarray:
        return _pairs(self.cluster, self._sum_through)


def _pairs(cluster: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Pack pairs as complex numbers, which NumPy orders lexicographically."""
    pairs = cluster.astype(np.complex128)
    pairs.imag = value
    return pairs
