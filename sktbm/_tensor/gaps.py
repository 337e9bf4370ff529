"""Tensors with cells that were never observed."""

from typing import Any, NamedTuple

import numpy as np

from sktbm._tensor.canonical import canonical_entries
from sktbm._tensor.lazy import is_lazy
from sktbm._tensor.memory import MemoryTensor
from sktbm._tensor.reading import check_finite, check_shape, read_entries
from sktbm._tensor.threads import count_threads


class GappedTensor(NamedTuple):
    """The `observed` entries, and the `gaps` as ones; other cells are true zeros."""

    observed: MemoryTensor
    gaps: MemoryTensor

    @classmethod
    def read(cls, X: Any, n_jobs: int | None) -> "GappedTensor":
        """Check `X`, whose NaNs and masked cells are the gaps."""
        if is_lazy(X):
            raise TypeError(
                "Gaps are filled in memory, so X cannot be lazy. Call X.compute(), or "
                "fit on a sample of its slices and transform it in parts."
            )
        n_threads = count_threads(n_jobs)
        coords, values, shape = read_entries(X, allow_gaps=True)
        check_shape(shape)
        coords, values = canonical_entries(coords, values, shape, n_threads)
        is_gap = np.isnan(values)
        observed = MemoryTensor(coords[:, ~is_gap], values[~is_gap], shape, n_threads)
        check_finite(observed.value_range)
        gaps = MemoryTensor(coords[:, is_gap], np.ones(is_gap.sum()), shape, n_threads)
        return cls(observed, gaps)

    def occupied(self, mode: int) -> np.ndarray:
        """List the slices that hold an entry or a gap."""
        return np.union1d(self.observed.occupied(mode), self.gaps.occupied(mode))

    def filled(self, values: np.ndarray) -> MemoryTensor:
        """Put a value in each gap."""
        observed = self.observed
        coords = np.hstack([observed.coords, self.gaps.coords])
        values = np.append(observed.values, values.astype(observed.values.dtype))
        entries = canonical_entries(coords, values, observed.shape, observed.n_threads)
        return MemoryTensor(*entries, observed.shape, observed.n_threads)
