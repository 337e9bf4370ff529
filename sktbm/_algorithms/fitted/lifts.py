"""How much likelier events are under the fitted clusters than under independence."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp

from sktbm._algorithms.block_model.partition import (
    Labels,
    count_blocks,
    narrowed,
    product_at,
)
from sktbm._algorithms.fitted.chow_liu import tree_log_lifts
from sktbm._algorithms.fitted.margins import margin_shares
from sktbm._algorithms.fitted.smoothing import PairTree, fit_smoothing
from sktbm._tensor import MemoryTensor, Tensor
from sktbm._tensor.profiles import distinct_cells, locate_cells
from sktbm._tensor.threads import spans

# Slices are rated in batches of about this many slices × clusters.
_BATCH = 1 << 20


class BlockLifts(NamedTuple):
    """Non-empty blocks, with their shares of the weights and their smoothed lifts."""

    coords: np.ndarray
    shares: np.ndarray
    lifts: np.ndarray
    # The lift of an empty block.
    smoothing: float

    @property
    def gains(self) -> np.ndarray:
        """What each block adds to the mean log lift."""
        return self.shares * np.log(self.lifts)


class Lifts(NamedTuple):
    """The predictive distribution of an event, from the untransformed entries."""

    # Each index's cluster. One without weight has the bin after the last: summed out.
    bins: Labels
    # The blocks' shares of the weights.
    core: MemoryTensor
    # The share of each lift that is replaced by 1.
    smoothing: float = 1.0
    tree: PairTree | None = None
    # The weight of a typical entry.
    event: float = 1.0
    # The share of a lift that holds on new events, which did not choose the labels.
    shrinkage: float = 1.0

    @classmethod
    def fit(
        cls,
        tensor: Tensor,
        labels: Labels,
        probabilities: Sequence[np.ndarray] = (),
        row_share: float = 0,
    ) -> "Lifts":
        """Sum and smooth the blocks of a non-negative tensor.

        The labels have these `probabilities`. A weighted row is `row_share` of a cell.
        """
        scaled = tensor.scaled_down(tensor.safe_exponent())
        sums = count_blocks(scaled, labels)
        core = MemoryTensor(sums.coords, sums.values / sums.values.sum(), sums.shape)
        has_weight = [degrees > 0 for degrees in scaled.degrees]
        bins = list(map(np.where, has_weight, labels, core.shape))
        if not tensor.n_entries:
            return cls(bins, core)
        smoothing, tree, gain = fit_smoothing(scaled, labels, core)
        of_rows = smoothing
        if row_share:
            of_rows, _, gain = fit_smoothing(scaled, labels, core, row_share)
        optimism = sum(
            _optimism(scaled, mode, of_labels, core.shape[mode] ** -row_share)
            for mode, of_labels in enumerate(probabilities)
        )
        # Optimism under 15% of the gain is ignored. From 90%, only `least` of the lifts
        # is kept, so that rows can still be ranked.
        least = 0.05 * (1 - row_share)
        shrinkage = 0.0
        if gain > 0:
            shrinkage = float(np.interp(optimism / gain, [0.15, 0.9], [1, least]))
        if not tree:
            shrinkage *= min((1 - of_rows) / (1 - smoothing), 1)
        return cls(bins, core, smoothing, tree, tensor.typical_magnitude(), shrinkage)

    @property
    def is_sparse(self) -> bool:
        """Whether nearly all events are alone in their block, so only pairs tell."""
        return bool(self.tree and self.tree.share == 1)

    def joined(self, parents: Sequence[np.ndarray]) -> "Lifts":
        """Put each mode's clusters into their `parents`."""
        core = count_blocks(self.core, list(parents))
        bins = map(np.take, map(np.append, parents, core.shape), self.bins)
        lifts = self._replace(bins=list(map(narrowed, bins)), core=core)
        if core.shape == self.core.shape:
            return lifts
        # The finer blocks stand in for the rows. A few heavy ones pass for a few
        # events, but joining never calls for more smoothing.
        smoothing, tree, _ = fit_smoothing(self.core, list(parents), core)
        smoothing = min(smoothing, self.smoothing)
        return lifts._replace(smoothing=smoothing, tree=self.tree and tree)

    def of_blocks(self, modes: Sequence[int]) -> BlockLifts:
        """Give the blocks of some `modes`, with the others summed out."""
        core, smoothing = self.core.aggregate(modes), self.smoothing
        if self.tree:
            # The joint core's smoothing would flatten a pair that has ample events, so
            # each non-empty block adds one imagined event instead (Witten and Bell).
            smoothing = len(core.values) / (len(core.values) + self.tree.n_events)
        raw = to_lifts(np.log(core.values) - _log_chances(core, core.coords))
        smoothed = (1 - smoothing) * raw + smoothing
        return BlockLifts(core.coords, core.values, smoothed, smoothing)

    def of_cells(self, cells: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Give the log lifts of the distinct `cells` of bins, and each cell's place."""
        core, counts = self.core, np.array(self.core.shape)
        distinct, places = distinct_cells(cells, (counts + 1).tolist())
        is_known = distinct < counts[:, None]
        share, logs = self.smoothing, np.zeros(distinct.shape[1])
        if tree := self.tree:
            share, logs = tree.share, tree_log_lifts(core, tree.edges, distinct)
        if share < 1:
            with np.errstate(divide="ignore"):
                joint = np.log((1 - share) * margin_shares(core, distinct, is_known))
            joint -= _log_chances(core, distinct)
            logs = np.logaddexp(joint, np.log(share) + logs)
        if self.shrinkage < 1:
            logs = np.log1p(self.shrinkage * np.expm1(np.minimum(logs, 700)))
        n_telling = (is_known & (counts[:, None] > 1)).sum(axis=0)
        return np.where(n_telling > 1, logs, 0), places

    def of_slices(
        self, tensor: Tensor, mode: int, proportions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give each slice's log lift, with its cluster summed out, and its events."""
        events, columns = tensor.profiles(self.bins, mode)
        with np.errstate(over="ignore"):
            events.data = events.data / self.event
            n_events = events.sum(axis=1)
        if not (n_events < 1e300).all():
            raise ValueError(
                "The values of X are too large beside the training ones. Use their "
                "unit."
            )
        smoothing = 1 - self.shrinkage + self.shrinkage * self.smoothing
        gains = self._log_gains(mode, columns, smoothing)
        totals = n_events * np.log(smoothing)
        for span in spans(len(totals), max(_BATCH // len(proportions), 1)):
            log_odds = (events[span] @ gains).toarray() + np.log(proportions)
            totals[span] += logsumexp(log_odds, axis=1)
        return np.where(n_events > 0, totals, 0), n_events

    def _log_gains(
        self, mode: int, columns: np.ndarray, smoothing: float
    ) -> sp.csr_array:
        """Give by column and cluster the log of a block's lift over an empty one's."""
        core = self.core
        count, masses = core.shape[mode], [np.append(mass, 1) for mass in core.degrees]
        others = [other for other in range(core.order) if other != mode]
        for other, bins in zip(others, columns, strict=True):
            if (bins == core.shape[other]).any():
                core = _with_margin(core, other)
        places = locate_cells(core.coords[others], columns)
        lift = core.values / np.maximum(product_at(masses, core.coords), 1e-300)
        gains = np.log1p(lift * (1 / smoothing - 1))
        cells = places[places >= 0], core.coords[mode, places >= 0]
        return sp.csr_array((gains[places >= 0], cells), (columns.shape[1], count))


def to_lifts(logs: Any) -> np.ndarray:
    """Undo the log, within the range of floats."""
    return np.exp(np.clip(logs, -700, 700))


def _optimism(
    tensor: Tensor, mode: int, probabilities: np.ndarray, max_probability: float
) -> float:
    """Give the log lift that an event gains from helping to choose its label.

    That is -log(probability of the label), divided among the index's cells. Where a
    cell is one weighted row, the rows that training lacks chose the label too, so the
    probability is capped.
    """
    degrees, n_cells = tensor.degrees[mode], tensor.slice_sums(mode, power=0)
    gains = -np.log(np.minimum(probabilities, max_probability)) / np.maximum(n_cells, 1)
    return float(gains @ degrees / degrees.sum())


def _log_chances(core: MemoryTensor, cells: np.ndarray) -> np.ndarray:
    """Give the log of each cell's share under independence."""
    logs = (np.log(np.append(np.maximum(mass, 1e-300), 1)) for mass in core.degrees)
    return sum(map(np.take, logs, cells), np.zeros(cells.shape[1]))


def _with_margin(core: MemoryTensor, mode: int) -> MemoryTensor:
    """Add a last bin that sums a mode out, for the indices that were never seen."""
    margin = core.coords.copy()
    margin[mode] = core.shape[mode]
    both = np.hstack([core.coords, margin]), np.tile(core.values, 2)
    shape = core.resized(mode, core.shape[mode] + 1)
    return MemoryTensor(*both, shape).aggregate(range(core.order))
