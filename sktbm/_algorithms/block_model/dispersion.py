"""How many counts weigh as much as one independent event.

Evidence repeats: a purchase comes in bursts, a tie persists from layer to layer, a row
comes once per tag from a join. Either way, the sums of a relation vary more around the
fit than Poisson counts would.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import xlogy

from sktbm._algorithms.block_model.diagonal import Diagonal
from sktbm._algorithms.block_model.partition import Core, Labels, product_at
from sktbm._tensor import Tensor
from sktbm._tensor.profiles import locate_cells

# Noiseless data would otherwise be worth infinitely many events.
_LEAST_SHARE = 1e-6
# In emptier relations, the deviance falls far below its degrees of freedom.
_DEVIANCE_FROM = 0.05
# The prior weighs as much as this many cells.
_PRIOR_CELLS = 4
# The clusters explain some empty cells, so this share of their dispersion must do.
_GAPS = 0.4


class Dispersion:
    """Estimates the variance of a cell around a fit, as a multiple of its mean.

    `step` is the unit of counts, or 0 for other weights. `prior` is the dispersion to
    expect where a fit leaves few cells free.
    """

    # Whether `prior` holds, whatever the fit.
    is_known = False

    def __init__(
        self,
        tensor: Tensor,
        shares: Sequence[np.ndarray],
        diagonals: Sequence[Diagonal],
        step: float,
        prior: float | None,
    ) -> None:
        self.shares, self.total = shares, float(tensor.degrees[0].sum())
        self.squares = float(tensor.slice_sums(0, power=2).sum())
        self.n_cells = math.prod(float(np.count_nonzero(axis)) for axis in shares)
        for modes, sums in diagonals:
            others = (axis @ axis for m, axis in enumerate(shares) if m not in modes)
            self.squares += sums @ sums * math.prod(others)
            self.n_cells *= 1 - 1 / len(sums)
        spread = math.prod(axis @ axis for axis in shares)
        total = self.total + sum(part.sums.sum() for part in diagonals)
        self.of_independence = (self.squares - total**2 * spread) / total
        # That difference is the residual only on average, and large counts show it.
        self.weighted = None
        if total * spread > tensor.least_magnitude / 2 and not diagonals:
            self.weighted = tensor.map_entries(partial(_times_shares, shares=shares))
            overlap = self.weighted.degrees[0].sum()
            self.of_independence += 2 * (total * spread - overlap)
        # A fit can explain cells exactly, as in cliques, but a count is still an event,
        # unless the cells vary less than that even around independence.
        fill = tensor.n_entries / max(self.n_cells, 1)
        self.step, self.mean_entry = step, self.total / tensor.n_entries
        self.floor = max(
            min(step, self.of_independence) if prior is None else step,
            tensor.least_magnitude * (1 - fill) if step else self._of_gaps(fill),
            _LEAST_SHARE * tensor.value_range[1],
        )
        self.prior = self.of_independence if prior is None else prior
        self.logs = None
        if not diagonals and fill > _DEVIANCE_FROM:
            activities = sum(map(np.sum, map(xlogy, tensor.degrees, shares)))
            self.logs = tensor.reduce_entries(_sum_xlogx) - activities

    def _of_gaps(self, fill: float) -> float:
        """Give the least dispersion of weights that leave so many cells empty.

        With less, a gap in a nearly full pair would look impossible, and pay for a
        cluster. It is no more than the cells show without any clusters.
        """
        n_events = -math.log1p(-fill) if fill < 1 - _LEAST_SHARE else math.inf
        needed = min(_GAPS * self.mean_entry * fill / n_events, self.of_independence)
        return max(self.mean_entry * (1 - fill), needed)

    @property
    def n_events(self) -> float:
        """How many independent events the cells are worth, if all else is noise."""
        return self.total / max(self.of_independence, self.floor)

    def leverages(self, core: Core, labels: Labels) -> np.ndarray:
        """Give one over the number of equal cells that each block is worth."""
        spreads = [
            np.bincount(labels[mode], shares**2) / np.maximum(masses, 1e-150) ** 2
            for mode, shares, masses in zip(
                core.modes, self.shares, core.masses, strict=True
            )
        ]
        return product_at(spreads, core.coords)

    def around(self, core: Core, labels: Labels) -> float:
        """Give the larger of Pearson's estimate and the deviance's.

        Damped amounts are skewed to the left, which only the deviance sees.
        """
        if self.is_known:
            return max(self.prior, self.floor)
        leverages = core.sums * self.leverages(core, labels)
        residual = float(self.squares - core.sums @ leverages)
        rates = core.sums / product_at(core.masses, core.coords)
        if self.weighted is not None:
            cells, weighted = self.weighted.block_sums([labels[m] for m in core.modes])
            overlap = weighted @ rates[locate_cells(cells, core.coords)]
            residual += 2 * float(core.sums @ leverages - overlap)
        if self.logs is not None:
            deviance = 2 * (self.logs - core.sums @ np.log(rates))
            residual = max(residual, deviance * self.total / self.n_cells)
        n_activities = sum(map(len, self.shares)) - sum(map(len, core.masses))
        left = max(self.total * (1 - n_activities / self.n_cells) - leverages.sum(), 0)
        weight = _PRIOR_CELLS * self.mean_entry
        return max((residual + weight * self.prior) / (left + weight), self.floor)


def _times_shares(
    coords: np.ndarray, values: np.ndarray, *, shares: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    return coords, values * product_at(shares, coords)


def _sum_xlogx(coords: np.ndarray, values: np.ndarray) -> float:
    return float(xlogy(values, values, dtype=np.float64).sum())
