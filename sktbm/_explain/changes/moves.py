"""Values whose rows fitted their own cluster, and now surely fit another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.partition import indicator
from sktbm._explain.changes.census import LEAST_PROFILE, Pair
from sktbm._explain.changes.change import Change
from sktbm._explain.changes.comparison import Comparison
from sktbm._explain.changes.significance import Rate, evidence
from sktbm._tensor.threads import spans

# Values are rated in batches of about this many values × clusters.
_BATCH = 1 << 22
# A value's rows favour their new cluster by these log odds; 100 to 1.
_SURE = 4.6
# A partner's cluster tells two clusters apart if their log lifts differ by this much.
_TELLING = 0.3
# The share of independence in a cluster's profile, so that one row cannot decide.
_SMOOTHING = 0.05


class _Profiles(NamedTuple):
    """Some values' rows by the clusters of one partner column, in both sets."""

    before: sp.csr_array
    after: sp.csr_array
    # By the clusters of both columns: the log of the lift over that of an empty block.
    log_lifts: sp.csr_array
    dispersion: float


def moves(comparison: Comparison, group: tuple[int, ...]) -> Iterator[Change]:
    """Give a change for each two clusters between which values have moved."""
    clusters, mode = comparison.clusters, group[0]
    before, after = comparison.before, comparison.after
    pairs = [
        pair for pair in after.profiles if pair[0] in group and pair in before.profiles
    ]
    if not pairs or clusters.asked[mode] is None:
        return
    old, new = before.of_group(group), after.of_group(group)
    is_judged = (old >= LEAST_PROFILE * comparison.floor) & (new > 0)
    # A value that is a cluster by itself takes its cluster along.
    is_judged &= clusters.sizes(mode)[clusters.labels[mode]] > 1
    indices = np.flatnonzero(is_judged)
    if not len(indices):
        return
    partners = [_profiles(comparison, pair, indices) for pair in pairs]
    sources, count = clusters.labels[mode][indices], clusters.counts[mode]
    targets = np.concatenate(
        [
            _targets(partners, span, sources[span])
            for span in spans(len(indices), max(_BATCH // count, 1))
        ]
    )
    # Only a test of the value's own rows tells a move from a poor fit in both sets.
    rows = np.flatnonzero(targets != sources)
    floors = comparison.floors(mode, np.arange(len(old)))[indices[rows]]
    scores = [_test(p, rows, sources[rows], targets[rows], floors) for p in partners]
    n_tests = len(indices) * len(pairs)
    rows = rows[np.max(scores, axis=0) > comparison.threshold(n_tests)]

    kinds = sources[rows] * count + targets[rows]
    for kind in np.unique(kinds).tolist():
        moved = indices[rows[kinds == kind]]
        first, last = old[moved].sum() / before.total, new[moved].sum() / after.total
        source, target = divmod(kind, count)
        yield Change(
            "moved",
            mode,
            first,
            last,
            min(first, last),
            clusters.vocabularies[mode],
            moved,
            new[moved],
            source,
            moved_to=target,
        )


def _profiles(comparison: Comparison, pair: Pair, indices: np.ndarray) -> _Profiles:
    old, new = comparison.before.profiles[pair], comparison.after.profiles[pair]
    # Both sets show what a cluster is, so that a change of all of it moves no value.
    blocks = (indicator(comparison.clusters.labels[pair[0]]) @ (old + new)).tocoo()
    rows, columns = blocks.sum(axis=1), blocks.sum(axis=0)
    lifts = blocks.data / rows[blocks.row] / columns[blocks.col] * rows.sum()
    logs = np.log1p(lifts * (1 - _SMOOTHING) / _SMOOTHING)
    log_lifts = sp.csr_array((logs, blocks.coords), blocks.shape)

    dispersion = comparison.of_profiles(pair)
    return _Profiles(old[indices], new[indices], log_lifts, dispersion)


def _targets(partners: list[_Profiles], span: slice, sources: np.ndarray) -> np.ndarray:
    """Give the cluster that each value's rows have come to fit, or else its own."""
    shape = len(sources), partners[0].log_lifts.shape[0]
    before, after = np.zeros(shape), np.zeros(shape)
    for partner in partners:
        logs = partner.log_lifts.T / partner.dispersion
        before += (partner.before[span] @ logs).toarray()
        after += (partner.after[span] @ logs).toarray()
    rows, targets = np.arange(len(sources)), np.argmax(after, axis=1)
    fits_now = after[rows, targets] > after[rows, sources] + _SURE
    fitted_before = before[rows, targets] > before[rows, sources]
    return np.where(fits_now & ~fitted_before, targets, sources)


def _test(
    partner: _Profiles,
    rows: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    floors: np.ndarray,
) -> np.ndarray:
    """Test the share of a value's rows that favour its target and not its source."""
    differences = partner.log_lifts[targets] - partner.log_lifts[sources]
    rates = []
    for counts in partner.before[rows], partner.after[rows]:
        hits = (counts * (differences > _TELLING)).sum(axis=1)
        misses = (counts * (differences < -_TELLING)).sum(axis=1)
        rates.append(Rate(hits, hits + misses))
    return evidence(rates[0], rates[1], np.maximum(partner.dispersion, floors), floors)
