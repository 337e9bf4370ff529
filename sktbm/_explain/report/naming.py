"""What the report calls columns and clusters, as plain text."""

import math
import re
from collections import defaultdict
from itertools import starmap

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.labels import Texts
from sktbm._explain.names import Description, describe, told_apart
from sktbm._explain.relations import Partner, goes_with
from sktbm._explain.traits import Trait
from sktbm._table.bins import Bins
from sktbm._text import MISSING, counted, shorten, spell

_LONGEST_COLUMN, _LONGEST_LABEL, _LONGEST_CATEGORIES = 40, 44, 80
# The colours of columns in the style sheet.
_N_COLOURS = 6
# A heading is true of this share of a cluster's rows, and at most that of the others.
_NEARLY_ALL, _FEW = 0.85, 0.25
# Ids say so little that even this lift is a better name. A code is "7" or "store 7".
_FAINT_LIFT = 1.01
_CODE = re.compile(r"(\S+ )?\S*\d\S*")
# What says nothing without its column: numbers, their ranges, flags and single letters.
_WORDS = re.compile(r"[^\W\d_]{2}|[^\x00-\u2e7f]")
_EMPTY_WORDS = re.compile(
    r"(?i)\b(to|or|under|over|less|more|true|false|yes|no|missing|other)\b"
)
_CYCLES = {
    "hour": "hours of the day",
    "weekday": "days of the week",
    "hour_of_week": "hours of the week",
    "month": "months of the year",
}


class Names:
    """The lists have an item per column, and those an item per cluster."""

    def __init__(
        self, clusters: TableClusters, traits: list[Trait], texts: Texts
    ) -> None:
        self.clusters, self.layout = clusters, clusters.layout
        self.titles = list(map(title, self.layout.modes))
        self.weight = (
            "rows" if self.layout.values is None else title(self.layout.values)
        )
        # By a group's first mode and cluster, each once. The most telling come first,
        # but a gap is last: after a join, it mostly tells what the other table lacks.
        found: dict[tuple[int, int], dict[object, Trait]] = defaultdict(dict)
        for entry in sorted(
            traits, key=lambda trait: (trait.is_gap, -round(trait.strength, 9))
        ):
            first = self.layout.group_of(entry.mode)[0]
            found[first, entry.cluster].setdefault((entry.by, entry.value), entry)
        self.traits = {key: list(by_value.values()) for key, by_value in found.items()}
        given = {group[0]: clusters.names_of(group[0]) for group in self.layout.groups}
        # Bins, such as "daily 08:00–09:00", already say what a cluster is.
        self.headings = {
            (mode, cluster): say(fitting[0])
            for (mode, cluster), traits in self.traits.items()
            if clusters.vocabularies[mode].bins is None
            and cluster not in given[mode]
            and (fitting := list(filter(_can_head, traits)))
        }
        for key in self.traits.keys() - self.headings.keys():
            self.traits[key] = _pooled(self.traits[key])
        self.n_listed = {
            trait.mode: trait.n_listed for trait in traits if trait.n_listed
        }
        self.described: dict[int, list[Description]] = {}
        self.plain: dict[int, list[str]] = {}
        # The clusters whose names are mere ids.
        self._of_ids: set[tuple[int, int]] = set()
        for mode, *others in self.layout.groups:
            described = describe(clusters, mode, texts.get(mode))
            listed = list(enumerate(described))
            names = [self.headings.get((mode, at), group.name) for at, group in listed]
            names = told_apart(names, clusters, mode)
            self.described |= dict.fromkeys([mode, *others], described)
            self.plain |= dict.fromkeys([mode, *others], names)
            if clusters.vocabularies[mode].bins is None and _are_ids(described):
                self._of_ids |= {
                    (member, at)
                    for member in (mode, *others)
                    for at, group in listed
                    if group.n_others
                    and not group.is_range
                    and at not in given[mode]
                    and (mode, at) not in self.headings
                }
        self.has_given_names = any(given.values())
        self._partners: dict[int, list[list[Partner]]] = {}

    def colour(self, mode: int) -> str:
        """Give the class that colours all that belongs to a column."""
        return f"c{self.layout.groups.index(self.layout.group_of(mode)) % _N_COLOURS}"

    def partners(self, mode: int) -> list[list[Partner]]:
        """List what each cluster goes with; ids have little else, however faint."""
        if mode not in self._partners:
            found = self._partners[mode] = goes_with(self.clusters, mode)
            lonely = [
                at
                for member, at in self._of_ids
                if member == mode
                and all(len(partner.clusters) > 1 for partner in found[at])
            ]
            faint = goes_with(self.clusters, mode, _FAINT_LIFT) if lonely else []
            for at in lonely:
                found[at] += [
                    partner for partner in faint[at] if len(partner.clusters) == 1
                ][:2]
        return self._partners[mode]

    def cluster(self, mode: int, cluster: int) -> str:
        """Name a cluster apart from all others; one of ids, by what it goes with."""
        if group := self.group(mode, cluster):
            return f"{group} #{self.clusters.numbers_of(mode)[cluster]}"
        return self.plain[mode][cluster]

    def alone(self, mode: int, cluster: int) -> str:
        """Name a cluster where its column is not named beside it."""
        if self.group(mode, cluster):
            return self.cluster(mode, cluster)
        return self.with_column(mode, cluster, self.plain[mode][cluster])

    def listed(self, mode: int, cluster: int) -> str:
        """Name a cluster by its members, in the list of its column's clusters."""
        name = self.plain[mode][cluster]
        return (
            name
            if (mode, cluster) in self._of_ids
            else self.with_column(mode, cluster, name)
        )

    def with_column(self, mode: int, cluster: int, name: str) -> str:
        """Put the column before a name of ours that has no words, such as "6–7"."""
        first = self.layout.group_of(mode)[0]
        is_given = cluster in self.clusters.names_of(first)
        if is_given or _WORDS.search(_EMPTY_WORDS.sub("", name)):
            return name
        return f"{self.titles[first]} {name}"

    def group(self, mode: int, cluster: int) -> str | None:
        """Call a cluster of ids after a partner or a trait, whichever says more."""
        if (mode, cluster) not in self._of_ids:
            return None
        first = self.layout.group_of(mode)[0]
        name, lift = self._after_partner(first, cluster)
        for trait in self.traits.get((first, cluster), ()):
            is_share = trait.value is not None and not trait.is_gap
            if is_share and trait.observed > lift * trait.expected:
                return f"“more often {say(trait)}” group"
        return name

    def _after_partner(self, mode: int, cluster: int) -> tuple[str | None, float]:
        """Take the most distinctive partner that has words, and give its lift too."""
        listed = self.partners(mode)[cluster]
        for partner in sorted(
            listed, key=lambda partner: -partner.gain * math.log(partner.lift)
        ):
            (other, at), *more = partner.clusters.items()
            if not (more or (other, at) in self._of_ids or self.is_gap(other, at)):
                word, about = self.plain[other][at], self.described[other][at]
                is_ours = word == about.name and at not in self.clusters.names_of(other)
                if is_ours and not about.is_range:
                    word = about.prefix + next(m for m in about.members if m != MISSING)
                return f"“{self.with_column(other, at, word)}” group", partner.lift
        return None, 1

    def groups(self, mode: int) -> list[str | None]:
        """Do the same for each cluster of a column."""
        return [self.group(mode, at) for at in range(len(self.plain[mode]))]

    def is_gap(self, mode: int, cluster: int) -> bool:
        """Tell whether a cluster has only the missing value."""
        return self.described[mode][cluster].members == [MISSING]

    @property
    def has_groups(self) -> bool:
        """Whether any cluster of ids is named after what it goes with."""
        return any(starmap(self.group, self._of_ids))

    @property
    def has_mixed(self) -> bool:
        """Whether any cluster is shown under a name that covers little of it."""
        return any(
            group.prefix and name.startswith(group.prefix)
            for mode, described in self.described.items()
            for group, name in zip(described, self.plain[mode], strict=True)
        )

    def values(self, mode: int) -> str:
        """Say how many values a column has, or how it was binned."""
        vocabulary = self.clusters.vocabularies[mode]
        if vocabulary.bins is None or vocabulary.size == 1:
            return counted(vocabulary.size, "value")
        return f"{len(vocabulary.keys):,} {name_bins(vocabulary.bins)}"


def title(column: object) -> str:
    """Write a column's name."""
    return shorten(spell(column), _LONGEST_COLUMN)


def axis_label(name: str) -> str:
    """Keep the first words of a name that fit on an axis."""
    if len(name) <= _LONGEST_LABEL:
        return name
    end = name.rfind(" ", 0, _LONGEST_LABEL)
    return f"{name[:end].rstrip(',')}…" if end > 3 else shorten(name, _LONGEST_LABEL)


def say(trait: Trait) -> str:
    """Write a trait's column and its category, as in "carrier UA"."""
    return f"{title(trait.by)} {category(trait)}"


def category(trait: Trait) -> str:
    """Write a trait's category, or its few."""
    return shorten(spell(trait.value), _LONGEST_CATEGORIES)


def name_bins(bins: Bins) -> str:
    """Say what the bins are, in the plural."""
    if bins.kind != "times":
        return "ranges"
    count, unit = bins.rule[:1], bins.rule[1:]
    plain = {"h": "hours", "d": "days", "w": "weeks", "mo": "months", "y": "years"}
    name = plain.get(unit) if count == "1" else _CYCLES.get(bins.rule)
    return (name or f"periods of {bins.rule}") + " (UTC)" * bins.shows_utc


def _pooled(traits: list[Trait]) -> list[Trait]:
    """Add up the categories of one column, as in "income 100K or 150K"."""
    by_feature: dict[object, list[Trait]] = defaultdict(list)
    for trait in traits:
        by_feature[trait.mode, trait.by, trait.feature, trait.is_gap].append(trait)
    pooled = []
    for first, *others in by_feature.values():
        both = [first, *others]
        *values, last = sorted(str(trait.value) for trait in both)
        sums = {
            field: sum(getattr(trait, field) for trait in both)
            for field in ("observed", "expected", "elsewhere", "strength")
        }
        value = f"{', '.join(values)} or {last}" if others else first.value
        pooled.append(first._replace(value=value, **sums))
    return sorted(pooled, key=lambda trait: (trait.is_gap, -round(trait.strength, 9)))


def _are_ids(described: list[Description]) -> bool:
    """Tell whether nearly all of a column's top members are numbers or codes."""
    members = [text for group in described for text in group.members]
    return 5 * sum(bool(_CODE.fullmatch(text)) for text in members) >= 4 * len(members)


def _can_head(trait: Trait) -> bool:
    is_share = trait.value is not None and not trait.is_gap
    return is_share and trait.observed >= _NEARLY_ALL and trait.elsewhere <= _FEW
