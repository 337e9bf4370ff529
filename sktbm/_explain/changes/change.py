"""One difference between two sets of rows."""

from typing import Any, NamedTuple

import numpy as np

from sktbm._explain.names import list_values
from sktbm._table.vocabulary import Vocabulary

# The values that are named make up this share of a change.
_MOST = 0.8


class Change(NamedTuple):
    """A change of some `kind`, and the share of rows that it `moves`."""

    kind: str
    mode: int
    before: float
    after: float
    moves: float
    # The values behind it, as indices of a vocabulary, with their parts in it.
    vocabulary: Vocabulary
    indices: np.ndarray
    parts: np.ndarray
    cluster: int | None = None
    partner: int | None = None
    partner_cluster: int | None = None
    moved_to: int | None = None

    def values(self, texts: dict[int, Any] | None = None) -> str:
        """Name the values behind the change, perhaps by their `texts`."""
        return list_values(self.vocabulary, self.indices, self.parts, texts)


def main_part(indices: np.ndarray, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep the fewest `indices` whose `parts` make up most of the sum."""
    order = np.argsort(-parts.round(12), kind="stable")
    order = order[: np.argmax(np.cumsum(parts[order]) >= _MOST * parts.sum()) + 1]
    return indices[order], parts[order]
