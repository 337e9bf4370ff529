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
    # The sums that are shown, in which no amount was moved to a fence.
    shown: sp.csr_array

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
    def scatters(self) -> np.ndarray:
        """The variance among the rows of one value: 0 if the value settles it."""
        explained = self.sums.power(2).T @ (1 / np.maximum(self.n_rows, 1e-300))
        freedom = np.maximum(self.n_rows - 1, 0).sum()
        return np.maximum(self.squares - explained, 0) / max(freedom, 1)


def tally(
    table: Table,
    seen: list[Vocabulary],
    unit: float,
    features: Sequence[Levels | Amounts],
) -> list[list[Tally]]:
    """Give a tally for each feature and fitted column; a row weighs `unit`."""
    combine = itemwise(itemwise(operator.add))
    return table.reduce(partial(_tally, seen, unit, features), combine)


def count_meetings(
    table: Table,
    seen: list[Vocabulary],
    unit: float,
    labels: list[np.ndarray],
    pairs: list[tuple[int, int]],
) -> dict[tuple[int, int], sp.csr_array]:
    """Count the rows by the `labels` of one column and the values of another."""
    if not pairs:
        return {}
    found = table.reduce(
        partial(_meet, seen, unit, labels, pairs), itemwise(operator.add)
    )
    return dict(zip(pairs, found, strict=True))


def _tally(
    seen: list[Vocabulary],
    unit: float,
    features: Sequence[Levels | Amounts],
    part: Part,
) -> list[list[Tally]]:
    indices, weights, tallies = _indices(seen, part), read_only(part.weights / unit), []
    for feature in features:
        rows, by_mode = feature.read(part), []
        for at, values in zip(indices, seen, strict=True):
            if isinstance(feature, Levels):
                shape = values.size, len(feature.names.keys) + 1
                sums = count_pairs(at, rows, shape, weights)
                by_mode.append(Tally(sums, sums.sum(axis=1), sums.sum(axis=0), sums))
            else:
                moments = np.zeros((values.size, 4))
                fences = (feature.low, feature.high)
                _add_moments(at, read_only(rows), weights, *fences, moments)
                sums, shown = (sp.csr_array(moments[:, [place]]) for place in (1, 3))
                by_mode.append(
                    Tally(sums, moments[:, 0], moments[:, [2]].sum(axis=0), shown)
                )
        tallies.append(by_mode)
    return tallies


def _meet(
    seen: list[Vocabulary],
    unit: float,
    labels: list[np.ndarray],
    pairs: list[tuple[int, int]],
    part: Part,
) -> list[sp.csr_array]:
    indices, weights = _indices(seen, part), part.weights / unit
    return [
        count_pairs(
            labels[a][indices[a]],
            indices[b],
            (labels[a].max() + 1, seen[b].size),
            weights,
        )
        for a, b in pairs
    ]


def _indices(seen: list[Vocabulary], part: Part) -> list[np.ndarray]:
    return list(map(Vocabulary.positions, seen, part.columns))


@compiled
def _add_moments(
    indices: np.ndarray,
    numbers: np.ndarray,
    weights: np.ndarray,
    low: float,
    high: float,
    moments: np.ndarray,
) -> None:
    """Add up by index: the weights, the fenced numbers, their squares, the numbers."""
    for at in range(len(indices)):
        if abs(numbers[at]) < np.inf:
            index, weight = indices[at], weights[at]
            fenced = min(max(numbers[at], low), high)
            moments[index, 0] += weight
            moments[index, 1] += weight * fenced
            moments[index, 2] += weight * fenced * fenced
            moments[index, 3] += weight * numbers[at]
