"""The one test behind every change: a quasi-binomial G-test, and a least effect size.

Rows come in bursts, such as baskets and visits, so they are worth fewer independent
observations. The two samples show that *dispersion*, in how their values' counts
differ.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, kl_div

# Cohen's h. It is a share that goes from 50% to 53.5%, from 10% to 12.2%, or from 0 to
# 0.12%; on millions of rows, far less is beyond chance.
_LEAST_EFFECT = 0.07
# A larger dispersion, in rows, is taken for a change of many values at once. Under ten
# degrees of freedom the limit falls, since a few changes would explain it as well.
_MOST_DISPERSION = 100
# A value counts in the dispersion by up to this many observations. Real changes grow
# with the count and bursts do not, so the busy values must not decide it.
_MOST_OBSERVATIONS = 10
_ROUNDS = 6


class Rate(NamedTuple):
    """Some `hits` among a `total`; both may be arrays."""

    hits: Any
    total: Any

    @property
    def share(self) -> Any:
        """The hits over the total."""
        return self.hits / np.maximum(self.total, 1e-300)


def evidence(before: Rate, after: Rate, dispersion: Any, floor: Any) -> np.ndarray:
    """Give minus the log of a bound on the p-value, with the sign of the change.

    `floor` is what the dispersion would be without bursts.
    """
    pooled = Rate(before.hits + after.hits, before.total + after.total).share
    half_deviance: Any = 0.0
    for hits, total in before, after:
        half_deviance += kl_div(hits, total * pooled)
        misses = np.maximum(total - hits, 0)
        half_deviance += kl_div(misses, total * np.maximum(1 - pooled, 1e-300))
    # Chernoff's bound, unless one burst of geometric length gives all the hits sooner.
    signs = np.sign(after.share - before.share)
    hits = np.where(signs > 0, after.hits, before.hits)
    ratio = np.maximum((dispersion - floor) / (dispersion + floor), 1e-300)
    return signs * np.minimum(half_deviance / dispersion, -np.log(ratio) * hits / floor)


def matters(before: Any, after: Any) -> Any:
    """Tell whether two shares of all rows differ enough to be worth telling."""
    first, last = (
        np.arcsin(np.sqrt(np.clip(share, 0, 1))) for share in (before, after)
    )
    return 2 * abs(last - first) >= _LEAST_EFFECT


def estimate_dispersion(
    before: np.ndarray,
    after: np.ndarray,
    strata: np.ndarray,
    floor: float,
    row: float,
) -> float:
    """Give Pearson's chi-square per count, within `strata` and without the outliers.

    A typical row weighs `row`. The result is `floor` unless it is surely more.
    """
    is_seen = before + after > 0
    after, totals, strata = after[is_seen], (before + after)[is_seen], strata[is_seen]
    if len(totals) < 3:
        return floor
    # One change among few values must not hide itself, so the largest begins outside.
    weights = np.minimum(totals, np.median(totals)) / totals
    rates = _rates(after, totals, strata, weights)
    is_inlier = np.ones(len(totals), dtype=bool)
    is_inlier[np.argmax((after - rates * totals) ** 2 / totals)] = False
    dispersion, n_free = _MOST_DISPERSION * row, 0.0
    for _ in range(_ROUNDS):
        weights = np.minimum(_MOST_OBSERVATIONS * dispersion / totals, 1) * is_inlier
        rates = _rates(after, totals, strata, weights)
        # Fitting a stratum's rate takes this share of a count's variance.
        counted = weights * totals
        leverages = Rate(counted, np.bincount(strata, counted)[strata]).share
        variances = counted * rates * (1 - rates) * (1 - leverages)
        if variances.sum() <= 1e-9 * floor:
            return floor
        squares = weights * (after - rates * totals) ** 2
        dispersion = max(squares.sum() / variances.sum(), floor)
        n_free = variances.sum() ** 2 / (variances @ variances)
        n_free *= 1 - np.average(leverages, weights=variances)
        expected = Rate(rates * 1e6 * totals, 1e6 * totals)
        scores = evidence(expected, Rate(after, totals), dispersion, floor)
        is_inlier = abs(scores) < math.log(20 * len(totals))
    if dispersion * n_free < floor * chdtri(n_free, 0.01):
        return floor
    most = _MOST_DISPERSION * row * min(n_free / 10, 1) ** 2
    # Add a standard error, or tests would be too bold whenever this is too low.
    return max(min(dispersion * (1 + math.sqrt(2 / n_free)), most), floor)


def _rates(
    hits: np.ndarray, totals: np.ndarray, strata: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Give each item the weighted rate of its stratum."""
    sums = (np.bincount(strata, weights * counts) for counts in (hits, totals))
    return Rate(*sums).share[strata]
