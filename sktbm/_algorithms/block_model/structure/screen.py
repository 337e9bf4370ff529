"""Step 2: keep the pairs that show a pattern on rows that did not suggest it.

The evidence asks whether labelling every index pays, which it does not where one mode
is thin, as baskets are. This asks only whether the leading directions of half the rows
hold in the other half, in the spirit of Chen et al. (2021). The rows are the witnesses,
so no distribution is assumed for the cells.
"""

import dataclasses
from functools import partial

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.partition import Group
from sktbm._algorithms.block_model.problem import Problem, as_matrix
from sktbm._algorithms.block_model.marginal import Relation
from sktbm._algorithms.block_model.subspaces import leading_directions, product
from sktbm._algorithms.block_model.weigh.noise import LEAST_SHAPE
from sktbm._algorithms.embedding import degree_weights
from sktbm._tensor.threads import map_threads

_RANK = 8
# In standard errors: one pair of noise in a hundred passes the first, and is kept.
# Above the second, a pair has clusters even if no labelling pays.
_TELLING, _SURE = 2.5, 3.5
# The rows are heard after so many steps: early for many small clusters, on a few of
# which later directions settle, and late for faint ones.
_STEPS = 2, 10


def screen(
    problem: Problem, rng: np.random.Generator
) -> tuple[Problem, dict[Group, int]]:
    """Set aside the pairs that show nothing, and list the groups that surely differ.

    Each of those has the number of clusters that its sure directions need.
    """
    n_threads = problem.n_threads if len(problem.pairs) == 1 else 1

    def hear(task: tuple[Relation, np.random.Generator]) -> tuple[float, int]:
        pair, stream = task
        sizes = [np.count_nonzero(degrees) for degrees in pair.tensor.degrees]
        # Few columns may each be a cluster, which looks like bursts. A small pair is
        # kept whatever it shows, so there that does no harm.
        least_columns = 4 if pair.noise.is_small else LEAST_SHAPE[0]
        if sizes[0] < least_columns or sizes[1] < LEAST_SHAPE[1]:
            return _TELLING, 0
        if _has_one_partner(matrix := as_matrix(pair, axis=1)):
            return _TELLING, 0
        return _strength_and_rank(matrix, stream, n_threads)

    tasks = list(zip(problem.pairs, rng.spawn(len(problem.pairs)), strict=True))
    heard = map_threads(hear, tasks, problem.n_threads)
    kept: list[Relation] = []
    both = zip(problem.pairs, heard, strict=True)
    told = {m for p, (s, _) in both if s > _TELLING for m in p.modes}
    dropped: list[Relation] = []
    least: dict[Group, int] = {}
    for pair, (strength, rank) in zip(problem.pairs, heard, strict=True):
        # Held-out rows overlook a few values that keep to each other. So a pair stays
        # if it can spoil no other, and has no repeats or replies to mislead the search.
        is_harmless = told.isdisjoint(pair.modes) and not (
            pair.noise.has_repeats or pair.cells.diagonals
        )
        is_kept = strength >= _TELLING or pair.noise.is_small or is_harmless
        (kept if is_kept else dropped).append(pair)
        # Repeats that link both modes to a third, as in a join, make a faint pattern.
        first, second = (
            problem.repeated_with(mode) - {*pair.modes} for mode in pair.modes
        )
        is_linked = bool(first & second)
        is_sure = rank and strength > _SURE * (1 + is_linked)
        if is_sure and not problem.echoes_ties(pair):
            for group in (group for group in problem.groups if group.axes(pair.modes)):
                least[group] = max(least.get(group, 1), 1 if is_linked else rank + 1)
    return dataclasses.replace(problem, pairs=kept, dropped=dropped), least


def _has_one_partner(matrix: sp.csr_array) -> bool:
    """Tell whether in most rows one cell is twice any other; those cannot vote."""
    rows, largest = matrix.tocoo().row, matrix.max(axis=1).toarray().ravel()
    n_large = np.bincount(rows, 2 * matrix.data > largest[rows])
    return bool(np.sum(n_large == 1) > np.sum(n_large > 1))


def _strength_and_rank(
    matrix: sp.csr_array, rng: np.random.Generator, n_threads: int
) -> tuple[float, int]:
    """Give the standard errors by which a pattern holds, and its sure directions."""
    scales = degree_weights(matrix.sum(axis=0))
    is_first = rng.permutation(matrix.shape[0]) % 2 == 0
    halves = map_threads(
        lambda rows: _Half(matrix[rows], scales),
        [is_first, ~is_first],
        n_threads,
    )
    most, start = -np.inf, rng.standard_normal((matrix.shape[1], _RANK), np.float32)
    halves[0].basis = halves[1].basis = start
    for n_steps in _STEPS:
        bases = map_threads(partial(_Half.learn, n_steps=n_steps), halves, n_threads)
        tasks = list(zip(halves, bases[::-1], strict=True))
        each, together = np.mean(
            map_threads(lambda task: _Half.hear(*task), tasks, n_threads), axis=0
        )
        most, rank = max(most, together.max()), np.sum(each > (_TELLING + _SURE) / 2)
        if rank == _RANK:
            break
    # Directions that are too faint alone may hold together.
    rank = max(rank, np.argmax(together >= 0.9 * together.max()) + 1)
    return most, int(rank) if together.max() > _SURE else 0


class _Half:
    """Some rows' departures from independence, with columns times their `scales`."""

    basis: np.ndarray

    def __init__(self, matrix: sp.csr_array, scales: np.ndarray) -> None:
        self.matrix, self.scales, sums = matrix, scales[:, None], matrix.sum(axis=0)
        self.degrees, self.shares = matrix.sum(axis=1), sums / sums.sum()
        self.weights = degree_weights(self.degrees) ** 2
        self.fixed = np.linalg.qr((scales * self.shares)[:, None]).Q
        rows, columns = matrix.tocoo().row, matrix.indices
        self.scaled, self.squares = matrix.copy(), matrix.copy()
        self.scaled.data *= np.sqrt(self.weights)[rows] * scales[columns]
        self.transposed = self.scaled.T.tocsr()
        # A cell's squared residual, less the squared mean, which empty cells have too.
        self.squares.data *= matrix.data - 2 * self.degrees[rows] * self.shares[columns]
        # Fitting a row's sum leaves this share of a cell's variance.
        self.left = np.maximum(1 - self.shares, 1e-3)[:, None]
        diagonal = self.weights @ self.squares + self.shares**2 * (
            self.weights @ self.degrees**2
        )
        self.diagonal = np.repeat(
            diagonal[:, None] * self.scales**2 / self.left, _RANK, axis=1
        )

    def learn(self, n_steps: int) -> np.ndarray:
        """Go on towards the leading directions of the residuals' hollow Gram matrix."""

        def gram(basis: np.ndarray) -> np.ndarray:
            image = product(self.transposed, product(self.scaled, basis))
            image -= self.diagonal[:, : basis.shape[1]] * basis
            return self._freed(image)

        _, self.basis = leading_directions(gram, self._freed(self.basis), n_steps)
        return self.basis

    def hear(self, basis: np.ndarray) -> np.ndarray:
        """Give the standard errors by which each direction holds, and the first few.

        A row votes by the products of its different cells along a direction.
        """
        scores = self.scales * np.pad(basis, [(0, 0), (0, _RANK - basis.shape[1])])
        scores -= self.shares @ scores
        squares = scores**2 / self.left
        votes = product(self.matrix, scores) ** 2 - product(self.squares, squares)
        of_means = np.outer(self.degrees**2, self.shares**2 @ squares)
        weights = self.weights**2 * self.degrees.mean(dtype=np.float64)
        votes = weights[:, None] * (votes - of_means)
        sums, products = votes.sum(axis=0), votes.T @ votes
        variances = [np.diag(products), np.diag(products.cumsum(axis=0).cumsum(axis=1))]
        # Rounding must not vote in a pair that is exactly flat.
        rounding = (1e-6 * weights @ of_means.max(axis=1)) ** 2 + 1e-300
        return [sums, sums.cumsum()] / np.sqrt(np.abs(variances) + rounding)

    def _freed(self, basis: np.ndarray) -> np.ndarray:
        return basis - self.fixed @ (self.fixed.T @ basis)
