"""A fitted model with the values of a table's columns, and what it makes of rows."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from itertools import combinations, permutations, product
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import leaves_list

from sktbm._algorithms.fitted.lifts import Lifts
from sktbm._algorithms.fitted.model import FittedModel
from sktbm._algorithms.fitted.embedding import Points
from sktbm._algorithms.fitted.stored import from_state, to_state
from sktbm._algorithms.block_model.memberships import likeliest_of
from sktbm._algorithms.fit_block_model import fetched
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
    # By cluster number: users' own names, and how many clusters `merged` has joined.
    names: list[dict[int, str]] | None = None
    n_merged: list[dict[int, int]] | None = None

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

    def names_of(self, mode: int) -> dict[int, str]:
        """Give the names that a user gave, by cluster."""
        names = self.names[mode] if self.names else {}
        numbers = enumerate(self.numbers_of(mode).tolist())
        return {at: names[number] for at, number in numbers if number in names}

    def n_merged_in(self, mode: int) -> np.ndarray:
        """Count the clusters that a user has joined in each; 1 if none."""
        counts = self.n_merged[mode] if self.n_merged else {}
        return np.array([counts.get(n, 1) for n in self.numbers_of(mode).tolist()])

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

    def renamed(self, mode: int, names: dict[int, str]) -> "TableClusters":
        """Replace the names that a user gave in a column, which go by cluster."""
        numbers, group = self.numbers_of(mode).tolist(), self.layout.group_of(mode)
        given = {numbers[at]: name for at, name in names.items()}
        before = enumerate(self.names or [{} for _ in self.counts])
        return dataclasses.replace(
            self, names=[given if m in group else own for m, own in before]
        )

    def cut(self, counts: Sequence[int]) -> "TableClusters":
        """Join the most similar clusters until `counts` are left, numbered by share."""
        changes = {}
        for mode, count in enumerate(counts):
            if count < self.counts[mode]:
                parents = self.model.clusterings[mode].cut(count)
                shares = np.bincount(parents, self.shares(mode))
                ranks = np.argsort(np.argsort(-shares, kind="stable"))
                changes[mode] = ranks[parents], np.arange(count)
        asked = [counts[m] if m in changes else n for m, n in enumerate(self.asked)]
        n_used = [
            counts[m] if m in changes else self.n_used_in(m) for m in range(len(counts))
        ]
        joined = self._joined(changes)
        return dataclasses.replace(joined, asked=asked, n_used=n_used, digest=None)

    def merged(self, mode: int, groups: Sequence[Sequence[int]]) -> "TableClusters":
        """Join each of some `groups` of clusters, under its lowest number."""
        heads, modes = np.arange(self.counts[mode]), self.layout.group_of(mode)
        for group in filter(len, groups):
            heads[list(group)] = min(group)
        kept, parents = np.unique(heads, return_inverse=True)
        numbers = self.numbers_of(mode)[kept]
        joined = self._joined(dict.fromkeys(modes, (parents, numbers)))
        n_merged = np.bincount(parents, self.n_merged_in(mode)).astype(int)
        for member in modes:
            assert joined.n_merged is not None
            joined.n_merged[member] = _above_one(numbers, n_merged)
        return joined

    def _joined(self, changes: dict[int, Any]) -> "TableClusters":
        """Put some columns' clusters into their parents, which have new numbers."""
        modes = range(len(self.counts))
        kept = {m: (np.arange(self.counts[m]), self.numbers_of(m)) for m in modes}
        parents, numbers = map(list, zip(*(kept | changes).values(), strict=True))

        def summed(blocks: dict[str, Any]) -> dict[str, Any]:
            coords, values = sum_blocks(**blocks, labels=parents)
            return {"coords": coords, "values": values}

        names, n_merged = [], []
        for mode, above, number in zip(modes, parents, numbers, strict=True):
            is_whole, named = (
                np.bincount(above)[above] == 1,
                self.names_of(mode).items(),
            )
            names.append(
                {int(number[above[c]]): own for c, own in named if is_whole[c]}
            )
            counts = 1 + np.bincount(above, self.n_merged_in(mode) - 1).astype(int)
            n_merged.append(_above_one(number, counts))
        model = self.model.joined(parents)
        return dataclasses.replace(
            self,
            model=model,
            orders=leaf_orders(model),
            block_weights=summed(self.block_weights),
            block_rows=self.block_rows and summed(self.block_rows),
            numbers=numbers,
            n_used=list(map(self.n_used_in, modes)),
            names=names,
            n_merged=n_merged,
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


def _above_one(numbers: np.ndarray, counts: np.ndarray) -> dict[int, int]:
    pairs = zip(numbers.tolist(), counts.tolist(), strict=True)
    return {number: count for number, count in pairs if count > 1}


def leaf_orders(model: FittedModel) -> list[np.ndarray]:
    """List each mode's clusters so that neighbours are alike."""
    return [
        np.arange(count)
        if clustering.linkage is None
        else leaves_list(clustering.linkage)
        for clustering, count in zip(model.clusterings, model.counts, strict=True)
    ]
