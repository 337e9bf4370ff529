"""The evidence for a partition: its log Bayes factor, with the cores integrated out.

The blocks' shares of a table's events have a Dirichlet prior whose mean is
independence. An empty block then adds nothing, so the evidence is a sum over the sparse
core. The prior's concentration is fitted: a low one expects most blocks to be empty.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammaln

from sktbm._algorithms.block_model.partition import Core, Fit, Group, Labels, product_at
from sktbm._algorithms.block_model.problem import Problem
from sktbm._tensor.compiler import compiled, helper

# The Chinese restaurant process's least weight for a new cluster. Below 1, it breaks
# ties towards fewer clusters.
_NEW_CLUSTER = 0.5
# Beyond this many imagined events for each real one, the evidence hardly changes.
_MOST_PER_EVENT = 64


def evaluate(problem: Problem, labels: Labels, like: Fit | None = None) -> Fit:
    """Sum and assess the blocks, at the dispersions of `like` or else at their own."""
    cores = [marginal.core(labels) for marginal in problem.marginals]
    if like is None:
        return at_own_dispersions(problem, Fit(labels, cores))
    pairs = zip(cores, like.cores, strict=True)
    return Fit(
        labels, [assess(c, old.dispersion, old.concentration) for c, old in pairs]
    )


def at_own_dispersions(problem: Problem, fit: Fit) -> Fit:
    """Judge each marginal table by the variance that the fit leaves in it."""
    both = zip(fit.cores, problem.marginals, strict=True)
    dispersions = [marginal.dispersion(core, fit.labels) for core, marginal in both]
    guesses = (core.concentration for core in fit.cores)
    return Fit(fit.labels, list(map(assess, fit.cores, dispersions, guesses)))


def reassessed(fit: Fit) -> Fit:
    """Assess the cores that merges have changed."""
    cores = [
        assess(c, c.dispersion, c.concentration) if math.isnan(c.evidence) else c
        for c in fit.cores
    ]
    return Fit(fit.labels, cores)


def assess(core: Core, dispersion: float, guess: float = 0) -> Core:
    """Fit the concentration, climbing from `guess`, and give the evidence at it."""
    counts, volumes = core.sums / dispersion, product_at(core.masses, core.coords)
    concentration, value = _climb(counts, volumes, float(guess or len(counts)))
    return core._replace(
        dispersion=dispersion, concentration=concentration, evidence=value / core.copies
    )


def composite_evidence(groups: Sequence[Group], fit: Fit) -> float:
    """Give the log odds over one cluster in every group, added up over the tables."""
    priors = sum(partition_prior(fit.sizes(group)) for group in groups)
    return sum(core.evidence for core in fit.cores) + priors


def partition_prior(sizes: np.ndarray) -> float:
    """Give the log odds of these clusters over one, in a Chinese restaurant process."""
    count, size = len(sizes), sizes.sum()
    odds = gammaln(sizes).sum() - gammaln(size)
    return float(odds + _log_weights(np.arange(1, count), size).sum())


def prior_savings(sizes: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Give the change in `partition_prior` if one pair merged, for each pair."""
    odds = gammaln(sizes[pairs].sum(axis=1)) - gammaln(sizes[pairs]).sum(axis=1)
    return odds - _log_weights(len(sizes) - 1, sizes.sum())


def _log_weights(counts: Any, size: int) -> np.ndarray:
    """Give the log weight of one more cluster than `counts`.

    This is empirical Bayes: near the weight that would best explain so many, or thirty
    small cliques would each be penalised as the second is. It falls again as clusters
    become single indices.
    """
    fitted = counts * (1 - counts / size) ** 2 / math.log1p(size)
    return np.log(np.maximum(fitted, _NEW_CLUSTER))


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


def _climb(
    counts: np.ndarray, volumes: np.ndarray, guess: float
) -> tuple[float, float]:
    """Halve or double the concentration while the evidence rises; give both."""
    n_events = float(counts.sum())
    most = max(_MOST_PER_EVENT * n_events, 1.0)

    def evidence(concentration: float) -> float:
        constant = -log_rising(concentration, n_events)
        return _add_terms(counts, volumes, concentration, constant)

    first = best = 2.0 ** math.floor(math.log2(min(guess, most)))
    highest = evidence(first)
    for factor in 0.5, 2.0:
        while 0.5 <= best * factor <= most:
            value = evidence(best * factor)
            if value <= highest:
                break
            best, highest = best * factor, value
        if best != first:
            break
    return best, highest


@compiled
def _add_terms(
    counts: np.ndarray, volumes: np.ndarray, concentration: float, total: float
) -> float:
    for block in range(len(counts)):
        total += block_term(counts[block], volumes[block], concentration)
    return total
