"""Axes, colours and names, as all the plots use them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sktbm._extras import import_extra

# Okabe and Ito's colours, which stay distinct in every kind of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
MARKERS = "os^Dv<>PX"
MOST_NAMES = 40


def text(name: Any) -> str:
    """Spell a name so that Matplotlib does not take it for a formula."""
    return str(name).replace("$", r"\$")


def encode_labels(labels: Any) -> tuple[list[str], np.ndarray]:
    """Name the distinct labels in order, and number each label; any may be missing."""
    labels = np.asarray(labels)
    try:
        clusters, codes = np.unique(labels, return_inverse=True)
    except TypeError:
        clusters, codes = np.unique(list(map(str, labels)), return_inverse=True)
    return list(map(text, clusters)), codes


def get_axes(ax: Any, projection: str | None = None) -> Any:
    """Return `ax`, or new axes in a figure of their own."""
    if ax is None:
        figure = import_extra("matplotlib.pyplot", "plot").figure(layout="constrained")
        return figure.add_subplot(projection=projection)
    if projection and ax.name != projection:
        raise ValueError(f'ax must be made with projection="{projection}".')
    return ax


def show_matrix(ax: Any, matrix: np.ndarray, label: str, **options: Any) -> None:
    """Draw a matrix with a colour bar; signed values diverge from zero."""
    colors = import_extra("matplotlib.colors", "plot")
    largest = np.abs(matrix).max() or 1
    if (matrix < 0).any():
        cmap, norm = "PuOr_r", colors.Normalize(-largest, largest)
    else:
        # Counts are skewed, and on a linear scale one hub would hide everything else.
        cmap, norm = "viridis", colors.PowerNorm(0.5, 0, largest)
    image = ax.imshow(
        matrix, cmap=cmap, norm=norm, aspect="auto", interpolation="nearest", **options
    )
    ax.figure.colorbar(image, ax=ax, label=label)


def fitted(model: Any, attribute: str, example: str) -> Any:
    """Fetch a fitted attribute, or say which kind of model has it."""
    if not hasattr(model, attribute):
        raise TypeError(
            f"This plot needs a fitted model with {attribute}, such as {example}; got "
            f"a {type(model).__name__} without it."
        )
    return getattr(model, attribute)


def names_per_mode(names: Any, shape: Sequence[int]) -> list[tuple[str, Any]]:
    """Give each mode a title, and the names of its indices or None."""
    titles = [f"mode {mode}" for mode in range(len(shape))]
    if isinstance(names, Mapping) and names:
        # A network's names list the nodes once, for all the leading modes.
        keys = [next(iter(names))] * (len(shape) - len(names)) + list(names)
        titles, names = list(map(str, keys)), [names[key] for key in keys]
    names = [None] * len(shape) if names is None else list(names)
    if len(names) != len(shape) or any(
        index is not None and (not hasattr(index, "__len__") or len(index) != size)
        for index, size in zip(names, shape, strict=False)
    ):
        raise ValueError(
            f"names must name every index of each mode of the shape {tuple(shape)}. "
            "Pass the dict from sktbm.io, or one sequence or None per mode."
        )
    return [
        (text(title), None if index is None else np.array(list(map(text, index))))
        for title, index in zip(titles, names, strict=True)
    ]


def slice_names(model: Any, names: Any) -> np.ndarray | None:
    """Name a model's samples, from their own names or those of all modes."""
    if isinstance(names, Mapping):
        return names_per_mode(names, model._shape)[model._mode][1]
    return names_per_mode([names], [model._shape[model._mode]])[0][1]


def annotate(ax: Any, names: np.ndarray, points: np.ndarray) -> None:
    """Write each name beside its point."""
    for name, point in zip(names, points, strict=True):
        ax.annotate(name, point, xytext=(3, 3), textcoords="offset points", size=8)
