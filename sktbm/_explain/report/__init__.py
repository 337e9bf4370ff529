"""A page that explains a table's clusters, with no script and nothing to load."""

import os
import re
from functools import cache
from html import escape
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._explain.labels import Texts
from sktbm._explain.report import findings, formats, naming, pictures
from sktbm._explain.report.sections import Sections
from sktbm._explain.report.text import as_text
from sktbm._explain.traits import Trait
from sktbm._extras import import_extra
from sktbm._table.parts import Table
from sktbm._text import counted
from sktbm._version import __version__

_FILTERS = [counted, formats.amount, formats.factor, formats.percent, formats.ratio]
_FILTERS += [naming.axis_label, naming.category, naming.name_bins, naming.title]


class Report:
    """A finished page. As the last value of a notebook's cell, it shows itself.

    ``print(report)`` gives its findings as plain text, at most 100 characters wide.
    """

    def __init__(self, html: str, text: str) -> None:
        self._html, self._text = html, text

    def write_html(self, path: str | os.PathLike[str]) -> None:
        """Write the page as one file, replacing any that is there.

        Parameters
        ----------
        path : str or path-like
            The file's name.
        """
        Path(path).expanduser().write_text(self._html, encoding="utf-8")

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return "<Report: print it, call write_html(path), or display it in a notebook>"

    def _repr_html_(self) -> str:
        # A frame keeps the two pages' styles apart; the base keeps links within it.
        page = self._html.replace("<head>", '<head><base href="about:srcdoc">', 1)
        return (
            '<iframe title="Clusters" style="width:100%;height:720px;border:0" '
            f'srcdoc="{escape(page)}"></iframe>'
        )


def make_report(
    clusters: TableClusters,
    table: Table,
    traits: list[Trait],
    texts: Texts,
    is_weighted: bool,
    has_things: bool,
) -> Report:
    """Describe the clusters, and the rows of `table` by them.

    With `has_things`, the user has named the id of the rows, in order to group them.
    """
    jinja2 = import_extra("jinja2", "frames")
    page = Sections(clusters, table, traits, texts, is_weighted, has_things)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__),
        bytecode_cache=_compiled_templates(),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in _FILTERS}
    environment.globals |= {
        "page": page,
        "names": page.names,
        "clusters": clusters,
        "layout": clusters.layout,
        "findings": findings,
        "pictures": pictures,
        "version": __version__,
    }
    # Users' line breaks are spelled out, so these are all the templates' own.
    html = re.sub(
        r" *\n\s*", " ", environment.get_template("page.html").render()
    ).strip()
    top = html[html.index("<h1>") : html.index("<nav>")]
    return Report(html, as_text(top, page))


@cache
def _compiled_templates() -> Any:
    """Keep the templates' code in memory; compiling it outlasts a small report."""
    stored: dict[str, bytes] = {}
    client = SimpleNamespace(get=stored.get, set=stored.__setitem__)
    return import_extra("jinja2", "frames").MemcachedBytecodeCache(client)
