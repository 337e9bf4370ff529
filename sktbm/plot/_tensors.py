"""Pictures of a tensor with its indices reordered by cluster."""

from typing import Any, NamedTuple

import numpy as np

from sktbm._checks import check_integer
from sktbm._estimators.table_model.estimator import TableBlockModel
from sktbm._tensor import Tensor
from sktbm._text import spell
from sktbm.plot._inputs import Mode, read_clustered
from sktbm.plot._style import (
    COLOURS,
    MOST_LINES,
    MOST_NAMES,
    Ticks,
    ceiling,
    get_axes,
    label_axis,
    matrix_axes,
    show_matrix,
    size_in_points,
)

_MOST_POINTS = 8000
_MOST_COLOURED_BLOCKS = 32
_MOST_NAMES_IN_3D = 12
# In the default view, how each axis's names align, and how much of them juts out.
_CUBE_NAMES = ("right", 0.35), ("left", 0.7), ("left", 0.85)


class _Axis(NamedTuple):
    """One mode, in the order of its clusters."""

    mode: Mode
    order: np.ndarray
    bins: np.ndarray
    edges: np.ndarray

    @classmethod
    def of_mode(cls, mode: Mode, n_bins: int) -> "_Axis":
        order, size = np.argsort(mode.codes, kind="stable"), len(mode.codes)
        bins = np.empty(size, dtype=np.intp)
        bins[order] = np.arange(size) * min(n_bins, size) // size
        return cls(mode, order, bins, np.append(0, np.cumsum(np.bincount(mode.codes))))

    def ticks(self, most_names: int) -> Ticks:
        """Name the indices if they are few or in one cluster, or else the clusters."""
        _, title, clusters, codes, index = self.mode
        if index is not None and (len(codes) <= most_names or len(clusters) == 1):
            places, weights = np.arange(len(codes)) + 0.5, np.ones(len(codes))
            return Ticks(title, places, weights, lambda i: spell(index[self.order[i]]))
        if clusters == ["0"]:
            return Ticks.of_list(title, [])
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        return Ticks(title, middles, np.diff(self.edges), clusters.__getitem__)


def heatmap(
    X: Any,
    labels: Any = None,
    *,
    modes: Any = None,
    names: Any = None,
    bins: int = 200,
    ax: Any = None,
) -> Any:
    """Draw two modes of a tensor, reordered by cluster and summed over the others.

    Empty cells are white. The colour follows the square root of a value, and the top
    2% share the darkest. Where names would touch, the larger cluster keeps its own.

    Parameters
    ----------
    X : sparse.COO, SciPy sparse array, array-like or data frame
        The tensor, or any rows for a :class:`~sktbm.TableBlockModel`. Values that it
        has not seen come last, as "(new)".
    labels : fitted estimator or sequence, default=None
        An estimator, or the labels of each mode. A mode without labels keeps its order.
    modes : pair of int or of names, default=None
        The modes of the rows and the columns: positions, keys of `names`, or a table's
        columns. By default the first two; a table's columns of one cluster come last.
    names : dict or sequence, default=None
        The names from :mod:`sktbm.io`, or one sequence per mode. Along a long mode,
        each cluster is named after its most active member. A table needs none.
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
    bins = check_integer(bins, "bins")
    sums, (rows, columns) = _binned(*read_clustered(X, labels, modes, 2, names), bins)
    means = sums / np.outer(np.bincount(rows.bins), np.bincount(columns.bins))
    ax = matrix_axes(ax, rows.ticks(MOST_NAMES), columns.ticks(MOST_NAMES))
    extent = (0, len(columns.bins), len(rows.bins), 0)
    show_matrix(ax, means, "mean per pair of indices", extent)
    for axis, line in (rows, ax.axhline), (columns, ax.axvline):
        if len(axis.mode.clusters) <= MOST_LINES:
            for edge in axis.edges[1:-1]:
                line(edge, color="0.6", linewidth=0.4)
    return ax


def scatter3d(
    X: Any,
    labels: Any = None,
    *,
    modes: Any = None,
    names: Any = None,
    bins: int = 40,
    ax: Any = None,
) -> Any:
    """Draw three modes of a tensor as points in a cube, reordered by cluster.

    A point has the colour of its block, or among over 32 blocks that of its cluster
    along the first clustered axis. Its area follows the square root of the sum of its
    bin, within limits that keep it visible. Negative sums are rings.

    Parameters
    ----------
    X : sparse.COO, SciPy sparse array, array-like or data frame
        A tensor of order 3 or more; further modes are summed out. Or any rows for a
        :class:`~sktbm.TableBlockModel`.
    labels : fitted estimator or sequence, default=None
        An estimator, or the labels of each mode. A mode without labels keeps its order.
    modes : three ints or names, default=None
        The modes along x, y and z, as for :func:`heatmap`; by default the first three.
    names : dict or sequence, default=None
        The names from :mod:`sktbm.io`, or one sequence per mode. Along a long mode,
        each cluster is named after its most active member. A table needs none.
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
    bins = check_integer(bins, "bins")
    tensor, found = read_clustered(X, labels, modes, 3, names)
    sums, axes = _binned(tensor, found, bins)
    if np.count_nonzero(sums) > _MOST_POINTS:
        sums, axes = _binned(tensor, found, min(bins, round(_MOST_POINTS ** (1 / 3))))
    ticks = [axis.ticks(_MOST_NAMES_IN_3D) for axis in axes]
    has_names = names is not None or isinstance(labels, TableBlockModel)
    ax = get_axes(ax, "3d", (9.5, 7) if has_names else (0, 0))
    cells = np.nonzero(sums)
    values = sums[cells]
    places = [
        (cell + 0.5) * len(axis.bins) / size
        for cell, axis, size in zip(cells, axes, sums.shape, strict=True)
    ]
    colours = _block_colours(axes, places, np.abs(values))
    side = size_in_points(ax).min()
    # Together, the points cover about the face of the cube.
    largest = np.clip(side**2 / 2 / max(len(values), 1), 6, (side / 28) ** 2)
    ax.scatter(
        *places,
        s=largest * np.clip(np.sqrt(np.abs(values) / ceiling(values)), 0.15, 1),
        facecolors=np.where(values > 0, colours, "white"),
        edgecolors=np.where(values > 0, "white", colours),
        linewidths=0.6 if (values < 0).any() else 0.2,
        depthshade=False,
    )
    ax.set(**{f"{n}lim": (0, len(a.bins)) for n, a in zip("xyz", axes, strict=True)})
    _label_cube(ax, ticks, side)
    return ax


def _binned(
    tensor: Tensor, modes: list[Mode], n_bins: int
) -> tuple[np.ndarray, list[_Axis]]:
    axes = [_Axis.of_mode(mode, n_bins) for mode in modes]
    return tensor.binned_sums({scale.mode.position: scale.bins for scale in axes}), axes


def _block_colours(axes: list[_Axis], places: list[Any], sizes: np.ndarray) -> Any:
    """Deal the colours to the blocks that points lie in, from the heaviest down."""
    blocks = [
        np.searchsorted(axis.edges, ticks_at, "right")
        for axis, ticks_at in zip(axes, places, strict=True)
    ]
    codes = np.unique(blocks, axis=1, return_inverse=True)[1].ravel()
    if codes.max(initial=0) >= _MOST_COLOURED_BLOCKS:
        # So many would look like confetti.
        codes = next(of_mode for of_mode in blocks if np.ptp(of_mode))
    ranks = np.argsort(np.argsort(-np.bincount(codes, sizes), kind="stable"))
    return np.take(COLOURS, ranks[codes], mode="wrap")


def _label_cube(ax: Any, ticks: list[Ticks], side: float) -> None:
    """Turn long names away from the cube, and move the titles beyond them."""
    widest = 0.0
    for axis, at_places, (align, reach) in zip(
        (ax.xaxis, ax.yaxis, ax.zaxis), ticks, _CUBE_NAMES, strict=True
    ):
        axis.set_tick_params(pad=0)
        width = label_axis(axis, at_places, side / 3.5)
        axis.labelpad = 1
        if width > 12:
            widest = max(widest, width)
            axis.labelpad = 6 + reach * width
            for tick in axis.get_major_ticks():
                tick.label1.set_horizontalalignment(align)
    ax.grid(False)
    ax.set_box_aspect((1, 1, 0.9), zoom=0.95 - 0.75 * widest / side)
