"""The report's sections, in the order that a reader meets them."""

from html import escape
from importlib.resources import files
from itertools import chain, combinations
from typing import Any

import numpy as np

from sktbm._explain.clusters import TableClusters
from sktbm._explain.relations import (
    Partner,
    goes_with,
    lift_matrix,
    strongest_blocks,
    strongest_pairs,
)
from sktbm._explain.report import pictures
from sktbm._explain.report.markup import (
    amount,
    listed,
    note,
    percent,
    ratio,
    table,
    text,
)
from sktbm._explain.report.rows import ROWS_EACH, Unusual, examine, find_timelines
from sktbm._explain.report.wording import Wording, name_bins
from sktbm._table.parts import Table
from sktbm._text import counted, shorten, spell
from sktbm._version import __version__

# These limits keep a page readable, and under 2 MB whatever the model.
_MOST_CLUSTERS = 180
_MOST_COLUMNS = 45
_COLUMNS_IN_A_TITLE = 8
_UNFOLDED_CLUSTERS = 8
_MOST_PATTERNS = 6
_MOST_MAPS = 6
_MOST_REASONS = 8
_CLUSTERS_IN_A_MAP = 30
_LONGEST_VALUE = 80


class Page:
    """Builds the page for a fit and some rows."""

    def __init__(self, clusters: TableClusters, rows: Table) -> None:
        self.clusters, self.layout = clusters, clusters.layout
        self.words = Wording(clusters)
        self.pairs = strongest_pairs(clusters)
        modes = chain(*self.pairs, range(len(clusters.counts)))
        ranked = list(dict.fromkeys(map(self.layout.group_of, modes)))[:_MOST_COLUMNS]
        self.groups = [group for group in self.layout.groups if group in ranked]
        self.most = _MOST_CLUSTERS // min(len(self.words.split) or 1, _MOST_COLUMNS)
        self.timelines = find_timelines(clusters, rows)
        self.findings = examine(clusters, rows, self.timelines, self.most)

    def html(self) -> str:
        """Put the sections together."""
        words, sections = self.words, []
        if has_clusters := len(words.split) > 1:
            sections.append(("The strongest patterns", self._patterns()))
        if self.timelines:
            sections.append(("Activity over time", self._over_time()))
        for group in self.groups:
            sections.append(
                (f"Clusters of {words.column(*group)}", self._column(group))
            )
        if has_clusters:
            sections.append(("What goes with what", self._maps()))
            sections.append(("The most unusual rows", self._unusual()))
        links = "".join(
            f'<a href="#s{at}">{title}</a>' for at, (title, _) in enumerate(sections)
        )
        body = "".join(
            f'<section id="s{at}"><h2>{title}</h2>{content}</section>'
            for at, (title, content) in enumerate(sections)
        )
        title, heading = listed(words.titles), words.column(*range(len(words.titles)))
        if len(words.titles) > _COLUMNS_IN_A_TITLE:
            title = heading = counted(len(words.titles), "column")
        overview = words.overview(self.findings)
        if n_weaker := len(self.layout.groups) - len(self.groups):
            overview += note(f"Left out below: {counted(n_weaker, 'weaker column')}.")
        return (
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width,initial-scale=1">'
            f"<title>Clusters of {escape(title)}</title><style>"
            f"{(files(__package__) / 'style.css').read_text('utf-8')}</style></head>"
            f"<body><header><h1>Clusters of {heading}"
            f"</h1>{overview}<nav>{links}</nav></header>"
            f"<main>{body}</main><footer>"
            "“By chance” means: if each value were as common as it is, but the columns "
            "had nothing to do with each other. Clusters fit the rows that they come "
            f"from somewhat better than new ones. Made with sktbm {__version__}."
            "</footer></body></html>"
        )

    def _patterns(self) -> str:
        words, blocks = self.words, strongest_blocks(self.clusters, 50 * _MOST_PATTERNS)
        shown: list[Any] = []
        is_sparse = self.clusters.is_sparse
        for at, weight, lift in zip(*blocks, strict=True):
            # Blocks with two clusters in common are variants of one pattern; so are
            # pairs with one.
            common = (((at == own[0]) & (at >= 0))[words.split].sum() for own in shown)
            is_new = all(n < 2 - is_sparse for n in common)
            if is_new and lift > 1 and len(shown) < _MOST_PATTERNS:
                shown.append((at, weight, lift))
        rows = [
            [
                *(
                    words.combination({m: at[m]})
                    if is_sparse
                    else f"<small>{words.column(m)}</small> {words.cluster(m, at[m])}"
                    for m in words.split
                    if at[m] >= 0
                ),
                f"{amount(weight)} <small>{words.weight}</small>",
                f"<strong>{ratio(lift)}</strong> <small>chance</small>",
            ]
            for at, weight, lift in shown
        ]
        heads = ["cluster", "with"] if is_sparse else [*map(words.column, words.split)]
        heads += [words.weight, "lift"]
        return note(
            "A cluster is named after its main members, and “+12” means that it has 12 "
            "more. The <em>lift</em> says how many times as often a combination occurs "
            "as it would by chance."
        ) + table("patterns", heads, rows)

    def _over_time(self) -> str:
        charts = (
            f"<h3>All {self.words.weight} by {self.words.column(time)}, in "
            f"{name_bins(line.bins)}</h3>"
            f'<div class="wide {self.words.colour(time)}">'
            + pictures.activity(self.findings.activity[time, time].sum(axis=0), line)
            + "</div>"
            for time, line in self.timelines.items()
        )
        return "".join(charts) + note(
            "Below, each cluster has such a chart of its own, scaled to its own peak."
        )

    def _column(self, group: tuple[int, ...]) -> str:
        words, mode = self.words, group[0]
        count, shares = self.clusters.counts[mode], self.clusters.shares(mode)
        sizes = self.clusters.sizes(mode)
        roles = group[:1] if self.layout.symmetric else group
        partners = {role: goes_with(self.clusters, role) for role in roles}
        rows = []
        for cluster, (_, members, n_others) in enumerate(
            words.described[mode][: self.most]
        ):
            share = shares[cluster]
            more = f" and {n_others:,} more" * bool(n_others)
            rows.append(
                [
                    f"<small>{cluster}</small> {words.cluster(mode, cluster)}",
                    f"{percent(share)} <small>of rows,</small> <small>"
                    f"{counted(sizes[cluster], 'value')}</small><div class='bar'>"
                    f"<i style='width:{share / shares[0]:.0%}'></i></div>",
                    ", ".join(map(text, members)) + more,
                    "".join(
                        self._partners(role, own[cluster], len(roles) > 1)
                        for role, own in partners.items()
                    ),
                    *[self._activity(group, cluster)] * bool(self.timelines),
                ]
            )
        heads = ["cluster", "share and size", "typical members", "goes with"]
        heads += ["activity over time"] * bool(self.timelines)
        kind = f"clusters {words.colour(mode)}"
        content = note(words.introduce(mode))
        content += table(kind, heads, rows[:_UNFOLDED_CLUSTERS])
        if folded := rows[_UNFOLDED_CLUSTERS:]:
            content += (
                f"<details><summary>Show {counted(len(folded), 'more cluster')}"
                f"</summary>{table(kind, heads, folded)}</details>"
            )
        if count > self.most:
            content += note(
                f"Left out: {counted(count - self.most, 'smaller cluster')}, with "
                f"{percent(shares[self.most :].sum())} of the rows."
            )
        return content

    def _partners(self, role: int, partners: list[Partner], name_role: bool) -> str:
        words = self.words
        items = "".join(
            f"<li><strong>{ratio(own.lift)}</strong> "
            f"{words.combination(own.clusters)}</li>"
            for own in partners
        )
        title = f"<small>As {words.column(role)}:</small>" * name_role
        items = items or "<li><small>nothing in particular</small></li>"
        return f"<div>{title}<ul>{items}</ul></div>"

    def _activity(self, group: tuple[int, ...], cluster: int) -> str:
        charts = []
        for time, timeline in self.timelines.items():
            weights = sum(self.findings.activity[time, mode][cluster] for mode in group)
            if len(self.timelines) > 1:
                charts.append(f"<small>{self.words.column(time)}</small>")
            charts.append(pictures.activity(np.asarray(weights), timeline))
        return "".join(charts)

    def _maps(self) -> str:
        words, clusters = self.words, self.clusters
        content = note(
            "Each square is the lift of two clusters: red where they meet more often "
            "than by chance, blue where less. Similar clusters stand side by side, and "
            "the columns that are most closely related come first. A wide map scrolls "
            "sideways."
        )
        for pair in self.pairs[:_MOST_MAPS]:
            lifts, *shown = lift_matrix(clusters, pair, _CLUSTERS_IN_A_MAP)
            rows, columns = (
                [words.described[mode][cluster].name for cluster in own]
                for mode, own in zip(pair, shown, strict=True)
            )
            content += f"<h3>{words.column(*pair)}</h3>"
            content += pictures.heat_map(
                lifts, list(map(words.column, pair)), rows, columns
            )
            if left_out := [
                f"the {counted(n, 'smallest cluster')} of {words.column(mode)}"
                for mode in pair
                if (n := clusters.counts[mode] - _CLUSTERS_IN_A_MAP) > 0
            ]:
                content += note(f"Left out: {listed(left_out)}.")
        pairs = combinations(words.split, 2)
        kind: Any = self.layout.group_of if self.layout.symmetric else int
        n_pairs = len({(kind(first), kind(second)) for first, second in pairs})
        if (n_weaker := n_pairs - _MOST_MAPS) > 0:
            content += note(f"Left out: {counted(n_weaker, 'weaker pair')} of columns.")
        return content

    def _unusual(self) -> str:
        if not self.findings.unusual:
            return note("No row has a combination of clusters that is notably rare.")
        words = self.words
        names = [*map(words.column, range(len(words.titles)))]
        names += [words.weight] * (self.layout.values is not None)
        content = note(
            "These rows join clusters that seldom meet, the rarest first. They may be "
            "mistakes, or just exceptions. Rows are counted from 0."
        )
        by_reason: dict[tuple[str, tuple[int, ...]], list[Unusual]] = {}
        reasons = words.why_unusual(self.findings.unusual)
        for why, unusual in zip(reasons, self.findings.unusual, strict=True):
            by_reason.setdefault(why, []).append(unusual)
        for (reason, modes), blocks in list(by_reason.items())[:_MOST_REASONS]:
            shown = list(range(len(names)))
            if len(words.titles) > _MOST_COLUMNS:
                shown = [*modes[:_MOST_COLUMNS], *shown[len(words.titles) :]]
            heads = ["row", *(names[m] for m in shown)]
            firsts = [row for own in blocks for row in own.rows][:ROWS_EACH]
            rows = [
                [str(at), *(text(shorten(spell(v[m]), _LONGEST_VALUE)) for m in shown)]
                for at, v in firsts
            ]
            content += (
                f'<div class="unusual"><p>{reason}</p>'
                f'<div class="scroll">{table("rows", heads, rows)}</div>'
            )
            if n_more := sum(own.n_rows for own in blocks) - len(rows):
                content += note(f"And at least {counted(n_more, 'more such row')}.")
            content += "</div>"
        return content
