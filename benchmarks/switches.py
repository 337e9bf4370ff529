"""The steps and rules of the block model's fit, in groups, and a way to turn each off.

Rules that can stand in for each other go together, since either would mask the other.
"""

import math
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

from sktbm._algorithms.block_model import coarsen, fitting, relations, screen, search
from sktbm._algorithms.block_model.coarsen import counts
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.search import significance
from sktbm._algorithms.block_model.search.starts.partitions import Starts
from sktbm._algorithms.block_model.weigh import cells, pairs
from sktbm._tensor import Tensor


def _no_points(*arguments):
    return np.zeros((len(arguments[1]), 0))


SWITCHES = {
    "weigh: events": [(m, "are_plain", lambda _: True) for m in (cells, pairs)],
    "weigh: rows as witnesses of few cells": [
        (m, "FEW_CELLS", 0) for m in (cells, pairs)
    ],
    "weigh: joint tensor": [(pairs.Weighed, "_joint", lambda *_: None)],
    "weigh: diagonal and symmetry": [
        (relations, "pairs_of", lambda _: []),
        (Tensor, "is_symmetric", lambda *_: False),
    ],
    "screen": [(fitting, "screen", lambda problem, _: (problem, {}))],
    "screen: sure directions": [(screen, "_SURE", math.inf)],
    "search: moves": [(search, "_SWEEPS", 0)],
    "search: splits": [(search.Search, "halve", lambda _, fit, __: fit.labels)],
    "search: pauses in the first merges": [(search, "_PAUSES", ())],
    "search: starts from the joint tensor": [
        (Starts, "gram_ranks", lambda *_: {}),
        (Starts, "from_power_iteration", lambda self, _: self.problem.one_cluster()),
    ],
    "search: doubt about repeats": [
        (Problem, "trusts_joint", lambda self, _: bool(self.joint)),
        (Problem, "repeated_with", lambda *_: set()),
        (significance, "_MOST_PER_CELL", 1e100),
    ],
    "search: test of significance": [(search, "without_noise", lambda _, fit, __: fit)],
    "embed: the indices' points": [(fitting, "index_points", _no_points)],
    "embed: the leaves' points": [
        (fitting, "leaf_points", lambda _, fit, g, __: np.zeros((fit.count(g), 1)))
    ],
    "coarsen: keep clear-cut leaves": [(coarsen, "supported_count", lambda *_: 1)],
    "coarsen: elbow": [(counts, "_ELBOW", 0)],
}


@contextmanager
def turned_off(name):
    with ExitStack() as stack:
        for target in SWITCHES.get(name, []):
            stack.enter_context(mock.patch.object(*target))
        yield
