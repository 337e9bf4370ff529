"""Relate slices given after `fit` to the training slices."""

import warnings
from typing import NamedTuple

import numpy as np

from sktbm._tensor import HollowGram, Tensor
from sktbm._tensor.transforms import with_counts

_USUAL_SAMPLE = 200
_USUAL_QUANTILE = 0.9
_FAR_MORE = 4
_LINKS_PER_BATCH = 1 << 22


class Projection(NamedTuple):
    """For each slice, its load on the training slices and its projection."""

    loads: np.ndarray
    projected: np.ndarray


def recognise(known: np.ndarray, fingerprints: np.ndarray) -> np.ndarray:
    """Give the index of the known slice with the same content, or -1."""
    order = np.argsort(known, kind="stable")
    places = np.searchsorted(known, fingerprints, sorter=order)
    sources = order[np.minimum(places, len(known) - 1)]
    if len(known) == len(fingerprints):
        # Where modes are shared, equal slices can differ in their other roles.
        sources = np.where(known == fingerprints, np.arange(len(known)), sources)
    return np.where(known[sources] == fingerprints, sources, -1)


def relate(
    training: Tensor,
    tensor: Tensor,
    mode: int,
    projection: np.ndarray,
    known: Projection,
) -> Projection:
    """Sum each slice's products with the training slices, weighted by `projection`.

    A training slice must not meet itself, so it gets its result from `known`.
    """
    sources = recognise(training.fingerprints(mode), tensor.fingerprints(mode))
    loads, projected = known.loads[sources], known.projected[sources]
    unseen = np.flatnonzero(sources < 0)
    if len(unseen):
        n_training = training.shape[mode]
        joined = training.append(tensor.take_slices(mode, unseen), mode)
        gram = joined.hollow_gram(mode)
        is_training = np.arange(gram.size) < n_training
        loads[unseen] = gram.dot(is_training.astype(float), absolute=True)[n_training:]
        if projection.size:
            padded = np.pad(projection, [(0, len(unseen)), (0, 0)])
            projected[unseen] = gram.dot(padded)[n_training:]
        _warn_of_updated_copies(joined, mode, gram, known.loads, unseen, loads[unseen])
    return Projection(loads, projected)


def _warn_of_updated_copies(
    joined: Tensor,
    mode: int,
    gram: HollowGram,
    training_loads: np.ndarray,
    unseen: np.ndarray,
    loads: np.ndarray,
) -> None:
    """Look for a slice that owes most of its load, and unusually much, to its like."""
    n_training = len(training_loads)
    largest_possible, n_links = gram.row_bounds()[:, n_training:]
    suspects = np.flatnonzero((loads > 0) & (2 * largest_possible > loads))
    linked = np.flatnonzero(training_loads)
    if not len(suspects) or not len(linked):
        return
    sample = linked[:: -(-len(linked) // _USUAL_SAMPLE)]
    links, neighbours = _strongest_links(gram, sample, n_training)
    usual = np.quantile(links, _USUAL_QUANTILE)
    suspects = suspects[largest_possible[suspects] > _FAR_MORE * usual]
    batches = np.cumsum(np.minimum(n_links[suspects], gram.size)) // _LINKS_PER_BATCH
    for batch in np.unique(batches):
        rows = suspects[batches == batch]
        strongest, partners = _strongest_links(gram, n_training + rows, n_training)
        dominated = (2 * strongest > loads[rows]) & (strongest > _FAR_MORE * usual)
        if not dominated.any():
            continue
        rows, partners = rows[dominated], partners[dominated]
        pairs = np.stack([n_training + rows, partners])
        copies = _are_copies(joined, mode, pairs, np.stack([sample, neighbours]))
        if copies.any():
            first = copies.argmax()
            warnings.warn(
                f"Slice {unseen[rows[first]]} of X looks like an updated copy of "
                f"training slice {partners[first]}, which supplies most of its load. "
                "If it is, it collides with its old self, so it may be trimmed or "
                "misplaced, and so may others like it. Refit on the updated data.",
                stacklevel=2,
            )
            return


def _are_copies(
    tensor: Tensor, mode: int, pairs: np.ndarray, usual_pairs: np.ndarray
) -> np.ndarray:
    """Tell for each column of `pairs` whether slice 0 has most entries of slice 1.

    A strong link does not show that: one large value, or one hub, makes it too. So
    cells are counted. They must keep their values, or be far more than the
    `usual_pairs` share.
    """
    involved = np.union1d(pairs, usual_pairs)
    pairs, usual_pairs = (np.searchsorted(involved, p) for p in (pairs, usual_pairs))
    slices = tensor.take_slices(mode, involved)
    cells = with_counts(slices, "binary").hollow_gram(mode)
    entries = slices.map_entries(_value_as_index, (*slices.shape, 1 << 62))
    half = slices.slice_sums(mode, power=0)[pairs[1]] / 2
    usual = np.quantile(_links(cells, usual_pairs), _USUAL_QUANTILE)
    unchanged = _links(entries.hollow_gram(mode), pairs)
    shared = _links(cells, pairs)
    return (unchanged > half) | (shared > np.maximum(half, _FAR_MORE * usual))


def _value_as_index(
    coords: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Index a last mode by the leading 62 bits, so that only equal values collide."""
    bits = values.astype(np.float64).view(np.uint64) >> np.uint64(2)
    return np.vstack([coords, bits.astype(np.int64)]), np.ones(len(values))


def _links(gram: HollowGram, pairs: np.ndarray) -> np.ndarray:
    return gram.rows(pairs[0], absolute=True)[np.arange(pairs.shape[1]), pairs[1]]


def _strongest_links(
    gram: HollowGram, rows: np.ndarray, n_training: int
) -> tuple[np.ndarray, np.ndarray]:
    links = gram.rows(rows, absolute=True)[:, :n_training]
    return links.max(axis=1).toarray().ravel(), links.argmax(axis=1)
