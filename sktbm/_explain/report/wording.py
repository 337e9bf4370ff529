"""The report's sentences: what was found, and why a row is unusual."""

import numpy as np

from sktbm._explain.clusters import TableClusters
from sktbm._explain.names import describe
from sktbm._explain.relations import related_pairs, strongest_pairs
from sktbm._explain.report.markup import listed, percent, ratio, text
from sktbm._explain.report.rows import Findings, Unusual
from sktbm._explain.scores import block_lifts, to_lifts
from sktbm._table.bins import Bins
from sktbm._tensor.profiles import locate_cells
from sktbm._text import counted, shorten, spell

_LONGEST_COLUMN = 40
# The colours of columns in the style sheet.
_N_COLOURS = 6
# Below this typical lift, the clusters are called weak.
_WEAK = 1.1
# Many columns multiply up to lifts whose digits tell a reader nothing.
_HUGE = 1e9
_CYCLES = {
    "hour": "hours of the day",
    "weekday": "days of the week",
    "hour_of_week": "hours of the week",
    "month": "months of the year",
}


class Wording:
    """Puts a fit into words, as HTML."""

    def __init__(self, clusters: TableClusters) -> None:
        self.clusters, self.layout = clusters, clusters.layout
        by_group = {g: describe(clusters, g[0]) for g in self.layout.groups}
        modes = range(len(clusters.counts))
        self.described = [by_group[self.layout.group_of(mode)] for mode in modes]
        self.split = [mode for mode in modes if clusters.counts[mode] > 1]
        self.titles = [shorten(spell(c), _LONGEST_COLUMN) for c in self.layout.modes]
        self.weight = "rows"
        if self.layout.values is not None:
            self.weight = text(shorten(spell(self.layout.values), _LONGEST_COLUMN))

    def colour(self, mode: int) -> str:
        """Give the class that colours all that belongs to a column."""
        return f"c{self.layout.groups.index(self.layout.group_of(mode)) % _N_COLOURS}"

    def column(self, *modes: int) -> str:
        """Name some columns."""
        return listed(
            [f'<b class="{self.colour(m)}">{text(self.titles[m])}</b>' for m in modes]
        )

    def cluster(self, mode: int, cluster: int) -> str:
        """Name a cluster, in its column's colour."""
        name = text(self.described[mode][cluster].name)
        return f'<span class="name {self.colour(mode)}">{name}</span>'

    def combination(self, clusters: dict[int, int]) -> str:
        """Name a cluster of each of some columns."""
        pairs = clusters.items()
        return " with ".join(f"{self.column(m)} {self.cluster(m, c)}" for m, c in pairs)

    def values(self, mode: int) -> str:
        """Say how many values a column has, or how it was binned."""
        own = self.clusters.vocabularies[mode]
        if own.bins is None or own.size == 1:
            return counted(own.size, "value")
        return f"{len(own.keys):,} {name_bins(own.bins)}"

    def overview(self, findings: Findings) -> str:
        """Say what was found, how much it explains, and what to beware of."""
        clusters, groups = self.clusters, self.layout.groups
        n_fitted = int(clusters.vocabularies[0].n_rows.sum()) // len(groups[0])
        found = (
            "<p>A <em>cluster</em> is a group of values that behave alike: they appear "
            f"with the same kinds of values in the other columns. In {n_fitted:,} "
            f"rows:</p><ul>{''.join(map(self._found, groups))}</ul>"
        )
        for group in groups:
            if clusters.vocabularies[group[0]].is_nearly_unique:
                found += (
                    f"<p><strong>Take care:</strong> {self.column(*group)} has a new "
                    "value in nearly every row. Such a column can be made to fit "
                    "anything, and so distorts the clusters and the figures here.</p>"
                )
        if len(self.split) > 1 and clusters.found_structure:
            return f"{found}<p>{self._fitted()} {self._followed(findings)}</p>"
        if len(self.split) > 1:
            why = (
                "The clusters below were asked for, but chance alone would give ones "
                "as clear. Read no meaning into them."
            )
        elif sum(asked != 1 for asked in clusters.asked) < 2:
            why = "None was looked for, since the model was limited to one cluster."
        else:
            why = (
                "No groups of values stand out by more than chance, or mere repeats of "
                "the same row, would explain. More rows with distinct combinations, or "
                "fewer columns, may reveal some."
            )
        return f"<p><strong>No structure was found.</strong> {why}</p>{found}"

    def introduce(self, mode: int) -> str:
        """Say how a column's values are divided."""
        count, values = self.clusters.counts[mode], self.values(mode)
        if count > 1:
            return f"{values} in {count:,} clusters, largest first."
        if self.clusters.asked[mode] == 1 or len(self.clusters.labels[mode]) == 1:
            return f"One cluster is all that the model could give its {values}."
        return f"No clear differences were found among its {values}."

    def why_unusual(self, unusual: list[Unusual]) -> list[tuple[str, tuple[int, ...]]]:
        """Name the pair of clusters that makes each block rare, or else all of them."""
        blocks = np.transpose([own.block for own in unusual])
        is_known = blocks < np.array(self.clusters.counts)[:, None]
        # For each block: a lift, its modes, and whether it never occurs.
        rarest: list[tuple[float, tuple[int, ...], bool]] = [(np.inf, (), False)]
        rarest *= len(unusual)
        for pair in related_pairs(self.clusters):
            found = block_lifts(self.clusters.lifts, pair)
            places = locate_cells(blocks[list(pair)], found.coords)
            lifts = np.append(found.lifts, found.smoothing)[places]
            for at in np.flatnonzero(is_known[list(pair)].all(axis=0)):
                rarest[at] = min(rarest[at], (lifts[at], pair, places[at] < 0))
        return [self._reason(u, *own) for u, own in zip(unusual, rarest, strict=True)]

    def _reason(
        self, unusual: Unusual, lift: float, modes: tuple[int, ...], is_new: bool
    ) -> tuple[str, tuple[int, ...]]:
        clusters, block, more = self.clusters, unusual.block, ""
        # A pair is the reason if it accounts for half of the log lift.
        is_partial = 2 * np.log(lift) > unusual.log_lift
        if is_partial and clusters.is_sparse and lift < 1:
            more = ", and is not the only rare pair in these rows"
        elif is_partial:
            lift = float(to_lifts(unusual.log_lift))
            modes = tuple(m for m in self.split if block[m] < clusters.counts[m])
            seen = clusters.lifts["core"]["coords"][list(modes)].T
            is_new = not (seen == [block[mode] for mode in modes]).all(axis=1).any()
        # Smoothing has raised so low a lift, often by far.
        how = f"occurs at most {ratio(max(lift, 1 / _HUGE))} as often as by chance"
        if is_new:
            how = "never occurs in the rows that the clusters come from"
        combination = self.combination({mode: block[mode] for mode in modes})
        return f"{combination} {how}{more}.", modes

    def _found(self, group: tuple[int, ...]) -> str:
        count, subject = self.clusters.counts[group[0]], self.values(group[0])
        outcome = f"<strong>{count:,} clusters</strong>" if count > 1 else "one cluster"
        return f"<li>{self.column(*group)}: {subject} in {outcome}</li>"

    def _fitted(self) -> str:
        modes, where = self.split, ""
        if self.clusters.is_sparse:
            modes = list(strongest_pairs(self.clusters)[0])
            where = f", most of all in {self.column(*modes)}"
        blocks = block_lifts(self.clusters.lifts, modes)
        smoothing = blocks.smoothing
        shares, lifts = blocks.shares[blocks.lifts > 1], blocks.lifts[blocks.lifts > 1]
        by_chance = (shares * (1 - smoothing) / (lifts - smoothing)).sum()
        whole = "those rows" if self.layout.values is None else f"their {self.weight}"
        return (
            f"Some clusters go together more than chance would have it{where}. Their "
            f"combinations hold <strong>{percent(shares.sum())} of {whole}</strong>; "
            f"by chance they would hold {percent(by_chance)}."
        )

    def _followed(self, findings: Findings) -> str:
        """Say how well the report's own rows, which may be later ones, follow them."""
        n_rows, n_unseen, weight, log_lift = findings.totals
        rows = f"the {counted(int(n_rows), 'row')} examined for this page"
        if abs(log_lift) <= 1e-9 * weight:
            return f"The clusters can tell nothing about {rows}."
        lift = float(to_lifts(log_lift / weight))
        factor = f"{lift:,.{1 + (lift < 2)}f}" if lift < _HUGE else f"over {_HUGE:,.0f}"
        sentence = (
            f"Among {rows}, they make a typical one <strong>"
            f"{factor} times as likely</strong> as chance does"
        )
        if lift < 1:
            sentence += ", so <strong>these rows do not follow the clusters</strong>"
        elif lift < _WEAK:
            sentence += ", so they explain only a little"
        if n_unseen:
            sentence += (
                f". {percent(n_unseen / n_rows)} of these rows have a value that is "
                "new to the model, and are judged by their other columns"
            )
        return f"{sentence}."


def name_bins(bins: Bins) -> str:
    """Say what the bins are, in the plural."""
    if bins.kind != "times":
        return "ranges"
    return _CYCLES.get(bins.rule, f"periods of {bins.rule}") + " (UTC)" * bins.shows_utc
