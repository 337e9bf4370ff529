"""Merge clusters. This needs only the sparse core, and no pass over the data."""

import math
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.block_model.evidence import (
    block_term,
    prior_savings,
    reassessed,
)
from sktbm._algorithms.block_model.mixture import likeliest, of_clusters
from sktbm._algorithms.block_model.partition import Core, Fit, Group, consecutive
from sktbm._algorithms.block_model.problem import Problem
from sktbm._tensor.blocks import first_places, hashed
from sktbm._tensor.compiler import compiled
from sktbm._tensor.threads import map_threads, spans

# Each cluster is tried with this many others; six gave no better fits.
_PARTNERS = 3
# Up to this many clusters, trying all pairs is quicker than choosing among them.
_ALL_PAIRS = 12
# A round merges at least one cluster in this many, so that the rounds are few.
_CLUSTERS_PER_MERGE = 16
# A cluster may take in several at once that have under this share of its events.
_NEGLIGIBLE = 0.25
# Pairs with about this many blocks in all are worth handing to a thread.
_BLOCKS_PER_SPAN = 1 << 14


class Merges(NamedTuple):
    """Pairs of clusters, the heavier first, and what merging each does to the evidence.

    The log Bayes factor falls by `losses`, and the prior penalty by `savings`.
    """

    pairs: np.ndarray
    losses: np.ndarray
    savings: np.ndarray


class _Listing(NamedTuple):
    """The blocks of each cluster of a group; see `_list_blocks`."""

    ends: np.ndarray
    lengths: np.ndarray
    listed: np.ndarray
    keys: np.ndarray
    clusters: np.ndarray
    numbers: np.ndarray
    masses: np.ndarray


class _HashTable(NamedTuple):
    """Counts by the hash of a merged block, and the slots in use with their volumes."""

    bits: int
    keys: np.ndarray
    counts: np.ndarray
    used: np.ndarray
    volumes: np.ndarray


def compatible(pairs: np.ndarray, costs: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Index some of the cheapest pairs that can merge at once, cheapest first.

    They are those in which each cluster is the other's cheapest partner. Ties or a hub
    can leave just one such pair in every round; it is then enough that one of them is.
    """
    order = np.argsort(costs, kind="stable")
    # In the flattened order, a cluster first occurs in its cheapest pair.
    first_seen = np.unique(pairs[order], return_index=True)[1]
    n_choosers = np.bincount(first_seen // 2, minlength=len(order))
    if np.count_nonzero(n_choosers == 2) >= len(masses) // _CLUSTERS_PER_MERGE:
        return order[n_choosers == 2]
    chosen: list[int] = []
    grown: set[int] = set()
    gone: set[int] = set()
    for place in order[n_choosers > 0]:
        heavy, light = pairs[place]
        is_negligible = _NEGLIGIBLE * masses[heavy] >= masses[light]
        are_free = not {heavy, light} & gone and light not in grown
        if are_free and (heavy not in grown or is_negligible):
            chosen.append(place)
            grown.add(heavy)
            gone.add(light)
    return np.array(chosen[: len(masses) // 4])


def merge(problem: Problem, fit: Fit, least: int = 1, penalty: float = 1) -> Fit:
    """Merge while that raises the evidence, down to `least` clusters.

    The labels' prior counts `penalty` times.
    """
    waiting = groups = list(problem.groups)
    while waiting:
        group, *waiting = waiting
        before = fit
        while (n_spare := fit.count(group) - least) > 0:
            pairs, losses, savings = rate_merges(problem, fit, group)
            # The prior is indifferent between single indices, so ask for odds of 2.
            is_due = losses < np.maximum(penalty * savings, math.log(2))
            if not is_due.any():
                break
            costs = (losses - savings)[is_due]
            chosen = compatible(pairs[is_due], costs, mean_masses(fit, group))
            fit = merged(fit, group, pairs[is_due][chosen[:n_spare]])
        if fit is not before:
            fit = reassessed(fit)
            waiting += [g for g in groups if g != group and g not in waiting]
    return fit


def merged(fit: Fit, group: Group, pairs: np.ndarray) -> Fit:
    """Merge each pair's second cluster into its first; the evidence is left unknown."""
    parents = np.arange(fit.count(group))
    parents[pairs[:, 1]] = pairs[:, 0]
    return fit.merged(group, consecutive(parents))


def mean_masses(fit: Fit, group: Group) -> np.ndarray:
    """Give each cluster's share of the events, over all axes of its group."""
    cores = fit.cores_of(group)
    return np.mean([c.masses[a] for c in cores for a in group.axes(c.modes)], 0)


def rate_merges(problem: Problem, fit: Fit, group: Group) -> Merges:
    """Rate the merges of each cluster with its likeliest partners."""
    pairs = _candidates(problem, fit, group)
    masses = mean_masses(fit, group)[pairs]
    pairs = np.where(masses[:, :1] < masses[:, 1:], pairs[:, ::-1], pairs)
    losses = merge_losses(problem, fit, group, pairs)
    return Merges(pairs, losses, prior_savings(fit.sizes(group), pairs))


def merge_losses(
    problem: Problem, fit: Fit, group: Group, pairs: np.ndarray
) -> np.ndarray:
    """Give the exact fall in the cores' evidence if one pair merged, for each pair."""
    cores = fit.cores_of(group)
    losses = np.array([core_losses(c, group, pairs, problem.n_threads) for c in cores])
    if not problem.has_joint(group):
        return losses.sum(axis=0)
    # The joint table holds what the pairs do, so their sum would count noise twice.
    # With only two modes split, it is just their pair, with all its repeats.
    is_new = sum(len(masses) > 1 for masses in cores[-1].masses) > 2
    return np.maximum(losses[:-1].sum(axis=0), losses[-1] if is_new else -np.inf)


def core_losses(
    core: Core, group: Group, pairs: np.ndarray, n_threads: int
) -> np.ndarray:
    """Do the same for one core."""
    axes = group.axes(core.modes)
    n_blocks, clusters = len(core.sums), core.coords.take(axes, axis=0)
    masses, losses = np.array([core.masses[a] for a in axes]), np.empty(len(pairs))
    lengths = np.bincount(clusters.ravel(), minlength=masses.shape[1])
    ends = lengths.cumsum() - lengths  # The starts, until `_list_blocks` advances them.
    listed = np.empty(clusters.size, clusters.dtype)
    keys, numbers = np.empty(n_blocks, dtype=np.uint64), np.empty((n_blocks, 3))
    numbers[:, 0] = core.sums / core.dispersion
    _list_blocks(
        core.coords,
        np.concatenate(core.masses),
        first_places(core.masses),
        np.array([axis in axes for axis in range(len(core.coords))]),
        core.concentration,
        ends,
        listed,
        keys,
        numbers,
    )
    pairs = pairs.astype(clusters.dtype, order="C")
    blocks = _Listing(ends, lengths, listed, keys, clusters.T.copy(), numbers, masses)

    def add_up(span: slice) -> None:
        most = 2 * int(lengths.take(pairs[span]).max(initial=1))
        bits = (2 * most - 1).bit_length()
        table = _HashTable(
            bits,
            keys=np.empty(1 << bits, dtype=np.uint64),
            counts=np.zeros(1 << bits),
            used=np.empty(most, dtype=np.uint64),
            volumes=np.empty(most),
        )
        _add_up_losses(blocks, core.concentration, pairs[span], losses[span], table)

    length = 1 + _BLOCKS_PER_SPAN * masses.shape[1] // len(listed)
    map_threads(add_up, spans(len(pairs), length), n_threads)
    return losses / core.copies


def _candidates(problem: Problem, fit: Fit, group: Group) -> np.ndarray:
    """Pair each cluster with those that it would move to, if it were an index."""
    count = fit.count(group)
    if count <= _ALL_PAIRS:
        return np.column_stack(np.triu_indices(count, 1))
    rows, mixture, _ = of_clusters(fit.cores, problem.axes_of(group))
    clusters = np.arange(count)
    partners, scores = likeliest(rows, mixture, clusters, _PARTNERS, problem.n_threads)
    # A cluster that shares columns with too few others is offered the next lighter.
    by_weight = np.argsort(rows.shares.sum(axis=0), kind="stable")
    lighter = np.empty_like(clusters)
    lighter[by_weight] = np.append(by_weight[1], by_weight[:-1])
    partners = np.where(scores > -np.inf, partners, lighter[:, None])
    low = np.minimum(clusters[:, None], partners)
    high = np.maximum(clusters[:, None], partners)
    return np.column_stack(np.divmod(np.unique(low * count + high), count))


@compiled
def _list_blocks(
    coords: np.ndarray,
    masses: np.ndarray,
    firsts: np.ndarray,
    is_member: np.ndarray,
    concentration: float,
    ends: np.ndarray,
    listed: np.ndarray,
    keys: np.ndarray,
    numbers: np.ndarray,
) -> None:
    """List the blocks of each cluster of a group, once for each mode that it has there.

    A block has a 64-bit hash of its clusters in the other modes, and three numbers:
    its count, which is given, the others' volume, and its term of the evidence.
    """
    for block in range(len(keys)):
        key, volume, rest = np.uint64(0), 1.0, 1.0
        for mode in range(len(coords)):
            cluster = coords[mode, block]
            mass = masses[firsts[mode] + cluster]
            volume *= mass
            if is_member[mode]:
                listed[ends[cluster]] = block
                ends[cluster] += 1
            else:
                rest *= mass
                key = hashed(key, cluster)
        keys[block], numbers[block, 1] = key, rest
        numbers[block, 2] = block_term(numbers[block, 0], volume, concentration)


@compiled
def _add_up_losses(
    blocks: _Listing,
    concentration: float,
    pairs: np.ndarray,
    losses: np.ndarray,
    table: _HashTable,
) -> None:
    """Merge each pair's blocks in the hash table."""
    ends, numbers, masses = blocks.ends, blocks.numbers, blocks.masses
    held, counts, slots, volumes = table.keys, table.counts, table.used, table.volumes
    for pair in range(len(pairs)):
        kept, gone = pairs[pair, 0], pairs[pair, 1]
        loss, n_merged = 0.0, 0
        for side in range(2):
            owner = pairs[pair, side]
            for place in range(ends[owner] - blocks.lengths[owner], ends[owner]):
                block = np.uint64(blocks.listed[place])
                key, volume, n_listed = blocks.keys[block], numbers[block, 1], 0
                for axis in range(len(masses)):
                    cluster = blocks.clusters[block, axis]
                    mass = masses[axis, cluster]
                    if (cluster == kept) | (cluster == gone):
                        cluster, mass = kept, masses[axis, kept] + masses[axis, gone]
                        n_listed += 1
                    volume *= mass
                    key = hashed(key, cluster)
                slot = key >> np.uint64(64 - table.bits)
                while counts[slot] > 0 and held[slot] != key:
                    slot = (slot + np.uint64(1)) & np.uint64(len(held) - 1)
                if counts[slot] == 0:
                    held[slot], slots[n_merged], volumes[n_merged] = key, slot, volume
                    n_merged += 1
                counts[slot] += numbers[block, 0] / n_listed
                loss += numbers[block, 2] / n_listed
        for place in range(n_merged):
            loss -= block_term(counts[slots[place]], volumes[place], concentration)
            counts[slots[place]] = 0
        losses[pair] = loss
