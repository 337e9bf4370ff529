"""Two sets of rows side by side, with the noise that every test of them allows for."""

import math
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.changes.census import LEAST_PROFILE, Census, Pair
from sktbm._explain.changes.significance import Rate, estimate_dispersion
from sktbm._table.vocabulary import Vocabulary

# The bounds on all p-values add up to this. They are so loose that under 5% of
# unchanged samples alarm; see benchmarks/watching.py.
_FALSE_ALARMS = 0.3
_SAMPLE = 1 << 13
# Fewer values often change all at once, as an amount's deciles do when it rises.
_MANY_VALUES = 50


class Column(NamedTuple):
    """The counts of every value that either set has in one column."""

    values: Vocabulary
    before: np.ndarray
    after: np.ndarray
    # The model's index and cluster of each value, or the one after its last.
    indices: np.ndarray
    clusters: np.ndarray
    # The dispersion of each value without bursts, and that of the values with them.
    floors: np.ndarray
    dispersion: float


class Comparison:
    """What the tests of all kinds of change share."""

    def __init__(self, clusters: TableClusters, before: Census, after: Census) -> None:
        self.clusters, self.before, self.after = clusters, before, after
        # Σw² / Σw: the weight of a typical row, and the dispersion of unrelated ones.
        self.row = max(before.row_weight, after.row_weight)
        self.are_counts = self.row == 1 or self._vary_as_counts()
        self.floor = 1.0 if self.are_counts else self.row
        self._of_profiles: dict[Pair, float] = {}
        self.columns = self._without_broad_changes(
            {mode: self._column(mode) for mode in after.values}
        )
        # A burst in one column, such as a user's visit, carries over to the clusters
        # of every other.
        self.dispersion = max(column.dispersion for column in self.columns.values())

    def threshold(self, n_tests: np.ndarray | float) -> np.ndarray:
        """Give the evidence that one of so many tests of a kind needs (Bonferroni)."""
        n_kinds = 4 * len(self.columns) + len(self.after.blocks)
        return np.log(n_tests) + math.log(n_kinds / _FALSE_ALARMS)

    def role_of(self, mode: int) -> int:
        """Give the mode under which a column is counted."""
        return next(modes[0] for modes in self.clusters.layout.roles if mode in modes)

    def of_values(self, mode: int, shares: np.ndarray) -> np.ndarray:
        """Give each value's dispersion; a large share also recurs in others' bursts."""
        column = self.columns[mode]
        excess = self.dispersion - column.dispersion
        dispersions = column.dispersion + excess * np.minimum(4 * shares, 1)
        return np.maximum(dispersions, column.floors)

    def _of_pair(self, pair: Pair) -> float:
        """Give the dispersion of one column's values over another's clusters."""
        if pair not in self._of_profiles:
            self._of_profiles[pair] = self._estimate_for_profiles(pair)
        return self._of_profiles[pair]

    def of_column(self, mode: int) -> float:
        """Give the dispersion of a typical row's value in a column."""
        role = self.role_of(mode)
        totals = self.columns[role].before + self.columns[role].after
        shares = totals / totals.sum()
        return float(shares @ self.of_values(role, shares))

    def of_partner(self, pair: Pair) -> float:
        """Give that of a value's rows by the clusters of a partner, the second mode."""
        # The rows of a burst are alike, unless its own column is held fixed.
        if 2 * self.columns[self.role_of(pair[0])].dispersion < self.dispersion:
            return self.dispersion
        return max(self._of_pair(pair), self.of_column(pair[1]))

    def of_profiles(self, pair: Pair) -> float:
        """Give that of a single value's rows, which many values show directly."""
        column = self.columns[self.role_of(pair[0])]
        is_bursting = 2 * column.dispersion >= self.dispersion
        if is_bursting or column.values.size < _MANY_VALUES:
            return self.of_partner(pair)
        # A partner's broad change, such as a new season, says nothing of these rows.
        return self._of_pair(pair)

    def _estimate_for_profiles(self, pair: Pair) -> float:
        if pair not in self.before.profiles or pair not in self.after.profiles:
            return self.dispersion
        old, new = self.before.profiles[pair], self.after.profiles[pair]
        n_rows = self.before.of_group(self.clusters.layout.group_of(pair[0]))
        is_judged = (n_rows >= LEAST_PROFILE * self.floor) & (new.sum(axis=1) > 0)
        # Evenly spaced values are enough to tell.
        indices = np.flatnonzero(is_judged)[:: is_judged.sum() // _SAMPLE + 1]
        if not len(indices):
            return self.dispersion
        old, new = old[indices], new[indices]
        rows, columns = (old + new).nonzero()
        before, after = old[rows, columns], new[rows, columns]
        # What has changed for a whole cluster is no burst, so take that out first.
        labels = self.clusters.labels[pair[0]][indices[rows]]
        _, blocks = np.unique(labels * old.shape[1] + columns, return_inverse=True)
        growth = Rate(after.sum(), before.sum()).share
        expected = growth * np.bincount(blocks, before) + self.dispersion
        before = (
            before * ((np.bincount(blocks, after) + self.dispersion) / expected)[blocks]
        )
        found = estimate_dispersion(before, after, rows, self.floor, self.row)
        return min(found, self.dispersion)

    def floors(self, mode: int, labels: np.ndarray) -> np.ndarray:
        """Give the dispersion without bursts of groups of the model's values."""
        mode = self.role_of(mode)
        if self.are_counts:
            return np.ones(labels.max() + 1)
        sums = np.bincount(labels, self.before.known[mode] + self.after.known[mode])
        squares = self.before.squares[mode] + self.after.squares[mode]
        of_groups = np.bincount(labels, squares) / np.maximum(sums, 1e-300)
        return np.maximum(of_groups, self.floor)

    def _vary_as_counts(self) -> bool:
        """Tell counted rows from amounts, whose sums vary by at least a mean weight."""
        sides = self.before, self.after
        if not all(side.are_whole for side in sides):
            return False
        longest = max(self.after.values, key=lambda m: self.after.values[m].size)
        _, before, after, indices = self._align(longest)
        strata = self._strata(longest, indices)
        dispersion = estimate_dispersion(before, after, strata, 1.0, self.row)
        mean_weight = max(side.total / max(side.n_rows, 1) for side in sides)
        return dispersion <= max(mean_weight / 2, 1)

    def _without_broad_changes(self, columns: dict[int, Column]) -> dict[int, Column]:
        """Limit the dispersion of a column of few values, unless it comes in runs.

        Its counts cannot tell bursts from a change of all its values. So only the order
        of the rows, or a column of many values, can vouch for the bursts.
        """
        vouched = [
            column.dispersion
            for mode, column in columns.items()
            if column.values.size >= _MANY_VALUES or self.after.has_runs[mode]
        ]
        most = max(vouched, default=self.floor)
        return {
            mode: column._replace(dispersion=min(column.dispersion, most))
            for mode, column in columns.items()
        }

    def _column(self, mode: int) -> Column:
        values, before, after, indices = self._align(mode)
        labels, count = self.clusters.labels[mode], self.clusters.counts[mode]
        clusters = np.append(labels, count)[indices]
        floors = np.append(self.floors(mode, np.arange(len(labels))), self.floor)
        strata = self._strata(mode, indices)
        dispersion = estimate_dispersion(before, after, strata, self.floor, self.row)
        return Column(
            values, before, after, indices, clusters, floors[indices], dispersion
        )

    def _align(
        self, mode: int
    ) -> tuple[Vocabulary, np.ndarray, np.ndarray, np.ndarray]:
        """Give the values of both sets, their two counts, and the model's indices."""
        name, known = self.clusters.layout.modes[mode], self.clusters.vocabularies[mode]
        old, new = self.before.values[mode], self.after.values[mode]
        values = old.joined(new, f"Column {name!r}")
        before, after = (
            np.bincount(
                values.find(side, name, warn=False),
                side.weights[: side.size],
                values.size,
            )[: values.size]
            for side in (old, new)
        )
        indices = np.minimum(known.find(values, name, warn=False), known.size)
        return values, before, after, indices

    def _strata(self, mode: int, indices: np.ndarray) -> np.ndarray:
        """Group values by cluster, so that its change does not pass for bursts."""
        labels, count = self.clusters.labels[mode], self.clusters.counts[mode]
        if 2 * count > len(labels):
            # Such small clusters would leave no degrees of freedom.
            return (indices == len(labels)).astype(np.intp)
        return np.append(labels, count)[indices]
