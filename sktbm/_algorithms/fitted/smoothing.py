"""What sparse blocks are smoothed towards, and by how much: leave one event out."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.special import expit

from sktbm._algorithms.block_model.partition import Labels, product_at
from sktbm._tensor import MemoryTensor, Tensor
from sktbm._tensor.profiles import locate_cells
from sktbm._tensor.sums import mix

# This many cells fix a share to within a percent.
_SAMPLE = 1 << 14
# Entries that cover less of what independence would fill are mostly single events.
_NEARLY_EMPTY = 0.1
# If more of the events are alone in their block, the core would only recite them.
_NEARLY_ALL = 0.9
# Up to this many modes, a tree is kept only if it makes events a percent likelier.
_FEW_MODES, _LEAST_GAIN = 8, 0.01
_ROUNDING = 1e-9


class Edge(NamedTuple):
    """Two modes of a tree, and the share of their lifts that is replaced by 1."""

    child: int
    parent: int
    smoothing: float


class PairTree(NamedTuple):
    """A tree of pairs of modes, which takes a `share` from the joint core."""

    # From the leaves to the root, which is mode 0.
    edges: list[Edge]
    share: float
    # The mutual information of every two modes.
    strengths: np.ndarray
    n_events: float


def fit_smoothing(
    tensor: Tensor, labels: Labels, core: MemoryTensor, row_share: float = 0
) -> tuple[float, PairTree | None, float]:
    """Give the share of independence for a `core` that sums to 1; perhaps a tree.

    Last comes the mean log lift of an event that is left out, less two standard errors.
    Such an event is at least `row_share` of its cell.
    """
    total = tensor.degrees[0].sum()
    shares = [degrees / total for degrees in tensor.degrees]
    coords, values = tensor.reduce_entries(partial(_sample, total=total), _join)
    weights = np.maximum(values, 1 / _SAMPLE)
    cells = np.array(list(map(np.take, labels, coords)))
    event_sizes = values
    # The share of the mass under independence that falls in non-empty cells.
    covered = weights @ (product_at(shares, coords) / values)
    if covered > _NEARLY_EMPTY:
        # A cell's events weigh its own dispersion, or else the unit of the counts.
        masses = [np.maximum(mass, 1e-300) for mass in core.degrees]
        within = [s / m[z] for s, m, z in zip(shares, masses, labels, strict=True)]
        means = _values_at(core, cells) * product_at(within, coords)
        steps = np.diff(levels := np.unique(values), prepend=0)
        unit = steps[steps > _ROUNDING * levels].min()
        event_sizes = np.clip((values - means) ** 2 / values, unit, values)
    event_sizes = np.maximum(event_sizes, row_share * values)
    weights /= weights.sum()
    n_events = 1 / max(weights @ event_sizes, _ROUNDING)

    def smooth(logs: np.ndarray, fallback: Any) -> tuple[float, np.ndarray]:
        """Fit the fallback's share by maximum likelihood; give the mixture's logs."""

        def slope(logit: float) -> float:
            return float(weights @ expit(logit + fallback - logs) - expit(logit))

        # From half an event (Jeffreys) to a share that does not yet round to 1.
        low, logit = -np.log(2 * n_events), 15
        if slope(logit) < -1e-12:
            logit = brentq(slope, low, logit) if slope(low) > 0 else low
        share = float(expit(logit))
        return share, np.logaddexp(np.log1p(-share) + logs, np.log(share) + fallback)

    def sure_gain(logs: np.ndarray) -> float:
        gain = weights @ logs
        return float(gain - 2 * np.sqrt((weights * event_sizes) @ (logs - gain) ** 2))

    joint = _left_out(core, cells, event_sizes)
    smoothing, plain = smooth(joint, 0)
    n_split = sum(count > 1 for count in core.shape)
    if n_split < 3:
        return smoothing, None, sure_gain(plain)
    strengths = _strengths(cells, core.shape, weights)
    # Ties, as between twin columns, are broken by the data and not by the modes' order.
    marks = np.array([1e-6 * s @ np.sin(np.arange(len(s))) for s in shares])
    strengths += marks[:, None] + marks
    spanning = minimum_spanning_tree(np.triu(strengths.max() + 1 - strengths, 1))
    order, parents = breadth_first_order(spanning, 0, directed=False)
    edges, fallback = [], np.zeros(len(event_sizes))
    for child in order[:0:-1].tolist():
        pair = [child, int(parents[child])]
        share, logs = smooth(
            _left_out(core.aggregate(pair), cells[pair], event_sizes), 0
        )
        edges.append(Edge(pair[0], pair[1], share))
        fallback += logs
    is_sparse = weights @ np.isinf(joint) > _NEARLY_ALL
    share, logs = (1.0, fallback) if is_sparse else smooth(joint, fallback)
    tree = PairTree(edges, share, strengths, float(n_events))
    if n_split > _FEW_MODES or weights @ (logs - plain) > _LEAST_GAIN:
        return smoothing, tree, sure_gain(logs)
    return smoothing, None, sure_gain(plain)


def _sample(coords: np.ndarray, values: np.ndarray, *, total: float) -> Any:
    """Keep cells in proportion to their shares, by a hash that ignores mode order."""
    hashes = mix(reduce(np.add, (mix(at.astype(np.uint64)) for at in coords)))
    shares = values.astype(np.float64) / total
    kept = hashes * 2.0**-64 < shares * _SAMPLE
    return coords[:, kept], shares[kept]


def _join(first: Any, second: Any) -> Any:
    return tuple(map(np.hstack, zip(first, second, strict=True)))


def _values_at(core: MemoryTensor, cells: np.ndarray) -> np.ndarray:
    return np.append(core.values, 0)[locate_cells(cells, core.coords)]


def _left_out(core: MemoryTensor, cells: np.ndarray, events: np.ndarray) -> np.ndarray:
    """Give each event's log lift in the core without it; 0 if its cluster goes too."""
    masses = map(np.take, core.degrees, cells)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = (
            np.log((sums - events) * (events < sums * (1 - _ROUNDING)) / (1 - events))
            for sums in (_values_at(core, cells), *masses)
        )
        block, chance = next(logs), sum(logs)
        return np.where(np.isfinite(chance), block - chance, 0)


def _strengths(
    cells: np.ndarray, counts: Sequence[int], weights: np.ndarray
) -> np.ndarray:
    """Give each pair's mutual information, with an event left out of its block."""
    (order, size), event = cells.shape, weights @ weights
    columns = (cells.T + np.cumsum([0, *counts[:-1]])).ravel()
    starts = order * np.arange(size + 1)
    members = sp.csr_array((np.ones(cells.size), columns, starts), (size, sum(counts)))
    masses, modes = weights @ members, np.repeat(np.arange(order), counts)
    strengths = np.zeros((order, order))
    for mode, clusters in enumerate(cells):
        rows = sp.csr_array((weights, (clusters, np.arange(size))))
        pairs = (rows @ members).tocoo()
        others, chance = modes[pairs.col], rows.sum(1)[pairs.row] * masses[pairs.col]
        # Each non-empty block hands one event over to independence (Witten and Bell).
        imagined = np.bincount(others)[others] * event
        lifts = (np.maximum(pairs.data - event, 0) / chance + imagined) / (1 + imagined)
        strengths[mode] = np.bincount(others, pairs.data * np.log(lifts))
    return strengths
