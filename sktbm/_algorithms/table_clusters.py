"""A fitted model with the values of a table's columns, and what it makes of rows."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from itertools import combinations, permutations, product
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import leaves_list

from sktbm._algorithms.block_model.fitted.lifts import Lifts
from sktbm._algorithms.block_model.fitted.model import FittedModel
from sktbm._algorithms.block_model.fitted.points import Points
from sktbm._algorithms.block_model.fitted.stored import from_state, to_state
from sktbm._algorithms.block_model.memberships import likeliest_of
from sktbm._algorithms.block_model.parameters import fetched
from sktbm._table.layout import Layout
from sktbm._table.parts import Part, Table
from sktbm._table.vocabulary import Vocabulary, count_columns, positions, share
from sktbm._tensor import Tensor, as_tensor
from sktbm._tensor.blocks import sum_blocks


@dataclasses.dataclass
class TableClusters:
    """A fit; the lists have an item per column, which shared columns have in common.

    Stored models hold the fields by name, so a change needs a migration.
    """

    layout: Layout
    vocabularies: list[Vocabulary]
    model: FittedModel
    # The clusters as the leaves of their tree, so that neighbours are alike.
    orders: list[np.ndarray]
    # The weights of the training rows by block, each row once even if it is mirrored.
    block_weights: dict[str, Any]
    # What settled each count: "auto", "finest", an integer, or None for no clusters.
    asked: list[Any]
    found_structure: bool
    # What users call each cluster: ascending, perhaps with gaps. By default, 0 and up.
    numbers: list[np.ndarray] | None = None
    # How many numbers this fit and those that it went on from have given out.
    n_used: list[int] | None = None
    # A hash of the rows and the request, by which a warm start knows them again.
    digest: str | None = None
    # The training rows, each counting 1: by block, and by value in each column.
    block_rows: dict[str, Any] | None = None
    value_rows: list[np.ndarray] | None = None

    def state(self) -> dict[str, Any]:
        """Give arrays and built-in values alone, for `restore`."""
        return vars(self) | {
            "layout": tuple(self.layout),
            "vocabularies": [vocabulary.state() for vocabulary in self.vocabularies],
            "model": to_state(self.model),
        }

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "TableClusters":
        """Undo `state`."""
        typed: dict[str, Any] = {
            "layout": Layout(*state["layout"]),
            "vocabularies": list(map(Vocabulary.restore, state["vocabularies"])),
            "model": from_state(state["model"]),
        }
        return cls(**state | typed)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of clusters in each column."""
        return tuple(map(len, self.orders))

    @property
    def labels(self) -> list[np.ndarray]:
        """For each column, the cluster of each value."""
        return self.model.labels

    @property
    def lifts(self) -> Lifts:
        """The predictive distribution, which a table always has."""
        assert self.model.lifts is not None
        return self.model.lifts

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
        labels, n_rows = self.labels[mode], self.vocabularies[mode].n_rows
        return np.bincount(labels, n_rows[: len(labels)]) / n_rows.sum()

    def of_values(self, values: Vocabulary, mode: int) -> np.ndarray:
        """Give the cluster of each of a column's values, or -1 for an unseen one."""
        indices = self.vocabularies[mode].find(values, self.layout.modes[mode])
        return np.append(self.labels[mode], -1)[indices]

    def of_rows(self, part: Part) -> np.ndarray:
        """Give each row's cluster number in each column, or -1 for an unseen value."""
        numbers = [
            np.append(self.numbers_of(mode)[labels], -1)
            for mode, labels in enumerate(self.labels)
        ]
        return np.stack(
            list(map(np.take, numbers, positions(self.vocabularies, part)))
        ).T

    def blocks_of(self, cells: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Give each row's clusters; what tells nothing gets the bin after the last."""
        bins = map(np.append, self.lifts.bins, self.counts)
        return list(map(np.take, bins, cells))

    def log_lifts(self, part: Part) -> np.ndarray:
        """Give the log lift of each row."""
        blocks = self.blocks_of(positions(self.vocabularies, part))
        logs, places = self.lifts.of_cells(blocks)
        return logs[places]

    def points(self, mode: int) -> Points:
        """Give the points of a column's values."""
        if not (self.model.points and (points := self.model.points[mode])):
            raise ValueError(
                "This model was stored by a release that kept no points for the "
                "values. Refit it."
            )
        return points

    def points_of_rows(self, part: Part) -> np.ndarray:
        """Give each row's points side by side, with zeros for an unseen value."""
        points = [self.points(mode) for mode in range(len(self.counts))]
        ends = np.cumsum([0, *(own.coordinates.shape[1] for own in points)])
        rows = np.empty((len(part.table), ends[-1]), np.float32)
        for mode, at in enumerate(positions(self.vocabularies, part)):
            rows[:, ends[mode] : ends[mode + 1]] = points[mode].at(at)
        return rows

    def embed(self, table: Table, mode: int, n_jobs: int | None) -> tuple[Any, ...]:
        """Give the values that a table has in `mode`, and their points."""
        width = self.points(mode).coordinates.shape[1]
        found, slices = self._read_slices(table, mode, n_jobs)
        points = self.model.embed(slices) if slices else np.empty((0, width))
        return found, points.astype(np.float32)

    def place(self, table: Table, mode: int, n_jobs: int | None) -> tuple[Any, ...]:
        """Give the values that a table has in `mode`, their clusters, and how sure."""
        found, slices = self._read_slices(table, mode, n_jobs)
        if not slices:
            return found, np.empty(0, np.intp), np.empty(0)
        placed, probabilities = likeliest_of(self.model.place(slices))
        if self.asked[mode] is None:
            # Where each value is its own cluster, a known one stays itself.
            known = self.of_values(found, mode)
            placed = np.where(known < 0, placed, known)
            probabilities[known >= 0] = 1
        return found, placed, probabilities

    def cut(self, counts: Sequence[int]) -> "TableClusters":
        """Join the most similar clusters until `counts` are left, numbered by share."""
        parents, asked = [], list(self.asked)
        for mode, count in enumerate(counts):
            parent = self.model.clusterings[mode].cut(count)
            by_share = np.argsort(
                -np.bincount(parent, self.shares(mode)), kind="stable"
            )
            parents.append(np.argsort(by_share)[parent])
            asked[mode] = count if count < len(parent) else asked[mode]
        return dataclasses.replace(self.joined(parents), asked=asked)

    def joined(self, parents: Sequence[np.ndarray]) -> "TableClusters":
        """Put each column's clusters into their `parents`."""

        def summed(blocks: dict[str, Any]) -> dict[str, Any]:
            coords, values = sum_blocks(**blocks, labels=parents)
            return {"coords": coords, "values": values}

        model = self.model.joined(parents)
        return dataclasses.replace(
            self,
            model=model,
            orders=leaf_orders(model),
            block_weights=summed(self.block_weights),
            block_rows=self.block_rows and summed(self.block_rows),
            numbers=None,
            n_used=None,
            digest=None,
        )

    def _read_slices(
        self, table: Table, mode: int, n_jobs: int | None
    ) -> tuple[Vocabulary, dict[int, Tensor]]:
        """Give the values that a table has in `mode`, and their slices in each role."""
        group, bins = self.layout.group_of(mode), self.vocabularies[mode].bins
        parts = count_columns(table, dict.fromkeys(group, bins))
        found, slices = share(parts, self.layout.names(group)), {}
        for role in (group[:1] if self.layout.symmetric else group) * bool(found.size):
            shape = [vocabulary.size + 1 for vocabulary in self.vocabularies]
            shape[role] = found.size
            tensor = table.tensor(partial(self._slices, found, role), shape)
            slices[role] = fetched(as_tensor(tensor, n_jobs, role))
        return found, slices

    def _slices(self, found: Vocabulary, role: int, part: Part) -> Any:
        """Index one mode by `found` and the others as in training."""
        layout, weights = self.layout, part.weights
        known = np.array(positions(self.vocabularies, part))
        ends = {m: found.positions(part.columns[m]) for m in layout.group_of(role)}
        # As in the fit, a tie to oneself is no evidence.
        for group in layout.groups:
            for a, b in combinations(group, 2):
                indices: Any = ends if role in group else known
                weights = weights * (indices[a] != indices[b])
        orders = [
            permutations(group) if layout.symmetric else [group]
            for group in layout.groups
        ]
        places, images = np.argsort(np.concatenate(layout.groups)), []
        for image in product(*orders):
            sources = np.concatenate(image)[places]
            images.append(known[sources])
            images[-1][role] = ends[sources[role]]
        return np.hstack(images), np.tile(weights, len(images))


def leaf_orders(model: FittedModel) -> list[np.ndarray]:
    """List each mode's clusters so that neighbours are alike."""
    return [
        np.arange(count)
        if clustering.linkage is None
        else leaves_list(clustering.linkage)
        for clustering, count in zip(model.clusterings, model.counts, strict=True)
    ]
