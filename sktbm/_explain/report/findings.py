"""The facts that the report leads with."""

from itertools import starmap

from sktbm._algorithms.fitted.lifts import to_lifts
from sktbm._explain.report.sections import Cluster, Sections
from sktbm._table.bins import Bins

_MOST_CLEAREST, _MOST_OF_A_COLUMN = 3, 3
# Below this typical lift, the clusters are called weak.
WEAK = 1.1


def clearest(sections: Sections) -> list[Cluster]:
    """Choose a few clusters that explain much, and that each tell something new."""

    def clarity(cluster: Cluster) -> tuple[bool, bool, bool, float]:
        partner = cluster.favourite[1]
        gain = partner.gain if partner and len(partner.clusters) == 1 else 0
        trait, names = cluster.lead, sections.names
        gain = cluster.share * trait.strength if trait else gain
        is_headed = (cluster.mode, cluster.at) in names.headings
        is_headed |= cluster.at in sections.clusters.names_of(cluster.mode)
        if (
            not trait
            and partner
            and any(starmap(names.is_gap, partner.clusters.items()))
        ):
            gain = 0
        # The traits of bins tend to repeat their name, as "hour 8" does.
        is_plain = sections.clusters.vocabularies[cluster.mode].bins is None
        return (
            is_headed,
            is_plain and bool(trait),
            cluster.size > 1,
            round(gain, 9),
        )

    chosen: list[Cluster] = []
    told: set[object] = set()
    found = [cluster for column in sections.columns for cluster in column.by_share]
    found = [
        cluster
        for cluster in found
        if not sections.names.is_gap(cluster.mode, cluster.at)
    ]
    # Where several columns have traits, none may take nearly all the places.
    most = _MOST_OF_A_COLUMN - (
        len({cluster.mode for cluster in found if cluster.lead}) > 1
    )
    for cluster in sorted(found, key=clarity, reverse=True):
        partners = partner.clusters if (partner := cluster.favourite[1]) else {}
        # Without a trait, a cluster that was named as a partner would only repeat that.
        news = cluster.lead[2:4] if cluster.lead else (cluster.mode, cluster.at)
        has_room = sum(c.mode == cluster.mode for c in chosen) < most
        if has_room and news not in told and (cluster.lead or partners):
            chosen.append(cluster)
            groups = map(sections.layout.group_of, partners)
            told |= {news, *zip(map(min, groups), partners.values(), strict=True)}
    return chosen[:_MOST_CLEAREST]


def close_pairs(sections: Sections) -> list[tuple[int, int]]:
    """Give the pair of columns that go together most, and the next unless weak."""
    lifts = sections.clusters.lifts
    return sections.pairs[:1] + [
        pair
        for pair in sections.pairs[1:2]
        if to_lifts(lifts.of_blocks(pair).gains.sum()) >= WEAK
    ]


def typical_lift(sections: Sections) -> float | None:
    """Give the lift of the report's own rows, unless the clusters tell nothing."""
    *_, weight, log_lift = sections.findings.totals
    return float(to_lifts(log_lift / weight)) if abs(log_lift) > 1e-9 * weight else None


def undivided(sections: Sections) -> list[tuple[list[int], str]]:
    """List the columns with one cluster, by "evidence" or by a "limit"."""
    clusters = sections.clusters
    found: dict[str, list[int]] = {}
    for mode, count in enumerate(clusters.counts):
        if count == 1:
            is_limited = clusters.asked[mode] == 1 or len(clusters.labels[mode]) == 1
            found.setdefault("limit" if is_limited else "evidence", []).append(mode)
    return [(modes, why) for why, modes in found.items()]


def nearly_unique(sections: Sections) -> list[int]:
    """List the columns that are like the ids of rows."""
    vocabularies = sections.clusters.vocabularies
    return [mode for mode, values in enumerate(vocabularies) if values.is_nearly_unique]


def binned_times(sections: Sections) -> list[tuple[int, Bins]]:
    """List the columns of times with their bins, which decide what can be seen."""
    vocabularies = enumerate(sections.clusters.vocabularies)
    return [(m, v.bins) for m, v in vocabularies if v.bins and v.bins.kind == "times"]
