"""The passes that sum the further columns by each value of the fitted ones."""

import operator
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._explain.counting import count_pairs
from sktbm._explain.traits.features import Amounts, Levels
from sktbm._table.parts import Part, Table, itemwise
from sktbm._table.vocabulary import Vocabulary
from sktbm._tensor.compiler import compiled, read_only


class Tally(NamedTuple):
    """By value, the `sums` of each category or of the numbers, over `n_rows` rows."""

    sums: sp.csr_array
    n_rows: np.ndarray
    # The sums of squares over all rows.
    squares: np.ndarray

    def __add__(self, other: Any) -> "Tally":
        return Tally(*map(operator.add, self, other))

    @property
    def means(self) -> np.ndarray:
        """The mean over all rows."""
        return self.sums.sum(axis=0) / self.n_rows.sum()

    @property
    def variances(self) -> np.ndarray:
        """The variance among all rows."""
        return np.maximum(self.squares / self.n_rows.sum() - self.means**2, 0)

    @property
    def scatter(self) -> float:
        """The variance among the rows of one value: 0 if the value settles it."""
        explained = (self.sums.power(2).sum(axis=1) / np.maximum(self.n_rows, 1)).sum()
        freedom = self.n_rows.sum() - np.count_nonzero(self.n_rows)
        return (self.squares.sum() - explained) / max(freedom, 1)


def tally(
    table: Table, seen: list[Vocabulary], features: Sequence[Levels | Amounts]
) -> list[list[Tally]]:
    """Give a tally for each feature and each fitted column."""
    combine = itemwise(itemwise(operator.add))
    return table.reduce(partial(_tally, seen, features), combine)


def count_meetings(
    table: Table,
    seen: list[Vocabulary],
    labels: list[np.ndarray],
    pairs: list[tuple[int, int]],
) -> dict[tuple[int, int], sp.csr_array]:
    """Count the rows by the `labels` of one column and the values of another."""
    if not pairs:
        return {}
    found = table.reduce(partial(_meet, seen, labels, pairs), itemwise(operator.add))
    return dict(zip(pairs, found, strict=True))


def _tally(
    seen: list[Vocabulary], features: Sequence[Levels | Amounts], part: Part
) -> list[list[Tally]]:
    indices, tallies = _indices(seen, part), []
    for feature in features:
        rows, own = feature.read(part), []
        for at, values in zip(indices, seen, strict=True):
            if isinstance(feature, Levels):
                sums = count_pairs(at, rows, (values.size, len(feature.names.keys) + 1))
                own.append(Tally(sums, sums.sum(axis=1), sums.sum(axis=0)))
            else:
                moments = np.zeros((values.size, 3))
                _add_moments(at, read_only(rows), moments)
                sums = sp.csr_array(moments[:, 1:2])
                own.append(Tally(sums, moments[:, 0], moments[:, 2:].sum(axis=0)))
        tallies.append(own)
    return tallies


def _meet(
    seen: list[Vocabulary],
    labels: list[np.ndarray],
    pairs: list[tuple[int, int]],
    part: Part,
) -> list[sp.csr_array]:
    indices = _indices(seen, part)
    return [
        count_pairs(
            labels[a][indices[a]], indices[b], (labels[a].max() + 1, seen[b].size)
        )
        for a, b in pairs
    ]


def _indices(seen: list[Vocabulary], part: Part) -> list[np.ndarray]:
    return list(map(Vocabulary.positions, seen, part.columns))


@compiled
def _add_moments(indices: np.ndarray, numbers: np.ndarray, moments: np.ndarray) -> None:
    """Add up the count, the sum and the sum of squares of each index's numbers."""
    for at in range(len(indices)):
        # Not for a gap, an infinity, or a sentinel whose square would overflow.
        if abs(numbers[at]) < 1e100:
            moments[indices[at], 0] += 1
            moments[indices[at], 1] += numbers[at]
            moments[indices[at], 2] += numbers[at] * numbers[at]
