"""Go on from earlier clusters, and add only those that are notable."""

from typing import NamedTuple

import numpy as np

from sktbm._algorithms.block_model.evidence import reassessed
from sktbm._algorithms.block_model.merges import (
    compatible,
    mean_masses,
    merged,
    rate_merges,
)
from sktbm._algorithms.block_model.partition import Fit, Group, Labels, relabelled
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.resolution import split_prices
from sktbm._algorithms.block_model.search import Search
from sktbm._algorithms.block_model.significance import without_noise
from sktbm._algorithms.block_model.tree import Tree, merge_tree, split_entropies

# Known indices split off only for this many times the usual price, or the splits that
# the last fit just refused would come in by chance.
_MARGIN = 2


class Earlier(NamedTuple):
    """The labels of an earlier fit, with -1 for a new index.

    They are `is_settled` if that fit was asked for the same numbers of clusters.
    """

    labels: Labels
    is_settled: bool


def go_on(search: Search, earlier: Earlier) -> tuple[Fit, bool]:
    """Search from earlier labels, and tell whether that has settled the counts."""
    problem, groups = search.problem, search.problem.groups
    known = [earlier.labels[group.modes[0]] for group in groups]
    # The new indices of a group start in a cluster of their own.
    fit = search.improve("warm start", problem.labels([own + 1 for own in known]))
    fit = search.settle(fit)
    if not search.significant:
        return search.run(), False
    wants_more = any(g.n_clusters == "finest" or fit.count(g) < g.given for g in groups)
    if wants_more or not earlier.is_settled:
        return without_noise(problem, search.grow(fit), search.significant), False

    trees = {group: merge_tree(problem, fit, group) for group in groups}
    for group, own in zip(groups, known, strict=True):
        is_new = ~_heirs(own, fit.labels[group.modes[0]])
        fit = _absorb(problem, fit, group, is_new, trees[group], margin=1)[0]
    splits, n_idle = [search.by_profiles, search.by_embeddings], 0
    while n_idle < len(splits):
        trial = search.improve("split", splits[0](fit), fit)
        labels = _notable(problem, fit, trial, trees)
        fit, n_idle = problem.restrict(fit), n_idle + 1
        splits.reverse()
        if labels is not fit.labels:
            before = sum(map(fit.count, groups))
            fit = search.settle(search.improve("new clusters", labels, fit))
            n_idle *= sum(map(fit.count, groups)) <= before
    return without_noise(problem, fit, search.significant), True


def _notable(
    problem: Problem, fit: Fit, trial: Fit, trees: dict[Group, Tree]
) -> Labels:
    """Add the notable clusters of a finer `trial`, and leave all other indices be."""
    labels = fit.labels
    for group in problem.groups:
        if not group.given:
            own = labels[group.modes[0]]
            is_new = ~_heirs(own, trial.labels[group.modes[0]])
            trial, is_new = _absorb(
                problem, trial, group, is_new, trees[group], _MARGIN
            )
            if is_new.any():
                finer = trial.labels[group.modes[0]]
                own = np.where(is_new[finer], own.max() + 1 + finer, own)
                labels = relabelled(labels, group, own)
    return labels


def _heirs(earlier: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Mark the clusters that hold the most members of some earlier cluster."""
    count, is_known = labels.max() + 1, earlier >= 0
    cells, sizes = np.unique((earlier * count + labels)[is_known], return_counts=True)
    sources, targets = np.divmod(cells[np.argsort(-sizes, kind="stable")], count)
    return np.isin(range(count), targets[np.unique(sources, return_index=True)[1]])


def _absorb(
    problem: Problem,
    fit: Fit,
    group: Group,
    is_new: np.ndarray,
    tree: Tree,
    margin: float,
) -> tuple[Fit, np.ndarray]:
    """Merge away the new clusters that the count has no room for; mark those left."""
    if not is_new.any():
        return fit, is_new
    while is_new.any() and (n_spare := len(is_new) - max(group.given, 1)) > 0:
        pairs, by_core, savings = rate_merges(problem, fit, group)
        has_lone = (fit.sizes(group)[pairs] == 1).any(axis=1)
        entropies = split_entropies(fit, group, pairs)
        prices = margin * split_prices(tree, entropies, has_lone)
        losses = by_core.sum(axis=0)
        sure = by_core[: len(by_core) - problem.has_joint(group)].sum(axis=0)
        is_weak = (losses < prices) | (sure < savings) | bool(group.given)
        is_due = is_new[pairs].any(axis=1) & is_weak
        if not is_due.any():
            break
        pairs = pairs[is_due]
        pairs = pairs[
            compatible(pairs, losses[is_due], mean_masses(fit, group))[:n_spare]
        ]
        np.logical_and.at(is_new, pairs[:, 0], is_new[pairs[:, 1]])
        fit, is_new = merged(fit, group, pairs), np.delete(is_new, pairs[:, 1])
    return reassessed(fit), is_new
