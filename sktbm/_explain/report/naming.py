"""What the report calls columns and clusters, as plain text."""

from collections import Counter, defaultdict

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.labels import Texts
from sktbm._explain.names import describe
from sktbm._explain.traits import Trait
from sktbm._table.bins import Bins
from sktbm._text import counted, shorten, spell

_LONGEST_COLUMN = 40
# The colours of columns in the style sheet.
_N_COLOURS = 6
# A heading is true of this share of a cluster's rows, and at most that of the others.
_NEARLY_ALL, _FEW = 0.85, 0.25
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
        # By a group's first mode and cluster, the most telling first, and each once.
        found: dict[tuple[int, int], dict[object, Trait]] = defaultdict(dict)
        for own in sorted(traits, key=lambda own: -round(own.strength, 9)):
            first = self.layout.group_of(own.mode)[0]
            found[first, own.cluster].setdefault((own.by, own.value), own)
        self.traits = {key: list(own.values()) for key, own in found.items()}
        # Bins, such as "daily 08:00–09:00", already say what a cluster is.
        self.headings = {
            (mode, cluster): say(fitting[0])
            for (mode, cluster), traits in self.traits.items()
            if clusters.vocabularies[mode].bins is None
            and (fitting := list(filter(_can_head, traits)))
        }
        self._uses = Counter((mode, own) for (mode, _), own in self.headings.items())
        by_group = {
            group: describe(clusters, group[0], texts.get(group[0]))
            for group in self.layout.groups
        }
        self.described = [
            by_group[self.layout.group_of(m)] for m in range(len(self.titles))
        ]

    def colour(self, mode: int) -> str:
        """Give the class that colours all that belongs to a column."""
        return f"c{self.layout.groups.index(self.layout.group_of(mode)) % _N_COLOURS}"

    def cluster(self, mode: int, cluster: int) -> str:
        """Name a cluster by its heading or else its members, apart from all others."""
        first = self.layout.group_of(mode)[0]
        if (heading := self.headings.get((first, cluster))) is None:
            return self.described[mode][cluster].name
        number = self.clusters.numbers_of(mode)[cluster]
        return heading + f" #{number}" * (self._uses[first, heading] > 1)

    def values(self, mode: int) -> str:
        """Say how many values a column has, or how it was binned."""
        vocabulary = self.clusters.vocabularies[mode]
        if vocabulary.bins is None or vocabulary.size == 1:
            return counted(vocabulary.size, "value")
        return f"{len(vocabulary.keys):,} {name_bins(vocabulary.bins)}"


def title(column: object) -> str:
    """Write a column's name."""
    return shorten(spell(column), _LONGEST_COLUMN)


def say(trait: Trait) -> str:
    """Write a trait's column and its category, as in "carrier UA"."""
    return f"{title(trait.by)} {title(trait.value)}"


def name_bins(bins: Bins) -> str:
    """Say what the bins are, in the plural."""
    if bins.kind != "times":
        return "ranges"
    count, unit = bins.rule[:1], bins.rule[1:]
    plain = {"h": "hours", "d": "days", "w": "weeks", "mo": "months", "y": "years"}
    name = plain.get(unit) if count == "1" else _CYCLES.get(bins.rule)
    return (name or f"periods of {bins.rule}") + " (UTC)" * bins.shows_utc


def _can_head(trait: Trait) -> bool:
    is_share = trait.value is not None
    return is_share and trait.observed >= _NEARLY_ALL and trait.elsewhere <= _FEW
