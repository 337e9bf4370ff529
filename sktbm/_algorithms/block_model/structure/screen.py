"""Step 2: keep the pairs that show a pattern on rows that did not suggest it.

This cross-validates the leading singular vectors of half the rows on the other half,
in the spirit of Chen et al. (2021). The rows are the independent observations, so no
distribution is assumed for the cells.
"""

import dataclasses
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.marginal import Marginal
from sktbm._algorithms.block_model.partition import Group
from sktbm._algorithms.block_model.problem import Problem, as_matrix
from sktbm._algorithms.block_model.subspaces import leading_directions, product
from sktbm._algorithms.block_model.weigh.noise import LEAST_SHAPE
from sktbm._algorithms.embedding import degree_weights
from sktbm._tensor.threads import map_threads

_RANK = 8
# In standard errors: one pair of noise in a hundred passes the first, and is kept.
# Above the second, a pair has clusters, whatever their Bayes factor.
_LIKELY, _SURE = 2.5, 3.5
# The vectors are tested after 2 power steps, and again after 10 more: early for many
# small clusters, on a few of which later vectors settle, and late for faint ones.
_STEPS = 2, 10


class _Result(NamedTuple):
    """A pair's z-score on held-out rows, and its number of sure directions."""

    z_score: float
    rank: int


# At exactly this score, a pair is kept but does not count as patterned.
_UNTESTED = _Result(_LIKELY, 0)


def screen(problem: Problem, rng: np.random.Generator) -> Problem:
    """Set aside the pairs that show nothing, and note the groups that surely differ."""
    n_threads = problem.n_threads if len(problem.pairs) == 1 else 1
    results = map_threads(
        lambda task: _test_pair(task[0], task[1], n_threads),
        list(zip(problem.pairs, rng.spawn(len(problem.pairs)), strict=True)),
        problem.n_threads,
    )
    tested = list(zip(problem.pairs, results, strict=True))
    patterned: set[int] = set()
    least_counts: dict[Group, int] = {}
    for pair, result in tested:
        if result.z_score > _LIKELY:
            patterned.update(pair.modes)
        count = _least_count(problem, pair, result)
        for group in problem.groups:
            if count and group.axes(pair.modes):
                least_counts[group] = max(least_counts.get(group, 0), count)

    kept, dropped = [], []
    for pair, result in tested:
        # Held-out rows overlook a few values that keep to each other. So a pair stays
        # if it can spoil no other, and has no repeats or replies to mislead the search.
        may_mislead = pair.noise.has_repeats or pair.cells.diagonals
        is_harmless = patterned.isdisjoint(pair.modes) and not may_mislead
        if result.z_score >= _LIKELY or pair.noise.is_small or is_harmless:
            kept.append(pair)
        else:
            dropped.append(pair)
    return dataclasses.replace(
        problem, pairs=kept, dropped=dropped, least_counts=least_counts
    )


def _least_count(problem: Problem, pair: Marginal, result: _Result) -> int:
    """Give the clusters that a pair's sure directions need; 0 if it has none."""
    if not result.rank or problem.has_dependent_cells(pair):
        return 0
    # Repeats that link both modes to a third, as in a join, make a faint pattern.
    first, second = map(problem.repeated_with, pair.modes)
    if (first & second) - set(pair.modes):
        return 1 if result.z_score > 2 * _SURE else 0
    return result.rank + 1


def _test_pair(pair: Marginal, rng: np.random.Generator, n_threads: int) -> _Result:
    """Test the longer mode's rows. A pair that cannot be tested just passes."""
    n_columns, n_rows = map(np.count_nonzero, pair.tensor.degrees)
    # Few columns may each be a cluster, which looks like bursts. A small pair is kept
    # whatever it shows, so there that does no harm.
    least_columns = 4 if pair.noise.is_small else LEAST_SHAPE[0]
    if n_columns < least_columns or n_rows < LEAST_SHAPE[1]:
        return _UNTESTED
    matrix = as_matrix(pair, axis=1)
    if _has_one_partner(matrix):
        return _UNTESTED
    return _cross_validate(matrix, rng, n_threads)


def _has_one_partner(matrix: sp.csr_array) -> bool:
    """Tell whether in most rows one cell is twice any other; those have no products."""
    rows, largest = matrix.tocoo().row, matrix.max(axis=1).toarray().ravel()
    n_large = np.bincount(rows, 2 * matrix.data > largest[rows])
    return bool(np.sum(n_large == 1) > np.sum(n_large > 1))


def _cross_validate(
    matrix: sp.csr_array, rng: np.random.Generator, n_threads: int
) -> _Result:
    """Find directions in each half of the rows, and test them on the other."""
    scales = degree_weights(matrix.sum(axis=0))
    is_first = rng.permutation(matrix.shape[0]) % 2 == 0
    start = rng.standard_normal((matrix.shape[1], _RANK), np.float32)
    halves = map_threads(
        lambda rows: _Half(matrix[rows], scales, start),
        [is_first, ~is_first],
        n_threads,
    )
    highest = -np.inf
    for n_steps in _STEPS:
        bases = map_threads(partial(_Half.iterate, n_steps=n_steps), halves, n_threads)
        crossed = list(zip(halves, bases[::-1], strict=True))
        z_scores = map_threads(lambda task: _Half.z_scores(*task), crossed, n_threads)
        each, together = np.mean(z_scores, axis=0)
        highest = max(highest, together.max())
        rank = np.sum(each > (_LIKELY + _SURE) / 2)
        if rank == _RANK:
            break
    if together.max() <= _SURE:
        return _Result(highest, 0)
    # Directions that are too faint alone may hold together.
    n_needed = np.argmax(together >= 0.9 * together.max()) + 1
    return _Result(highest, int(max(rank, n_needed)))


class _Half:
    """Some rows' departures from independence, with columns times their `scales`."""

    def __init__(
        self, matrix: sp.csr_array, scales: np.ndarray, basis: np.ndarray
    ) -> None:
        self.matrix, self.scales, self.basis = matrix, scales[:, None], basis
        sums = matrix.sum(axis=0)
        self.degrees, self.shares = matrix.sum(axis=1), sums / sums.sum()
        self.weights = degree_weights(self.degrees) ** 2
        self.trivial = np.linalg.qr((scales * self.shares)[:, None]).Q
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

    def iterate(self, n_steps: int) -> np.ndarray:
        """Go on towards the leading directions of the residuals' hollow Gram matrix."""

        def gram(basis: np.ndarray) -> np.ndarray:
            image = product(self.transposed, product(self.scaled, basis))
            image -= self.diagonal[:, : basis.shape[1]] * basis
            return self._deflated(image)

        _, self.basis = leading_directions(gram, self._deflated(self.basis), n_steps)
        return self.basis

    def z_scores(self, basis: np.ndarray) -> np.ndarray:
        """Test each direction on these rows, and also the first few together.

        A row's statistic adds the products of its different cells along a direction,
        which have the mean 0 under independence.
        """
        scores = self.scales * np.pad(basis, [(0, 0), (0, _RANK - basis.shape[1])])
        scores -= self.shares @ scores
        squares = scores**2 / self.left
        by_row = product(self.matrix, scores) ** 2 - product(self.squares, squares)
        of_means = np.outer(self.degrees**2, self.shares**2 @ squares)
        weights = self.weights**2 * self.degrees.mean(dtype=np.float64)
        by_row = weights[:, None] * (by_row - of_means)
        sums, products = by_row.sum(axis=0), by_row.T @ by_row
        variances = [np.diag(products), np.diag(products.cumsum(axis=0).cumsum(axis=1))]
        # In a pair that is exactly flat, rounding alone would be significant.
        rounding = (1e-6 * weights @ of_means.max(axis=1)) ** 2 + 1e-300
        return [sums, sums.cumsum()] / np.sqrt(np.abs(variances) + rounding)

    def _deflated(self, basis: np.ndarray) -> np.ndarray:
        return basis - self.trivial @ (self.trivial.T @ basis)
