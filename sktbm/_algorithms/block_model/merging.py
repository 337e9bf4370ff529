"""Merge clusters greedily. This needs only the blocks, and no pass over the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from sktbm._algorithms.block_model.criterion import (
    best_shape,
    block_evidence,
    size_evidence,
    size_terms,
)
from sktbm._algorithms.block_model.model import Blocks, entropy, unfolded

_SHORTLIST = 3
_PATIENCE = 4


class Merged(NamedTuple):
    """One step on a path of merges, and its criterion up to a constant."""

    blocks: Blocks
    weights: np.ndarray
    value: float


def merge_path(
    blocks: Blocks, weights: np.ndarray, modes: tuple[int, ...], fewest: int
) -> Iterator[Merged]:
    """Yield a group's clustering, then merge the best pair until `fewest` are left."""
    merger = _Merger(blocks, weights, modes)
    yield Merged(merger.blocks, merger.weights, merger.value)
    while merger.weights.shape[1] > fewest:
        merger.merge_best_pair()
        yield Merged(merger.blocks, merger.weights, merger.value)


def merge_clusters(
    blocks: Blocks, weights: np.ndarray, modes: tuple[int, ...], fewest: int, most: int
) -> tuple[Blocks, np.ndarray]:
    """Merge down to the best count within the limits; ties go to fewer clusters."""
    if weights.shape[1] <= fewest:
        return blocks, weights
    best, n_worse = Merged(blocks, weights, -np.inf), 0
    for step in merge_path(blocks, weights, modes, fewest):
        if step.weights.shape[1] <= most:
            best, n_worse = (
                (step, 0) if step.value >= best.value else (best, n_worse + 1)
            )
        if n_worse >= _PATIENCE:
            break
    return best.blocks, best.weights


class _Merger:
    """A clustering of one group, with an estimate of what each merge would gain.

    The estimates treat shared modes one at a time and go stale as other clusters
    merge, so the best few are worked out exactly.
    """

    def __init__(
        self, blocks: Blocks, weights: np.ndarray, modes: tuple[int, ...]
    ) -> None:
        self.blocks, self.weights, self.modes = blocks, weights, modes
        self.shape = best_shape(blocks)[0]
        self.value = self._value(blocks, weights)
        count = weights.shape[1]
        self.gains = np.full((count, count), -np.inf)
        self._prepare()
        for cluster in range(count - 1):
            self._estimate(cluster, np.arange(cluster + 1, count))

    def merge_best_pair(self) -> None:
        count = len(self.gains)
        n_tried = min(
            _SHORTLIST if len(self.modes) > 1 else 1, count * (count - 1) // 2
        )
        options = []
        for place in np.argsort(-self.gains, axis=None, kind="stable")[:n_tried]:
            pair = divmod(int(place), count)
            merged = self._merged(*pair)
            options.append((self._value(*merged), pair, merged))
        self.value, (kept, gone), merged = max(options, key=lambda option: option[0])
        self.blocks, self.weights = merged
        self.gains = np.delete(np.delete(self.gains, gone, axis=0), gone, axis=1)
        self._prepare()
        self._estimate(kept, np.delete(np.arange(count - 1), kept))

    def _value(self, blocks: Blocks, weights: np.ndarray) -> float:
        observed, exposure = blocks.observed.ravel(), blocks.exposure.ravel()
        evidence = block_evidence(observed[None], exposure[None], self.shape)[0]
        return evidence + size_evidence(weights.sum(axis=0)) + entropy(weights)

    def _merged(self, kept: int, gone: int) -> tuple[Blocks, np.ndarray]:
        def join(array: np.ndarray, axis: int) -> np.ndarray:
            joined = np.delete(array, gone, axis)
            np.moveaxis(joined, axis, 0)[kept] += np.take(array, gone, axis)
            return joined

        observed, masses = self.blocks.observed, list(self.blocks.masses)
        for mode in self.modes:
            observed, masses[mode] = join(observed, mode), join(masses[mode], 0)
        return Blocks(observed, masses, self.blocks.total), join(self.weights, 1)

    def _prepare(self) -> None:
        """Give each cluster one row that holds all the blocks that it takes part in."""
        self.observed, self.exposure = (
            np.hstack([unfolded(core, mode) for mode in self.modes])
            for core in (self.blocks.observed, self.blocks.exposure)
        )
        self.alone = block_evidence(self.observed, self.exposure, self.shape)
        self.sizes = self.weights.sum(axis=0)

    def _estimate(self, cluster: int, others: np.ndarray) -> None:
        together = block_evidence(
            self.observed[others] + self.observed[cluster],
            self.exposure[others] + self.exposure[cluster],
            self.shape,
        )
        gains = together - self.alone[others] - self.alone[cluster]
        size, sizes = self.sizes[cluster], self.sizes[others]
        gains += size_terms(size + sizes) - size_terms(size) - size_terms(sizes)
        own = self.weights[:, cluster]
        torn = self.weights[(own > 0) & (own < 1)]
        own, rest = torn[:, [cluster]], torn[:, others]
        gains += (entr(own + rest) - entr(own) - entr(rest)).sum(axis=0)
        self.gains[np.minimum(cluster, others), np.maximum(cluster, others)] = gains
