"""Names for clusters, from their most typical members."""

from collections import Counter
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._table.index import hash_objects
from sktbm._table.vocabulary import Vocabulary
from sktbm._text import MISSING, shorten, spell

_MEMBERS_LISTED = 5
_LONGEST_MEMBER = 60
_LONGEST_NAME = 40
# Kinds of things that make up less of a cluster than this do not say what it is.
_LEAST_NAMED = 0.1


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
    # What comes before the members in the name.
    prefix: str
    is_range: bool


def describe(
    clusters: TableClusters, mode: int, texts: dict[int, Any] | None = None
) -> list[Description]:
    """Describe each cluster of a column, under names that all differ."""
    vocabulary, labels = clusters.vocabularies[mode], clusters.labels[mode]
    weights = vocabulary.weights[: len(labels)]
    weights = weights * clusters.model.clusterings[mode].probabilities
    described = describe_groups(vocabulary, labels, weights, texts)
    names = told_apart([group.name for group in described], clusters, mode)
    return [
        group._replace(name=name) for group, name in zip(described, names, strict=True)
    ]


def told_apart(names: list[str], clusters: TableClusters, mode: int) -> list[str]:
    """Put a user's names in place of ours, and number ours where two are the same."""
    given = {at: spell(name) for at, name in clusters.names_of(mode).items()}
    names = [given.get(at, name) for at, name in enumerate(names)]
    numbers = clusters.numbers_of(mode).tolist()
    # A name with its number may again be another's.
    while (uses := Counter(names)) and (
        clashing := [
            at for at, n in enumerate(names) if uses[n] > 1 and at not in given
        ]
    ):
        for at in clashing:
            names[at] += f" #{numbers[at]}"
    return names


def describe_groups(
    vocabulary: Vocabulary,
    labels: np.ndarray,
    weights: np.ndarray,
    texts: dict[int, Any] | None = None,
) -> list[Description]:
    """Describe groups of values by their members' `texts`; the label -1 is in none."""
    if vocabulary.bins:
        found = _stretches(vocabulary, labels, weights)
    elif texts:
        found = _telling(vocabulary, labels, weights, texts)
    else:
        found = _heaviest(vocabulary, labels, weights)
    described, sizes = [], np.bincount(labels + 1)[1:].tolist()
    ranges = {} if texts else _ranges(vocabulary, labels)
    for group, (members, size) in enumerate(zip(found, sizes, strict=True)):
        members = sorted(members, key=lambda member: -member.weight)[:_MEMBERS_LISTED]
        # A gap says nothing of what the other members are.
        named = [member for member in members if member.text != MISSING] or members
        is_short = sum(len(member.text) for member in named[:2]) <= _LONGEST_NAME
        named = named[: 1 + is_short]
        # A stretch is our own text, and would lose its sense if it were cut.
        longest = _LONGEST_MEMBER if vocabulary.bins else _LONGEST_NAME
        n_listed = sum(member.size for member in members)
        is_mixed = bool(texts) and 2 * len(members) < n_listed < _LEAST_NAMED * size
        prefix = "mixed: " * is_mixed
        name = prefix + ", ".join(shorten(member.text, longest) for member in named)
        name += _more(size - sum(member.size for member in named))
        shown = [shorten(member.text, _LONGEST_MEMBER) for member in members]
        name = ranges.get(group, name)
        described.append(
            Description(name, shown, size - n_listed, prefix, group in ranges)
        )
    return described


def list_values(
    vocabulary: Vocabulary,
    indices: np.ndarray,
    weights: np.ndarray,
    texts: dict[int, Any] | None = None,
) -> str:
    """Name the heaviest of some values, and count the others."""
    labels, of_all = np.full(vocabulary.size, -1), np.zeros(vocabulary.size)
    labels[indices], of_all[indices] = 0, weights
    (found,) = describe_groups(vocabulary, labels, of_all, texts)
    return ", ".join(found.members) + _more(found.n_others)


def _ranges(vocabulary: Vocabulary, labels: np.ndarray) -> dict[int, str]:
    """Name the groups of whole numbers that have no other group's value among them."""
    keys, ranges = vocabulary.keys, {}
    if (
        vocabulary.bins
        or keys.dtype.kind not in "iuf"
        or (keys != np.floor(keys)).any()
    ):
        return {}
    of_keys = labels[: len(keys)]
    starts = np.flatnonzero(np.diff(of_keys, prepend=-2, append=-2)).tolist()
    n_runs = np.bincount(of_keys[starts[:-1]] + 1)
    for start, stop in pairwise(starts):
        group = int(of_keys[start])
        has_missing = len(labels) > len(keys) and labels[-1] == group
        # Two numbers are as soon listed, unless they follow each other.
        is_long = stop - start > 2 or keys[stop - 1] - keys[start] == 1
        if group >= 0 and n_runs[group + 1] == 1 and (is_long or has_missing):
            ends = dict.fromkeys(map(vocabulary.name, (start, stop - 1)))
            name = (" to " if keys[start] < 0 else "–").join(ends)
            ranges[group] = f"{name} or {MISSING}" if has_missing else name
    return ranges


def _more(count: int) -> str:
    return f" +{count:,}" if count else ""


def _leaders(labels: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """List the heaviest few in each group."""
    order = np.flatnonzero(labels >= 0)
    order = order[np.lexsort((-weights[order], labels[order]))]
    sizes = np.bincount(labels[order])
    return [
        order[start : start + min(size, _MEMBERS_LISTED)]
        for start, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True)
    ]


def _heaviest(
    vocabulary: Vocabulary, labels: np.ndarray, weights: np.ndarray
) -> list[list[Member]]:
    return [
        [Member(vocabulary.name(at), 1, weights[at]) for at in leaders]
        for leaders in _leaders(labels, weights)
    ]


def _telling(
    vocabulary: Vocabulary,
    labels: np.ndarray,
    weights: np.ndarray,
    texts: dict[int, Any],
) -> list[list[Member]]:
    """Find the texts that set each group apart, since many values may have one.

    A best seller that every group has is none of them. Where all texts differ, they
    are just the heaviest.
    """
    shown = [
        spell(texts[at]) if at in texts else vocabulary.name(at)
        for at in range(len(labels))
    ]
    words, codes = hash_objects(shown)
    cells, places = np.unique((labels + 1) * len(words) + codes, return_inverse=True)
    groups, codes = np.divmod(cells, len(words))
    # Roots, so that one best seller does not speak for all that have its text.
    sums, sizes = np.bincount(places, np.sqrt(weights)) + 1e-300, np.bincount(places)
    inside = sums / np.bincount(codes, sums)[codes]
    lifts = np.maximum(inside * sums.sum() / np.bincount(groups, sums)[groups], 1)
    # The Poisson deviance from chance, times the share of the text that is inside.
    scores = sums * (inside * (np.log(lifts) - 1 + 1 / lifts) + 1e-9)
    if len(words) < len(labels):
        # Among kinds of things, a bare id says nothing.
        scores *= np.bincount(places, [at in texts for at in range(len(labels))]) > 0
    return [
        [Member(words[codes[at]], int(sizes[at]), scores[at]) for at in leaders]
        for leaders in _leaders(groups - 1, scores)
    ]


def _stretches(
    vocabulary: Vocabulary, labels: np.ndarray, weights: np.ndarray
) -> list[list[Member]]:
    """Join neighbouring bins, as in "Mon–Fri 06:00–09:00"."""
    bins, keys = vocabulary.bins, vocabulary.keys.tolist()
    assert bins is not None
    members: list[list[Member]] = [[] for _ in range(labels.max() + 1)]
    if len(keys) < len(labels) and labels[-1] >= 0:
        members[labels[-1]].append(Member(vocabulary.name(len(keys)), 1, weights[-1]))
    labels, weights = labels[: len(keys)], weights[: len(keys)]
    if bins.period != 7 * 24:
        starts = np.flatnonzero(np.diff(labels, prepend=-2, append=-2)).tolist()
        for start, stop in pairwise(starts):
            if labels[start] >= 0:
                text = bins.name(keys[start], keys[stop - 1])
                weight = weights[start:stop].sum()
                members[labels[start]].append(Member(text, stop - start, weight))
        return members
    for cluster in np.unique(labels[labels >= 0]):
        # An hour that never occurs may lie within any stretch.
        week = np.zeros((7, 24))
        week.flat[keys] = np.where(labels == cluster, weights + 1e-300, -np.inf)
        while (week > 0).any() and len(members[cluster]) < _MEMBERS_LISTED:
            days, hours = _heaviest_box(week)
            box = week[days, hours]
            first = 24 * days.start + hours.start
            last = 24 * days.stop + hours.stop - 25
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
    return max(boxes, key=lambda box: box[:2])[2]
