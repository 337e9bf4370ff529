"""The values' points as frames, and the values that lie nearest to one."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._table.results import own_name
from sktbm._table.vocabulary import Vocabulary
from sktbm._tensor.threads import spans

# Points are widened to 32 bits so many at a time, which stay in the cache.
_BATCH = 1 << 12


def embedding(
    column: Hashable, vocabulary: Vocabulary, points: np.ndarray
) -> dict[Hashable, np.ndarray]:
    """Give a row for each value."""
    return {column: vocabulary.values()} | {
        own_name(f"x{place}", [column]): coordinates
        for place, coordinates in enumerate(points.T)
    }


def similar(
    clusters: TableClusters, mode: int, value: Any, n: int
) -> dict[Hashable, np.ndarray]:
    """Give a row for each of the `n` other values with the highest cosine."""
    column, values = clusters.layout.modes[mode], clusters.vocabularies[mode]
    index, points = values.index_of(value, column), clusters.embedding(mode)
    cosines = np.zeros(values.size, np.float32)
    for query in points.coordinates[points.indices == index].astype(np.float32):
        for span in spans(len(points.indices), _BATCH):
            others = points.coordinates[span].astype(np.float32)
            # Rounding has changed the lengths a little.
            squares = np.einsum("ij,ij->i", others, others) * (query @ query)
            cosines[points.indices[span]] = others @ query / np.sqrt(squares + 1e-30)
    cosines, n = cosines.clip(-1, 1), min(n, values.size - 1)
    cosines[index] = -np.inf
    near = np.flatnonzero(cosines >= np.partition(cosines, -n)[-n])
    # Among equals, the values with more rows are the surer ones.
    near = near[np.lexsort((-values.n_rows[near], -cosines[near]))[:n]]
    return {
        column: values.values()[near],
        own_name("similarity", [column]): cosines[near].astype(np.float64),
        own_name("cluster", [column]): clusters.numbers_of(mode)[
            clusters.labels[mode][near]
        ],
    }
