"""Division of a tensor into mostly empty boxes and crowded ones."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sktbm._checks import check_memory
from sktbm.datasets._ranking import Ranking

# A cell with a larger mean is nonzero often enough to be worth a visit of its own.
CROWDED_MEAN = 0.5

SIZE_ADVICE = "Lower rho or the activities, or use a smaller shape."


class Boxes(NamedTuple):
    """Products of one range of ranks per mode, each inside one block of the core.

    `start` and `stop` have shape (order, n_boxes). The mean of a cell is the
    `scale` of its box times the activities of its indices.
    """

    start: np.ndarray
    stop: np.ndarray
    scale: np.ndarray

    def take(self, which: np.ndarray) -> Self:
        """Copy the boxes at the positions `which`."""
        return type(self)(*(field.take(which, axis=-1) for field in self))

    def n_cells(self) -> float:
        """Count the cells of all the boxes."""
        return float(np.prod(self.stop - self.start, axis=0, dtype=float).sum())

    def totals(self, rankings: Sequence[Ranking]) -> np.ndarray:
        """Sum the means of the cells of each box."""
        totals = self.scale.copy()
        for ranking, start, stop in zip(rankings, self.start, self.stop, strict=True):
            totals *= ranking.total(start, stop)
        return totals

    def peaks(self, rankings: Sequence[Ranking]) -> np.ndarray:
        """Find the largest mean of a cell in each box."""
        return cell_means(self.scale, self.stop - 1, rankings)

    def sliced(self, mode: int) -> Self:
        """Cut each box into slices that are one rank thick along `mode`."""
        widths = self.stop[mode] - self.start[mode]
        n_numbers = widths.sum(dtype=float) * (2 * len(self.start) + 1)
        check_memory(n_numbers, "Drawing the tensor", SIZE_ADVICE)
        parent = np.arange(len(widths)).repeat(widths)
        slices = self.take(parent)
        slices.start[mode] += (
            np.arange(len(parent)) - (widths.cumsum() - widths)[parent]
        )
        slices.stop[mode] = slices.start[mode] + 1
        return slices


def cell_means(
    scale: np.ndarray, ranks: np.ndarray, rankings: Sequence[Ranking]
) -> np.ndarray:
    """Multiply `scale` by the activities at `ranks`, of shape (order, n_cells)."""
    for ranking, rank in zip(rankings, ranks, strict=True):
        if not ranking.even:
            scale = scale * ranking.activity[rank]
    return scale


def whole_blocks(means: np.ndarray, rankings: Sequence[Ranking]) -> Boxes:
    """Make one box of each block that can hold an entry."""
    blocks = np.nonzero(means)
    start = np.array([r.bounds[:-1][b] for r, b in zip(rankings, blocks, strict=True)])
    stop = np.array([r.bounds[1:][b] for r, b in zip(rankings, blocks, strict=True)])
    boxes = Boxes(start, stop, means[blocks])
    boxes = boxes.take(np.flatnonzero((start < stop).all(axis=0)))
    return boxes.take(np.flatnonzero(boxes.peaks(rankings)))


def split_crowded(boxes: Boxes, rankings: Sequence[Ranking]) -> tuple[Boxes, Boxes]:
    """Separate the cells with means up to `CROWDED_MEAN` from those above it.

    Mode by mode, each box sheds the ranks that are in no crowded cell, and the rest
    is cut into slices. Every slice holds a crowded cell, so the number of boxes
    follows the number of entries however uneven the activities are.
    """
    # The last mode is never sliced, so it should be the longest.
    modes = sorted(range(len(rankings)), key=lambda mode: len(rankings[mode].index))
    shed = []
    for mode in modes:
        ranking, start, stop = rankings[mode], boxes.start[mode], boxes.stop[mode]
        with np.errstate(over="ignore", divide="ignore"):
            level = CROWDED_MEAN * ranking.activity[stop - 1] / boxes.peaks(rankings)
        cut = ranking.first_above(level, start, stop)
        below, above = np.flatnonzero(start < cut), np.flatnonzero(cut < stop)
        quiet, boxes = boxes.take(below), boxes.take(above)
        quiet.stop[mode], boxes.start[mode] = cut[below], cut[above]
        shed.append(quiet)
        if mode != modes[-1]:
            boxes = boxes.sliced(mode)
    fields = (np.concatenate(field, axis=-1) for field in zip(*shed, strict=True))
    return Boxes(*fields), boxes
