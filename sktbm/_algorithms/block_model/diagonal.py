"""The diagonal of shared modes, which says nothing about the clusters.

Its entries are left out. But an empty diagonal would itself be evidence, that a hub
shuns itself. So the blocks are given what it would hold if the modes were independent.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The degrees depend on the diagonal, and it on them. Each round shrinks the error by
# the largest share of an index, so only a star needs more.
_ROUNDS = 10


class Diagonal(NamedTuple):
    """For two shared modes, what the cells in which both have an index would hold."""

    modes: tuple[int, int]
    sums: np.ndarray


def pairs_of(groups: Sequence[Sequence[int]]) -> list[tuple[int, int]]:
    """List the pairs of modes that share their indices."""
    return [pair for modes in groups for pair in itertools.combinations(modes, 2)]


def impute(
    observed: Sequence[np.ndarray], pairs: Sequence[tuple[int, int]], even: set[int]
) -> tuple[list[np.ndarray], list[Diagonal]]:
    """Give each mode's shares, and the diagonals; `even` modes have equal shares.

    This fits quasi-independence (Goodman, 1968) by EM.
    """
    degrees, diagonals = list(observed), []
    for _ in range(_ROUNDS if pairs else 1):
        total = degrees[0].sum()
        shares = [sums / sums.sum() for sums in degrees]
        for mode in even:
            shares[mode] = np.full(len(shares[mode]), 1 / len(shares[mode]))
        diagonals = [Diagonal((a, b), total * shares[a] * shares[b]) for a, b in pairs]
        degrees = list(observed)
        for (modes, sums), mode in itertools.product(diagonals, range(len(degrees))):
            added = sums if mode in modes else sums.sum() * shares[mode]
            degrees[mode] = degrees[mode] + added
    return shares, diagonals


def imputed_blocks(
    diagonal: Diagonal,
    labels: Sequence[np.ndarray],
    masses: Sequence[np.ndarray],
    least: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Spread a diagonal over the blocks that would get at least `least` of it."""
    first = diagonal.modes[0]
    sums = np.bincount(labels[first], diagonal.sums)
    coords = np.tile(np.flatnonzero(sums >= least), (len(labels), 1))
    sums = sums[coords[first]]
    for mode, mass in enumerate(masses):
        if mode not in diagonal.modes:
            heaviest = np.argsort(-mass, kind="stable")
            n_reached = np.searchsorted(-mass[heaviest], -least / sums, side="right")
            sources = np.repeat(np.arange(len(sums)), n_reached)
            firsts = np.cumsum(n_reached) - n_reached
            ranks = np.arange(len(sources)) - firsts[sources]
            coords = coords[:, sources]
            coords[mode] = heaviest[ranks]
            sums = sums[sources] * mass[coords[mode]]
    return coords.astype(np.int32), sums
