"""The columns of the frames that describe a fit."""

from collections.abc import Hashable

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.names import describe
from sktbm._explain.relations import Partner, goes_with, strongest_blocks
from sktbm._table.results import own_name
from sktbm._table.vocabulary import Vocabulary
from sktbm._text import spell, times

Columns = dict[Hashable, np.ndarray]


def summary(clusters: TableClusters) -> Columns:
    """Give a row for each cluster of each column."""
    columns, modes = clusters.layout.modes, range(len(clusters.counts))
    described = [describe(clusters, mode) for mode in modes]

    def write(partner: Partner) -> str:
        pairs = partner.clusters.items()
        names = (f"{spell(columns[m])}: {described[m][c].name}" for m, c in pairs)
        return f"{' & '.join(names)} ({times(partner.lift)})"

    flat = [group for column in described for group in column]
    partners = [listed for mode in modes for listed in goes_with(clusters, mode)]
    return {
        "column": np.repeat(np.fromiter(columns, object), clusters.counts),
        "cluster": np.concatenate(list(map(clusters.numbers_of, modes))),
        "name": np.array([group.name for group in flat], object),
        "size": np.concatenate(list(map(clusters.sizes, modes))),
        "share": np.concatenate(list(map(clusters.shares, modes))),
        "members": np.array([", ".join(group.members) for group in flat], object),
        "goes_with": np.array(
            ["; ".join(map(write, listed)) for listed in partners], object
        ),
    }


def members(
    clusters: TableClusters,
    mode: int,
    vocabulary: Vocabulary,
    labels: np.ndarray,
    probabilities: np.ndarray,
) -> Columns:
    """Give a row for each value, by cluster and with the most typical first."""
    weights = vocabulary.weights[: vocabulary.size]
    order = np.lexsort((-weights * probabilities, labels))
    column, numbers = clusters.layout.modes[mode], clusters.numbers_of(mode)[labels]
    fields = {"cluster": numbers, "probability": probabilities, "weight": weights}
    return {column: vocabulary.values()[order]} | {
        own_name(name, [column]): values[order] for name, values in fields.items()
    }


def blocks(clusters: TableClusters, n: int) -> Columns:
    """Give a row for each of the `n` blocks that explain most."""
    found, weights, lifts = strongest_blocks(clusters, n)
    columns, result = clusters.layout.modes, {}
    for mode, column in enumerate(columns):
        names = np.array([group.name for group in describe(clusters, mode)], object)
        result[column] = np.ma.array(names[found[:, mode]], mask=found[:, mode] < 0)
    return result | {
        own_name("weight", columns): weights,
        own_name("lift", columns): lifts,
    }
