"""Exact draws of independent counts, at a cost that follows the nonzero ones.

Crowded cells are drawn one by one. Over the others, the quiet ones, we scatter the
points of a Poisson process and count those that land in each cell.

The same points give binomial counts. Send each point to one of the cell's trials at
random, and let a trial succeed if it is hit. With ``-log(1 - p)`` points expected per
trial, the trials succeed independently and with probability exactly ``p``.

Throughout, ``n_trials=None`` stands for Poisson counts.
"""

import math
from collections.abc import Sequence

import numpy as np

from sktbm._checks import check_memory
from sktbm._tensor.canonical import BLOCK, canonical_entries
from sktbm._tensor.threads import spans
from sktbm.datasets._boxes import (
    SIZE_ADVICE,
    Boxes,
    cell_means,
    split_crowded,
    whole_blocks,
)
from sktbm.datasets._ranking import Ranking

# Leaves a count room to exceed its mean and still fit in 64 bits.
_LARGEST_POISSON_MEAN = 1e18


def draw_counts(
    means: np.ndarray,
    labels: Sequence[np.ndarray],
    activity: Sequence[np.ndarray | None],
    n_trials: int | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the canonical entries of a tensor whose blocks have the given means."""
    shape = tuple(map(len, labels))
    rankings = list(map(Ranking, labels, activity, means.shape))
    n_entries = _estimate_entries(means, rankings, n_trials)
    # Joining the slabs holds the result twice.
    check_memory(
        2 * n_entries * (len(shape) + 1),
        f"Drawing about {n_entries:.3g} entries",
        SIZE_ADVICE,
    )
    # A slab of mode 0 is a block model too, and sorted slabs join into a sorted whole.
    # Each visits every block, so it should hold more entries than there are blocks.
    n_slabs = 1 + n_entries // max(BLOCK, 8 * means.size)
    width = math.ceil(shape[0] / n_slabs)
    slabs = []
    for first in range(0, shape[0], width):
        rows = slice(first, first + width)
        weights = None if activity[0] is None else activity[0][rows]
        rankings[0] = Ranking(labels[0][rows], weights, len(means))
        coords, values = _draw_slab(means, rankings, n_trials, rng)
        coords[0] += first
        slabs.append((coords, values))
    return _join(slabs)


def draw_skellam(
    rho: float,
    core: np.ndarray,
    labels: Sequence[np.ndarray],
    activity: Sequence[np.ndarray | None],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw differences of two Poisson counts, as canonical entries."""
    # The sum of the two counts is Poisson, and given the sum the first is binomial.
    bound = max(1.0, float(np.abs(core).max()))
    rates = np.full(core.shape, rho * bound)
    coords, values = draw_counts(rates, labels, activity, None, rng)
    positive = (1 + core / bound) / 2
    for span in spans(len(values), BLOCK):
        blocks = tuple(z[i] for z, i in zip(labels, coords[:, span], strict=True))
        values[span] = 2 * rng.binomial(values[span], positive[blocks]) - values[span]
    return canonical_entries(coords, values, tuple(map(len, labels)))


def _estimate_entries(
    means: np.ndarray, rankings: Sequence[Ranking], n_trials: int | None
) -> float:
    """Bound the expected number of entries from above, within a factor of three."""
    with np.errstate(over="ignore", invalid="ignore"):
        blocks = whole_blocks(means, rankings)
        peak = blocks.peaks(rankings).max(initial=0)
    if not peak < (_LARGEST_POISSON_MEAN if n_trials is None else math.inf):
        raise ValueError(
            f"rho, core and activity give a cell the mean {peak:.3g}, which is too "
            "large to draw. Scale them down."
        )
    quiet, crowded = split_crowded(blocks, rankings)
    return float(quiet.totals(rankings).sum()) + crowded.n_cells()


def _draw_slab(
    means: np.ndarray,
    rankings: Sequence[Ranking],
    n_trials: int | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    shape = [len(ranking.index) for ranking in rankings]
    quiet, crowded = split_crowded(whole_blocks(means, rankings), rankings)
    coords = _to_indices(_scatter_points(quiet, rankings, n_trials, rng), rankings)
    coords, values = canonical_entries(coords, np.ones_like(coords[0]), shape)
    if n_trials is not None:
        values = _count_trials_hit(values, n_trials, rng)
    if not crowded.scale.size:
        return coords, values
    visited = _visit_cells(crowded, rankings, n_trials, rng)
    return canonical_entries(*_join([(coords, values), visited]), shape)


def _scatter_points(
    boxes: Boxes,
    rankings: Sequence[Ranking],
    n_trials: int | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the ranks of the points of a Poisson process over quiet boxes."""
    boost = _points_per_count(boxes.peaks(rankings), n_trials)
    counts = rng.poisson(boost * boxes.totals(rankings))
    hit = np.flatnonzero(counts)
    boxes, boost, counts = boxes.take(hit), boost[hit], counts[hit]
    ranks = np.empty((len(rankings), counts.sum()), dtype=np.int64)
    for mode, ranking in enumerate(rankings):
        ranks[mode] = ranking.draw(boxes.start[mode], boxes.stop[mode], counts, rng)
    if n_trials is None or all(ranking.even for ranking in rankings):
        return ranks
    # The boost suits the busiest cell of a box; thin the points of the others.
    means = cell_means(boxes.scale.repeat(counts), ranks, rankings)
    share = _points_per_count(means, n_trials) / boost.repeat(counts)
    return ranks.compress(rng.random(len(share)) < share, axis=1)


def _points_per_count(means: np.ndarray, n_trials: int | None) -> np.ndarray:
    """Return the factor that makes up for points that hit the same trial."""
    if n_trials is None:
        return np.ones_like(means)
    probability = np.maximum(means / n_trials, np.finfo(float).tiny)
    return -np.log1p(-probability) / probability


def _count_trials_hit(
    n_points: np.ndarray, n_trials: int, rng: np.random.Generator
) -> np.ndarray:
    """Send the points of each cell to random trials, and count the distinct ones."""
    n_hit = np.ones_like(n_points)
    for n_sent in range(1, n_points.max(initial=0)):
        cells = np.flatnonzero(n_points > n_sent)
        n_hit[cells] += rng.integers(n_trials, size=len(cells)) >= n_hit[cells]
    return n_hit


def _visit_cells(
    boxes: Boxes,
    rankings: Sequence[Ranking],
    n_trials: int | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw every cell of the boxes, zeros included."""
    for mode in np.flatnonzero((boxes.stop - boxes.start).max(axis=1) > 1):
        boxes = boxes.sliced(int(mode))
    means = cell_means(boxes.scale, boxes.start, rankings)
    if n_trials is None:
        values = rng.poisson(means)
    else:
        values = rng.binomial(n_trials, np.minimum(means / n_trials, 1))
    return _to_indices(boxes.start, rankings), values


def _to_indices(ranks: np.ndarray, rankings: Sequence[Ranking]) -> np.ndarray:
    """Overwrite ranks with the indices that they stand for."""
    for mode, ranking in enumerate(rankings):
        ranks[mode] = ranking.index[ranks[mode]]
    return ranks


def _join(
    parts: Sequence[tuple[np.ndarray, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    coords, values = zip(*parts, strict=True)
    return np.concatenate(coords, axis=1), np.concatenate(values)
