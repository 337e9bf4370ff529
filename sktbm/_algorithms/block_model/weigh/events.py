"""Turn sums of bursts or amounts into counts of events.

A log or a root alone would break the product of activities: busy × busy cells would
fall short of it, and the search would find bands of popularity. So the root is taken
of a cell's ratio to the events that it is likely to hold. Only the empty cells tell
those, since a sum can be anything.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from sktbm._algorithms.block_model.partition import narrowed, padded, product_at
from sktbm._tensor import Tensor

# A spread is a squared coefficient of variation. Single events are scaled to 0.1, so
# that their sizes still tell a little. Non-empty Poisson cells have at most 0.3.
_SPREADS = 0.1, 0.3
# An index counts as its non-empty cells to this power, times its events to the rest.
# That keeps the product, and keeps a few busy indices from setting the dispersion.
_FLATTENING = 0.4
# A scale's numbers are fitted to this many cells.
_SAMPLE = 1 << 13


class EventScale(NamedTuple):
    """A cell of weight `y` counts as a multiple of ``mean * (y / mean**trend)**power``.

    `mean` is what a non-empty cell holds if its events are Poisson. The power rises
    with it, since the sum of many events says more than the size of one.
    """

    # For each mode: the non-empty cells of each index, and two rows of logs that
    # turn such a number into the index's events.
    filled: list[np.ndarray]
    curves: list[np.ndarray]
    total: float
    trend: float
    # Four rows: log means, and at each the power, the mean log, and the log of the
    # multiple that makes the counts average `mean`.
    knots: np.ndarray
    # The largest log ratio of a count to `mean`.
    most: float

    @classmethod
    def fit(cls, tensor: Tensor) -> "EventScale":
        """Find the events from the empty cells, and the roots from a sample."""
        filled = [tensor.slice_sums(mode, power=0) for mode in range(tensor.order)]
        (curves, events), sample = _fit_curves(filled), tensor.sample(_SAMPLE)
        total = float(np.mean(list(map(np.sum, events))))
        means = _means_at(events, total, sample.coords)
        logs, log_means = np.log(sample.values, dtype=np.float64), np.log(means)
        # Sums grow with the events in a cell; ratings and distinct pairs do not.
        centred = log_means - np.average(log_means, weights=means)
        trend = (means * centred) @ logs / (means @ (centred**2 + 1e-4))
        trend = float(np.clip(trend, 0, 1))
        knots = _fit_knots(logs - trend * log_means, log_means)
        scale = cls(list(map(narrowed, filled)), curves, total, trend, knots, np.inf)
        return scale._replace(most=float(scale._log_ratios(logs, log_means).max()))

    def apply(self, tensor: Tensor, new_mode: int | None = None) -> Tensor:
        """Count the events; the slices of `new_mode` are not those of the fit."""
        filled = list(map(padded, self.filled, tensor.shape, [0] * tensor.order))
        if new_mode is not None:
            filled[new_mode] = tensor.slice_sums(new_mode, power=0)
        return tensor.map_entries(self._replace(filled=filled)._count)

    def transposed(self, order: Sequence[int]) -> "EventScale":
        """Give the scale of the same tensor with its modes in this `order`."""
        filled = [self.filled[mode] for mode in order]
        return self._replace(filled=filled, curves=[self.curves[m] for m in order])

    def _count(
        self, coords: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        events, factors = [], []
        for n_cells, curve in zip(self.filled, self.curves, strict=True):
            events.append(_along(curve, n_cells))
            factors.append((np.maximum(n_cells, 1) / events[-1]) ** _FLATTENING)
        means = _means_at(events, self.total, coords)
        logs = self._log_ratios(np.log(values, dtype=np.float64), np.log(means))
        return coords, np.exp(logs) * means * product_at(factors, coords)

    def _log_ratios(self, logs: np.ndarray, log_means: np.ndarray) -> np.ndarray:
        places, *rows = self.knots
        power, centre, level = (np.interp(log_means, places, row) for row in rows)
        # A stray tiny weight is still an event, and a stray vast one is not thousands.
        return np.clip(
            power * (logs - self.trend * log_means - centre) + level, -4, self.most
        )


def are_plain(tensor: Tensor) -> bool:
    """Tell whether the cells hold what single events would: no more, and no less."""
    sample, step = tensor.sample(_SAMPLE), tensor.least_step
    events, counts = [sums / step for sums in tensor.degrees], sample.values / step
    largest, total = tensor.value_range[1] / step, events[0].sum()
    means = _means_at(events, total, sample.coords)
    # Distinct pairs fall short where they are busy, and the rows of a join overshoot.
    is_whole = 0.9 <= counts.sum() / means.sum() <= 2
    # The sample can miss a vast cell, which only busy indices may have.
    busiest = total * math.prod(sums.max() / total for sums in events)
    is_tame = largest <= 16 * counts.max() or largest < min(4 * busiest, total / 4)
    return bool(is_whole and is_tame and _spread(counts / means) <= _SPREADS[1])


def _fit_curves(filled: Sequence[np.ndarray]) -> tuple[list[np.ndarray], ...]:
    """Find how many independent events leave an index so many non-empty cells.

    Each mode is fitted to the cells in which 512 typical events of the others fall.
    """
    events, curves, rng = list(filled), list(filled), np.random.default_rng(0)
    quantiles = [(rng.permutation(512) + 0.5) / 512 for _ in filled]

    def log_shares(sums: np.ndarray, at: np.ndarray) -> np.ndarray:
        shares = np.sort(sums) / sums.sum()
        return np.log(shares[np.searchsorted(np.cumsum(shares), at)])

    for _ in range(8):
        logs = np.array(list(map(log_shares, events, quantiles)))
        for mode, n_cells in enumerate(filled):
            # One event in 500 is taken to fill a cell anyway, or a full slice would
            # have no end of them.
            grid = np.geomspace(1, 500 * n_cells.max(), 16)
            rates = np.outer(grid, np.exp(logs.sum(axis=0) - logs[mode]))
            reach = grid * (1 + 499 * np.mean(1 / _means(rates), axis=1)) / 500
            curves[mode] = np.log([reach, grid], dtype=np.float32)
            events[mode] = _along(curves[mode], n_cells) * (n_cells > 0)
    return curves, events


def _along(curve: np.ndarray, n_cells: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(np.log(np.maximum(n_cells, 1.0)), *curve))


def _fit_knots(logs: np.ndarray, log_means: np.ndarray) -> np.ndarray:
    """Give `EventScale.knots`, for means that lie four or five times apart."""
    knots, places = [], log_means / 1.5
    for place in np.unique(np.round(places)):
        is_near = np.abs(places - place) < 1
        weights = 1 - np.abs(places[is_near] - place)
        weights /= weights.sum()
        at, centre = weights @ log_means[is_near], weights @ logs[is_near]
        near = logs[is_near] - centre
        spread = np.interp(math.exp(-at), [0, 1], _SPREADS[::-1])
        arguments = near - near.max(), weights, spread
        is_wide = _excess(1, *arguments) > 0
        power = brentq(_excess, 0, 1, arguments, xtol=1e-12) if is_wide else 1.0
        knots.append([at, power, centre, -logsumexp(power * near, b=weights)])
    return np.transpose(knots)


def _excess(
    power: float, logs: np.ndarray, weights: np.ndarray, spread: float
) -> float:
    return _spread(np.exp(power * logs), weights) - spread


def _spread(numbers: np.ndarray, weights: np.ndarray | None = None) -> float:
    relative = numbers / np.average(numbers, weights=weights)
    return float(np.average(relative**2, weights=weights) - 1)


def _means_at(
    events: Sequence[np.ndarray], total: float, coords: np.ndarray
) -> np.ndarray:
    return _means(total * product_at([sums / total for sums in events], coords))


def _means(rates: np.ndarray) -> np.ndarray:
    """Give the mean of a Poisson count that is not 0."""
    rates = np.maximum(rates, 1e-12)
    return rates / -np.expm1(-rates)
