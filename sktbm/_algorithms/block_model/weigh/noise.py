"""How noisy each marginal table is: what counts as one observation in it.

In a wide table, the cells show their own noise, and bursts and amounts are damped. In a
small one, no test can tell a burst from a pattern: an agent who always uses one channel
looks the same either way. Grouping the agents by channel is true of the rows in both
cases, so there the rows are taken as independent, and their sums stay as they are.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import entr

from sktbm._algorithms.block_model.dispersion import Cells
from sktbm._algorithms.block_model.partition import Group, product_at
from sktbm._algorithms.block_model.weigh.cells import Weighing, find_layers
from sktbm._algorithms.block_model.weigh.dependence import determines, is_id
from sktbm._algorithms.block_model.weigh.events import EventScale, are_plain
from sktbm._tensor import MemoryTensor, Tensor

# A pair with fewer values on a side is too small for held-out cells to judge.
LEAST_SHAPE = 16, 100
# A dispersion is plainly above another if it is this many times as large.
_PLAINLY = 1.5
# Repeats explain a dispersion up to this many times the rows' own.
_MOST_REPEATS = 10
# So many cells tell the size of a table.
_SAMPLE = 1 << 14


class Noise(NamedTuple):
    """The noise of one marginal table. The numbers are dispersions."""

    # The least that a fit may find, and what to expect where it leaves few cells free.
    floor: float
    prior: float
    # Above this, one cell may be a burst, so it counts as one observation.
    bursts_from: float
    # How the sums were damped, if they were.
    events: EventScale | None = None
    # Whether a pair's sums vary more than the cells that they add up can explain.
    has_repeats: bool = False
    # Whether a pair is too small to show its noise, so that it takes that of its rows.
    is_small: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether the cells show that they are counts of single events."""
        return 0 < self.bursts_from < math.inf


class RowWeights(NamedTuple):
    """The number of a table's rows with weight, their sum, and that of the squares."""

    n_rows: float
    total: float
    squares: float

    @property
    def efficiency(self) -> float:
        """Kish's effective number of rows, as a share of the rows."""
        return self.total / self.n_rows * self.total / self.squares


class NoiseModel:
    """Weighs the cells of a tensor whose modes ascend in size, and judges its sums.

    `shape` lacks a last mode that holds signs. `rows` is None if they are not known, or
    have no weights.
    """

    def __init__(
        self,
        tensor: Tensor,
        groups: Sequence[Group],
        shape: tuple[int, ...],
        counts: str,
        rows: RowWeights | None,
    ) -> None:
        self._is_signed = tensor.order > len(shape)
        self._damps = counts in ("auto", "events")
        # With a row per cell, whole weights count the rows that each stands for.
        if rows and rows.n_rows <= tensor.n_entries and is_whole(tensor):
            rows = None
        # Ties recur in a network, so its rows are not independent. Few shared values
        # are rather the states of a transition table, unless no tie has a count.
        sizes = _effective_sizes(tensor)
        self._nodes = {mode for g in groups if len(g.modes) > 1 for mode in g.modes}
        if tensor.value_range[1] > tensor.least_magnitude:
            self._nodes = {m for m in self._nodes if sizes[m] >= LEAST_SHAPE[0]}
        # That of independent rows; None if the cells show their own noise.
        self._row_dispersion = None
        if counts in ("auto", "raw") and not (self._is_signed or self._nodes):
            self._row_dispersion = _row_dispersion(tensor, sizes, rows)

        layers = find_layers(shape, groups)
        self.weighing = Weighing.fit(
            tensor, "raw" if self._row_dispersion else counts, layers
        )
        self.tensor = self.weighing.apply(tensor)
        is_counts = self.weighing.counts in ("raw", "binary")
        self._step = self.tensor.least_step if is_counts else 0
        # The pairs count in multiples of this.
        self.unit = self._row_dispersion or self._step or 1.0
        if is_counts and not self._row_dispersion and not is_whole(self.tensor):
            self.unit = self.tensor.least_magnitude
        # Where amounts are added up, one heavy row can fill a cell.
        is_uneven = rows is not None and _PLAINLY * rows.efficiency < 1
        self._rows_burst_from = 0 if is_uneven or not is_counts else math.inf

    def of_joint(self, cells: Cells) -> Noise:
        """Judge the weighed tensor, or its sum down to three or more modes."""
        if self._row_dispersion:
            return Noise(
                self._row_dispersion, self._row_dispersion, self._rows_burst_from
            )
        # A fit can explain cells exactly, as in cliques, but a count is still an event,
        # unless the cells vary less than that even around independence.
        floor = min(self._step, cells.null_dispersion)
        floor = max(floor, _of_empty_cells(cells, self._step))
        if self._is_signed:
            # A cell's two signs exclude each other, so their difference varies by the
            # whole square of a value, which is more than either sign shows.
            floor = max(floor, cells.squares / cells.total)
        return Noise(floor, cells.null_dispersion, _PLAINLY * self._step)

    def of_pair(
        self,
        sums: MemoryTensor,
        modes: tuple[int, int],
        whole: Cells,
        owners: Sequence[Mapping[int, float]],
        measure: Callable[[Tensor], Cells],
    ) -> tuple[Cells, Noise]:
        """Weigh and judge the `sums` of a pair, which are in the `unit`.

        For each mode, `owners` has those that determine it, with their typical sums.
        """
        whole_floor = self.of_joint(whole).floor
        cell_dispersion = max(whole.null_dispersion, whole_floor) / self.unit
        has_repeats = _variance_ratio(sums) > _PLAINLY * cell_dispersion
        is_sum = self.tensor.order > 2
        # A mode that another determines is its attribute, unless its few values are
        # all that the rows tell.
        is_attribute = modes[1] in owners[modes[0]]
        is_attribute &= is_sum or sums.shape[0] >= LEAST_SHAPE[0]
        # The attributes of a user come together, in all of that user's rows.
        left, right = (owners[mode] for mode in modes)
        step = max((left[owner] for owner in left.keys() & right), default=0)
        if is_sum or self._step:
            step = max(step, whole_floor / self.unit)

        # Cells that were weighed on their own are the rows of the pairs.
        of_rows = step if self._row_dispersion else max(step, cell_dispersion)
        has_rows = is_sum and self._nodes.isdisjoint(modes)
        is_small = self._row_dispersion or (
            has_rows and not _shows_noise(sums, 2 * of_rows)
        )
        if is_small and not is_attribute:
            floor, prior = _floor_and_prior(sums, of_rows)
            noise = Noise(floor, prior, self._rows_burst_from, None, has_repeats, True)
            return measure(sums), noise

        events = None
        if self._damps and is_sum and (is_attribute or not are_plain(sums)):
            events, step = EventScale.fit(sums), 0
        cells = measure(events.apply(sums) if events else sums)
        floor = max(step, _of_empty_cells(cells, step))
        prior = cells.null_dispersion if events else max(step, cell_dispersion)
        if is_attribute:
            # Any split of an attribute fits its owner perfectly, so that alone must not
            # justify one. The id of a row has nothing but its attributes to go by.
            n_attributes = self.tensor.order - 1 if is_id(self.tensor, modes[1]) else 1
            floor = (1 + 1 / n_attributes) * cells.mean_entry
        return cells, Noise(floor, prior, _PLAINLY * step, events, has_repeats)


def is_whole(tensor: Tensor) -> bool:
    """Tell whether the values look like whole numbers, by the sums of the slices."""
    return all((degrees % 1 == 0).all() for degrees in tensor.degrees)


def _row_dispersion(
    tensor: Tensor, sizes: Sequence[float], rows: RowWeights | None
) -> float | None:
    """Give Σw² / Σw, the dispersion of independent rows, if no pair shows its own."""
    if tensor.safe_exponent() or not (rows or is_whole(tensor)):
        return None
    dispersion = rows.squares / rows.total if rows else 1.0
    # Where skewed weights meet two long tails, single rows would be clusters.
    typical = sorted(np.median(degrees) for degrees in tensor.degrees)[1]
    if rows and rows.efficiency < 0.2 and typical < 10 * dispersion:
        return None

    # The longest modes have the most cells to tell by.
    longest = [m for m in np.argsort(sizes)[-5:].tolist() if sizes[m] >= LEAST_SHAPE[0]]
    sample = tensor.sample(_SAMPLE)
    for pair in itertools.combinations(sorted(longest), 2):
        is_wide = max(sizes[mode] for mode in pair) >= LEAST_SHAPE[1]
        # A sample settles most wide pairs at a fraction of the cost.
        if is_wide and not determines(sample.pair_sums(*pair)):
            return None
        sums = tensor.pair_sums(*pair)
        # Where most cells are empty, those tell the events better than the sums do.
        is_sparse = 2 * sums.n_entries < math.prod(sizes[mode] for mode in pair)
        most = (2 if is_sparse else _MOST_REPEATS) * dispersion
        if not determines(sums) and _shows_noise(sums, most):
            return None
    return dispersion


def _shows_noise(pair: MemoryTensor, dispersion: float) -> bool:
    """Tell whether a pair is wide, or shows more than this `dispersion`."""
    fewer, more = sorted(_effective_sizes(pair))
    if fewer < LEAST_SHAPE[0]:
        return False
    if more >= LEAST_SHAPE[1]:
        return True
    spectrum = _correlations(pair)
    # Noise spreads the correlations out. If they are strong and all alike, the values
    # have partners of their own.
    if spectrum.median > 0.1 and spectrum.lower_quartile > spectrum.median / 2:
        return False
    return spectrum.median * spectrum.per_value > dispersion


def _floor_and_prior(pair: MemoryTensor, of_rows: float) -> tuple[float, float]:
    """Move a small pair's dispersion from that of its rows to what it seems to be."""
    squared, _, per_value = _correlations(pair)
    floor = of_rows
    # Distinct pairs vary less than rows do, which takes many correlations to tell.
    if min(_effective_sizes(pair)) >= LEAST_SHAPE[0]:
        floor = float(np.clip(squared * per_value, of_rows / 2, of_rows))
    # Repeats vary more. So does a pattern with a group for each value, which still
    # shows if each value is left a hundred events.
    of_repeats = min(squared, 1 / 100) * per_value
    return floor, float(np.clip(of_repeats, floor, _MOST_REPEATS * of_rows))


class _Correlations(NamedTuple):
    """A pair's squared canonical correlations, and the mean sum of a value.

    The median times that sum estimates the dispersion, since groups raise only a few
    correlations and bursts raise them all (Gavish and Donoho, 2014).
    """

    median: float
    lower_quartile: float
    per_value: float


def _correlations(pair: MemoryTensor) -> _Correlations:
    """Do a correspondence analysis without the rare values."""
    rows, columns = (
        np.argsort(-degrees, kind="stable")[: math.ceil(size - 1e-6)]
        for degrees, size in zip(pair.degrees, _effective_sizes(pair), strict=True)
    )
    table = sp.csr_array((pair.values.astype(np.float64), pair.coords), pair.shape)
    table = table[rows][:, columns]
    if min(table.shape) < 2:
        return _Correlations(0, 0, 0)
    table = table if len(rows) > len(columns) else table.T
    left, right = (
        sp.diags_array(np.maximum(table.sum(axis=axis), 1e-300) ** -0.5)
        for axis in (1, 0)
    )
    scaled = left @ table @ right
    squares = np.linalg.eigvalsh((scaled.T @ scaled).toarray())[:-1]
    # The median of the Marchenko-Pastur law lies this far below its mean.
    shortfall = 1 - len(squares) / (table.shape[0] - 1) / 3
    median, quartile = np.quantile(squares, [0.5, 0.25]) / shortfall
    return _Correlations(float(median), float(quartile), table.sum() / table.shape[0])


def _effective_sizes(tensor: Tensor) -> list[float]:
    """Give each mode's perplexity, to which typos add next to nothing.

    The largest cells are winsorised, or a few wild ones would make any table small.
    """
    sample = tensor.sample(_SAMPLE)
    values = np.minimum(sample.values, np.sort(sample.values)[-LEAST_SHAPE[0] :][0])
    shares = values / values.max() / np.sum(values / values.max())
    return [math.exp(entr(np.bincount(at, shares)).sum()) for at in sample.coords]


def _of_empty_cells(cells: Cells, step: float) -> float:
    """Give the least dispersion of weights that leave so many cells empty."""
    weight = cells.tensor.least_magnitude if step else cells.mean_entry
    # Noiseless data would otherwise be worth infinitely many events.
    return max(weight * (1 - cells.fill), 1e-6 * cells.tensor.value_range[1])


def _variance_ratio(pair: MemoryTensor) -> float:
    """Give the variance of a pair's cells around independence, over their mean."""
    total = pair.degrees[0].sum()
    spreads = np.array([(sums / total) @ (sums / total) for sums in pair.degrees])
    means = product_at(pair.degrees, pair.coords) / total
    residual = pair.values @ (pair.values - 2 * means) + total**2 * spreads.prod()
    return float(residual / total / np.maximum(1 - spreads, 1e-3).prod())
