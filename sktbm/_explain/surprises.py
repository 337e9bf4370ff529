"""How unusual each row is, which of its values is at fault, and what is usual there."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sktbm._algorithms.fitted.compatibility import profiles_of_core
from sktbm._algorithms.fitted.surprise import Profiles, Verdicts
from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.labels import Texts
from sktbm._explain.names import describe_groups
from sktbm._explain.relations import related_pairs
from sktbm._table.index import Factorized, factorize_integers
from sktbm._table.parts import Part
from sktbm._table.results import listed
from sktbm._table.vocabulary import positions
from sktbm._tensor.threads import map_threads, spans

# Rows are judged in batches of about this many values.
_BATCH = 1 << 21
# An amount is new if it lies this many times the width of the training range outside.
_FAR = 3


def read_cells(clusters: TableClusters, part: Part) -> list[np.ndarray]:
    """Give each row's index in each mode; an outer bin does not hide a far amount."""
    cells = positions(clusters.vocabularies, part)
    for mode, (low, high) in (clusters.ranges or {}).items():
        seen, width = clusters.vocabularies[mode], float(high) - float(low)
        if seen.bins and math.isfinite(width):
            numbers = part.columns[mode].numbers(seen.bins)
            is_far = (numbers < low - _FAR * width) | (numbers > high + _FAR * width)
            cells[mode] = np.where(is_far, seen.size, cells[mode])
    return cells


def value_shares(clusters: TableClusters, mode: int) -> np.ndarray:
    """Give each value's share of the training rows, and then 0 for a new one."""
    values = clusters.vocabularies[mode]
    return np.append(values.n_rows[: values.size] / values.n_rows.sum(), 0)


def judge(
    clusters: TableClusters, cells: Sequence[np.ndarray], n_threads: int = 1
) -> Verdicts:
    """Judge rows, given as their index in each mode."""
    profiles, groups = _profiles(clusters), clusters.layout.groups
    verdicts = map_threads(
        lambda span: profiles.judge(
            [at[span] for at in cells], groups, clusters.model.joint
        ),
        spans(len(cells[0]) or 1, _BATCH // len(cells)),
        n_threads,
    )
    return Verdicts._make(map(np.concatenate, zip(*verdicts, strict=True)))


def find_usual(
    clusters: TableClusters,
    cells: Sequence[np.ndarray],
    verdicts: Verdicts,
    texts: Texts,
) -> Factorized:
    """Say what each row's faulty column usually holds beside its partner's value."""
    profiles, said, codes = _profiles(clusters), [""], np.full(len(cells[0]), -1)
    for mode in np.flatnonzero(np.bincount(verdicts.modes + 1)[1:]).tolist():
        rows = np.flatnonzero(verdicts.modes == mode)
        partners, leaves = verdicts.partners[rows], np.empty((2, len(rows)), np.intp)
        for partner in np.flatnonzero(np.bincount(partners)).tolist():
            at = np.flatnonzero(partners == partner)
            indices, places = factorize_integers(cells[partner][rows[at]])
            leaves[:, at] = profiles.usual_leaves(mode, partner, indices)[places].T
        labels, values = profiles.labels[mode], clusters.vocabularies[mode]
        n_leaves = int(labels.max()) + 1
        pairs, places = factorize_integers(leaves[0] * (n_leaves + 1) + leaves[1] + 1)
        firsts, seconds = np.divmod(pairs, n_leaves + 1) - np.array([[0], [1]])
        named = np.setdiff1d([firsts, seconds], -1)
        groups = np.full(n_leaves + 1, -1)
        groups[named] = np.arange(len(named))
        found = describe_groups(
            values, groups[labels], values.n_rows[: values.size], texts.get(mode)
        )
        codes[rows] = np.where(leaves[0] < 0, -1, len(said) + places)
        said += [
            "; ".join(found[groups[leaf]].name for leaf in both if leaf >= 0)
            for both in zip(firsts, seconds, strict=True)
        ]
    return Factorized(listed(said), codes)


def as_columns(clusters: TableClusters, n_threads: int, part: Part) -> dict[str, Any]:
    """Give the columns that `explain` adds to a part's rows."""
    cells = read_cells(clusters, part)
    verdicts = judge(clusters, cells, n_threads)
    rarest, least = np.zeros(len(cells[0]), np.intp), np.full(len(cells[0]), np.inf)
    for mode, indices in enumerate(cells):
        shares = value_shares(clusters, mode)[indices]
        rarest[shares < least], least = mode, np.minimum(least, shares)
    names = listed(part.layout.modes)
    return {
        "surprise": verdicts.surprises,
        "column": Factorized(names, verdicts.modes),
        "partner": Factorized(names, verdicts.partners),
        "usual": find_usual(clusters, cells, verdicts, {}),
        "rarest": Factorized(names, rarest),
        "rarest_share": least,
    }


def _profiles(clusters: TableClusters) -> Profiles:
    if profiles := clusters.model.profiles:
        return profiles
    n_rows = clusters.vocabularies[0].n_rows.sum() / len(clusters.layout.groups[0])
    return profiles_of_core(clusters.lifts, n_rows, related_pairs(clusters) or [(0, 1)])
