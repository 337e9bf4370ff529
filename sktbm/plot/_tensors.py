"""Pictures of a tensor with its indices reordered by cluster."""

from typing import Any, NamedTuple

import numpy as np

from sktbm._checks import check_integer, check_memory, check_modes, is_sequence
from sktbm._tensor import as_tensor
from sktbm.plot._style import (
    COLOURS,
    MOST_NAMES,
    encode_labels,
    get_axes,
    names_per_mode,
    show_matrix,
)

_MOST_POINTS = 30_000


class _Axis(NamedTuple):
    """One mode, in the order of its clusters."""

    title: str
    bins: np.ndarray
    clusters: list[str]
    edges: np.ndarray
    names: np.ndarray | None

    def label(self, axis: Any, most_names: int, **text: Any) -> None:
        axis.set_label_text(self.title)
        if self.names is not None and len(self.names) <= most_names:
            axis.set_ticks(np.arange(len(self.names)) + 0.5, self.names, size=7, **text)
        elif 1 < len(self.clusters) <= MOST_NAMES:
            middles = (self.edges[1:] + self.edges[:-1]) / 2
            axis.set_ticks(middles, self.clusters)


def heatmap(
    X: Any,
    labels: Any = None,
    *,
    modes: Any = (0, 1),
    names: Any = None,
    bins: int = 200,
    ax: Any = None,
) -> Any:
    """Draw two modes of a tensor, reordered by cluster and summed over the others.

    Parameters
    ----------
    X : sparse.COO, SciPy sparse array or array-like
        The tensor.
    labels : fitted estimator or sequence, default=None
        An estimator, or the labels of each mode. A mode without labels keeps its order.
    modes : pair of int, default=(0, 1)
        The modes of the rows and the columns.
    names : dict or sequence, default=None
        The names from :mod:`sktbm.io`, or one sequence per mode.
    bins : int, default=200
        The most pixels along a mode; a longer one is averaged into this many.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sktbm import plot
    >>> ax = plot.heatmap([[1, 0, 2], [0, 3, 0], [2, 0, 1]], [[0, 1, 0], [0, 1, 0]])
    """
    sums, (rows, columns) = _reordered(X, labels, modes, 2, names, bins)
    means = sums / np.outer(np.bincount(rows.bins), np.bincount(columns.bins))
    ax = get_axes(ax)
    extent = (0, len(columns.bins), len(rows.bins), 0)
    show_matrix(ax, means, "mean per pair of indices", extent=extent)
    for axis, line in (rows, ax.axhline), (columns, ax.axvline):
        if len(axis.clusters) <= MOST_NAMES:
            for edge in axis.edges[1:-1]:
                line(edge, color="0.75", linewidth=0.6)
    rows.label(ax.yaxis, MOST_NAMES)
    columns.label(ax.xaxis, MOST_NAMES, rotation=90)
    return ax


def scatter3d(
    X: Any,
    labels: Any = None,
    *,
    modes: Any = (0, 1, 2),
    names: Any = None,
    bins: int = 40,
    ax: Any = None,
) -> Any:
    """Draw three modes of a tensor as points in a cube, reordered by cluster.

    A point's area follows the sum of its bin. Positive sums are blue, negative ones
    orange.

    Parameters
    ----------
    X : sparse.COO, SciPy sparse array or array-like
        A tensor of order 3 or more; further modes are summed out.
    labels : fitted estimator or sequence, default=None
        An estimator, or the labels of each mode. A mode without labels keeps its order.
    modes : three ints, default=(0, 1, 2)
        The modes along x, y and z.
    names : dict or sequence, default=None
        The names from :mod:`sktbm.io`, or one sequence per mode.
    bins : int, default=40
        The most points along a mode. Bins grow further where the cube is too full.
    ax : mpl_toolkits.mplot3d.Axes3D, default=None
        Where to draw; by default in a new figure.

    Returns
    -------
    mpl_toolkits.mplot3d.Axes3D
        The axes.

    Examples
    --------
    >>> import numpy as np
    >>> from sktbm import plot
    >>> ax = plot.scatter3d(np.ones((3, 3, 2)), [[0, 1, 0], [0, 1, 0], None])
    """
    sums, axes = _reordered(X, labels, modes, 3, names, bins)
    if np.count_nonzero(sums) > _MOST_POINTS:
        sums, axes = _reordered(
            X, labels, modes, 3, names, int(_MOST_POINTS ** (1 / 3))
        )
    ax = get_axes(ax, "3d")
    cells = np.nonzero(sums)
    values = sums[cells]
    ax.scatter(
        *(
            (cell + 0.5) * len(axis.bins) / size
            for cell, axis, size in zip(cells, axes, sums.shape, strict=True)
        ),
        s=np.abs(values) / np.abs(values).max(initial=1e-300) * 240 / max(sums.shape),
        c=np.where(values > 0, COLOURS[0], COLOURS[1]),
        linewidths=0,
    )
    for axis, drawn in zip(axes, (ax.xaxis, ax.yaxis, ax.zaxis), strict=True):
        drawn.get_major_locator().set_params(nbins=3)
        axis.label(drawn, most_names=12)
    ax.set_box_aspect(None, zoom=0.92)
    return ax


def _reordered(
    X: Any, labels: Any, modes: Any, n_modes: int, names: Any, bins: int
) -> tuple[np.ndarray, list[_Axis]]:
    bins = check_integer(bins, "bins")
    tensor = as_tensor(X)
    modes = check_modes(modes, tensor.order, "modes")
    if len(modes) != n_modes:
        raise ValueError(f"modes must list {n_modes} modes for this plot; got {modes}.")
    sizes = [tensor.shape[mode] for mode in modes]
    check_memory(4 * sum(sizes), "Ordering the indices", "Renumber those that occur.")
    labels = _labels_per_mode(labels, tensor.shape)
    named = names_per_mode(names, tensor.shape)
    axes = []
    for mode, size in zip(modes, sizes, strict=True):
        own = np.zeros(size, dtype=int) if labels[mode] is None else labels[mode]
        clusters, codes = encode_labels(own)
        order = np.argsort(codes, kind="stable")
        places = np.empty(size, dtype=np.intp)
        places[order] = np.arange(size) * min(bins, size) // size
        title, index = named[mode]
        edges = np.append(0, np.cumsum(np.bincount(codes)))
        axes.append(
            _Axis(
                title, places, clusters, edges, None if index is None else index[order]
            )
        )
    return tensor.binned_sums(
        dict(zip(modes, (axis.bins for axis in axes), strict=True))
    ), axes


def _labels_per_mode(labels: Any, shape: tuple[int, ...]) -> list[Any]:
    if hasattr(labels, "mode_labels_"):
        labels = labels.mode_labels_
    elif hasattr(labels, "labels_"):
        mode = getattr(labels, "_mode", 0)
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
