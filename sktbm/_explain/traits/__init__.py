"""What sets each cluster apart in the columns that were not fitted."""

import operator
import warnings
from collections import Counter
from collections.abc import Hashable, Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import rel_entr

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.traits.features import Amounts, Levels, find_features
from sktbm._explain.traits.tallies import Tally, count_meetings, tally
from sktbm._explain.traits.witnesses import Rival, keep_sure
from sktbm._table.parts import Table
from sktbm._table.results import listed
from sktbm._table.vocabulary import share
from sktbm._text import MISSING

# The chance that a column of noise gets any trait at all.
_FALSE_ALARMS = 0.01
# Less is not worth telling, however sure. A share must rise by half, or within these
# bounds, and a mean must move by so many standard deviations.
_LEAST_SHARES, _LEAST_SHIFT = (0.025, 0.05), 0.1
_MOST_TRAITS = 3
_MOST_RIVALS = 3
_CANDIDATE = np.dtype(
    [(name, np.intp) for name in ("cluster", "level")]
    + [(name, float) for name in ("observed", "expected", "elsewhere", "strength")]
)


class Trait(NamedTuple):
    """A category's share, or with no `value` a mean, in a cluster and in all rows."""

    mode: int
    cluster: int
    by: Hashable
    value: str | None
    observed: float
    expected: float
    # The same in the rows outside the cluster.
    elsewhere: float
    # The divergence of the cluster's rows from all rows, in nats.
    strength: float
    # One reading of `by`; its categories exclude each other.
    feature: int
    # If its rows are those of a lookup table: how many of the model's values that has.
    n_listed: int = 0

    @property
    def is_gap(self) -> bool:
        """Whether it only says that the column is often empty."""
        return self.value == MISSING


class _Claims(NamedTuple):
    """The possible traits of the clusters of some `roles`, in one feature."""

    roles: tuple[int, ...]
    feature: int
    # The fields of `Trait` that differ among them; `level` stands for the value.
    found: np.ndarray
    # The other columns that tell most about the feature.
    rivals: list[int]


def find_traits(
    clusters: TableClusters, table: Table, modes: list[int], is_named: bool
) -> list[Trait]:
    """List the traits in the columns of `table` that come after those of `modes`."""
    names, fitted = table.layout.modes, [clusters.vocabularies[m] for m in modes]
    seen, features = find_features(table, [seen.bins for seen in fitted], is_named)
    # From here on, a mode goes by its place in the table.
    subjects = [
        roles
        for role in clusters.layout.roles
        if (roles := tuple(at for at, mode in enumerate(modes) if mode in role))
    ]
    for roles in subjects:
        shared = share([seen[at] for at in roles], table.layout.names(roles))
        seen = [shared if at in roles else values for at, values in enumerate(seen)]
    labels = list(map(clusters.of_values, seen, modes))
    if not features or not seen[0].weights.any():
        return []
    if len(modes) < len(clusters.labels) and max(map(np.max, labels)) < 0:
        warnings.warn(
            f"None of the values of {names[0]!r}, such as {seen[0].name(0)}, is one "
            f"that fit saw, such as {fitted[0].name(0)}, so there is nothing to "
            "describe. Write the key as in the training table.",
            stacklevel=4,
        )
    # Counts stand for their rows. An amount has any unit, so a typical one counts 1.
    totals = seen[0].weights
    unit = 1.0 if (totals % 1 == 0).all() else totals.sum() / seen[0].n_rows.sum()
    members = {r: _members(labels[r[0]], seen[r[0]].weights) for r in subjects}
    n_clusters = sum(
        np.count_nonzero(matrix.sum(axis=1)) for matrix in members.values()
    )

    tallies, claims = tally(table, seen, unit, features), []
    n_tests: Counter[int] = Counter()
    for at, (feature, by_mode) in enumerate(zip(features, tallies, strict=True)):
        n_levels = np.count_nonzero(by_mode[0].squares)
        n_tests[feature.place] += int(n_clusters) * max(int(n_levels), 2)
        if not by_mode[0].n_rows.any():
            continue
        ranked = np.argsort([of_mode.scatters.sum() for of_mode in by_mode]).tolist()
        for roles, votes in members.items():
            pooled = reduce(operator.add, (by_mode[mode] for mode in roles))
            if len(found := _candidates(pooled, votes, feature)):
                rivals = [mode for mode in ranked if (mode,) != roles][:_MOST_RIVALS]
                claims.append(_Claims(roles, at, found, rivals))

    pairs = {
        (m, rival) for claim in claims for m in claim.roles for rival in claim.rivals
    }
    shifted = [(of_values + 1).astype(np.int32) for of_values in labels]
    meetings = count_meetings(table, seen, unit, shifted, sorted(pairs))
    traits: list[Trait] = []
    for roles, at, found, rivals in claims:
        pooled = reduce(operator.add, (tallies[at][mode] for mode in roles))
        others = [
            Rival(
                tallies[at][rival],
                reduce(operator.add, (meetings[mode, rival] for mode in roles)),
                is_itself=rival in roles,
            )
            for rival in rivals
        ]
        limit = _FALSE_ALARMS / n_tests[features[at].place]
        found = keep_sure(
            found, pooled, labels[roles[0]], members[roles], others, limit
        )
        described = [modes[mode] for mode in roles]
        traits += _name(found, described, at, features[at], names[features[at].place])
    return _most_telling(traits)


def as_columns(clusters: TableClusters, traits: list[Trait]) -> dict[str, np.ndarray]:
    """Give the columns of a frame with a row per trait."""
    names = clusters.layout.modes
    numbers = list(map(clusters.numbers_of, range(len(names))))
    texts = np.array([trait.value or "" for trait in traits], dtype=str)
    return {
        "column": listed([names[trait.mode] for trait in traits]),
        "cluster": np.array(
            [numbers[trait.mode][trait.cluster] for trait in traits], np.intp
        ),
        "by": listed([trait.by for trait in traits]),
        "value": np.ma.array(texts, mask=texts == ""),
        "observed": np.array([trait.observed for trait in traits], float),
        "expected": np.array([trait.expected for trait in traits], float),
    }


def _members(labels: np.ndarray, weights: np.ndarray) -> sp.csr_array:
    """Mark the values of each cluster that has several: one would prove nothing."""
    sizes = np.bincount(labels + 1, weights[: len(labels)] > 0)
    values = np.flatnonzero((labels >= 0) & (sizes[labels + 1] > 1))
    shape = max(len(sizes) - 1, 1), len(labels)
    return sp.csr_array((np.ones(len(values)), (labels[values], values)), shape)


def _candidates(
    tally: Tally, members: sp.csr_array, feature: Levels | Amounts
) -> np.ndarray:
    """Find the differences between a cluster's rows and all rows that are notable."""
    sums, n_rows = members @ tally.sums, members @ tally.n_rows
    if isinstance(feature, Levels):
        clusters, levels = sums.nonzero()
    else:
        clusters = np.flatnonzero(n_rows)
        levels = np.zeros_like(clusters)
    if not len(clusters):
        return clusters
    observed, expected = sums[clusters, levels] / n_rows[clusters], tally.means[levels]
    if isinstance(feature, Levels):
        strength = rel_entr(observed, expected) + rel_entr(
            np.maximum(1 - observed, 0), np.maximum(1 - expected, 1e-300)
        )
        is_notable = observed - expected >= np.clip(expected / 2, *_LEAST_SHARES)
    else:
        signs = np.sign(observed - expected)
        strength = (observed - expected) ** 2 / (2 * tally.variances[0] or np.inf)
        observed = (members @ tally.shown)[clusters, levels] / n_rows[clusters]
        expected = np.full(len(clusters), tally.shown.sum() / tally.n_rows.sum())
        is_notable = (2 * strength >= _LEAST_SHIFT**2) & (
            signs * (observed - expected) > 0
        )
    inside = n_rows[clusters] / tally.n_rows.sum()
    elsewhere = (expected - inside * observed) / np.maximum(1 - inside, 1e-12)
    fields = clusters, levels, observed, expected, elsewhere, strength
    return np.rec.fromarrays(fields, _CANDIDATE)[is_notable]


def _name(
    found: np.ndarray,
    roles: list[int],
    at: int,
    feature: Levels | Amounts,
    by: Hashable,
) -> Iterator[Trait]:
    for cluster, level, *means, strength in found.tolist():
        value = feature.name(level) if isinstance(feature, Levels) else None
        if isinstance(feature, Amounts):
            means = [mean + feature.origin for mean in means]
        observed, expected, elsewhere = means
        for mode in roles:
            yield Trait(
                mode, cluster, by, value, observed, expected, elsewhere, strength, at
            )


def _most_telling(traits: list[Trait]) -> list[Trait]:
    """Keep a few for each cluster and column, and each only once."""
    kept: dict[tuple[int, int, Hashable], dict[str | None, Trait]] = {}
    # Rounded, so that the order does not depend on how a table was partitioned.
    ranked = sorted(traits, key=lambda trait: (*trait[:2], -round(trait.strength, 9)))
    for trait in ranked:
        if len(of_column := kept.setdefault(trait[:3], {})) < _MOST_TRAITS:
            of_column.setdefault(trait.value, trait)
    return [trait for trait in ranked if kept[trait[:3]].get(trait.value) is trait]
