"""A page that explains a table's clusters, with no script and nothing to load."""

import os
from html import escape
from pathlib import Path

from sktbm._explain.clusters import TableClusters
from sktbm._explain.report.page import Page
from sktbm._table.parts import Table


class Report:
    """A finished page. As the last value of a notebook's cell, it shows itself."""

    def __init__(self, html: str) -> None:
        self._html = html

    def write_html(self, path: str | os.PathLike[str]) -> None:
        """Write the page as one file, replacing any that is there.

        Parameters
        ----------
        path : str or path-like
            The file's name.
        """
        Path(path).expanduser().write_text(self._html, encoding="utf-8")

    def __repr__(self) -> str:
        return "<Report: call write_html(path), or display it in a notebook>"

    def _repr_html_(self) -> str:
        # A frame keeps the two pages' styles apart; the base keeps links within it.
        page = self._html.replace("<head>", '<head><base href="about:srcdoc">', 1)
        return (
            '<iframe title="Clusters" style="width:100%;height:720px;border:0" '
            f'srcdoc="{escape(page)}"></iframe>'
        )


def make_report(clusters: TableClusters, table: Table) -> Report:
    """Describe the clusters, and the rows of `table` by them."""
    return Report(Page(clusters, table).html())
