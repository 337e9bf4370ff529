"""What sets each cluster apart in the columns that were not fitted."""

import operator
from collections import Counter
from collections.abc import Hashable, Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import rel_entr

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.traits.chance import excess_and_chance
from sktbm._explain.traits.features import Amounts, Levels, find_features
from sktbm._explain.traits.tallies import Tally, count_meetings, tally
from sktbm._table.parts import Table
from sktbm._table.results import listed
from sktbm._table.vocabulary import share_all

# The chance that a column of noise gets any trait at all.
_FALSE_ALARMS = 0.01
# Less is not worth telling, however sure: in share, and in standard deviations.
_LEAST_SHARE, _LEAST_SHIFT = 0.05, 0.1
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


class _Claims(NamedTuple):
    """The possible traits of the clusters of some `roles`, in one feature."""

    roles: tuple[int, ...]
    feature: int
    # The fields of `Trait` that differ among them; `level` stands for the value.
    found: np.ndarray
    # The other columns that may be behind them.
    rivals: list[int]


def find_traits(clusters: TableClusters, table: Table, is_named: bool) -> list[Trait]:
    """List the traits in the columns of `table` that come after the fitted ones."""
    layout, names = clusters.layout, table.layout.modes
    bins = [own.bins for own in clusters.vocabularies]
    seen, features = find_features(table, bins, is_named)
    seen = share_all(seen, layout)
    if not features or not seen[0].size:
        return []
    labels = [clusters.of_values(own, mode) for mode, own in enumerate(seen)]
    members = {roles: _members(labels[roles[0]]) for roles in layout.roles}
    n_clusters = sum(np.count_nonzero(own.sum(axis=1)) for own in members.values())
    n_tests: Counter[int] = Counter()
    for feature in features:
        n_levels = len(feature.names.keys) + 1 if isinstance(feature, Levels) else 2
        n_tests[feature.place] += max(int(n_clusters), 1) * n_levels
    limits = [_FALSE_ALARMS / n_tests[feature.place] for feature in features]

    tallies, claims = tally(table, seen, features), []
    for at, by_mode in enumerate(tallies):
        if not by_mode[0].n_rows.any():
            continue
        scatters = np.array([own.scatter for own in by_mode])
        for roles, votes in members.items():
            own = reduce(operator.add, (by_mode[mode] for mode in roles))
            found = _candidates(own, votes, features[at])
            if len(found):
                # Each value has one vote, however many rows it has.
                _, chance = _test(own, votes, np.ones(votes.shape[1]), found)
                found = found[chance < limits[at]]
            if len(found):
                is_rival = scatters <= own.scatter + 1e-9 * own.variances.sum()
                rivals = [m for m in np.argsort(scatters).tolist() if (m,) != roles]
                rivals = [m for m in rivals if is_rival[m]][:_MOST_RIVALS]
                claims.append(_Claims(roles, at, found, rivals))

    # Every item that one user bought shows that user's region. So where another column
    # tells more about a feature, and accounts for a trait, its values must vote too.
    pairs = {(m, rival) for own in claims for m in own.roles for rival in own.rivals}
    shifted = [(own + 1).astype(np.int32) for own in labels]
    meetings = count_meetings(table, seen, shifted, sorted(pairs))
    traits: list[Trait] = []
    for roles, at, found, rivals in claims:
        for rival in rivals:
            if len(found):
                own = tallies[at][rival]
                votes = reduce(operator.add, (meetings[m, rival] for m in roles))[1:]
                excess, chance = _test(own, votes, own.n_rows, found)
                is_own = 2 * excess < abs(found["observed"] - found["expected"])
                found = found[is_own | (chance < limits[at])]
        traits += _name(found, roles, features[at], names[features[at].place])
    return _most_telling(traits)


def as_columns(clusters: TableClusters, traits: list[Trait]) -> dict[str, np.ndarray]:
    """Give the columns of a frame with a row per trait."""
    names = clusters.layout.modes
    numbers = list(map(clusters.numbers_of, range(len(names))))
    texts = np.array([own.value or "" for own in traits], dtype=str)
    return {
        "column": listed([names[own.mode] for own in traits]),
        "cluster": np.array(
            [numbers[own.mode][own.cluster] for own in traits], np.intp
        ),
        "by": listed([own.by for own in traits]),
        "value": np.ma.array(texts, mask=texts == ""),
        "observed": np.array([own.observed for own in traits], float),
        "expected": np.array([own.expected for own in traits], float),
    }


def _members(labels: np.ndarray) -> sp.csr_array:
    """Mark the values of each cluster that has several: one would prove nothing."""
    sizes = np.bincount(labels + 1)
    values = np.flatnonzero((labels >= 0) & (sizes[labels + 1] > 1))
    shape = max(len(sizes) - 1, 1), len(labels)
    return sp.csr_array((np.ones(len(values)), (labels[values], values)), shape)


def _candidates(
    own: Tally, members: sp.csr_array, feature: Levels | Amounts
) -> np.ndarray:
    """Find the differences between a cluster's rows and all rows that are notable."""
    sums, n_rows = members @ own.sums, members @ own.n_rows
    if isinstance(feature, Levels):
        clusters, levels = sums.nonzero()
    else:
        clusters = np.flatnonzero(n_rows)
        levels = np.zeros_like(clusters)
    if not len(clusters):
        return clusters
    observed, expected = sums[clusters, levels] / n_rows[clusters], own.means[levels]
    share = n_rows[clusters] / own.n_rows.sum()
    elsewhere = (expected - share * observed) / np.maximum(1 - share, 1e-12)
    if isinstance(feature, Levels):
        strength = rel_entr(observed, expected) + rel_entr(1 - observed, 1 - expected)
        is_notable = observed - expected >= _LEAST_SHARE
    else:
        strength = (observed - expected) ** 2 / (2 * own.variances[0] or np.inf)
        is_notable = 2 * strength >= _LEAST_SHIFT**2
    fields = clusters, levels, observed, expected, elsewhere, strength
    return np.rec.fromarrays(fields, _CANDIDATE)[is_notable]


def _test(
    own: Tally, votes: sp.csr_array, all_votes: np.ndarray, found: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    signs = np.sign(found["observed"] - found["expected"])
    cells = found["cluster"], found["level"]
    return excess_and_chance(own, votes, all_votes, cells, signs)


def _name(
    found: np.ndarray, roles: tuple[int, ...], feature: Levels | Amounts, by: Hashable
) -> Iterator[Trait]:
    for cluster, level, *means, strength in found.tolist():
        value = feature.name(level) if isinstance(feature, Levels) else None
        if isinstance(feature, Amounts):
            means = [mean + feature.origin for mean in means]
        observed, expected, elsewhere = means
        for mode in roles:
            yield Trait(
                mode, cluster, by, value, observed, expected, elsewhere, strength
            )


def _most_telling(traits: list[Trait]) -> list[Trait]:
    """Keep a few for each cluster and column, and each only once."""
    kept: dict[tuple[int, int, Hashable], dict[str | None, Trait]] = {}
    # Rounded, so that the order does not depend on how a table was partitioned.
    ranked = sorted(traits, key=lambda own: (*own[:2], -round(own.strength, 9)))
    for trait in ranked:
        if len(own := kept.setdefault(trait[:3], {})) < _MOST_TRAITS:
            own.setdefault(trait.value, trait)
    return [own for own in ranked if kept[own[:3]].get(own.value) is own]
