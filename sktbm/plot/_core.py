"""The picture of a block model's blocks."""

import math
from itertools import product
from typing import Any

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._estimators.access import table_clusters, training_shape
from sktbm._estimators.table_model.estimator import TableBlockModel
from sktbm._explain.names import describe
from sktbm._explain.relations import lift_matrix
from sktbm._text import spell
from sktbm.plot._inputs import find_columns
from sktbm.plot._naming import find_modes, name_clusters, names_per_mode, telling_modes
from sktbm.plot._style import (
    MOST_LINES,
    Ticks,
    fitted,
    matrix_axes,
    show_lifts,
    show_matrix,
)

_MOST_PIXELS = 1000
_MOST_UNFOLDED = 24


def core(model: Any, *, modes: Any = None, names: Any = None, ax: Any = None) -> Any:
    """Draw a block model's blocks: which clusters go together.

    For a tensor, this is the core, the mean of a cell in each block; beyond 1000 rows
    or columns, neighbours are averaged. For a table, it is the lift between the 60
    largest clusters of two columns, named as in its summary and ordered by their tree.

    Parameters
    ----------
    model : TensorBlockModel or TableBlockModel
        The fitted model.
    modes : pair of int or of names, default=None
        The modes of the rows and the columns: positions, keys of `names`, or a table's
        columns. The others are averaged over their indices. By default they are the
        first two with several clusters; but a tensor's core is unfolded along mode 0,
        so that all blocks show, if that gives at most 24 columns.
    names : dict or sequence, default=None
        The names from :mod:`sktbm.io`, or one sequence per mode. Each cluster is
        then named after its most active member. A table needs none.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import numpy as np
    >>> from sktbm import TensorBlockModel, plot
    >>> ax = plot.core(TensorBlockModel(2).fit(np.kron(np.eye(2), np.ones((5, 5)))))
    """
    if isinstance(model, TableBlockModel):
        clusters = table_clusters(model)
        return _draw_lifts(clusters, find_columns(clusters, modes, 2, names), ax)
    blocks = fitted(model, "sparse_core_", "TensorBlockModel")
    if modes is not None:
        kept = find_modes(modes, 2, blocks.ndim, names)
    elif math.prod(blocks.shape[1:]) <= _MOST_UNFOLDED:
        kept = (0, *reversed(range(1, blocks.ndim)))
    else:
        kept = tuple(telling_modes(blocks.shape, 2))
    titles, indices = zip(*names_per_mode(names, training_shape(model)), strict=True)
    rows, *inner = (_cluster_names(model, mode, indices[mode]) for mode in kept)
    columns = list(map(" | ".join, product(*inner)))
    ax = matrix_axes(
        ax,
        Ticks.of_list(titles[kept[0]], rows),
        Ticks.of_list(" | ".join(titles[mode] for mode in kept[1:]), columns),
    )
    extent = (-0.5, len(columns) - 0.5, len(rows) - 0.5, -0.5)
    matrix = _core_matrix(model, blocks, kept)
    show_matrix(ax, matrix, "mean of a cell at activity 1", extent)
    return ax


def _draw_lifts(clusters: TableClusters, modes: tuple[int, int], ax: Any) -> Any:
    lifts, *shown = lift_matrix(clusters, modes, MOST_LINES)
    ticks = []
    for mode, largest in zip(modes, shown, strict=True):
        title, described = spell(clusters.layout.modes[mode]), describe(clusters, mode)
        if len(largest) < len(described):
            title += f" (largest {len(largest)} of {len(described):,} clusters)"
        names = [described[cluster].name for cluster in largest]
        ticks.append(Ticks.of_list(title, names)._replace(weights=-largest))
    ax = matrix_axes(ax, *ticks)
    show_lifts(ax, lifts)
    return ax


def _core_matrix(model: Any, blocks: Any, kept: tuple[int, ...]) -> np.ndarray:
    """Unfold the `kept` modes of a sparse core, and average over the others."""
    values = blocks.data
    for mode in set(range(blocks.ndim)) - set(kept):
        sizes = np.bincount(model.mode_labels_[mode])
        values = values * (sizes / sizes.sum())[blocks.coords[mode]]
    widths = [blocks.shape[mode] for mode in kept[1:]]
    cells = (
        blocks.coords[kept[0]],
        np.ravel_multi_index(blocks.coords[list(kept[1:])], widths),
    )
    rows, columns = (
        np.arange(size) * min(size, _MOST_PIXELS) // size
        for size in (blocks.shape[kept[0]], math.prod(widths))
    )
    matrix = np.zeros((rows[-1] + 1, columns[-1] + 1))
    np.add.at(matrix, (rows[cells[0]], columns[cells[1]]), values)
    return matrix / np.outer(np.bincount(rows), np.bincount(columns))


def _cluster_names(model: Any, mode: int, index: Any) -> list[str]:
    numbers = list(map(str, range(model.n_clusters_[mode])))
    if index is None:
        return numbers
    return name_clusters(
        numbers, model.mode_labels_[mode], index, model.activity_[mode]
    )
