"""The shapes and shades of the report's pictures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktbm._explain.report.rows import Timeline
from sktbm._table.bins import DAYS

# The shades on each side of 1, as in the style sheet.
_SHADES = 6
_WIDEST_SCALE = 16
# A map of up to this many cells has the room to print each one's lift.
_ROOMY = 150
_HEIGHT = 30
# A tree of fewer clusters says nothing, and one of more cannot be followed.
_LEAVES = range(3, 41)


class HeatMap(NamedTuple):
    """The `cells` of each of `rows` have a lift, a shade and a text."""

    rows: list[int]
    columns: list[int]
    cells: list[list[tuple[float, int, str]]]
    reach: int
    is_roomy: bool


class Mosaic(NamedTuple):
    """A map of two `modes`, whose rows and columns are as large as their clusters."""

    modes: tuple[int, int]
    map: HeatMap
    # In percent of the picture's height, and of its width.
    heights: list[float]
    widths: list[float]


class Chart(NamedTuple):
    """An SVG outline, and ticks that stand at the "starts", "middles" or "ends"."""

    box: str
    outline: str
    ticks: Sequence[str]
    placing: str


def heat_map(lifts: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> HeatMap:
    """Shade lifts on a scale that diverges from 1."""
    reach = int(np.clip(2 ** np.ceil(np.log2(lifts.max())), 2, _WIDEST_SCALE))
    is_roomy = lifts.size <= _ROOMY and len(columns) <= 15

    def cell(lift: float) -> tuple[float, int, str]:
        step = np.clip(
            np.rint(np.log(lift) / np.log(reach) * _SHADES), -_SHADES, _SHADES
        )
        shown = f"{lift:.0f}" if lift >= 1.95 else ""
        if is_roomy and lift < 9.95:
            shown = f"{lift:.1f}"
        return lift, _SHADES + int(step), shown

    cells = [list(map(cell, row)) for row in lifts.tolist()]
    return HeatMap(rows.tolist(), columns.tolist(), cells, reach, is_roomy)


def mosaic(
    modes: tuple[int, int],
    lifts: np.ndarray,
    clusters: Sequence[np.ndarray],
    shares: Sequence[np.ndarray],
) -> Mosaic:
    """Put each cluster beside the one that it favours, so that a diagonal shows."""
    gains = np.outer(*shares) * lifts * np.log(lifts)
    columns = np.argsort(gains.argmax(axis=0), kind="stable")
    rows = np.argsort(gains[:, columns].argmax(axis=1), kind="stable")
    shaded = heat_map(lifts[rows][:, columns], clusters[0][rows], clusters[1][columns])
    # Half of the room is shared equally, so that the smallest can be named too.
    heights, widths = (
        (50 * part / part.sum() + 50 / len(part)).round(1).tolist()
        for part in (shares[0][rows], shares[1][columns])
    )
    return Mosaic(modes, shaded, heights, widths)


def activity(weights: np.ndarray, timeline: Timeline) -> Chart:
    """Draw weights in time order, up to their own peak."""
    # Rounded up, so that no activity is lost.
    heights = np.ceil(weights / (weights.max() or 1) * _HEIGHT).astype(int)
    starts = np.flatnonzero(np.diff(heights, prepend=-1))
    lengths = np.diff(starts, append=len(heights))
    steps = "".join(
        f"V{_HEIGHT - height}h{length}"
        for height, length in zip(heights[starts], lengths, strict=True)
    )
    bins = timeline.bins
    ticks: Sequence[str] = {
        168: DAYS,
        24: [f"{hour}:00" for hour in range(0, 24, 6)],
        12: "JFMAMJJASOND",
        7: DAYS,
    }.get(bins.period, [bins.name(timeline.first), bins.name(timeline.last)])
    placing = {0: "ends", 24: "starts"}.get(bins.period, "middles")
    box, outline = f"0 0 {len(heights)} {_HEIGHT}", f"M0 {_HEIGHT}{steps}V{_HEIGHT}z"
    return Chart(box, outline, ticks, placing)


def tree(linkage: np.ndarray | None, leaves: list[int]) -> str:
    """Outline the tree above some `leaves`, a unit apart, with its root on the left."""
    if linkage is None or len(leaves) not in _LEAVES:
        return ""
    tips = {leaf: (100.0, place + 0.5) for place, leaf in enumerate(leaves)}
    forks: list[str] = []
    for node, children in enumerate(linkage[:, :2].tolist(), len(linkage) + 1):
        if len(ends := [tips[child] for child in children if child in tips]) == 2:
            (x0, y0), (x1, y1) = ends
            x = 86 - 84 * len(forks) / (len(leaves) - 2)
            forks.append(f"M{x0:.1f} {y0:.3f}H{x:.1f}V{y1:.3f}H{x1:.1f}")
            tips[node] = x, (y0 + y1) / 2
        elif ends:
            tips[node] = ends[0]
    return "".join(forks)
