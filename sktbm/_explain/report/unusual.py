"""The most unusual rows, as `explain` finds them, gathered by their reasons."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.fitted.surprise import Verdicts
from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.labels import Texts
from sktbm._explain.surprises import find_usual, judge
from sktbm._table.backends import take
from sktbm._table.parts import Part
from sktbm._tensor.profiles import locate_cells
from sktbm._text import shorten, spell

# A row is unusual if it is at most half as common as by chance.
_LEAST_SURPRISE = np.log(2)
MOST_ROWS = 200
_MOST_REASONS, _ROWS_EACH = 8, 5
_LONGEST_VALUE = 80


class Unusual(NamedTuple):
    """A row with its place in the table; they sort with the most unusual first."""

    log_lift: float
    at: int
    # The mode at fault, and its partner, each with its cluster.
    clash: tuple[tuple[int, int], ...]
    values: list[str]
    usual: str


class Reason(NamedTuple):
    """The first rows with one `clash`, with their values in `modes`."""

    clash: tuple[tuple[int, int], ...]
    is_unheard_of: bool
    modes: list[int]
    rows: list[tuple[int, list[str], str]]
    n_more: int


def find_unusual(
    clusters: TableClusters, cells: Sequence[np.ndarray], texts: Texts, part: Part
) -> list[Unusual]:
    """List the most unusual rows of a part, which have the indices `cells`."""
    verdicts = judge(clusters, cells)
    rows = np.flatnonzero(verdicts.surprises > _LEAST_SURPRISE)
    rows = rows[np.argsort(-verdicts.surprises[rows], kind="stable")[:MOST_ROWS]]
    if not len(rows):
        return []
    values = shown_values(cells, rows, texts, part)
    verdicts, cells = Verdicts(*(v[rows] for v in verdicts)), [at[rows] for at in cells]
    usual, codes = find_usual(clusters, cells, verdicts, texts)
    return [
        Unusual(
            -surprise,
            int(rows[place]),
            tuple((int(m), int(clusters.labels[m][cells[m][place]])) for m in modes),
            values[place],
            usual[max(codes[place], 0)],
        )
        for place, (surprise, *modes) in enumerate(zip(*verdicts, strict=True))
    ]


def shown_values(
    cells: Sequence[np.ndarray], rows: np.ndarray, texts: Texts, part: Part
) -> list[list[str]]:
    """Write out some rows of a part, each with its weight last."""
    if not len(rows):
        return []
    names = [c for c in (*part.layout.modes, part.layout.values) if c is not None]
    columns = [take(part.table, name, rows) for name in names]
    for mode, shown in texts.items():
        columns[mode] = list(map(shown.get, cells[mode][rows], columns[mode]))
    return [
        [shorten(spell(value), _LONGEST_VALUE) for value in row]
        for row in zip(*columns, strict=True)
    ]


def group_unusual(
    clusters: TableClusters, unusual: list[Unusual], most_columns: int
) -> list[Reason]:
    """Gather the rows by their clash; of a wide table, show only its two columns."""
    by_clash: dict[tuple[tuple[int, int], ...], list[Unusual]] = {}
    for row in unusual:
        by_clash.setdefault(row.clash, []).append(row)
    found, order = [], len(clusters.counts)
    for clash, rows in list(by_clash.items())[:_MOST_REASONS]:
        pair, block = np.transpose(clash)
        met = clusters.lifts.core.aggregate(pair.tolist()).coords
        modes = sorted(pair.tolist()) if order > most_columns else list(range(order))
        # A row's weight comes after its values.
        places = [*modes, *range(order, len(rows[0].values))]
        shown = [
            (
                row.at,
                [row.values[at] for at in places],
                row.usual,
            )
            for row in rows[:_ROWS_EACH]
        ]
        is_unheard_of = bool(locate_cells(block[:, None], met)[0] < 0)
        found.append(Reason(clash, is_unheard_of, modes, shown, len(rows) - len(shown)))
    return found
