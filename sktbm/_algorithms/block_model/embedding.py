"""Step 4: where an index lies, by one SVD of its pairs and by its leaf's blocks.

The starts, the splits, the tree and the embedding that users get all read these two.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.mixture import cluster_profiles
from sktbm._algorithms.block_model.partition import Fit, Group
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.subspaces import leading_directions, regularised_svd
from sktbm._algorithms.embedding import unit_rows
from sktbm._checks import check_memory

# More clusters than coordinates still lie apart, as under a random projection.
RANK = 32
# The power steps of the SVD; twice as many gave no better fits.
_STEPS = 4
# Hundreds of leaves still lie apart in this many coordinates.
WIDTH = 64
# Leaves are seen from this far towards their mean. From the origin, a few odd ones
# dwarf all differences among the rest; from the mean, the usual ones point anywhere.
CENTRING = 0.75


class Spectrum(NamedTuple):
    """The singular values `Σ`, and the directions of the rows of ``U Σ``."""

    values: np.ndarray
    directions: np.ndarray

    def diffused(self) -> np.ndarray:
        """Stress the leading coordinates, as a diffusion map does.

        Leaves that share no partner are then still near if their partners are.
        """
        relative = self.values / self.values.max(initial=1e-30)
        return unit_rows(self.directions * (relative**2).astype(np.float32))


class Spectra:
    """The SVD of each group's pairs, computed once, when it is first needed."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self._known: dict[Group, Spectrum] = {}

    def of_kept_pairs(self, group: Group) -> Spectrum:
        """Give the spectrum, or an empty one if the screen dropped all the pairs."""
        if self.problem.has_pairs(group):
            return self.of_pairs(group)
        return self._empty(group)

    def of_pairs(self, group: Group) -> Spectrum:
        """Give that of the kept pairs, or else of the dropped ones."""
        if group not in self._known:
            self._known[group] = self._decompose(group)
        return self._known[group]

    def _decompose(self, group: Group) -> Spectrum:
        rows = self.problem.paired(group).adjacency(group)
        if not rows.nnz:
            return self._empty(group)
        # Subspace iteration holds about six arrays of 4-byte numbers.
        check_memory(
            3 * rows.shape[0] * RANK,
            f"Embedding the {rows.shape[0]:,} indices of a mode",
            "Keep only the busier indices, or leave that mode unclustered.",
        )
        n_threads = self.problem.n_threads
        values, left = regularised_svd(rows, RANK, _STEPS, self.rng, n_threads)
        return Spectrum(values, directions_of(left))

    def _empty(self, group: Group) -> Spectrum:
        size = self.problem.size(group)
        return Spectrum(np.zeros(0), np.zeros((size, 0), np.float32))


def directions_of(embedding: np.ndarray) -> np.ndarray:
    """Keep only the direction of each row; its length just tells the activity."""
    scaled = embedding / (np.abs(embedding).max() or 1)
    return unit_rows(scaled).astype(np.float32, copy=False)


def embed_leaves(
    problem: Problem, fit: Fit, group: Group, rng: np.random.Generator
) -> np.ndarray:
    """Give the direction of each leaf's blocks, in all its marginal tables.

    Roots of shares keep a few large blocks from deciding (Hellinger's distance).
    """
    count, sizes = fit.count(group), fit.sizes(group)
    if count == 1:
        return np.zeros((1, 0))
    shares = []
    for axis in problem.axes_of(group):
        sums, _ = cluster_profiles(fit.cores, [axis])
        shares.append(sp.diags_array(1 / np.maximum(sums.sum(axis=1), 1e-300)) @ sums)
    roots = sp.csr_array(sp.diags_array(np.sqrt(sizes)) @ sp.hstack(shares).sqrt())
    start = np.linalg.qr(rng.standard_normal((count, min(count, WIDTH)))).Q
    squares, basis = leading_directions(
        lambda basis: roots @ (roots.T @ basis), start, 1 if count <= WIDTH else 3
    )
    directions = unit_rows(basis * squares**0.5)
    return unit_rows(directions - CENTRING * np.average(directions, 0, sizes))
