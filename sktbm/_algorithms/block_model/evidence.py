"""The evidence for a partition: its probability, with the core integrated out.

The blocks' shares of the events have a Dirichlet prior whose mean is independence.
An empty block then adds nothing, so the evidence is a sum over the sparse core. The
prior's concentration is fitted: a low one expects most blocks to be empty.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from sktbm._algorithms.block_model.model import Blocks, Group, Problem
from sktbm._tensor.compiler import compiled, helper

# The Chinese restaurant process's least weight for a new cluster. Below 1, it breaks
# ties towards fewer clusters.
_NEW_CLUSTER = 0.5
# The concentration is sought by doubling, from this many imagined events up to this
# many for each real one. Beyond either end, the evidence hardly changes.
_LEAST_CONCENTRATION = 0.5
_MOST_PER_EVENT = 64


class Fit(NamedTuple):
    """A partition, and how it is judged.

    Values are divided by `dispersion` before they count as events, and the blocks'
    evidence by `copies`. `evidence` is the log odds over the model with one cluster in
    every group.
    """

    blocks: Blocks
    copies: int
    dispersion: float
    concentration: float
    evidence: float


def assess(
    problem: Problem, blocks: Blocks, dispersion: float, guess: float | None = None
) -> Fit:
    """Fit the concentration, climbing from `guess`, and give the evidence at it."""
    counts, volumes = blocks.core.values / dispersion, blocks.volumes()
    n_events = counts.sum()

    def value(concentration: float) -> float:
        terms = _sum_block_terms(counts, volumes, concentration)
        return terms - log_rising(concentration, n_events)

    most = max(_MOST_PER_EVENT * n_events, _LEAST_CONCENTRATION)
    first = best = 2.0 ** math.floor(math.log2(min(guess or len(counts), most)))
    best_value = value(best)
    for factor in 0.5, 2:
        while _LEAST_CONCENTRATION <= best * factor <= most:
            if (next_value := value(best * factor)) <= best_value:
                break
            best, best_value = best * factor, next_value
        if best != first:
            break
    prior = sum(partition_prior(blocks.sizes(group), group) for group in problem.groups)
    return Fit(
        blocks, problem.copies, dispersion, best, best_value / problem.copies + prior
    )


def prior_share(fit: Fit) -> float:
    """Give the imagined events' share of all, which does not depend on the unit."""
    n_events = fit.blocks.core.values.sum() / fit.dispersion
    return float(fit.concentration / (fit.concentration + n_events))


def partition_prior(sizes: np.ndarray, group: Group) -> float:
    """Give the log prior odds of clusters of these sizes over a single cluster.

    The prior is a Chinese restaurant process. Where the count is given, all labellings
    are equally likely instead, or clusters of one index would meet it at no cost.
    """
    count, size = len(sizes), sizes.sum()
    if group.given:
        return float(gammaln(count + 1) - size * math.log(count))
    odds = gammaln(sizes).sum() - gammaln(size)
    return float(odds + _log_weights(np.arange(1, count), size).sum())


def prior_savings(sizes: np.ndarray, group: Group, pairs: np.ndarray) -> np.ndarray:
    """Give the change in `partition_prior` if one pair merged, for each pair."""
    if group.given:
        count = len(sizes)
        saving = sizes.sum() * math.log(count / (count - 1)) - math.log(count)
        return np.full(len(pairs), saving)
    odds = gammaln(sizes[pairs].sum(axis=1)) - gammaln(sizes[pairs]).sum(axis=1)
    return odds - _log_weights(len(sizes) - 1, sizes.sum())


def _log_weights(counts: Any, size: int) -> np.ndarray:
    """Give the log weight of one more cluster than `counts`.

    It follows the weight that would best explain so many, or thirty small cliques would
    each pay as if it were the second. It falls again as clusters become single indices.
    """
    fitted = counts * (1 - counts / size) ** 2 / math.log1p(size)
    return np.log(np.maximum(fitted, _NEW_CLUSTER))


def one_cluster_likelihood(problem: Problem, dispersion: float) -> float:
    """Give the log probability of the events together with one cluster per group."""
    n_events = problem.total / dispersion
    activities = sum(map(np.sum, map(xlogy, problem.tensor.degrees, problem.shares)))
    poisson = xlogy(n_events, n_events) - n_events
    poisson -= problem.tensor.log_factorials(dispersion)
    sizes = np.array([problem.size(group) for group in problem.groups])
    prior = gammaln(sizes) + gammaln(1 + _NEW_CLUSTER) - gammaln(sizes + _NEW_CLUSTER)
    return float((activities / dispersion + poisson) / problem.copies + prior.sum())


@helper
def block_term(count: float, volume: float, concentration: float) -> float:
    """Give what a non-empty block adds to the evidence."""
    return log_rising(concentration * volume, count) - count * math.log(volume)


@helper
def log_rising(start: float, steps: float) -> float:
    """Give ``log Γ(start + steps) - log Γ(start)``, to five decimals.

    Stirling's series is three times as fast as two calls of `math.lgamma`, and does
    not cancel where `start` is vast.
    """
    end, ratio = start + steps, 1.0
    if start < 3:
        ratio = start * (start + 1) * (start + 2) / (end * (end + 1) * (end + 2))
        start, end = start + 3, end + 3
    a, b = 1 / start, 1 / end
    series = (b - a) / 12 - (b * b * b - a * a * a) / 360
    leading = (start - 0.5) * math.log1p(steps * a) + steps * (math.log(end) - 1)
    return leading + series + (math.log(ratio) if ratio != 1 else 0.0)


@compiled
def _sum_block_terms(
    counts: np.ndarray, volumes: np.ndarray, concentration: float
) -> float:
    total = 0.0
    for block in range(len(counts)):
        total += block_term(counts[block], volumes[block], concentration)
    return total
