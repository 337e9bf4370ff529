"""How well the indices of a cell fit each other, and which is at fault."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.partition import (
    Core,
    Labels,
    product_at,
)
from sktbm._algorithms.fitted.pair_counts import (
    MOST_EVENTS,
    PairCounts,
    fit_pairs,
    largest_entries,
)
from sktbm._tensor import MemoryTensor, Tensor
from sktbm._tensor.profiles import locate_cells

# An index's own events outweigh its leaf's shares once they are more than this.
_FEW_EVENTS = 3
# A lazy tensor too large to fetch is judged by a sample of this many entries.
_FETCHED = 1 << 24


class Verdicts(NamedTuple):
    """For each cell: its surprise, the mode at fault, and that mode's worst partner.

    The last two are -1 where no two indices are known.
    """

    surprises: np.ndarray
    modes: np.ndarray
    partners: np.ndarray


class Profiles(NamedTuple):
    """What judges cells. An index without events has the label -1."""

    labels: Labels
    totals: list[np.ndarray]
    pairs: list[PairCounts]

    @classmethod
    def fit(
        cls, tensor: Tensor, unit: float, labels: Labels, pairs: list[tuple[int, int]]
    ) -> "Profiles":
        """Count the events of some `pairs` of modes, where one weighs `unit`."""
        here = tensor.in_memory_up_to()
        here = here if isinstance(here, MemoryTensor) else here.sample(_FETCHED)
        leaves, fitted = fit_pairs(here, unit, labels, pairs)
        totals = [np.minimum(sums / unit, MOST_EVENTS) for sums in here.degrees]
        return cls(leaves, [sums.astype(np.float32) for sums in totals], fitted)

    def judge(
        self,
        cells: Sequence[np.ndarray],
        groups: Sequence[Sequence[int]],
        joint: tuple[Core, Labels] | None,
    ) -> Verdicts:
        """Judge `cells`, where an index after the last is unknown.

        One wrong index spoils all its pairs, so their log lifts are summed by mode. The
        surprise is the log odds that some mode's index was drawn at random. The `joint`
        core, with its labels, has half the weight.
        """
        both = zip(self.labels, cells, strict=True)
        leaves = [np.append(labels, -1)[at] for labels, at in both]
        sums, partners, is_self_loop = self._by_mode(cells, leaves, groups)
        # Of two that only clash with each other, the one with fewer indices is blamed:
        # what is usual there is easier to tell.
        order = np.argsort(list(map(len, self.labels)), kind="stable")
        modes, rows = order[sums[order].argmin(axis=0)], np.arange(len(is_self_loop))
        partner, n_judged = partners[modes, rows], (partners >= 0).sum(axis=0)
        logs = np.where(n_judged, sums[modes, rows], 0)
        odds = np.exp(logs - sums).sum(axis=0, dtype=np.float64)
        logs = logs - np.log(np.maximum(odds, 1) / np.maximum(n_judged, 1))
        if joint:
            core = joint[0]
            is_known = np.all([leaves[mode] >= 0 for mode in core.modes], axis=0)
            rows = np.flatnonzero(is_known & ~is_self_loop)
            blocks = np.array([joint[1][m][cells[m][rows]] for m in core.modes])
            logs[rows] = (logs[rows] + _joint_log_lifts(core, blocks)) / 2
        surprises = 0 - logs  # Unlike -logs, this gives no -0.0.
        return Verdicts(surprises, np.where(partner < 0, -1, modes), partner)

    def usual_leaves(self, mode: int, partner: int, indices: np.ndarray) -> np.ndarray:
        """Give the leaf of `mode` that each of the partner's `indices` meets most.

        Where that has under half its events, the second column has the next; else -1.
        """
        pair = next(pair for pair in self.pairs if {*pair.modes} == {mode, partner})
        axis = pair.modes.index(partner)
        blocks = sp.csr_array(pair.blocks.T) if axis else pair.blocks
        scales = _FEW_EVENTS / np.maximum(blocks.sum(axis=1), 1e-30)
        events = largest_entries(sp.csr_array(sp.diags_array(scales) @ blocks), 2)
        events, totals = events[self.labels[partner][indices]], _FEW_EVENTS
        if counts := pair.value_counts[axis]:
            events = events + counts.matrix(blocks.shape[1])[indices]
            totals += self.totals[partner][indices]
        cells = largest_entries(events, 2).tocoo()
        order = np.lexsort((-cells.data, cells.row))
        rows, is_next = cells.row[order], np.diff(cells.row[order], prepend=-1) == 0
        usual, most = np.full((len(indices), 2), -1), np.zeros(len(indices))
        usual[rows, is_next.astype(np.intp)] = cells.col[order]
        most[rows[~is_next]] = cells.data[order][~is_next]
        usual[2 * most >= totals, 1] = -1
        return usual

    def _by_mode(
        self, cells: Sequence[np.ndarray], leaves: Labels, groups: Sequence[Any]
    ) -> tuple[np.ndarray, ...]:
        """Give each mode's sum and worst partner, and mark the ties to oneself."""
        shape = len(cells), len(cells[0])
        sums, worst = np.zeros(shape, np.float32), np.full(shape, np.inf, np.float32)
        partners, is_self_loop = np.full(shape, -1, np.int32), np.zeros(shape[1], bool)
        n_pairs = np.zeros((len(cells), 1), np.float32)
        for pair in self.pairs:
            a, b = pair.modes
            rows = np.flatnonzero((leaves[a] >= 0) & (leaves[b] >= 0))
            at = [cells[a][rows], cells[b][rows]]
            logs = pair.log_lifts(at, self.labels, self.totals)
            if any(a in group and b in group for group in groups):
                # As in the fit, a tie to oneself is no evidence.
                is_self_loop |= cells[a] == cells[b]
                logs[cells[a][rows] == cells[b][rows]] = 0
            for mode, other in (a, b), (b, a):
                sums[mode, rows] += logs
                n_pairs[mode] += 1
                is_worse = logs < worst[mode, rows]
                worst[mode, rows[is_worse]] = logs[is_worse]
                partners[mode, rows[is_worse]] = other
        # Further partners largely repeat each other. In full, many slight misfits of a
        # wide table would outweigh one that is impossible.
        rest = np.where(partners < 0, 0, sums - worst)
        rest /= np.maximum(n_pairs - 1, 1) ** 0.5
        return worst + rest, partners, is_self_loop


def _joint_log_lifts(core: Core, blocks: np.ndarray) -> np.ndarray:
    """Take the posterior mean under the prior of the fit's evidence."""
    seen = np.append(core.sums / core.dispersion, 0)[locate_cells(blocks, core.coords)]
    volumes = np.maximum(product_at(core.masses, blocks), 1e-300)
    lifts = np.maximum(seen - 1, 0) / volumes + core.concentration
    return np.log(lifts / (core.n_events + core.concentration))
