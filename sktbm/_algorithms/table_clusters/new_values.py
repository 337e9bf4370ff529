"""Place or embed the values of a column by their rows in some table."""

from functools import partial
from itertools import combinations, permutations, product
from typing import Any

import numpy as np

from sktbm._algorithms.block_model.memberships import likeliest_of
from sktbm._algorithms.fit_block_model import fetched
from sktbm._algorithms.table_clusters import TableClusters
from sktbm._checks import check_memory
from sktbm._table.parts import Part, Table
from sktbm._table.vocabulary import Vocabulary, count_columns, positions, share
from sktbm._tensor import Tensor, as_tensor


def embed(
    clusters: TableClusters, table: Table, mode: int, n_jobs: int | None
) -> tuple[Vocabulary, np.ndarray]:
    """Give the values that a table has in `mode`, and their coordinates."""
    width = clusters.embedding(mode).coordinates.shape[1]
    found, slices = _read_slices(clusters, table, mode, n_jobs)
    check_memory(
        found.size * width,
        f"Embedding {found.size:,} values",
        "Pass the rows of fewer values at a time.",
    )
    coordinates = clusters.model.embed(slices) if slices else np.empty((0, width))
    return found, coordinates.astype(np.float32)


def place(
    clusters: TableClusters, table: Table, mode: int, n_jobs: int | None
) -> tuple[Vocabulary, np.ndarray, np.ndarray]:
    """Give the values that a table has in `mode`, their clusters, and how sure."""
    found, slices = _read_slices(clusters, table, mode, n_jobs)
    if not slices:
        return found, np.empty(0, np.intp), np.empty(0)
    placed, probabilities = likeliest_of(clusters.model.place(slices))
    if clusters.asked[mode] is None:
        # Where each value is its own cluster, a known one stays itself.
        known = clusters.of_values(found, mode)
        placed = np.where(known < 0, placed, known)
        probabilities[known >= 0] = 1
    return found, placed, probabilities


def _read_slices(
    clusters: TableClusters, table: Table, mode: int, n_jobs: int | None
) -> tuple[Vocabulary, dict[int, Tensor]]:
    """Give the values that a table has in `mode`, and their slices in each column."""
    layout, bins = clusters.layout, clusters.vocabularies[mode].bins
    group = layout.group_of(mode)
    found = share(count_columns(table, dict.fromkeys(group, bins)), layout.names(group))
    if not found.size:
        return found, {}
    slices = {}
    for member in group[:1] if layout.symmetric else group:
        shape = [vocabulary.size + 1 for vocabulary in clusters.vocabularies]
        shape[member] = found.size
        tensor = table.tensor(partial(_entries, clusters, found, member), shape)
        slices[member] = fetched(as_tensor(tensor, n_jobs, member))
    return found, slices


def _entries(clusters: TableClusters, found: Vocabulary, mode: int, part: Part) -> Any:
    """Index one mode by `found` and the others as in training."""
    layout, weights = clusters.layout, part.weights
    known = np.array(positions(clusters.vocabularies, part))
    ends = {m: found.positions(part.columns[m]) for m in layout.group_of(mode)}
    # As in the fit, a tie to oneself is no evidence.
    for group in layout.groups:
        indices: Any = ends if mode in group else known
        for a, b in combinations(group, 2):
            weights = np.where(indices[a] == indices[b], 0, weights)
    orders = [
        permutations(group) if layout.symmetric else [group] for group in layout.groups
    ]
    places, images = np.argsort(np.concatenate(layout.groups)), []
    for image in product(*orders):
        sources = np.concatenate(image)[places]
        images.append(known[sources])
        images[-1][mode] = ends[sources[mode]]
    return np.hstack(images), np.tile(weights, len(images))
