"""The clusters of a table's columns, and what they make of any rows."""

import dataclasses
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from sktbm._algorithms.block_model.lifts import likeliest_clusters
from sktbm._explain.scores import cell_log_lifts
from sktbm._table.layout import Layout
from sktbm._table.parts import Part, Table
from sktbm._table.vocabulary import Vocabulary, count_columns, positions, share
from sktbm._tensor import as_tensor
from sktbm._tensor.transforms import with_counts


@dataclasses.dataclass
class TableClusters:
    """A fit; the lists have an item per column, which shared columns have in common.

    Stored models hold the fields by name, so a change needs a migration.
    """

    layout: Layout
    vocabularies: list[Vocabulary]
    labels: list[np.ndarray]
    probabilities: list[np.ndarray]
    # The clusters as the leaves of their tree, so that neighbours are alike.
    orders: list[np.ndarray]
    # The blocks' shares of the weights, their smoothing, and perhaps a tree.
    lifts: dict[str, Any]
    # The same for the weights as the fit took them, with their transform.
    evidence: dict[str, Any]
    # The weights of the training rows by block, each row once even if it is mirrored.
    block_weights: dict[str, Any]
    # What settled each count: "auto", "finest", an integer, or None for no clusters.
    asked: list[Any]
    found_structure: bool
    # The linkage matrices above the clusters. Release 0.3.0 stored none.
    trees: list[np.ndarray | None] | None = None
    # What users call each cluster: ascending, perhaps with gaps. By default, 0 and up.
    numbers: list[np.ndarray] | None = None
    # How many numbers this fit and those that it went on from have given out.
    n_used: list[int] | None = None
    # A hash of the rows and the request, by which a warm start knows them again.
    digest: str | None = None

    def state(self) -> dict[str, Any]:
        """Give arrays and built-in values alone, for `restore`."""
        plain = [own.state() for own in self.vocabularies]
        return vars(self) | {"layout": tuple(self.layout), "vocabularies": plain}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "TableClusters":
        """Undo `state`."""
        typed: dict[str, Any] = {
            "layout": Layout(*state["layout"]),
            "vocabularies": list(map(Vocabulary.restore, state["vocabularies"])),
        }
        return cls(**state | typed)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of clusters in each column."""
        return tuple(map(len, self.orders))

    @property
    def is_sparse(self) -> bool:
        """Whether nearly all rows are alone in their block, so only pairs tell."""
        tree = self.lifts.get("tree")
        return bool(tree and tree["share"] == 1)

    def numbers_of(self, mode: int) -> np.ndarray:
        """Give the public number of each cluster; inside, they are consecutive."""
        if self.numbers is None:
            return np.arange(len(self.orders[mode]))
        return self.numbers[mode]

    def n_used_in(self, mode: int) -> int:
        """Give the first number that no cluster of a column has ever had."""
        return self.counts[mode] if self.n_used is None else self.n_used[mode]

    def largest(self, mode: int, n: int) -> np.ndarray:
        """List the `n` clusters with the most rows, with similar ones side by side."""
        order, kept = self.orders[mode], np.argsort(-self.shares(mode), kind="stable")
        return order[np.isin(order, kept[:n])]

    def sizes(self, mode: int) -> np.ndarray:
        """Count the values in each cluster."""
        return np.bincount(self.labels[mode])

    def shares(self, mode: int) -> np.ndarray:
        """Give each cluster's share of the rows; for shared columns, the mean."""
        own = self.vocabularies[mode]
        return np.bincount(self.labels[mode], own.n_rows[: own.size]) / own.n_rows.sum()

    def of_values(self, values: Vocabulary, mode: int) -> np.ndarray:
        """Give the cluster of each of a column's values, or -1 for an unseen one."""
        indices = self.vocabularies[mode].find(values, self.layout.modes[mode])
        return np.append(self.labels[mode], -1)[indices]

    def of_rows(self, part: Part) -> np.ndarray:
        """Give each row's cluster number in each column, or -1 for an unseen value."""
        numbers = [self.numbers_of(m)[own] for m, own in enumerate(self.labels)]
        pairs = zip(numbers, positions(self.vocabularies, part), strict=True)
        return np.stack([np.append(own, -1)[at] for own, at in pairs]).T

    def blocks_of_rows(self, part: Part) -> list[np.ndarray]:
        """Give each row's clusters; what tells nothing gets the bin after the last."""
        indices = positions(self.vocabularies, part)
        return [self._bins(mode)[at] for mode, at in enumerate(indices)]

    def log_lifts(self, part: Part) -> np.ndarray:
        """Give the log lift of each row."""
        logs, places = cell_log_lifts(self.lifts, self.blocks_of_rows(part))
        return logs[places]

    def place(self, table: Table, mode: int, n_jobs: int | None) -> tuple[Any, ...]:
        """Give the values that a table has in `mode`, their clusters, and how sure."""
        group, bins = self.layout.group_of(mode), self.vocabularies[mode].bins
        parts = count_columns(table, dict.fromkeys(group, bins))
        found = share(parts, self.layout.names(group))
        if not found.size:
            return found, np.empty(0, np.intp), np.empty(0)
        tensors = {}
        for role in group:
            shape = [own.size + 1 for own in self.vocabularies]
            shape[role] = found.size
            slices = table.tensor(partial(self._slices, found, role), shape)
            tensors[role] = with_counts(
                as_tensor(slices, n_jobs, role),
                self.evidence["counts"],
                self.evidence["unit"],
            )
        labels = [self._bins(own) for own in range(len(self.labels))]
        sizes = self.sizes(mode)
        placed, probabilities = likeliest_clusters(
            tensors, self.evidence | {"labels": labels}, sizes / sizes.sum()
        )
        if self.asked[mode] is None:
            # Where each value is its own cluster, a known one stays itself.
            known = self.of_values(found, mode)
            placed = np.where(known < 0, placed, known)
            probabilities[known >= 0] = 1
        return found, placed, probabilities

    def _bins(self, mode: int) -> np.ndarray:
        own, count = self.vocabularies[mode], self.counts[mode]
        has_weight = own.weights[: own.size] > 0
        return np.append(np.where(has_weight, self.labels[mode], count), count)

    def _slices(self, found: Vocabulary, role: int, part: Part) -> Any:
        """Index one mode by `found` and the others as in training."""
        coords = np.array(positions(self.vocabularies, part))
        ends = {m: found.positions(part.columns[m]) for m in self.layout.group_of(role)}
        coords[role], weights = ends[role], part.weights
        # As in the fit, a tie to oneself is no evidence.
        for first, second in combinations(ends.values(), 2):
            weights = weights * (first != second)
        return coords, weights
