"""Which clusters of different columns go together."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.fitted.lifts import to_lifts
from sktbm._algorithms.table_clusters import TableClusters
from sktbm._tensor.profiles import distinct_cells, locate_cells

# A smaller lift is not worth a reader's attention.
_NOTABLE_LIFT = 1.25
_PARTNERS_PER_COLUMN = 2
_MOST_PARTNERS = 4
# A further partner is listed if it explains this share of what the first does.
_RUNNER_UP = 1 / 3
# A column is compared with this many others, so that time grows with their number.
_MOST_RELATED = 8


class Partner(NamedTuple):
    """The clusters, by mode, that some cluster favours."""

    clusters: dict[int, int]
    lift: float
    gain: float


def related(clusters: TableClusters, mode: int) -> list[int]:
    """List the other columns with several clusters; of many, the most related."""
    others = [m for m, count in enumerate(clusters.counts) if m != mode and count > 1]
    if tree := clusters.lifts.tree:
        others.sort(key=lambda other: -tree.strengths[mode, other])
        return sorted(others[:_MOST_RELATED])
    return others


def related_pairs(clusters: TableClusters) -> list[tuple[int, int]]:
    """List the pairs of `related` columns that have several clusters."""
    split = [mode for mode, count in enumerate(clusters.counts) if count > 1]
    pairs = {(min(a, b), max(a, b)) for a in split for b in related(clusters, a)}
    return sorted(pairs)


def strongest_pairs(clusters: TableClusters) -> list[tuple[int, int]]:
    """Rank the `related_pairs` by what they explain, without their mirror images."""
    pairs, layout = related_pairs(clusters), clusters.layout
    if layout.symmetric:
        kinds = {tuple(map(layout.group_of, pair)): pair for pair in pairs[::-1]}
        pairs = sorted(kinds.values())
    if tree := clusters.lifts.tree:
        return sorted(pairs, key=lambda pair: -tree.strengths[pair])
    return sorted(pairs, key=lambda pair: -clusters.lifts.of_blocks(pair).gains.sum())


def goes_with(
    clusters: TableClusters, mode: int, least: float = _NOTABLE_LIFT
) -> list[list[Partner]]:
    """List for each cluster its favourites in each other column."""
    partners: list[list[Partner]] = [[] for _ in range(clusters.counts[mode])]
    others = [m for m, count in enumerate(clusters.counts) if m != mode and count > 1]
    for other in related(clusters, mode):
        for cluster, partner in _favourites(clusters, mode, [other], least):
            partners[cluster].append(partner)
    # Some clusters favour only combinations, which no pair of columns shows.
    lonely = {cluster for cluster, listed in enumerate(partners) if not listed}
    if (
        lonely
        and len(others) > 1
        and len(partners) > 1
        and not clusters.lifts.is_sparse
    ):
        for cluster, partner in _favourites(clusters, mode, others, least):
            if cluster in lonely:
                partners[cluster].append(partner)
    return [_strongest(listed) for listed in partners]


def strongest_blocks(clusters: TableClusters, n: int) -> tuple[np.ndarray, ...]:
    """Give the `n` blocks that explain most, with their weights and lifts.

    If the core is sparse, they are blocks of two columns, with -1 in the others.
    """
    if clusters.lifts.is_sparse:
        return strongest_pair_blocks(clusters, n)
    coords = clusters.block_weights["coords"].copy()
    if clusters.layout.symmetric:
        for group in map(list, clusters.layout.groups):
            coords[group] = np.sort(coords[group], axis=0)
    blocks, places = distinct_cells(coords, clusters.counts)
    weights = np.bincount(places, clusters.block_weights["values"])
    logs, _ = clusters.lifts._replace(shrinkage=1).of_cells(list(blocks))
    best = np.argsort(-weights * logs, kind="stable")[:n]
    return blocks[:, best].T, weights[best], to_lifts(logs[best])


def strongest_pair_blocks(clusters: TableClusters, n: int) -> tuple[np.ndarray, ...]:
    """Do the same for blocks of two columns."""
    found = [_strongest_of(clusters, pair, n) for pair in strongest_pairs(clusters)]
    blocks, weights, lifts = map(np.concatenate, zip(*found, strict=True))
    best = np.argsort(-weights * np.log(lifts), kind="stable")[:n]
    return blocks[best], weights[best], lifts[best]


def lift_matrix(
    clusters: TableClusters, modes: tuple[int, int], most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the lifts between the `most` largest clusters of two columns, and those."""
    rows, columns = (clusters.largest(mode, most) for mode in modes)
    blocks = clusters.lifts.of_blocks(modes)
    shape = [clusters.counts[mode] for mode in modes]
    lifts = sp.csr_array((blocks.lifts, tuple(blocks.coords)), shape)
    matrix = lifts[rows][:, columns].toarray()
    return np.where(matrix > 0, matrix, blocks.smoothing), rows, columns


def _strongest_of(
    clusters: TableClusters, pair: tuple[int, int], n: int
) -> tuple[np.ndarray, ...]:
    """Give the `n` blocks of two columns that explain most."""
    (first, second), shares, lifts, _ = clusters.lifts.of_blocks(pair)
    if clusters.layout.symmetric and pair[1] in clusters.layout.group_of(pair[0]):
        # A block takes in its mirror image.
        shares = shares * (np.sign(second - first) + 1)
    best = np.argsort(-shares * np.log(lifts), kind="stable")
    best = best[shares[best] > 0][:n]
    blocks = np.full((len(best), len(clusters.counts)), -1, np.int32)
    blocks[:, pair] = np.transpose([first[best], second[best]])
    weights = shares[best] * clusters.block_weights["values"].sum()
    # Counts that have been through shares must come back whole.
    is_whole = np.allclose(weights, np.rint(weights), rtol=1e-9, atol=0)
    return blocks, np.rint(weights) if is_whole else weights, lifts[best]


def _strongest(partners: list[Partner]) -> list[Partner]:
    """Keep the few that explain most, and list them by column and lift."""
    kept = sorted(partners, key=lambda partner: -partner.gain)[:_MOST_PARTNERS]
    return sorted(kept, key=lambda partner: (list(partner.clusters), -partner.lift))


def _favourites(
    clusters: TableClusters, mode: int, others: list[int], least: float
) -> list[tuple[int, Partner]]:
    blocks = clusters.lifts.of_blocks([mode, *others])
    if len(others) > 1:
        # The others may go together anyway, which tells nothing of this cluster.
        rest = clusters.lifts.of_blocks(others)
        of_rest = rest.lifts[locate_cells(blocks.coords[1:], rest.coords)]
        blocks = blocks._replace(lifts=blocks.lifts / of_rest)
    notable = np.flatnonzero(blocks.lifts >= least)
    order = notable[np.lexsort((-blocks.gains[notable], blocks.coords[0, notable]))]
    owners, gains = blocks.coords[0, order], blocks.gains[order]
    firsts = np.searchsorted(owners, owners)
    is_listed = np.arange(len(order)) - firsts < _PARTNERS_PER_COLUMN
    listed = order[is_listed & (gains >= _RUNNER_UP * gains[firsts])]
    found = (
        blocks.coords[:, listed].T.tolist(),
        blocks.lifts[listed],
        blocks.gains[listed],
    )
    return [
        (cluster, Partner(dict(zip(others, block, strict=True)), lift, gain))
        for (cluster, *block), lift, gain in zip(*found, strict=True)
    ]
