"""Fill unobserved cells by predictive mean matching (Little, 1988).

A Poisson CP model of the observed cells gives each gap a mean. The gap then gets a
zero, or the value of an observed entry with about the same mean. So counts stay counts,
and amounts keep their spread. The means themselves would be too smooth, and a clusterer
would find the gaps again.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from sktbm._checks import check_memory
from sktbm._tensor import MemoryTensor
from sktbm._tensor.entrywise import draw_cells
from sktbm._tensor.gaps import GappedTensor
from sktbm._tensor.khatri_rao import cp_values, khatri_rao_sums
from sktbm._tensor.sums import mix

# The draws hide what further multiplicative updates would add.
_SWEEPS = 40
# The mean slice has this share of a whole slice's weight, as a Gamma prior. It stands
# in for what a slice's observed cells cannot tell.
_PRIOR_SHARE = 0.01
_MOST_DONORS = 1 << 14
# A gap takes one of this many donors, those with the nearest means.
_NEAREST = 32


class Donors(NamedTuple):
    """A sample of the observed entries, by rising mean."""

    means: np.ndarray
    values: np.ndarray
    # Two rows: rising means, and the chance that a cell with that mean is not zero.
    chances: np.ndarray

    def draw(self, means: np.ndarray, hashes: np.ndarray) -> np.ndarray:
        """Give a value for each of some means; the `hashes` are its random numbers."""
        first, second = mix(hashes) * 2.0**-64, mix(hashes) * 2.0**-64
        width = min(_NEAREST, len(self.means))
        # A window of donors slides on while the next one is nearer than its first.
        midpoints = (self.means[:-width] + self.means[width:]) / 2
        starts = np.searchsorted(midpoints, means)
        places = starts + np.minimum(first * width, width - 1).astype(np.intp)
        return self.values[places] * (second < np.interp(means, *self.chances))


class Imputation(NamedTuple):
    """For each mode, the `indices` that had an entry or a gap, and their factors.

    The mode of the samples has a single row, the mean slice.
    """

    indices: list[np.ndarray]
    factors: list[np.ndarray]
    # The median entry.
    unit: float
    donors: Donors
    seed: int


def fit_imputation(
    tensor: GappedTensor, mode: int, rank: int, rng: np.random.Generator
) -> Imputation:
    """Fit the CP model by multiplicative updates (Lee and Seung, 2001)."""
    observed, shape = tensor.observed, tensor.observed.shape
    indices = [tensor.occupied(other) for other in range(len(shape))]
    _check_size(indices, rank)
    factors = [rng.random((len(at), rank)) + 0.5 for at in indices]
    seed = int(rng.integers(2**63))
    if not observed.n_entries:
        no_donors = Donors(np.zeros(1), np.zeros(1), np.zeros((2, 1)))
        return Imputation(indices, factors, 1.0, no_donors, seed)

    unit = float(np.quantile(observed.values, 0.5, method="lower"))
    logs, gaps = _logs(observed, indices, unit), _compact(tensor.gaps, indices)
    # Start at the right total, or the first mode's prior would outweigh its entries.
    factors = [factor / factor.sum(axis=0) for factor in factors]
    factors[0] *= logs.values.sum() / rank
    for _ in range(_SWEEPS):
        for other, factor in enumerate(factors):
            exposure = _exposure(gaps, factors, other)
            factors[other] = _update(
                logs, factors, other, exposure, factor.mean(axis=0)
            )

    n_zeros = math.prod(shape) - observed.n_entries - tensor.gaps.n_entries
    donors = _choose_donors(observed, logs, factors, n_zeros > 0, rng)
    factors[mode] = factors[mode].sum(axis=0, keepdims=True) / shape[mode]
    indices[mode] = np.zeros(1, np.intp)
    return Imputation(indices, factors, unit, donors, seed)


def impute(model: Imputation, tensor: GappedTensor, mode: int) -> MemoryTensor:
    """Fill the gaps of each slice by its own cells, with the other modes fixed."""
    values = np.zeros(tensor.gaps.n_entries)
    if not (len(values) and model.donors.values.any()):
        return tensor.filled(values)
    indices, factors = list(model.indices), list(model.factors)
    indices[mode], mean = tensor.gaps.occupied(mode), factors[mode][0]
    _check_size(indices, len(mean))
    logs = _logs(tensor.observed, indices, model.unit)
    gaps = _compact(tensor.gaps, indices)
    _warn_of_blank_slices(gaps, tensor.gaps.shape, mode)
    factors[mode] = np.tile(mean, (len(indices[mode]), 1))
    exposure = _exposure(gaps, factors, mode)
    for _ in range(_SWEEPS):
        factors[mode] = _update(logs, factors, mode, exposure, mean)

    # A draw follows from the cell and its slice's content, not from the slice's place.
    others = [[other] for other in range(gaps.order) if other != mode]
    of_cells = (draw_cells(gaps.coords, others, model.seed) * 2.0**53).astype(np.uint64)
    of_slices = logs.fingerprints(mode) + gaps.fingerprints(mode)
    hashes = of_cells + of_slices[gaps.coords[mode]]
    # An index that was an observed zero throughout the fit stays zero.
    is_known = np.all(list(map(np.isin, tensor.gaps.coords, indices)), axis=0)
    values[is_known] = model.donors.draw(cp_values(gaps, factors), hashes)
    return tensor.filled(values)


def _warn_of_blank_slices(gaps: MemoryTensor, shape: Sequence[int], mode: int) -> None:
    n_cells = math.prod(shape) // shape[mode]
    n_gaps = np.bincount(gaps.coords[mode]).tolist()
    if (n_blank := n_gaps.count(n_cells)) > 1:
        warnings.warn(
            f"{n_blank} slices of X have no observed cell. They get equal values, so "
            "they may pass for a cluster. Drop them before you cluster.",
            stacklevel=4,
        )


def _check_size(indices: Sequence[np.ndarray], rank: int) -> None:
    check_memory(
        6 * rank * sum(map(len, indices)),
        f"A model of X with {rank:,} components",
        "Lower n_components.",
    )


def _compact(tensor: MemoryTensor, indices: Sequence[np.ndarray]) -> MemoryTensor:
    """Keep the entries at `indices`, renumbered, with coordinates as the loops take."""
    for mode, kept in enumerate(indices):
        tensor = tensor.take_slices(mode, kept)
    coords = tensor.coords.astype(np.int64)
    return MemoryTensor(coords, tensor.values, tensor.shape, tensor.n_threads)


def _logs(
    observed: MemoryTensor, indices: Sequence[np.ndarray], unit: float
) -> MemoryTensor:
    """Give what the model is fitted to. A few vast values would take all its rank."""
    tensor = _compact(observed, indices)
    ratios = np.log(tensor.values, dtype=np.float64) - math.log(unit)
    return MemoryTensor(
        tensor.coords, np.logaddexp(ratios, 0), tensor.shape, tensor.n_threads
    )


def _exposure(gaps: MemoryTensor, factors: list[np.ndarray], mode: int) -> np.ndarray:
    """Sum the other modes' products over a slice's observed cells: all, less gaps."""
    of_gaps = khatri_rao_sums(gaps, factors, mode, relative=False)
    return np.maximum(_whole_exposure(factors, mode) - of_gaps, 0)


def _whole_exposure(factors: list[np.ndarray], mode: int) -> np.ndarray:
    others = factors[:mode] + factors[mode + 1 :]
    return np.prod([factor.sum(axis=0) for factor in others], axis=0)


def _update(
    logs: MemoryTensor,
    factors: list[np.ndarray],
    mode: int,
    exposure: np.ndarray,
    mean: np.ndarray,
) -> np.ndarray:
    """Take one EM step for a mode's factor, with the `mean` slice as its prior."""
    counts = factors[mode] * khatri_rao_sums(logs, factors, mode, relative=True)
    prior = _PRIOR_SHARE * _whole_exposure(factors, mode)
    return (counts + prior * mean) / np.maximum(exposure + prior, 1e-300)


def _choose_donors(
    observed: MemoryTensor,
    logs: MemoryTensor,
    factors: list[np.ndarray],
    has_zeros: bool,
    rng: np.random.Generator,
) -> Donors:
    means = cp_values(logs, factors)
    size = min(len(means), _MOST_DONORS)
    chosen = rng.choice(len(means), size, replace=False)
    chosen = chosen[np.argsort(means[chosen], kind="stable")]
    chances = np.ones((2, 1))
    if has_zeros:
        # A cell's mean is its chance of not being zero, times the mean of such cells.
        bins = np.arange(size) * math.isqrt(size) // size
        sums = np.bincount(bins, means[chosen])
        shares = isotonic_regression(sums / np.bincount(bins, logs.values[chosen])).x
        chances = np.pad([sums / np.bincount(bins), shares], [(0, 0), (1, 0)])
    return Donors(means[chosen], observed.values[chosen], chances)
