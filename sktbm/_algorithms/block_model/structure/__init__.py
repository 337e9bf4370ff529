"""Is there structure? Two tests decide, since each has a blind spot.

The screen cross-validates singular vectors. It sees groups where one mode is too thin
to be labelled, but only in pairs. The Bayes factors see a few values that keep to each
other, and what only the joint table shows.
"""

from collections.abc import Iterable

from sktbm._algorithms.block_model.partition import Fit, Group
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.structure.bayes_factors import supported_groups


def structured_groups(
    problem: Problem, fit: Fit, known: Iterable[Group] = ()
) -> set[Group]:
    """Give the groups that pass either test, besides those that are `known` to."""
    return supported_groups(problem, fit, {*problem.least_counts, *known})
