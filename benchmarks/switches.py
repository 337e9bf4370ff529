"""Each step and rule of the block model's fit, and a way to turn it off."""

import math
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

from sktbm._algorithms.block_model import (
    evidence,
    fitting,
    merges,
    relations,
    resolution,
    search,
    tree,
)
from sktbm._algorithms.block_model.search.starts import partitions
from sktbm._algorithms.block_model.search.starts.partitions import Starts
from sktbm._algorithms.block_model.weigh.pairs import Sums
from sktbm._tensor import Tensor


def _unchanged(self, fit):
    return fit.labels


def _random_labels(self, points, count, divide=Starts.divide):
    if any(points is own for own in self.embeddings):
        points = self.rng.standard_normal(points.shape, np.float32)
    return divide(self, points, count)


def _unclipped(problem, fit, group, pairs):
    cores = fit.cores_of(group)
    return np.array([merges.core_losses(core, group, pairs, 1) for core in cores])


def _all_trees(problem, fit, _):
    return fit, [tree.merge_tree(problem, fit, group) for group in problem.groups]


def _only_unsplit(method):
    """Judge the bursts by independence alone, whatever clusters were found."""
    original = getattr(Sums, method)

    def judge(self, labels):
        return original(self, self.problem(None).one_cluster())

    return Sums, method, judge


def _as_if_chosen(module, name):
    prior = getattr(module, name)
    return (
        module,
        name,
        lambda n, group, *rest: prior(n, group._replace(n_clusters="auto"), *rest),
    )


SWITCHES = {
    "joint tensor": [(Sums, "joint", None)],
    "pairs outweigh a sparse joint": [(merges, "merge_losses", _unclipped)],
    "damping of cells": [(Sums, "is_bursty", lambda *_: False)],
    "damping of pairs": [(Sums, "_damped", lambda _, pair: pair)],
    "second weighing": [_only_unsplit("is_bursty"), _only_unsplit("bursty_pairs")],
    "imputed diagonal": [(relations, "pairs_of", lambda groups: [])],
    "symmetry": [(Tensor, "is_symmetric", lambda *_: False)],
    "even prior for a given count": [
        _as_if_chosen(merges, "prior_savings"),
        _as_if_chosen(evidence, "partition_prior"),
    ],
    "start from the pairs' SVD": [(Starts, "divide", _random_labels)],
    "start from communities": [
        (partitions, "communities", lambda graph, _: np.zeros(graph.shape[0], int))
    ],
    "start from the Gram matrices": [(Starts, "gram_ranks", lambda *_: {})],
    "start from power iteration": [
        (Starts, "from_power_iteration", lambda self, _: self.problem.one_cluster())
    ],
    "moves in the search": [(search, "_SWEEPS", 0)],
    "pauses in the first merges": [(search, "_PAUSES", ())],
    "bonus for merges": [(search, "_BONUS", 1)],
    "split by the embeddings": [(search.Search, "by_embeddings", _unchanged)],
    "split by the profiles": [(search.Search, "by_profiles", _unchanged)],
    "undoing of useless splits": [(search, "_MANY", math.inf)],
    "test of significance": [(search, "without_noise", lambda _, fit, __: fit)],
    "test of coarse clusters": [(search, "significant_when_coarse", lambda *_: set())],
    "pruning of repeats": [(fitting, "supported_trees", _all_trees)],
    "stages to a given count": [(resolution, "_STAGE", 0)],
    "sharpness in the tree": [(tree, "_SHARPNESS_POWER", 0)],
    "keep few decisive clusters": [(resolution, "_FEW", 1)],
    "keep level clusters": [(resolution, "_LEVEL", math.inf)],
    "keep sharp clusters": [(resolution, "_LEAST_SHARPNESS", math.inf)],
    "elbow": [
        (resolution, "readable_level", lambda _, is_lone: np.arange(len(is_lone)))
    ],
}


@contextmanager
def turned_off(name):
    with ExitStack() as stack:
        for target in SWITCHES.get(name, []):
            stack.enter_context(mock.patch.object(*target))
        yield
