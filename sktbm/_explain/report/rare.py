"""The rows whose values are rarest. They can agree with each other, and so be usual."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.labels import Texts
from sktbm._explain.report.unusual import shown_values
from sktbm._explain.surprises import value_shares
from sktbm._table.parts import Part

MOST_RARE = 10
# A row is rare if its values together are this many times as rare as is typical.
_LEAST_RARITY = math.log(30)


class Rare(NamedTuple):
    """A row with its place in the table; they sort with the rarest first."""

    log_share: float
    at: int
    values: list[str]
    # The mode of its rarest value, and that value's share of the training rows.
    mode: int
    share: float


def find_rare(
    clusters: TableClusters, cells: Sequence[np.ndarray], texts: Texts, part: Part
) -> list[Rare]:
    """List the rarest rows of a part, by the product of their values' shares."""
    shares = [value_shares(clusters, mode) for mode in range(len(cells))]
    logs = np.zeros(len(cells[0]))
    for seen, of_values, indices in zip(
        clusters.vocabularies, shares, cells, strict=True
    ):
        # A new value counts as half a row. Adding the entropy makes 0 typical.
        floored = np.maximum(of_values, 0.5 / seen.n_rows.sum())
        logs += (np.log(floored) + entr(of_values).sum())[indices]
    rows = np.flatnonzero(logs < -_LEAST_RARITY)
    rows = rows[np.argsort(logs[rows].round(9), kind="stable")[:MOST_RARE]]
    found = []
    for at, values in zip(rows, shown_values(cells, rows, texts, part), strict=True):
        of_row = [shares[mode][indices[at]] for mode, indices in enumerate(cells)]
        mode = int(np.argmin(of_row))
        found.append(Rare(round(logs[at], 9), int(at), values, mode, of_row[mode]))
    return found
