"""Names for clusters, from their most typical members."""

from collections import Counter
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._table.vocabulary import Vocabulary
from sktbm._text import shorten

_MEMBERS_LISTED = 5
_LONGEST_MEMBER = 60
_LONGEST_NAME = 40


class Member(NamedTuple):
    """A value, or a stretch of `size` neighbouring bins."""

    text: str
    size: int
    weight: float


class Description(NamedTuple):
    """A cluster's name, its top members, and how many values those leave out."""

    name: str
    members: list[str]
    n_others: int


def describe(clusters: TableClusters, mode: int) -> list[Description]:
    """Describe each cluster of a column, under names that all differ."""
    vocabulary, labels = clusters.vocabularies[mode], clusters.labels[mode]
    weights = (
        vocabulary.weights[: len(labels)]
        * clusters.model.clusterings[mode].probabilities
    )
    find = _heaviest if vocabulary.bins is None else _stretches
    described = []
    for members, size in zip(
        find(vocabulary, labels, weights), clusters.sizes(mode).tolist(), strict=True
    ):
        members = sorted(members, key=lambda own: -own.weight)[:_MEMBERS_LISTED]
        is_short = sum(len(own.text) for own in members[:2]) <= _LONGEST_NAME
        named = members[: 1 + is_short]
        # A stretch is our own text, and would lose its sense if it were cut.
        longest = _LONGEST_MEMBER if vocabulary.bins else _LONGEST_NAME
        name = ", ".join(shorten(own.text, longest) for own in named)
        if n_unnamed := size - sum(own.size for own in named):
            name += f" +{n_unnamed:,}"
        texts = [shorten(own.text, _LONGEST_MEMBER) for own in members]
        described.append(Description(name, texts, size - sum(m.size for m in members)))
    uses = Counter(own.name for own in described)
    return [
        own if uses[own.name] == 1 else own._replace(name=f"{own.name} #{number}")
        for number, own in zip(clusters.numbers_of(mode), described, strict=True)
    ]


def _heaviest(
    vocabulary: Vocabulary, labels: np.ndarray, weights: np.ndarray
) -> list[list[Member]]:
    order = np.lexsort((-weights, labels))
    return [
        [Member(vocabulary.name(at), 1, weights[at]) for at in own[:_MEMBERS_LISTED]]
        for own in np.split(order, np.cumsum(np.bincount(labels))[:-1])
    ]


def _stretches(
    vocabulary: Vocabulary, labels: np.ndarray, weights: np.ndarray
) -> list[list[Member]]:
    """Join neighbouring bins, as in "Mon–Fri 06:00–09:00"."""
    bins, keys = vocabulary.bins, vocabulary.keys.tolist()
    assert bins is not None
    members: list[list[Member]] = [[] for _ in range(labels.max() + 1)]
    if len(keys) < len(labels):
        members[labels[-1]].append(Member(vocabulary.name(len(keys)), 1, weights[-1]))
    labels, weights = labels[: len(keys)], weights[: len(keys)]
    if bins.period != 7 * 24:
        starts = np.flatnonzero(np.diff(labels, prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(keys)], strict=True):
            text = bins.name(keys[start], keys[stop - 1])
            weight = weights[start:stop].sum()
            members[labels[start]].append(Member(text, stop - start, weight))
        return members
    for cluster in np.unique(labels):
        # An hour that never occurs may lie within any stretch.
        week = np.zeros((7, 24))
        week.flat[keys] = np.where(labels == cluster, weights + 1e-300, -np.inf)
        while (week > 0).any() and len(members[cluster]) < _MEMBERS_LISTED:
            days, hours = _heaviest_box(week)
            box = week[days, hours]
            first, last = (
                24 * days.start + hours.start,
                24 * days.stop + hours.stop - 25,
            )
            size = int(np.count_nonzero(box))
            members[cluster].append(Member(bins.name(first, last), size, box.sum()))
            box[:] = -np.inf
    return members


def _heaviest_box(week: np.ndarray) -> tuple[slice, slice]:
    """Find the days and hours with the greatest sum, and no empty edge."""
    boxes = []
    for first, last in combinations_with_replacement(range(7), 2):
        sums = week[first : last + 1].sum(axis=0)
        runs = np.cumsum(sums < 0)
        totals = np.bincount(runs, np.maximum(sums, 0))
        hours = np.flatnonzero((runs == totals.argmax()) & (sums > 0))
        if len(hours):
            box = slice(first, last + 1), slice(int(hours[0]), int(hours[-1]) + 1)
            boxes.append((totals.max(), first - last, box))
    return max(boxes, key=lambda own: own[:2])[2]
