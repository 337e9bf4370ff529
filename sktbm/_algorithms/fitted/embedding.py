"""The embedding that users get, and the map that embeds new indices.

An index's coordinates say where its partners lie, in each of its pairs, and what its
leaf goes with. The first tells the members of a leaf apart; only the second shows what
is in the joint table alone.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.embedding import CENTRING, WIDTH
from sktbm._algorithms.block_model.problem import Axis
from sktbm._algorithms.block_model.subspaces import product
from sktbm._algorithms.embedding import unit_rows

# This many indices fix the leading directions.
_SAMPLE = 1 << 14
# The leaf weighs half as much as the partners in a cosine.
_LEAF_LENGTH = 0.5**0.5


class Projection(NamedTuple):
    """Turns an index's `partner_means` and its leaf into coordinates."""

    axes: list[Axis]
    centre: np.ndarray
    # From the means, and from the memberships of the leaves, to the coordinates.
    of_means: np.ndarray
    of_leaves: np.ndarray

    @classmethod
    def fit(
        cls,
        axes: list[Axis],
        means: np.ndarray,
        memberships: sp.csr_array,
        leaf_embedding: np.ndarray,
    ) -> "Projection":
        """Keep the leading directions, and order them by how much they vary."""
        step = len(means) // _SAMPLE + 1
        leaf_embedding = _LEAF_LENGTH * leaf_embedding
        centre = CENTRING * means[::step].mean(axis=0)
        both = np.hstack(
            [unit_rows(means[::step] - centre), memberships[::step] @ leaf_embedding]
        )
        squares, basis = np.linalg.eigh(both.T @ both)
        basis = basis[:, squares > 1e-6 * squares.max(initial=0)][:, -WIDTH:]
        deviations = (both - both.mean(axis=0)) @ basis
        basis = basis @ np.linalg.eigh(deviations.T @ deviations)[1][:, ::-1]
        # Even where all indices are alike, there is a plane to draw them in.
        basis = np.pad(basis, [(0, 0), (0, max(2 - basis.shape[1], 0))])
        of_means, rest = np.split(basis, [means.shape[1]])
        of_leaves = (leaf_embedding @ rest).astype(np.float16)
        return cls(axes, centre, of_means.astype(np.float16), of_leaves)

    def apply(self, means: np.ndarray, memberships: sp.csr_array) -> np.ndarray:
        """Give rows of length 1, or 0 where there is nothing to go by."""
        has_partners = means.any(axis=1, keepdims=True)
        rows = unit_rows(means - self.centre) @ self.of_means.astype(np.float32)
        rows *= has_partners
        rows += memberships.astype(np.float32) @ self.of_leaves.astype(np.float32)
        return unit_rows(rows).astype(np.float16)


class Embedding(NamedTuple):
    """The `coordinates` of those `indices` of a mode that have entries."""

    indices: np.ndarray
    # Three digits are plenty for a cosine, and halve a stored model.
    coordinates: np.ndarray
    # Only a table's model places new indices. `basis` is where each index lies as
    # a partner of others.
    projection: Projection | None = None
    basis: np.ndarray | None = None

    @classmethod
    def empty(cls) -> "Embedding":
        """Give the embedding of a mode that has no entries."""
        plane = np.zeros((1, 2), np.float16)
        projection = Projection([], np.zeros(0), plane[:0], plane)
        return cls(np.zeros(0, np.intp), plane[:0], projection)

    def at(self, indices: np.ndarray) -> np.ndarray:
        """Give the rows of some indices, with zeros for any that has none."""
        places = np.searchsorted(self.indices, indices)
        is_found = np.append(self.indices, -1)[places] == indices
        rows = np.zeros((len(indices), self.coordinates.shape[1]), dtype=np.float32)
        rows[is_found] = self.coordinates[places[is_found]]
        return rows


def partner_basis(directions: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Even out a mode's singular `directions` halfway.

    Their products with rows stress the leading ones again, which would otherwise leave
    too little to tell near neighbours apart.
    """
    step = len(directions) // _SAMPLE + 1
    sample = directions[::step] * np.sqrt(degrees[::step, None] / degrees.max())
    squares, basis = np.linalg.eigh(sample.T @ sample)
    is_kept = squares > 1e-4 * squares.max(initial=0)
    scales = (squares[is_kept] / squares.max(initial=0)) ** -0.25
    return (directions @ (basis[:, is_kept] * scales).astype("f4")).astype(np.float16)


def partner_means(
    size: int,
    pairs: Iterable[sp.csr_array],
    bases: Sequence[np.ndarray],
    n_threads: int,
) -> np.ndarray:
    """Give the direction of each index's partners, in each of its pairs side by side.

    Each pair has the same weight, or the one with most repeats would decide alone.
    """
    ends = np.cumsum([0, *(basis.shape[1] for basis in bases)])
    means = np.empty((size, ends[-1]), dtype=np.float32)
    for rows, basis, start, end in zip(pairs, bases, ends, ends[1:], strict=False):
        sums = product(rows, basis.astype(np.float32, order="C"), n_threads)
        means[:, start:end] = unit_rows(
            sums / np.maximum(rows.sum(axis=1), 1e-30)[:, None]
        )
    return means
