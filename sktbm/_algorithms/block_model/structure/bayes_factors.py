"""Which groups have clusters that noise would not give."""

from collections.abc import Iterable
from functools import reduce

import numpy as np
from scipy.special import kl_div

from sktbm._algorithms.block_model.evidence import assess, partition_prior, reassessed
from sktbm._algorithms.block_model.partition import Core, Fit, Group, Labels, product_at
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.marginal import Relation
from sktbm._algorithms.block_model.search.merges import merge

# Among all partitions of noise, some reach lower log odds than these by chance. They
# are "very strong" on the scale of Kass and Raftery (1995).
_SIGNIFICANT = 5
# Among bursts, one cell can be anything, so it vouches for no more log odds than this.
_MOST_PER_CELL = 2


def significant_groups(
    problem: Problem, fit: Fit, granted: Iterable[Group] = ()
) -> set[Group]:
    """Find the groups whose clusters the relations pay for, besides those `granted`.

    Two modes that are fitted to each other's noise each look worth their price, given
    the other. So a relation must pay for all its groups that are not yet paid for.
    """
    split = [group for group in problem.groups if fit.count(group) > 1]
    prices = {group: -partition_prior(fit.sizes(group)) for group in split}
    offers = []
    for pair, core in zip(problem.pairs, fit.cores, strict=False):
        groups = {group for group in split if group.axes(core.modes)}
        share = _witnessed(core, pair, fit.labels) / (1 + problem.echoes_ties(pair))
        offers.append((groups, share * core.evidence))
    if problem.joint and not set(granted).issuperset(split):
        offers += _joint_offers(problem, fit, prices)
    paid = set(granted)
    while True:
        totals: dict[frozenset[Group], float] = {}
        for groups, evidence in offers:
            owing = frozenset(groups - paid)
            earlier = totals.get(owing, 0)
            # Only the pairs with partners that are paid for may club together. Those
            # partners may all say the same, so each further pair pays a fee.
            is_added = len(owing) == 1 and len(groups) == 2
            added = earlier + evidence - _SIGNIFICANT / 2
            totals[owing] = max(earlier, evidence, added * is_added)
        new = [
            owing
            for owing, total in totals.items()
            if owing and total - sum(map(prices.__getitem__, owing)) > _SIGNIFICANT
        ]
        if not new:
            return paid
        paid.update(*new)


def without_noise(problem: Problem, fit: Fit, significant: set[Group]) -> Fit:
    """Give one cluster to each group that is not significant."""
    kept = significant_groups(problem, fit, significant)
    noise = [g for g in problem.groups if g not in kept and fit.count(g) > 1]
    # The clusters of other groups may have rested on those.
    return merge(problem, reassessed(reduce(Fit.unsplit, noise, fit))) if noise else fit


def _joint_offers(
    problem: Problem, fit: Fit, prices: dict[Group, float]
) -> list[tuple[set[Group], float]]:
    """Give what the joint tensor tells of the groups whose cells are independent.

    Another group is credited with what it adds to that, which its repeats cannot do.
    """
    core, trusted = fit.cores[-1], set(filter(problem.trusts_joint, prices))
    if not (trusted and problem.joint):
        return []

    def evidence_without(groups: set[Group]) -> float:
        (rest,) = reduce(Fit.unsplit, groups, Fit(fit.labels, [core])).cores
        return assess(rest, core.dispersion, core.concentration).evidence

    # A group that the joint tensor could do without must not ride on the others.
    gains = {group: core.evidence - evidence_without({group}) for group in trusted}
    trusted = {group for group in trusted if gains[group] > prices[group]}
    told = core.evidence - evidence_without(trusted)
    offers = [(trusted, told * _witnessed(core, problem.joint, fit.labels))]
    for group in prices:
        if group not in trusted and group.axes(core.modes):
            without_both = evidence_without(trusted | {group})
            told_without = evidence_without({group}) - without_both
            offers.append((trusted | {group}, told - told_without))
    return offers


def _witnessed(core: Core, relation: Relation, labels: Labels) -> float:
    """Give the share of a core's departure from independence that enough cells show."""
    if core.dispersion <= relation.noise.bursts_from:
        return 1.0
    means = core.n_events * product_at(core.masses, core.coords)
    departures = kl_div(core.sums / core.dispersion, means)
    n_cells = 1 / np.maximum(relation.cells.leverages(core, labels), 1e-100)
    in_empty = max(core.n_events - means.sum(), 0)
    # But a cell that stands out is a pattern if most indices have one.
    peaks = []
    for mode, clusters, masses in zip(
        core.modes, core.coords, core.masses, strict=True
    ):
        highest = np.zeros(len(masses))
        np.maximum.at(highest, clusters, departures / n_cells)
        peaks.append(np.median(highest[labels[mode]]))
    most = max(_MOST_PER_CELL, min(peaks))
    witnessed = np.minimum(departures, most * n_cells).sum() + in_empty
    return float(witnessed / (departures.sum() + in_empty + 1e-300))
