"""What each section of the report shows. The templates say it."""

from itertools import chain, combinations, starmap
from typing import Any, NamedTuple

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.changes import census, find_changes
from sktbm._explain.changes.change import Change
from sktbm._explain.labels import Texts
from sktbm._explain.relations import (
    Partner,
    lift_matrix,
    strongest_blocks,
    strongest_pair_blocks,
    strongest_pairs,
)
from sktbm._explain.report import pictures
from sktbm._explain.report.naming import Names
from sktbm._explain.report.rows import examine, find_timelines
from sktbm._explain.report.unusual import group_unusual
from sktbm._explain.traits import Trait
from sktbm._table.layout import Layout
from sktbm._table.parts import Table

# These limits keep a page readable, and under 2 MB whatever the model.
_MOST_CLUSTERS = 180
_MOST_COLUMNS = 45
_UNFOLDED_CLUSTERS = 12
_MOST_TRAITS = 3
_LONGEST_COMBINATION = 4
_MOST_PATTERNS = 6
# A pattern is listed if it explains this share of what the first does.
_FAINTEST_PATTERN = 0.02
_MOST_MAPS = 6
_CLUSTERS_IN_A_MAP = 30
_CLUSTERS_IN_THE_MOSAIC = 12


class Cluster(NamedTuple):
    """All that is told of one cluster; `partners` go by role, `activity` by time."""

    mode: int
    at: int
    number: int
    # Of the training rows, and of the report's own.
    share: float
    share_now: float
    size: int
    traits: list[Trait]
    partners: dict[int, list[Partner]]
    activity: dict[int, np.ndarray]

    @property
    def lead(self) -> Trait | None:
        """The most telling trait, unless all are gaps."""
        return next((trait for trait in self.traits if not trait.is_gap), None)

    @property
    def favourite(self) -> tuple[int, Partner | None]:
        """The role and the partner that explain most."""
        pairs = [
            (r, partner) for r, listed in self.partners.items() for partner in listed
        ]
        return max(pairs, key=lambda entry: entry[1].gain, default=(self.mode, None))

    def is_itself(self, partner: Partner, layout: Layout) -> bool:
        """Tell whether a partner is this cluster, in another of its shared columns."""
        return any(partner.clusters == {m: self.at} for m in layout.group_of(self.mode))


class Section(NamedTuple):
    """The largest clusters of a group of columns, with similar ones side by side."""

    group: tuple[int, ...]
    clusters: list[Cluster]

    @property
    def by_share(self) -> list[Cluster]:
        """The same, the largest first."""
        return sorted(self.clusters, key=lambda cluster: (-cluster.share, cluster.at))


class Sections:
    """The contents of a report on a fit and some rows."""

    def __init__(
        self,
        clusters: TableClusters,
        rows: Table,
        traits: list[Trait],
        texts: Texts,
        is_weighted: bool,
        has_things: bool,
    ) -> None:
        self.has_things = has_things
        self.clusters, self.layout, counts = clusters, clusters.layout, clusters.counts
        self.names = Names(clusters, traits, texts)
        self.is_weighted = is_weighted and self.layout.values is not None
        self.split = [mode for mode, count in enumerate(counts) if count > 1]
        # Shared columns appear once, in the role that tells most.
        by_kind: dict[Any, tuple[int, int]] = {}
        for pair in strongest_pairs(clusters):
            by_kind.setdefault(self._kind(pair), pair)
        self.pairs = list(by_kind.values())
        ranked = dict.fromkeys(
            map(self.layout.group_of, chain(*self.pairs, self.split))
        )
        self.ranked = list(ranked)
        groups = sorted(self.ranked[:_MOST_COLUMNS])
        self.n_weaker_columns = len(ranked) - len(groups)
        most = _MOST_CLUSTERS // min(len(self.split) or 1, _MOST_COLUMNS)
        shown = [clusters.largest(mode, most) for mode in range(len(counts))]
        self.timelines = find_timelines(clusters, rows)
        self.findings = examine(clusters, rows, self.timelines, shown, texts)
        self.texts, self.now = texts, census.of_counts(clusters, self.findings.counts)
        before = census.of_training(clusters)
        self.has_other_rows = not census.is_training(clusters, self.now, before)
        self.changes: list[Change] | None = None if before is None else []
        if before and self.has_other_rows and self.now.n_rows:
            self.changes = find_changes(clusters, before, self.now)
        self.columns = [self._section(group, shown[group[0]]) for group in groups]

    def counted_in(self, trait: Trait) -> str:
        """Say what a trait's figures count."""
        if trait.n_listed:
            return "listed members"
        return self.names.weight if self.is_weighted else "rows"

    def overall(self, trait: Trait) -> str:
        """Say what a trait's cluster is compared with."""
        if trait.n_listed:
            return "all listed"
        return f"all {'current ' * self.has_other_rows}{self.counted_in(trait)}"

    def tables(self, section: Section) -> list[tuple[list[Cluster], str]]:
        """Part the largest clusters from those to fold away, each with their tree."""
        # A fold for just a few would hide more than it saves.
        is_long = len(section.clusters) > 1.5 * _UNFOLDED_CLUSTERS
        folded = {
            cluster.at for cluster in section.by_share[_UNFOLDED_CLUSTERS:] if is_long
        }
        linkage = self.clusters.model.clusterings[section.group[0]].linkage
        tables = []
        for is_folded in False, True:
            if rows := [c for c in section.clusters if (c.at in folded) == is_folded]:
                tables.append(
                    (rows, pictures.tree(linkage, [cluster.at for cluster in rows]))
                )
        return tables

    @property
    def shows_pairs(self) -> bool:
        """Whether whole combinations would be too long to read, or too rare to tell."""
        return self.clusters.lifts.is_sparse or len(self.split) > _LONGEST_COMBINATION

    def mosaic(self) -> pictures.Mosaic:
        """Give the picture of the most closely related columns."""
        first, second = self.pairs[0]
        # Names are easier to read down the side, so the longer list goes there.
        counts = self.clusters.counts
        pair = (first, second) if counts[first] >= counts[second] else (second, first)
        lifts, *shown = lift_matrix(self.clusters, pair, _CLUSTERS_IN_THE_MOSAIC)
        shares = [
            self.clusters.shares(m)[at] for m, at in zip(pair, shown, strict=True)
        ]
        return pictures.mosaic(pair, lifts, shown, shares)

    def patterns(self) -> list[tuple[dict[int, int], float, float]]:
        """List the blocks that explain most, with their weights and lifts."""
        shown: list[tuple[dict[int, int], float, float]] = []
        strongest = strongest_pair_blocks if self.shows_pairs else strongest_blocks
        blocks = strongest(self.clusters, 50 * _MOST_PATTERNS)
        gains = blocks[1] * np.log(blocks[2])
        is_notable = gains > _FAINTEST_PATTERN * gains.max(initial=0)
        for at, weight, lift in zip(
            *(field[is_notable] for field in blocks), strict=True
        ):
            block = {mode: int(at[mode]) for mode in self.split if at[mode] >= 0}
            # Blocks with two clusters in common are variants of one pattern; so are
            # pairs with one.
            common = (len(block.items() & pattern[0].items()) for pattern in shown)
            is_new = max(common, default=0) < (1 if self.shows_pairs else 2)
            if is_new and len(shown) < _MOST_PATTERNS:
                shown.append((block, weight, lift))
        return shown

    def maps(self) -> list[tuple[tuple[int, int], pictures.HeatMap]]:
        """Give a map of lifts for each of the most closely related pairs of columns."""
        pairs = self.pairs[:_MOST_MAPS]
        lifts = (lift_matrix(self.clusters, pair, _CLUSTERS_IN_A_MAP) for pair in pairs)
        return list(zip(pairs, starmap(pictures.heat_map, lifts), strict=True))

    @property
    def n_weaker_pairs(self) -> int:
        """The number of pairs of columns that have no map."""
        kinds = set(map(self._kind, combinations(self.split, 2)))
        return max(len(kinds) - _MOST_MAPS, 0)

    def unusual(self) -> list[Any]:
        """Give the most unusual rows by their reasons."""
        return group_unusual(self.clusters, self.findings.unusual, _MOST_COLUMNS)

    def values_behind(self, change: Change) -> str:
        """Name the values of a change, by their labels if the model knows them."""
        texts = self.texts.get(change.mode)
        known = self.clusters.vocabularies[change.mode]
        if texts and change.vocabulary is not known:
            indices = known.find(change.vocabulary, "", warn=False).tolist()
            texts = {at: texts[i] for at, i in enumerate(indices) if i in texts}
        return change.values(texts)

    def _kind(self, modes: Any) -> tuple[tuple[int, ...], ...]:
        return tuple(sorted(map(self.layout.group_of, modes)))

    def _section(self, group: tuple[int, ...], shown: np.ndarray) -> Section:
        clusters, mode = self.clusters, group[0]
        numbers, shares = clusters.numbers_of(mode), clusters.shares(mode)
        sizes, n_rows = clusters.sizes(mode), self.now.of_group(group)
        shares_now = np.bincount(clusters.labels[mode], n_rows) / (self.now.n_rows or 1)
        roles = group[:1] if self.layout.symmetric else group
        partners = {role: self.names.partners(role) for role in roles}
        activity = {
            time: np.sum([self.findings.activity[time, m] for m in group], axis=0)
            for time in self.timelines
        }
        found = [
            Cluster(
                mode,
                at,
                numbers[at],
                shares[at],
                shares_now[at],
                sizes[at],
                self.names.traits.get((mode, at), [])[:_MOST_TRAITS],
                self._by_role({role: listed[at] for role, listed in partners.items()}),
                {time: weights[place] for time, weights in activity.items()},
            )
            for place, at in enumerate(shown.tolist())
        ]
        return Section(group, found)

    def _by_role(self, partners: dict[int, list[Partner]]) -> dict[int, list[Partner]]:
        """Keep what can be read, and say nothing twice for shared columns."""
        kept: dict[int, dict[Any, Partner]] = {role: {} for role in partners}
        for role, listed in partners.items():
            for partner in sorted(listed, key=lambda partner: -partner.gain):
                if len(partner.clusters) <= _LONGEST_COMBINATION:
                    key = self._kind(partner.clusters), *partner.clusters.values()
                    kept[role].setdefault(key, partner)
        are_alike = len(set(map(frozenset, kept.values()))) == 1
        return {
            role: sorted(kept[role].values(), key=lambda partner: -partner.lift)
            for role in list(kept)[: 1 if are_alike else None]
        }
