"""What a table's clusters make of each row."""

from collections.abc import Sequence

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._checks import check_memory
from sktbm._table.parts import Part
from sktbm._table.vocabulary import positions


def cluster_numbers(clusters: TableClusters, part: Part) -> np.ndarray:
    """Give each row's cluster number in each column, or -1 for an unseen value."""
    columns = []
    for mode, indices in enumerate(positions(clusters.vocabularies, part)):
        numbers = clusters.numbers_of(mode)[clusters.labels[mode]]
        columns.append(np.append(numbers, -1)[indices])
    return np.stack(columns).T


def blocks_of(clusters: TableClusters, cells: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Give each row's clusters; what tells nothing gets the bin after the last."""
    bins = map(np.append, clusters.lifts.bins, clusters.counts)
    return list(map(np.take, bins, cells))


def log_lifts(clusters: TableClusters, part: Part) -> np.ndarray:
    """Give the log lift of each row."""
    blocks = blocks_of(clusters, positions(clusters.vocabularies, part))
    logs, places = clusters.lifts.of_cells(blocks)
    return logs[places]


def total_log_lift(clusters: TableClusters, part: Part) -> np.ndarray:
    """Give the weighted sum of the log lifts, and that of the weights."""
    weights = part.weights.astype(np.float64)
    return np.array([log_lifts(clusters, part) @ weights, weights.sum()])


def coordinates(clusters: TableClusters, part: Part) -> np.ndarray:
    """Give each row's embedded values side by side, with zeros for an unseen one."""
    embeddings = [clusters.embedding(mode) for mode in range(len(clusters.counts))]
    ends = np.cumsum([0, *(found.coordinates.shape[1] for found in embeddings)])
    check_memory(
        len(part.table) * ends[-1] / 2,
        f"Embedding {len(part.table):,} rows in {ends[-1]} columns",
        "Transform fewer rows at a time, or pass a Dask frame.",
    )
    rows = np.empty((len(part.table), ends[-1]), np.float32)
    for mode, indices in enumerate(positions(clusters.vocabularies, part)):
        rows[:, ends[mode] : ends[mode + 1]] = embeddings[mode].at(indices)
    return rows
