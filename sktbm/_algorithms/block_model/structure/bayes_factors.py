"""Which groups have a log Bayes factor well above the prior penalty of their labels."""

from collections import defaultdict
from functools import reduce

import numpy as np
from scipy.special import kl_div

from sktbm._algorithms.block_model.evidence import assess, partition_prior
from sktbm._algorithms.block_model.marginal import Marginal
from sktbm._algorithms.block_model.partition import Core, Fit, Group, Labels, product_at
from sktbm._algorithms.block_model.problem import Problem

# Among all partitions of noise, some reach lower log odds than these by chance. They
# are "very strong" on the scale of Kass and Raftery (1995).
_SIGNIFICANT = 5
# Among bursts, one cell can be anything, so it adds no more log odds than this.
_MOST_PER_CELL = 2

# Some groups, and the log Bayes factor that one table gives their clusters together.
Factor = tuple[set[Group], float]


def supported_groups(problem: Problem, fit: Fit, accepted: set[Group]) -> set[Group]:
    """Add to the `accepted` groups, step by step, those that some table supports.

    Two modes that are fitted to each other's noise each look significant, given the
    other. So a table must outweigh the penalties of all its groups that are in doubt.
    """
    split = [group for group in problem.groups if fit.count(group) > 1]
    penalties = {group: -partition_prior(fit.sizes(group)) for group in split}
    factors = []
    for pair, core in zip(problem.pairs, fit.cores, strict=False):
        evidence = core.evidence * _robust_share(core, pair, fit.labels)
        if problem.has_dependent_cells(pair):
            evidence /= 2
        factors.append(({group for group in split if group.axes(pair.modes)}, evidence))
    if not accepted.issuperset(split):
        factors += _joint_factors(problem, fit, penalties)

    while True:
        new: set[Group] = set()
        for groups, evidence in _pooled(factors, accepted).items():
            if evidence - sum(penalties[group] for group in groups) > _SIGNIFICANT:
                new |= groups
        if not new:
            return accepted
        accepted = accepted | new


def _pooled(
    factors: list[Factor], accepted: set[Group]
) -> dict[frozenset[Group], float]:
    """Give the evidence for each set of groups that is still in doubt."""
    totals: dict[frozenset[Group], float] = defaultdict(float)
    for groups, evidence in factors:
        doubted = frozenset(groups - accepted)
        # A group's pairs with accepted partners add up. Those partners may all say
        # the same, so each further pair is discounted.
        if len(doubted) == 1 and len(groups) == 2:
            evidence += max(totals[doubted] - _SIGNIFICANT / 2, 0)
        totals[doubted] = max(totals[doubted], evidence)
    return totals


def _joint_factors(
    problem: Problem, fit: Fit, penalties: dict[Group, float]
) -> list[Factor]:
    """Give the joint table's evidence for the groups whose cells are independent.

    Another group is credited with what it adds to that, which its repeats cannot do.
    """
    independent = set(filter(problem.has_independent_joint, penalties))
    if not (independent and problem.joint):
        return []
    core = fit.cores[-1]

    def evidence_without(groups: set[Group]) -> float:
        (rest,) = reduce(Fit.unsplit, groups, Fit(fit.labels, [core])).cores
        return assess(rest, core.dispersion, core.concentration).evidence

    # A group that the joint table could do without must not pass with the others.
    needed = {
        group
        for group in independent
        if core.evidence - evidence_without({group}) > penalties[group]
    }
    gain = core.evidence - evidence_without(needed)
    factors = [(needed, gain * _robust_share(core, problem.joint, fit.labels))]
    for group in penalties:
        if group not in needed and group.axes(core.modes):
            gain_alone = evidence_without({group}) - evidence_without(needed | {group})
            factors.append((needed | {group}, gain - gain_alone))
    return factors


def _robust_share(core: Core, marginal: Marginal, labels: Labels) -> float:
    """Give the share of a core's deviance that is left if each cell's is winsorised."""
    if core.dispersion <= marginal.noise.bursts_from:
        return 1.0
    means = core.n_events * product_at(core.masses, core.coords)
    deviances = kl_div(core.sums / core.dispersion, means)
    n_cells = 1 / np.maximum(marginal.cells.leverages(core, labels), 1e-100)
    in_empty_blocks = max(core.n_events - means.sum(), 0)
    # A cell that stands out is a pattern, not an outlier, if most indices have one.
    peaks = []
    for axis, mode in enumerate(core.modes):
        highest = np.zeros(len(core.masses[axis]))
        np.maximum.at(highest, core.coords[axis], deviances / n_cells)
        peaks.append(np.median(highest[labels[mode]]))
    most = max(_MOST_PER_CELL, min(peaks))
    winsorised = np.minimum(deviances, most * n_cells).sum() + in_empty_blocks
    return float(winsorised / (deviances.sum() + in_empty_blocks + 1e-300))
