"""The report as plain text for a terminal."""

import re
import textwrap
from html import unescape

from sktbm._explain.report.formats import amount, percent, ratio
from sktbm._explain.report.naming import say, title
from sktbm._explain.report.sections import Cluster, Section, Sections
from sktbm._text import counted, shorten

_WIDTH = 100
_NAME_WIDTH = 40
# With the findings above them, these fill about two screens.
_MOST_CLUSTERS, _MOST_COLUMNS = 24, 5
_KEY = 'Each cluster with its share of {}; "2×" means twice as often as by chance.'


def as_text(top: str, sections: Sections) -> str:
    """Put the HTML of the page's `top` above a line for each large cluster."""
    # Users' text is escaped, so these are our own tags. Quotes stand in for colour.
    top = re.sub(r'<span class="name[^>]*>(.*?)</span>', r'"\1"', top)
    # A terminal has no room for what the page folds away, but for the counts.
    top = re.sub(r'<p class="definition">.*?</p>', "", top)
    lines = []
    for tag, block in re.findall(r"<(h1|p|li)\b[^>]*>(.*?)</\1>", top):
        words = " ".join(unescape(re.sub("<[^>]*>", "", block)).split())
        first, rest = ("  - ", "    ") if tag == "li" else ("", "")
        lines += [""] * (tag == "p")
        lines += textwrap.wrap(
            words,
            _WIDTH,
            initial_indent=first,
            subsequent_indent=rest,
            break_on_hyphens=False,
        )
    shown = [
        part
        for part in sections.columns
        if part.group in sections.ranked[:_MOST_COLUMNS]
    ]
    rows = (
        "the original and the current rows" if sections.has_other_rows else "the rows"
    )
    lines += ["", *textwrap.wrap(_KEY.format(rows), _WIDTH)] * bool(shown)
    for section in shown:
        lines += ["", *_table(section, _MOST_CLUSTERS // len(shown), sections)]
    if n_left := len(sections.columns) - len(shown):
        lines += ["", f"The page has the clusters of {counted(n_left, 'more column')}."]
    cut = (line if len(line) <= _WIDTH else line[: _WIDTH - 1] + "…" for line in lines)
    return "\n".join(map(str.rstrip, cut))


def _table(section: Section, most: int, page: Sections) -> list[str]:
    rows, mode, names = section.by_share[:most], section.group[0], page.names
    count = names.clusters.counts[mode]
    head = " and ".join(names.titles[m] for m in section.group)
    which = f"the {len(rows)} largest of " * (len(rows) < count)
    called = [shorten(names.listed(mode, row.at), _NAME_WIDTH) for row in rows]
    width = max(map(len, called))
    lines = [f"{head}: {which}{counted(count, 'cluster')}"]
    for row, name in zip(rows, called, strict=True):
        number, share = f"#{row.number}", f"{percent(row.share):>5}"
        share += f" → {percent(row.share_now):>5}" * page.has_other_rows
        lines.append(f"{number:>4} {share}  {name:{width}}  {_remark(row, page)}")
    return lines


def _remark(cluster: Cluster, page: Sections) -> str:
    """Give the one thing that best adds to a cluster's name."""
    names = page.names
    if (cluster.mode, cluster.at) in names.headings:
        return names.described[cluster.mode][cluster.at].name
    if trait := cluster.lead:
        observed, overall = trait.observed, trait.expected
        if trait.value is not None:
            share = f"{percent(observed)} {say(trait)}"
            return f"{share} ({page.overall(trait)}: {percent(overall)})"
        mean = f"average {title(trait.by)} {amount(observed, overall)}"
        return f"{mean} ({page.overall(trait)}: {amount(overall, observed)})"
    if (partner := cluster.favourite[1]) is None:
        return ""
    others = [
        f"{names.titles[mode]} in this same cluster"
        if cluster.is_itself(partner, names.layout)
        else f'{names.titles[mode]} "{names.cluster(mode, at)}"'
        for mode, at in partner.clusters.items()
    ]
    return f"{ratio(partner.lift)} with {' & '.join(others)}"
