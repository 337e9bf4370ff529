"""What differs between two sets of rows, in the clusters of one model."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.changes.census import Census, Pair
from sktbm._explain.changes.chance import chance_of_rise, matters, only_in_one
from sktbm._explain.names import list_values
from sktbm._table.results import listed
from sktbm._table.vocabulary import Vocabulary

# The chance that a random split of some rows shows any change at all.
_FALSE_ALARMS = 0.02
# The values that are named make up this share of a change.
_MOST = 0.8
_LEAST_RATIO = 1.1
# A cluster can be found for so many rows of a value, as of a basket, whatever they are.
_CHOOSING_ROWS = 3


class Change(NamedTuple):
    """A "new", "gone", "share" or "lift", and the share of the rows that it `moves`."""

    kind: str
    mode: int
    before: float
    after: float
    moves: float
    # The values behind it, as indices of a vocabulary, with their parts in it.
    vocabulary: Vocabulary
    indices: np.ndarray
    parts: np.ndarray
    cluster: int | None = None
    partner: int | None = None
    partner_cluster: int | None = None

    def values(self, texts: dict[int, Any] | None = None) -> str:
        """Name the values behind the change, perhaps by their `texts`."""
        return list_values(self.vocabulary, self.indices, self.parts, texts)


def find_changes(
    clusters: TableClusters, before: Census, after: Census
) -> list[Change]:
    """List the changes that are beyond chance and matter, the largest first."""
    counts = clusters.counts
    n_tests = sum(2 * counts[mode] + 4 for mode in after.values)
    n_tests += sum(2 * (own + before.blocks[p]).nnz for p, own in after.blocks.items())
    limit = _FALSE_ALARMS / n_tests
    changes: list[Change] = []
    for mode in after.values:
        changes += _new_and_gone(clusters, mode, before, after, limit)
        changes += _shares(clusters, mode, before, after, limit)
    for pair in after.blocks:
        changes += _lifts(clusters, pair, before, after, limit)
    # Rounded, so that the order does not depend on how a table was partitioned.
    return sorted(changes, key=lambda own: -round(own.moves, 12))


def as_columns(clusters: TableClusters, changes: list[Change]) -> dict[str, np.ndarray]:
    """Give the columns of a frame with a row per change."""
    names = clusters.layout.modes

    def numbers(pairs: list[tuple[Any, Any]]) -> np.ndarray:
        found = [-1 if c is None else clusters.numbers_of(m)[c] for m, c in pairs]
        return np.ma.masked_less(np.array(found, np.intp), 0)

    partners = listed([names[own.partner or 0] for own in changes])
    return {
        "change": listed([own.kind for own in changes]),
        "column": listed([names[own.mode] for own in changes]),
        "cluster": numbers([(own.mode, own.cluster) for own in changes]),
        "value": listed([own.values() for own in changes]),
        "partner": np.ma.array(partners, mask=[c.partner is None for c in changes]),
        "partner_cluster": numbers([(c.partner, c.partner_cluster) for c in changes]),
        "before": np.array([own.before for own in changes], float),
        "after": np.array([own.after for own in changes], float),
    }


def _new_and_gone(
    clusters: TableClusters, mode: int, before: Census, after: Census, limit: float
) -> Iterator[Change]:
    """Rare values come and go by chance, so theirs must be more rows than that."""
    old, new = before.values[mode], after.values[mode]
    places = old.find(new, clusters.layout.modes[mode], warn=False)
    n_old, n_new = np.append(old.n_rows[: old.size], 0), new.n_rows[: new.size]
    n_since = np.bincount(places, n_new, len(n_old))[:-1]
    totals = np.append(n_old[:-1] + n_since, n_new[places == old.size])
    for kind, side, only in (
        ("new", after, n_new * (n_old[places] == 0)),
        ("gone", before, n_old[:-1] * (n_since == 0)),
    ):
        n_rows, rate = side.n_rows, side.n_rows / (before.n_rows + after.n_rows)
        expected, chance = only_in_one(totals, rate, only.sum())
        share = float(only.sum() / n_rows)
        # A busy value stands out even among many that come and go.
        is_clear = only * np.log(rate) < np.log(limit / len(totals))
        if matters(0, only[is_clear].sum() / n_rows) or (
            chance < limit
            and matters(expected / n_rows, share)
            # Ids come in bursts, so a week lacks more of a month's than a split would.
            and only.sum() >= min(2 * expected, (n_rows + expected) / 2)
        ):
            first, last = (0.0, share) if kind == "new" else (share, 0.0)
            values, at = side.values[mode], np.flatnonzero(only)
            yield Change(kind, mode, first, last, share, values, at, only[at])


def _shares(
    clusters: TableClusters, mode: int, before: Census, after: Census, limit: float
) -> Iterator[Change]:
    labels, values = clusters.labels[mode], clusters.vocabularies[mode]
    old, new = (np.bincount(labels, own.known[mode]) for own in (before, after))
    if clusters.counts[mode] == 1 or not (old.any() and new.any()):
        return  # As with later dates, "new" and "gone" say it all.
    # Values that were seen once would have been new in other rows (Good and Turing).
    kept = 1 - np.bincount(labels, values.n_rows[: values.size] == 1) / np.bincount(
        labels, values.n_rows[: values.size]
    )
    sides = (old, kept * old, before.n_rows), (new, kept * new, after.n_rows)
    signs = _direction(*sides, 1, limit)
    rises = after.known[mode] / after.n_rows - before.known[mode] / before.n_rows
    for cluster in np.flatnonzero(signs).tolist():
        first, last = old[cluster] / before.n_rows, new[cluster] / after.n_rows
        at = np.flatnonzero(labels == cluster)
        named = _main_part(at, signs[cluster] * rises[at])
        yield Change(
            "share", mode, first, last, abs(last - first), values, *named, cluster
        )


def _lifts(
    clusters: TableClusters, pair: Pair, before: Census, after: Census, limit: float
) -> Iterator[Change]:
    """Find two clusters that have each changed how much it goes with the other.

    A lift also moves when one of them merely grows, which is no news of the pair.
    """
    cells = np.array((before.blocks[pair] + after.blocks[pair]).nonzero())
    if clusters.layout.symmetric and pair[1] in clusters.layout.group_of(pair[0]):
        cells = cells[:, cells[0] <= cells[1]]
    if not (before.blocks[pair].nnz and after.blocks[pair].nnz):
        return
    doubts = (_doubt(clusters, mode)[at] for mode, at in zip(pair, cells, strict=True))
    doubt = np.minimum(next(doubts) + next(doubts), 1)
    sides, lifts = [], []
    for blocks in before.blocks[pair], after.blocks[pair]:
        hits, total = blocks[cells[0], cells[1]], blocks.sum()
        ends = [blocks.sum(axis=1 - axis)[cells[axis]] for axis in (0, 1)]
        by_chance = ends[0] * ends[1] / total
        sides.append([(hits, hits + doubt * (by_chance - hits), n) for n in ends])
        lifts.append(hits / np.where(by_chance > 0, by_chance, np.nan))
    signs = np.sign(lifts[1] - lifts[0])
    is_listed = np.maximum(*lifts) >= _LEAST_RATIO * np.minimum(*lifts)
    moves = np.ones(len(signs))
    for old, new in zip(*sides, strict=True):
        weights = (old[2] / before.n_rows + new[2] / after.n_rows) / 2
        is_listed &= _direction(old, new, weights, limit) == signs
        rates = [hits / np.maximum(n, 1e-300) for hits, _, n in (old, new)]
        moves = np.minimum(moves, weights * abs(rates[1] - rates[0]))

    mode, profiles = pair[0], after.profiles[pair]
    hits, _, n_rows = sides[0][0]
    for place in np.flatnonzero(is_listed):
        cluster, other = cells[:, place].tolist()
        at = np.flatnonzero(clusters.labels[mode] == cluster)
        rows = profiles[at]
        expected = rows.sum(axis=1) * hits[place] / n_rows[place]
        rises = rows[:, [other]].toarray()[:, 0] - expected
        yield Change(
            "lift",
            mode,
            lifts[0][place],
            lifts[1][place],
            moves[place],
            clusters.vocabularies[mode],
            *_main_part(at, signs[place] * rises),
            cluster,
            pair[1],
            other,
        )


def _doubt(clusters: TableClusters, mode: int) -> np.ndarray:
    """Give the share of each cluster's rows that chose it for their values.

    Other rows fit it less well, so its lifts may fall by that much towards chance.
    """
    labels, n_rows = clusters.labels[mode], clusters.vocabularies[mode].n_rows
    choosing = np.minimum(n_rows[: len(labels)], _CHOOSING_ROWS)
    return np.bincount(labels, choosing) / np.bincount(labels, n_rows[: len(labels)])


def _direction(before: Any, after: Any, weights: Any, limit: float) -> np.ndarray:
    """Give 1 where a rate has surely and notably risen, -1 for a fall, and else 0.

    A side has two ends of a range for its hits, and its rows. `weights` turn a rate
    into a share of all rows.
    """
    signs = np.zeros(len(before[0]))
    for sign, (*low, n_low), (*high, n_high) in (1, before, after), (-1, after, before):
        first, last = np.maximum(*low), np.minimum(*high)
        rates = first / np.maximum(n_low, 1e-300), last / np.maximum(n_high, 1e-300)
        is_sure = chance_of_rise(first, n_low, last, n_high) < limit
        signs[is_sure & matters(weights * rates[0], weights * rates[1])] = sign
    return signs


def _main_part(indices: np.ndarray, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep the fewest `indices` whose `parts` make up most of the sum."""
    order = np.argsort(-parts.round(12), kind="stable")
    order = order[: np.argmax(np.cumsum(parts[order]) >= _MOST * parts.sum()) + 1]
    return indices[order], parts[order]
