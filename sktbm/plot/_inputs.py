"""A tensor with labels, or a table with its model, as modes in clusters."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._checks import check_memory, is_sequence
from sktbm._estimators.access import read_table, sample_mode, table_clusters
from sktbm._estimators.table_model.estimator import TableBlockModel
from sktbm._explain.names import describe
from sktbm._table.vocabulary import (
    count_columns,
    entries,
    share_all,
)
from sktbm._tensor import Tensor, as_tensor
from sktbm._text import spell
from sktbm.plot._naming import (
    encode_labels,
    find_modes,
    name_clusters,
    names_per_mode,
    telling_modes,
)

_NEW = "(new)"


class Mode(NamedTuple):
    """A mode to draw: its clusters in order, and each index's place among them."""

    position: int
    title: str
    clusters: list[str]
    codes: np.ndarray
    index: Any = None


def read_clustered(
    X: Any, labels: Any, modes: Any, count: int, names: Any
) -> tuple[Tensor, list[Mode]]:
    """Give the tensor and the `count` modes that a plot's arguments stand for."""
    if isinstance(labels, TableBlockModel):
        return _read_table(X, labels, modes, count, names)
    tensor = as_tensor(X)
    if modes is None:
        modes = range(count)
    modes = find_modes(modes, count, tensor.order, names)
    n_indices = sum(tensor.shape[mode] for mode in modes)
    check_memory(4 * n_indices, "Ordering the indices", "Renumber those that occur.")
    per_mode = _labels_per_mode(labels, tensor.shape)
    named = names_per_mode(names, tensor.shape)
    found = []
    for mode in modes:
        of_mode, (title, index) = per_mode[mode], named[mode]
        clusters, codes = encode_labels(
            np.zeros(tensor.shape[mode], dtype=int) if of_mode is None else of_mode
        )
        if index is not None and of_mode is not None:
            activity = getattr(labels, "activity_", None) or tensor.degrees
            clusters = name_clusters(clusters, codes, index, activity[mode])
        found.append(Mode(mode, title, clusters, codes, index))
    return tensor, found


def find_columns(clusters: TableClusters, modes: Any, count: int, names: Any) -> Any:
    """Give the positions of the `count` columns that `modes` names."""
    columns = list(clusters.layout.modes)
    if names is not None:
        raise ValueError("A TableBlockModel has its own names. Leave out names.")
    if modes is None:
        found = telling_modes(clusters.counts, count)
    else:
        listed = modes if is_sequence(modes) else []
        found = [clusters.layout.mode_of(column, "modes") for column in listed]
    if not len(set(found)) == len(found) == count:
        raise ValueError(
            f"This plot needs {count} different columns as modes; got {modes!r}. The "
            f"model has {columns!r}."
        )
    return tuple(found)


def read_points(model: TableBlockModel, column: Any, names: Any) -> tuple[Any, ...]:
    """Give a column's points, cluster numbers, their names, its values and rows."""
    clusters = table_clusters(model)
    if column is None:
        raise ValueError(
            "A TableBlockModel has points for each column. Pass column, one of "
            f"{list(clusters.layout.modes)!r}."
        )
    mode = clusters.layout.mode_of(column, "column")
    values, numbers = clusters.vocabularies[mode], clusters.numbers_of(mode)
    indices = np.arange(values.size)
    if names is not None and (not is_sequence(names) or len(names) != values.size):
        raise ValueError(
            f"names must hold a name for each of the {values.size} values of "
            f"{column!r}, in the order of embedding. Or leave it out."
        )
    described = zip(numbers.tolist(), describe(clusters, mode), strict=True)
    return (
        clusters.embedding(mode).at(indices),
        numbers[clusters.labels[mode]],
        {str(number): group.name for number, group in described},
        list(map(values.name, range(values.size)) if names is None else names),
        values.n_rows[: values.size],
    )


def _read_table(
    frame: Any, model: TableBlockModel, modes: Any, count: int, names: Any
) -> tuple[Tensor, list[Mode]]:
    """Index the tensor by the frame's own values, so that new ones are drawn too."""
    clusters, table = read_table(model, frame)
    modes, layout = find_columns(clusters, modes, count, names), clusters.layout
    bins = {mode: seen.bins for mode, seen in enumerate(clusters.vocabularies)}
    counted = count_columns(table, bins)
    if not counted[0].size:
        raise ValueError("The table has no rows. Check the filter that made it.")
    seen, found = share_all(counted, layout), []
    for mode in modes:
        of_values = clusters.of_values(seen[mode], mode)
        order = np.append(clusters.orders[mode], clusters.counts[mode])
        ranks, codes = np.unique(np.argsort(order)[of_values], return_inverse=True)
        called = [*(each.name for each in describe(clusters, mode)), _NEW]
        title = spell(layout.modes[mode])
        found.append(Mode(mode, title, [called[c] for c in order[ranks]], codes))
    tensor = table.tensor(partial(entries, seen), [values.size for values in seen])
    return as_tensor(tensor), found


def _labels_per_mode(labels: Any, shape: tuple[int, ...]) -> list[Any]:
    if hasattr(labels, "mode_labels_"):
        labels = labels.mode_labels_
    elif hasattr(labels, "labels_"):
        mode = sample_mode(labels)
        labels = [labels.labels_ if m == mode else None for m in range(len(shape))]
    elif labels is None:
        labels = [None] * len(shape)
    if not (
        is_sequence(labels)
        and len(labels) == len(shape)
        and all(
            z is None or np.shape(z) == (n,) for z, n in zip(labels, shape, strict=True)
        )
    ):
        raise ValueError(
            "labels must be a fitted clusterer, such as pipeline[-1], or one array of "
            f"labels or None for each mode of the shape {shape}."
        )
    return list(labels)
