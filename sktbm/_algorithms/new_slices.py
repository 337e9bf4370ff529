"""Relate slices given after `fit` to the training slices."""

import warnings
from typing import NamedTuple

import numpy as np

from sktbm._tensor import HollowGram, Tensor

_USUAL_SAMPLE = 200
_FAR_MORE = 4
_LINKS_PER_BATCH = 1 << 22


class Relation(NamedTuple):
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
    training: Tensor, tensor: Tensor, mode: int, projection: np.ndarray, own: Relation
) -> Relation:
    """Sum each slice's products with the training slices, weighted by `projection`.

    A training slice must not meet itself, so it gets its result from `own`.
    """
    sources = recognise(training.fingerprints(mode), tensor.fingerprints(mode))
    loads, projected = own.loads[sources], own.projected[sources]
    unseen = np.flatnonzero(sources < 0)
    if len(unseen):
        n_training = training.shape[mode]
        gram = training.append(tensor.take_slices(mode, unseen), mode).hollow_gram(mode)
        is_training = np.arange(gram.size) < n_training
        loads[unseen] = gram.dot(is_training.astype(float), absolute=True)[n_training:]
        if projection.size:
            padded = np.pad(projection, [(0, len(unseen)), (0, 0)])
            projected[unseen] = gram.dot(padded)[n_training:]
        _warn_of_updated_copies(gram, own.loads, unseen, loads[unseen])
    return Relation(loads, projected)


def _warn_of_updated_copies(
    gram: HollowGram, training_loads: np.ndarray, unseen: np.ndarray, loads: np.ndarray
) -> None:
    """Look for a slice that owes most of its load, and unusually much, to one other."""
    n_training = len(training_loads)
    largest_possible, n_links = gram.row_bounds()[:, n_training:]
    suspects = np.flatnonzero((loads > 0) & (2 * largest_possible > loads))
    linked = np.flatnonzero(training_loads)
    if not len(suspects) or not len(linked):
        return
    sample = linked[:: -(-len(linked) // _USUAL_SAMPLE)]
    usual = np.quantile(_strongest_links(gram, sample, n_training)[0], 0.9)
    suspects = suspects[largest_possible[suspects] > _FAR_MORE * usual]
    batches = np.cumsum(np.minimum(n_links[suspects], gram.size)) // _LINKS_PER_BATCH
    for batch in np.unique(batches):
        rows = suspects[batches == batch]
        strongest, partners = _strongest_links(gram, n_training + rows, n_training)
        copies = (2 * strongest > loads[rows]) & (strongest > _FAR_MORE * usual)
        if copies.any():
            first = copies.argmax()
            warnings.warn(
                f"Slice {unseen[rows[first]]} of X looks like an updated copy of "
                f"training slice {partners[first]}, which supplies most of its load. "
                "It collides with its old self, so it may be trimmed or misplaced, "
                "and so may others like it. Refit on the updated data.",
                stacklevel=2,
            )
            return


def _strongest_links(
    gram: HollowGram, rows: np.ndarray, n_training: int
) -> tuple[np.ndarray, np.ndarray]:
    links = gram.rows(rows, absolute=True)[:, :n_training]
    return links.max(axis=1).toarray().ravel(), links.argmax(axis=1)
