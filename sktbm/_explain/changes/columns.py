"""Changes within one column: values that are new or gone, and shares of the rows."""

from collections.abc import Callable, Iterator

import numpy as np

from sktbm._explain.changes.change import Change, main_part
from sktbm._explain.changes.comparison import Column, Comparison
from sktbm._explain.changes.significance import Rate, evidence, matters

# A column lists this many values, and this many clusters, at most.
_MOST_VALUES, _MOST_CLUSTERS = 5, 10


def new_and_gone(comparison: Comparison, mode: int) -> Iterator[Change]:
    """Rare values come and go by chance, so theirs must be more rows than that."""
    column = comparison.columns[mode]
    n_before, n_after = comparison.before.total, comparison.after.total
    totals = column.before + column.after
    dispersions = comparison.of_values(mode, totals / totals.sum())
    rates = Rate(column.before, n_before), Rate(column.after, n_after)
    scores = evidence(*rates, dispersions, column.floors)
    is_sure = abs(scores) > _thresholds(comparison, totals)
    for kind, counts, others in (
        ("new", column.after, column.before),
        ("gone", column.before, column.after),
    ):
        only = np.flatnonzero((counts > 0) & (others == 0))
        share = float(counts[only].sum() / counts.sum())
        # A busy value stands out even among many that come and go.
        has_busy = matters(0, counts[only] @ is_sure[only] / counts.sum())
        if has_busy or _are_too_many(comparison, column, counts, others):
            first, last = (0.0, share) if kind == "new" else (share, 0.0)
            yield Change(
                kind, mode, first, last, share, column.values, only, counts[only]
            )


def values(comparison: Comparison, mode: int, told: np.ndarray) -> Iterator[Change]:
    """Find the values, not yet `told`, whose share of their cluster has changed."""
    column = comparison.columns[mode]
    totals = column.before + column.after
    thresholds = _thresholds(comparison, totals)
    n_before, n_after = comparison.before.total, comparison.after.total

    has_cluster = column.clusters < comparison.clusters.counts[mode]

    def test(before: Rate, after: Rate) -> np.ndarray:
        # A value that the model lacks is held against the whole column.
        before, after = (
            Rate(hits, np.where(has_cluster, total, hits.sum()))
            for hits, total in (before, after)
        )
        shares = Rate(totals, before.total + after.total).share
        dispersions = comparison.of_values(mode, shares)
        scores = evidence(before, after, dispersions, column.floors)
        # What the value's share would be if it had only followed its cluster.
        expected = before.share * after.total / n_after
        is_listed = matters(expected, column.after / n_after)
        is_listed &= matters(column.before / n_before, column.after / n_after)
        is_listed &= (before.hits > 0) & (after.hits > 0)
        return scores * (is_listed & (abs(scores) > thresholds))

    counts = column.before * ~told, column.after * ~told
    for index in _stepwise(*counts, column.clusters, test, _MOST_VALUES):
        first, last = column.before[index] / n_before, column.after[index] / n_after
        cluster = int(column.clusters[index])
        yield Change(
            "value",
            mode,
            first,
            last,
            abs(last - first),
            column.values,
            np.array([index]),
            np.ones(1),
            cluster if has_cluster[index] else None,
        )


def shares(comparison: Comparison, mode: int, is_gone: np.ndarray) -> Iterator[Change]:
    """Find the clusters whose share has changed, beyond losing values that are gone."""
    clusters, before, after = comparison.clusters, comparison.before, comparison.after
    labels, seen = clusters.labels[mode], clusters.vocabularies[mode]
    floors = comparison.floors(mode, labels)
    dispersions = np.maximum(comparison.dispersion, floors)
    old, new = (np.bincount(labels, side.known[mode]) for side in (before, after))
    # Of two clusters that mirror each other, one may not have gone that way overall.
    growth = new / after.total - old / before.total
    corrections = [np.ones(len(old))] + [
        Rate(np.bincount(labels, counts), old).share * (old > 0)
        for counts in _usual_counts(comparison, mode)
    ]

    def test(earlier: Rate, later: Rate) -> np.ndarray:
        # Of the earlier shares that the corrections allow, take the nearest.
        corrected = np.multiply(corrections, earlier.hits)
        allowed = Rate(corrected, corrected.sum(axis=1, keepdims=True)).share
        allowed = allowed[corrected.any(axis=1)] if corrected.any() else allowed
        nearest = np.clip(later.share, allowed.min(axis=0), allowed.max(axis=0))
        earlier = Rate(nearest * earlier.total, earlier.total)
        scores = evidence(earlier, later, dispersions, floors)
        is_listed = abs(scores) > comparison.threshold(len(old))
        is_listed &= scores * growth > 0
        return scores * (is_listed & matters(nearest, later.share))

    remaining = np.bincount(labels, before.known[mode] * ~is_gone)
    # A whole cluster that is gone is news of its own.
    remaining = np.where((new == 0) & (clusters.sizes(mode) > 1), old, remaining)
    rises = after.known[mode] / after.total - before.known[mode] / before.total
    for cluster in _stepwise(
        remaining, new, np.zeros(len(old), int), test, _MOST_CLUSTERS
    ):
        first, last = old[cluster] / before.total, new[cluster] / after.total
        members = np.flatnonzero(labels == cluster)
        named = main_part(members, np.sign(last - first) * rises[members])
        yield Change(
            "share", mode, first, last, abs(last - first), seen, *named, cluster
        )


def _stepwise(
    before: np.ndarray,
    after: np.ndarray,
    strata: np.ndarray,
    test: Callable[[Rate, Rate], np.ndarray],
    most: int,
) -> Iterator[int]:
    """Take out the surest change and test again; the others may only have made room."""
    before, after = before.astype(np.float64), after.astype(np.float64)
    for _ in range(most):
        scores = test(
            Rate(before, np.bincount(strata, before)[strata]),
            Rate(after, np.bincount(strata, after)[strata]),
        )
        if not scores.any():
            return
        # Of two that mirror each other, the one that rose is told.
        index = int(np.argmax(abs(scores) + 1e-6 * scores))
        yield index
        before[index] = after[index] = 0


def _usual_counts(comparison: Comparison, mode: int) -> list[np.ndarray]:
    """Give two ways to correct the earlier counts of the values for their selection."""
    seen, counts = comparison.clusters.vocabularies[mode], comparison.before.known[mode]
    dispersion, n_rows = comparison.columns[mode].dispersion, seen.n_rows[: seen.size]
    # A value with one observation would have been new in other rows (Good and Turing).
    burst = max(dispersion / comparison.floor - 1, 1e-9)
    is_lone = np.exp(-np.maximum(n_rows - 1, 0) / burst)
    # And counts that differ by chance regress to their mean.
    reliability = max(1 - dispersion * counts.mean() / (counts.var() or 1e-300), 0)
    regressed = counts.mean() + reliability * (counts - counts.mean())
    return [counts * (1 - is_lone), regressed]


def _thresholds(comparison: Comparison, totals: np.ndarray) -> np.ndarray:
    """Share the false alarms among the values: half alike, and half by their rows."""
    return comparison.threshold(2 / (1 / len(totals) + totals / totals.sum()))


def _are_too_many(
    comparison: Comparison, column: Column, counts: np.ndarray, others: np.ndarray
) -> bool:
    """Tell whether the rows of `counts` whose values `others` lack exceed chance."""
    totals, total = counts + others, counts.sum()

    def chances(side: np.ndarray, dispersion: float) -> np.ndarray:
        """Give each value's chance to have all of its bursts on this side."""
        n_bursts = np.maximum(totals / np.maximum(dispersion, column.floors), 1)
        return (side.sum() / totals.sum()) ** n_bursts

    # Many values that vanish raise the dispersion, and would hide themselves. Bursts
    # would leave values alone on the other side too.
    dispersion, n_mirrored = column.dispersion, others[counts == 0].sum()
    while dispersion > 2 * comparison.floor:
        if totals @ chances(others, dispersion) < 10 * (n_mirrored + dispersion):
            break
        dispersion /= 2
    alone = totals * chances(counts, dispersion)
    # Twice what is expected, since bursts differ in length.
    by_chance = Rate(min(2 * alone.sum(), total), total)
    seen = Rate(counts[others == 0].sum(), total)
    typical = Rate(alone @ totals, alone.sum()).share
    dispersion = np.clip(typical, column.dispersion, 10 * column.dispersion)
    score = evidence(by_chance, seen, dispersion, comparison.floor)
    is_sure = score > comparison.threshold(1)
    return bool(is_sure and matters(by_chance.share, seen.share))
