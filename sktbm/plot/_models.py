"""Pictures of what an estimator has fitted."""

from typing import Any

import numpy as np

from sktbm._estimators.table_model.estimator import TableBlockModel
from sktbm._extras import import_extra
from sktbm._text import spell
from sktbm.plot._fonts import NAME_SIZE, letter
from sktbm.plot._inputs import read_points
from sktbm.plot._naming import encode_labels, heads, slice_names
from sktbm.plot._style import (
    COLOURS,
    MARKERS,
    MOST_NAMES,
    annotate,
    fitted,
    get_axes,
    size_in_points,
)

_GRID = 300
_FEW_NAMES = 8
_LEGEND_ROWS = 14


def embedding(
    model: Any,
    *,
    column: Any = None,
    labels: Any = None,
    components: Any = (0, 1),
    names: Any = None,
    ax: Any = None,
) -> Any:
    """Draw two columns of a model's embedding, coloured by cluster.

    Parameters
    ----------
    model : estimator
        A fitted estimator with ``embedding_``, or a :class:`~sktbm.TableBlockModel`.
    column : column name, default=None
        For a table model, the column whose values are drawn, under their own names and
        in the order of its ``embedding``.
    labels : array-like of shape (n_samples,), default=None
        The groups to colour by. By default they are the model's clusters.
    components : pair of int, default=(0, 1)
        The columns to draw.
    names : dict or sequence, default=None
        The names from :mod:`sktbm.io`, or one per slice. Among many slices, only
        the farthest of each cluster is named; for a table, the one with most rows. A
        name with no room is left out.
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
    weights, called = None, {}
    if isinstance(model, TableBlockModel):
        points, found, called, values, weights = read_points(model, column, names)
        names, called = values, called if labels is None else {}
    elif column is not None:
        raise ValueError("column is for a TableBlockModel. Leave it out.")
    else:
        points = fitted(model, "embedding_", "HollowSVD")
        found = getattr(model, "labels_", np.zeros(len(points), dtype=int))
        names = slice_names(model, names)
    if np.shape(components) != (2,) or not set(components) <= set(
        range(points.shape[1])
    ):
        raise ValueError(
            f"components must be two of the embedding's {points.shape[1]} column(s); "
            f"got {components!r}."
        )
    points = points[:, list(components)]
    labels = found if labels is None else labels
    if np.shape(labels) != (len(points),):
        raise ValueError(
            f"labels must hold one label for each of {len(points)} slices."
        )
    clusters, codes = encode_labels(labels)
    clusters = [called.get(number, number) for number in clusters]
    ax = get_axes(ax)
    # Points that fall on one spot of a fine grid are drawn once.
    spots = (points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-300) * _GRID
    spots = spots.astype(int) @ [_GRID + 1, 1]
    styles, drawn = codes % (len(COLOURS) * len(MARKERS)), []
    for style in np.unique(styles):
        members = np.flatnonzero(styles == style)
        drawn.append(points[members[np.unique(spots[members], return_index=True)[1]]])
        ax.scatter(
            *drawn[-1].T,
            s=np.clip(12_000 / len(points), 12, 36),
            alpha=0.8,
            linewidths=0,
            label=letter([clusters[style]]).texts[0],
            **_style(style),
        )
    ax.set(xlabel=f"component {components[0]}", ylabel=f"component {components[1]}")
    if 1 < len(clusters) <= MOST_NAMES:
        _cluster_legend(ax, clusters)
    if names is not None:
        named = np.arange(len(points))
        if len(points) > MOST_NAMES:
            distances = np.abs(points).sum(axis=1) if weights is None else weights
            named = heads(codes, distances)
            named = named[np.argsort(-distances[named], kind="stable")[:MOST_NAMES]]
        ax.margins(0.1)
        annotate(ax, [spell(names[i]) for i in named], points[named], np.vstack(drawn))
    return ax


def _style(code: int) -> dict[str, str]:
    colour, marker = COLOURS[code % len(COLOURS)], MARKERS[code % len(MARKERS)]
    return {"color": colour, "marker": marker}


def _cluster_legend(ax: Any, clusters: list[str]) -> None:
    """Put a legend beside the axes, with markers of full size whatever the points'."""
    line = import_extra("matplotlib.lines", "plot").Line2D
    n_columns = -(-len(clusters) // _LEGEND_ROWS)
    texts, families, _ = letter(clusters, size_in_points(ax)[0] / 3 / n_columns)
    legend = ax.legend(
        [line([], [], linestyle="", **_style(code)) for code in range(len(texts))],
        # Matplotlib would skip a label that starts with an underscore.
        ["-"] * len(texts),
        title="cluster",
        ncols=n_columns,
        prop={"family": families, "size": NAME_SIZE},
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        handletextpad=0.2,
        columnspacing=0.5,
    )
    for label, text in zip(legend.get_texts(), texts, strict=True):
        label.set_text(text)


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
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.xaxis.set_minor_formatter("")
    legend = ax.legend(alignment="left")
    if names is not None:
        heaviest = (spell(names[at]) for at in order[:_FEW_NAMES])
        texts, families, _ = letter(heaviest, size_in_points(ax)[0] / 2)
        font = {"family": families, "size": NAME_SIZE}
        legend.set_title("\n".join(["heaviest:", *texts]), font)
    return ax
