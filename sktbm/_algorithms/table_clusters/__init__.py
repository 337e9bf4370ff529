"""A fitted model with the values of a table's columns: what a table model stores."""

import dataclasses
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import leaves_list

from sktbm._algorithms.fitted.embedding import Embedding
from sktbm._algorithms.fitted.lifts import Lifts
from sktbm._algorithms.fitted.model import FittedModel
from sktbm._algorithms.fitted.stored import from_state, to_state
from sktbm._table.layout import Layout
from sktbm._table.vocabulary import Vocabulary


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
    # What else `compare` needs of the training "rows", and perhaps of their "weights".
    training: dict[str, dict[str, Any]] | None = None
    # By mode, the least and the greatest of the numbers that were binned.
    ranges: dict[int, np.ndarray] | None = None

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

    def embedding(self, mode: int) -> Embedding:
        """Give the embedding of a column's values."""
        embedding = self.model.embeddings[mode] if self.model.embeddings else None
        if embedding is None:
            raise ValueError(
                "This model was stored by a release that kept no embedding of the "
                "values. Refit it."
            )
        return embedding


def leaf_orders(model: FittedModel) -> list[np.ndarray]:
    """List each mode's clusters so that neighbours are alike."""
    return [
        np.arange(count)
        if clustering.linkage is None
        else leaves_list(clustering.linkage)
        for clustering, count in zip(model.clusterings, model.counts, strict=True)
    ]
