"""Pictures of what an estimator has fitted."""

import math
from typing import Any

import numpy as np

from sktbm._checks import check_modes
from sktbm.plot._style import (
    COLOURS,
    MARKERS,
    MOST_NAMES,
    annotate,
    encode_labels,
    fitted,
    get_axes,
    names_per_mode,
    show_matrix,
    slice_names,
)

_GRID = 300
_MOST_PIXELS = 1000
_FEW_NAMES = 8


def embedding(
    model: Any,
    *,
    labels: Any = None,
    components: Any = (0, 1),
    names: Any = None,
    ax: Any = None,
) -> Any:
    """Draw two columns of a model's embedding, coloured by cluster.

    Parameters
    ----------
    model : estimator
        A fitted estimator with ``embedding_``.
    labels : array-like of shape (n_samples,), default=None
        The groups to colour by. By default they are the model's ``labels_``.
    components : pair of int, default=(0, 1)
        The columns to draw.
    names : dict or sequence, default=None
        The names from :mod:`sktbm.io`, or one per slice. Among many slices, only
        the farthest of each cluster is named.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sktbm import VanillaSVD, plot
    >>> ax = plot.embedding(VanillaSVD(2).fit([[2, 0], [3, 0], [0, 2], [0, 1]]))
    """
    points = fitted(model, "embedding_", "HollowSVD")
    if np.shape(components) != (2,) or not set(components) <= set(
        range(points.shape[1])
    ):
        raise ValueError(
            f"components must be two of the embedding's {points.shape[1]} column(s); "
            f"got {components!r}."
        )
    points = points[:, list(components)]
    if labels is None:
        labels = getattr(model, "labels_", np.zeros(len(points), dtype=int))
    if np.shape(labels) != (len(points),):
        raise ValueError(
            f"labels must hold one label for each of {len(points)} slices."
        )
    clusters, codes = encode_labels(labels)
    names = slice_names(model, names)
    ax = get_axes(ax)
    # Points that fall on one spot of a fine grid are drawn once.
    spots = (points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-300) * _GRID
    spots = spots.astype(int) @ [_GRID + 1, 1]
    for code, cluster in enumerate(clusters):
        members = np.flatnonzero(codes == code)
        shown = members[np.unique(spots[members], return_index=True)[1]]
        ax.scatter(
            *points[shown].T,
            s=14 if len(points) < 2000 else 5,
            color=COLOURS[code % len(COLOURS)],
            marker=MARKERS[code % len(MARKERS)],
            alpha=0.7,
            linewidths=0,
            label=cluster,
        )
        if names is not None:
            if len(points) > MOST_NAMES:
                members = members[[np.abs(points[members]).sum(axis=1).argmax()]]
            annotate(ax, names[members], points[members])
    ax.set(xlabel=f"component {components[0]}", ylabel=f"component {components[1]}")
    if 1 < len(clusters) <= MOST_NAMES:
        ax.legend(title="cluster", ncols=-(-len(clusters) // 8), fontsize="small")
    return ax


def spectrum(model: Any, *, ax: Any = None) -> Any:
    """Draw the magnitudes of a model's eigenvalues. A gap hints at the cluster count.

    Parameters
    ----------
    model : estimator
        A fitted estimator with ``eigenvalues_``, such as ``GramEmbedding(20)``.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sktbm import GramEmbedding, plot
    >>> ax = plot.spectrum(GramEmbedding(3).fit([[2, 1], [3, 0], [0, 2], [1, 1]]))
    """
    values = fitted(model, "eigenvalues_", "GramEmbedding")
    ax = get_axes(ax)
    ranks = np.arange(1, len(values) + 1)
    kinds = [("positive", values >= 0), ("negative", values < 0)]
    for (name, chosen), colour, marker in zip(kinds, COLOURS, MARKERS, strict=False):
        if chosen.any():
            ax.plot(ranks[chosen], np.abs(values[chosen]), marker, c=colour, label=name)
    ax.set(xlabel="rank", ylabel="magnitude of the eigenvalue", ylim=(0, None))
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def loads(model: Any, *, names: Any = None, ax: Any = None) -> Any:
    """Draw the slices' loads from the largest down, with the trimming threshold.

    Parameters
    ----------
    model : estimator
        A fitted estimator with ``loads_``.
    names : dict or sequence, default=None
        The names from :mod:`sktbm.io`, or one per slice. The heaviest are listed.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from sktbm import Trimmer, plot
    >>> ax = plot.loads(Trimmer(1.5).fit([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]]))
    """
    values = fitted(model, "loads_", "HollowSVD")
    names = slice_names(model, names)
    ax = get_axes(ax)
    order = np.argsort(-values, kind="stable")
    ranks = np.unique(np.geomspace(1, len(values), 1000).round().astype(int))
    ax.semilogx(ranks, values[order[ranks - 1]], ".-", c=COLOURS[0], label="load")
    if np.isfinite(model.trim_threshold_):
        label = f"threshold: {np.count_nonzero(model.trimmed_):,} trimmed"
        ax.axhline(model.trim_threshold_, c=COLOURS[5], ls="--", label=label)
    ax.set(xlabel="rank of the slice", ylabel="load", ylim=(0, None))
    heaviest = (
        None if names is None else "\n".join(["heaviest:", *names[order[:_FEW_NAMES]]])
    )
    ax.legend(title=heaviest, title_fontsize="small", alignment="left")
    return ax


def core(model: Any, *, modes: Any = None, names: Any = None, ax: Any = None) -> Any:
    """Draw a block model's core: the mean of a cell in each block.

    Parameters
    ----------
    model : TensorBlockModel
        The fitted model.
    modes : pair of int, default=None
        The modes of the rows and the columns; the others are averaged over their
        indices. By default the core is unfolded along mode 0, so all blocks show;
        if that gives over 1000 columns, it is ``(0, 1)``. Beyond 1000 rows or columns,
        neighbours are averaged.
    names : dict or sequence, default=None
        The names from :mod:`sktbm.io`, or one sequence per mode. Each cluster is
        then named after its most active member.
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
    blocks = fitted(model, "sparse_core_", "TensorBlockModel")
    kept = (0, *reversed(range(1, blocks.ndim)))
    if modes is not None:
        kept = check_modes(modes, blocks.ndim, "modes")
        if len(kept) != 2:
            raise ValueError(f"modes must be two modes, or None; got {modes!r}.")
    elif math.prod(blocks.shape[1:]) > _MOST_PIXELS:
        kept = (0, 1)
    matrix = _core_matrix(model, blocks, kept)
    titles, indices = zip(*names_per_mode(names, model._shape), strict=True)
    rows, *columns = (_cluster_names(model, mode, indices[mode]) for mode in kept)

    ax = get_axes(ax)
    show_matrix(ax, matrix, "mean of a cell at activity 1")
    if len(rows) <= MOST_NAMES:
        ax.set_yticks(range(len(rows)), rows)
    ax.set_xticks([])
    if matrix.shape[1] <= MOST_NAMES:
        ticks = [
            " | ".join(
                names[index] for names, index in zip(columns, block, strict=True)
            )
            for block in np.ndindex(*map(len, columns))
        ]
        ax.set_xticks(
            range(len(ticks)), ticks, rotation=90 if max(map(len, ticks)) > 2 else 0
        )
    elif len(columns[0]) <= MOST_NAMES:
        width = matrix.shape[1] / len(columns[0])
        ax.set_xticks(
            (np.arange(len(columns[0])) + 0.5) * width - 0.5, columns[0], rotation=90
        )
    ax.set(ylabel=titles[kept[0]], xlabel=" | ".join(titles[mode] for mode in kept[1:]))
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


def _cluster_names(model: Any, mode: int, names: np.ndarray | None) -> list[str]:
    labels, clusters = model.mode_labels_[mode], range(model.n_clusters_[mode])
    if names is None:
        return list(map(str, clusters))
    if model._memberships[mode] is None:
        return list(names)
    activity = model.activity_[mode]
    return [
        f"{c} ({names[np.where(labels == c, activity, -1).argmax()]})" for c in clusters
    ]
