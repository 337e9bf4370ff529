"""Which groups have clusters that noise would not give."""

import math
from collections.abc import Iterable

import numpy as np

from sktbm._algorithms.block_model.evidence import assess, partition_prior, reassessed
from sktbm._algorithms.block_model.partition import Core, Fit, Group
from sktbm._algorithms.block_model.problem import Problem

# Among all partitions of noise, some reach lower log odds than these by chance. They
# are "very strong" on the scale of Kass and Raftery (1995).
_SIGNIFICANT = 5


def sure_events(problem: Problem, fit: Fit) -> float:
    """Count the independent events of the relation that has the fewest.

    The joint tensor is worth no more: it holds the repeats of every pair, though its
    own cells do not show them.
    """
    both = zip(fit.cores, problem.relations, strict=True)
    return min(core.n_events / relation.coverage for core, relation in both)


def strictly(problem: Problem, fit: Fit) -> Core:
    """Assess the joint core as worth its `sure_events`."""
    core = fit.cores[-1]
    return assess(core, core.sums.sum() / sure_events(problem, fit), core.concentration)


def sure_evidence(problem: Problem, fit: Fit) -> float:
    """Add up the cores' evidence, with the joint's cut down to `sure_events`."""
    evidence, last = sum(core.evidence for core in fit.cores), fit.cores[-1]
    if problem.joint:
        evidence -= last.evidence * (1 - sure_events(problem, fit) / last.n_events)
    return evidence


def significant_groups(
    problem: Problem, fit: Fit, granted: Iterable[Group] = ()
) -> set[Group]:
    """Find the groups whose clusters the relations pay for, besides those `granted`.

    Two modes that are fitted to each other's noise each look worth their price, given
    the other. So a relation must pay for all its groups that are not yet paid for.
    """
    split = [group for group in problem.groups if fit.count(group) > 1]
    prices = {group: -partition_prior(fit.sizes(group), group) for group in split}
    offers = []
    for relation, core in zip(problem.relations, fit.cores, strict=True):
        evidence, dispersion = core.evidence, relation.dispersion
        if relation is problem.joint:
            evidence = strictly(problem, fit).evidence
        if evidence > 0 and core.dispersion > 1.5 * dispersion.step:
            # A fit to noise lowers the dispersion that it is judged at. Integrating
            # that out turns the normal likelihood into Student's.
            half = min(dispersion.n_cells, 1e100) / 2 / core.copies
            evidence = half * math.log1p(evidence / half)
        offers.append(({group for group in split if group.axes(core.modes)}, evidence))
    paid = set(granted)
    while True:
        totals: dict[frozenset[Group], float] = {}
        for groups, evidence in offers:
            owing = frozenset(groups - paid)
            earlier = totals.get(owing, 0)
            # Only the pairs with partners that are paid for may club together.
            is_added = len(owing) == 1 and len(groups) == 2
            totals[owing] = earlier + evidence if is_added else max(earlier, evidence)
        new = [
            owing
            for owing, total in totals.items()
            if owing and total - sum(map(prices.__getitem__, owing)) > _SIGNIFICANT
        ]
        if not new:
            return paid
        paid.update(*new)


def without_noise(problem: Problem, fit: Fit, significant: set[Group]) -> Fit:
    """Give one cluster to each group that is neither significant nor asked for more."""
    given = {group for group in problem.groups if group.given}
    kept = significant_groups(problem, fit, significant | given)
    for group in problem.groups:
        if group not in kept and fit.count(group) > 1:
            fit = fit.merged(group, np.zeros(fit.count(group), dtype=np.intp))
    return reassessed(fit)
