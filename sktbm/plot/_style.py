"""Axes, colours and labels, as all the plots use them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sktbm._extras import import_extra
from sktbm.plot._fonts import NAME_SIZE, letter

# Okabe and Ito's colours, which stay distinct in every kind of colour blindness.
COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#000000",
    "#999999",
)
MARKERS = "os^Dv<>PX"
MOST_NAMES = 40
# The most rows or columns for whose names a new figure grows.
MOST_LINES = 60
_MOST_TICKS = 120
_MOST_AVOIDED = 2000
_WIDEST_LIFT = 16


class Ticks(NamedTuple):
    """An axis's title, and named places; where room is short, the heavier win."""

    title: str
    places: np.ndarray
    weights: np.ndarray
    name: Callable[[int], str]

    @classmethod
    def of_list(cls, title: str, names: list[str]) -> "Ticks":
        """Put names one unit apart."""
        places = np.arange(len(names))
        return cls(title, places, np.ones(len(names)), names.__getitem__)

    def candidates(self) -> np.ndarray:
        """List the places worth trying, the heaviest first."""
        order = np.argsort(-self.weights, kind="stable")
        if len(order) <= _MOST_TICKS:
            return order
        slots = (self.places[order] * _MOST_TICKS / self.places.max()).astype(int)
        return order[np.sort(np.unique(slots, return_index=True)[1])]


def get_axes(ax: Any, projection: str | None = None, inches: Any = (0, 0)) -> Any:
    """Return `ax`, or new axes in a figure of their own of at least `inches`."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        size = np.maximum(pyplot.rcParams["figure.figsize"], inches)
        figure = pyplot.figure(figsize=size, layout="constrained")
        return figure.add_subplot(projection=projection)
    if projection and ax.name != projection:
        raise ValueError(f'ax must be made with projection="{projection}".')
    return ax


def matrix_axes(ax: Any, rows: Ticks, columns: Ticks) -> Any:
    """Label axes for a matrix. A new figure is made large enough for the names."""
    if ax is not None:
        room = 0.45 * size_in_points(ax)
    else:
        widths = [
            letter(map(side.name, side.candidates())).widths.max(initial=0)
            for side in (rows, columns)
        ]
        lines = np.array([len(columns.places), len(rows.places)]) * 1.5
        sides = np.clip(lines, 30, 1.3 * MOST_LINES) * NAME_SIZE
        points = sides + widths + [120, 45]
        ax, room = get_axes(None, inches=points / 72), np.full(2, np.inf)
    label_axis(ax.yaxis, rows, room[0])
    label_axis(ax.xaxis, columns, room[1])
    return ax


def size_in_points(ax: Any) -> np.ndarray:
    """Give the width and height of axes."""
    return ax.bbox.size * 72 / ax.figure.dpi


def label_axis(axis: Any, ticks: Ticks, room: float) -> float:
    """Write a title and the names that fit; give the width of the widest."""
    from sktbm.plot._placing import LINE, RoomyTicks, TickNames

    title = letter([ticks.title])
    axis.set_label_text(title.texts[0], family=title.families)
    if not len(ticks.places):
        axis.get_major_locator().set_params(nbins=4, integer=True)
        axis.set_tick_params(labelsize=NAME_SIZE)
        return 0
    chosen = ticks.candidates()
    names, families, widths = letter(map(ticks.name, chosen), room)
    boxes = np.column_stack([widths + 4, np.full(len(names), LINE)])
    if axis.axis_name == "x" and axis.axes.name != "3d":
        # The layout has yet to take room for the rows' names and the colour bar.
        width = 0.6 * size_in_points(axis.axes)[0]
        span = ticks.places.max() + ticks.places.min() + 1
        slot = width * np.diff(ticks.places).min(initial=span) / span
        if boxes[:, 0].max() > max(slot, 2 * LINE):
            axis.set_tick_params(labelrotation=90)
            boxes = boxes[:, ::-1]
    axis.set_major_locator(RoomyTicks(ticks.places[chosen], boxes))
    axis.set_major_formatter(TickNames(ticks.places[chosen], names))
    axis.set_tick_params(labelsize=NAME_SIZE, labelfontfamily=families)
    return float(widths.max())


def annotate(ax: Any, names: list[str], points: np.ndarray, marks: np.ndarray) -> None:
    """Write each name near its point, clear of the others and if it can of `marks`."""
    from sktbm.plot._placing import NoteArranger

    texts, families, widths = letter(names, size_in_points(ax)[0] / 3)
    line = {"arrowstyle": "-", "color": "0.4", "lw": 0.5, "shrinkA": 0, "shrinkB": 2}
    style = {"ha": "center", "va": "center", "size": NAME_SIZE, "family": families}
    notes = [
        ax.annotate(
            text, point, (0, 0), "data", "offset points", line, in_layout=False, **style
        )
        for text, point in zip(texts, points, strict=True)
    ]
    avoided = np.vstack([points, marks[:: len(marks) // _MOST_AVOIDED + 1]])
    ax.add_artist(NoteArranger(notes, widths, avoided))


def ceiling(values: np.ndarray) -> float:
    """Give the top of a scale. At the maximum, a few hubs would hide the rest."""
    sizes = np.abs(values[values != 0])
    return float(np.quantile(sizes, 0.98, method="higher")) if len(sizes) else 1.0


def show_matrix(ax: Any, matrix: np.ndarray, label: str, extent: Any) -> None:
    """Draw a matrix with a colour bar; zero is white, and signed values diverge."""
    colors, top = import_extra("matplotlib.colors", "plot"), ceiling(matrix)
    if (matrix < 0).any():
        cmap, norm = "PuOr_r", colors.Normalize(-top, top)
    else:
        cmap = colors.ListedColormap([(1, 1, 1, 1), *_shades("YlGnBu", 0.1, 1, 255)])
        norm = colors.PowerNorm(0.5, 0, top)
    _show(ax, matrix, label, cmap=cmap, norm=norm, extent=extent)


def show_lifts(ax: Any, lifts: np.ndarray) -> None:
    """Draw ratios on a scale that diverges from 1."""
    colors = import_extra("matplotlib.colors", "plot")
    reach = int(np.clip(np.ceil(np.log2(lifts.max())), 1, np.log2(_WIDEST_LIFT)))
    # Most blocks are nearly empty, so their side is kept pale.
    shades = [*_shades("RdBu_r", 0.37, 0.5, 128), *_shades("RdBu_r", 0.5, 1, 128)]
    norm = colors.LogNorm(2.0**-reach, 2.0**reach)
    label = "lift: how many times as often as by chance"
    bar = _show(ax, lifts, label, cmap=colors.ListedColormap(shades), norm=norm)
    powers = range(-reach, reach + 1)
    names = [f"{2**power}×" if power >= 0 else f"1/{2**-power}×" for power in powers]
    bar.set_ticks([2.0**power for power in powers], labels=names)
    bar.minorticks_off()


def _shades(name: str, start: float, stop: float, count: int) -> np.ndarray:
    cmap = import_extra("matplotlib", "plot").colormaps[name]
    return cmap(np.linspace(start, stop, count))


def _show(ax: Any, matrix: np.ndarray, label: str, norm: Any, **options: Any) -> Any:
    # With fewer pixels than cells, "nearest" would skip some.
    is_fine = (matrix.shape[::-1] > size_in_points(ax)).any()
    image = ax.imshow(
        matrix,
        norm=norm,
        aspect="auto",
        interpolation="antialiased" if is_fine else "nearest",
        **options,
    )
    beyond = int(matrix.min() < norm.vmin) + 2 * int(matrix.max() > norm.vmax)
    extend = ("neither", "min", "max", "both")[beyond]
    bar = ax.figure.colorbar(image, ax=ax, label=label, extend=extend, aspect=30)
    bar.ax.tick_params(labelsize=NAME_SIZE)
    return bar


def fitted(model: Any, attribute: str, example: str) -> Any:
    """Fetch a fitted attribute, or say which kind of model has it."""
    if not hasattr(model, attribute):
        raise TypeError(
            f"This plot needs a fitted model with {attribute}, such as {example}; got "
            f"a {type(model).__name__} without it."
        )
    return getattr(model, attribute)
