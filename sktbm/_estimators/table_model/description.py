"""The methods that put a table's clusters into words, and join them into fewer."""

from collections import Counter
from collections.abc import Hashable
from copy import deepcopy
from typing import Any, Self

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._checks import is_sequence
from sktbm._estimators.table_model.checks import check_cut
from sktbm._estimators.table_model.input import TableEstimator, as_table
from sktbm._explain import traits
from sktbm._explain.labels import check_labels, read_labels
from sktbm._explain.report import Report, make_report
from sktbm._table.backends import column_names
from sktbm._table.containers import as_frame
from sktbm._table.layout import Layout, check_column
from sktbm._table.parts import Table
from sktbm._table.results import make_frame

_NO_TREES = (
    "This model was stored by a release that kept no trees above the clusters, which "
    "linkage_ and cut need. Refit it."
)


class TableDescription(TableEstimator):
    """Describes the fitted clusters by the rows of a table."""

    n_clusters: Any
    n_clusters_: dict[Any, int]

    def describe(self, frame: Any, by: Any = None) -> Any:
        """Say what sets each cluster apart in columns that were not fitted.

        A trait must hold across a cluster's values, beyond chance: a thousand rows of
        one user are one witness.

        Parameters
        ----------
        frame : data frame or array-like of shape (n_rows, n_features)
            Any rows with the model's `columns`. Each counts 1, whatever its weight.
        by : list of column names, default=None
            The columns to look in. By default, all that were not fitted, but for those
            that cannot describe anything, such as lists and the ids of rows.

        Returns
        -------
        data frame
            A row per trait, by cluster and with the most telling first; at most three
            for a cluster and a column of `by`. It has

            - ``column`` and ``cluster``, as in `summary`;
            - ``by`` and ``value``: a category or a bin of time, as text;
            - ``observed`` and ``expected``: its share of the cluster's rows, and of all
              rows.

            For more than 24 different numbers, ``value`` is null, and the last two are
            the means of the finite ones. Durations count in seconds.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from scipy.linalg import block_diag
        >>> from sktbm import TableBlockModel
        >>> pairs = np.argwhere(block_diag(np.ones((15, 12)), np.ones((12, 12))))
        >>> orders = pd.DataFrame(pairs, columns=["guest", "drink"])
        >>> orders["town"] = np.where(orders["guest"] < 15, "Oulu", "Pori")
        >>> model = TableBlockModel(["guest", "drink"], n_clusters=2, random_state=0)
        >>> model.fit(orders).describe(orders).head(1)
          column  cluster    by value  observed  expected
        0  guest        0  town  Oulu       1.0  0.555556
        """
        clusters, table, frame = self._open(frame, weighted=False)
        found = _find_traits(clusters, frame, table.layout, "all" if by is None else by)
        return make_frame(traits.as_columns(clusters, found), self._library)

    def report(self, frame: Any, *, by: Any = None, labels: Any = None) -> Report:
        """Describe the clusters on a page for readers who know nothing of the model.

        Parameters
        ----------
        frame : data frame or array-like of shape (n_rows, n_features)
            The rows whose traits and activity in time are shown, with the most unusual
            ones: the training table, or a later one.
        by : list of column names or "all", default=None
            Where to look for traits, as in `describe`. A cluster is then headed by one
            that nearly all its rows have and few others do. By default, no column that
            was not fitted appears.
        labels : dict, default=None
            Shows the values of a fitted column by another's text, as with
            ``{"product_id": "product_name"}``. A value takes the first text that it has
            in `frame`, and without one stays as it is.

        Returns
        -------
        report
            It displays in a notebook, and ``print`` gives its findings as plain text.
            Its ``write_html(path)`` writes one file, which loads nothing else.

        Examples
        --------
        >>> from sktbm import TableBlockModel
        >>> rows = [{"guest": n // 9, "drink": n % 18} for n in range(180)]
        >>> model = TableBlockModel(n_clusters=2, random_state=0).fit(rows)
        >>> print(model.report(rows))  # doctest: +ELLIPSIS
        Clusters of guest and drink
        ...
          - guest: 20 values in 2 clusters
        ...
        """
        clusters, table, frame = self._open(frame)
        sources = check_labels(labels, clusters, column_names(frame))
        found = [] if by is None else _find_traits(clusters, frame, table.layout, by)
        texts = {}
        if sources:
            with_texts = _widened(frame, table.layout, [*sources.values()])
            texts = read_labels(clusters, with_texts, list(sources))
        return make_report(clusters, table, found, texts)

    @property
    def linkage_(self) -> dict[Any, np.ndarray | None]:
        """The tree above each column's clusters, as a SciPy linkage matrix."""
        clusters = self._clusters()
        if not clusters.model.has_trees:
            raise AttributeError(_NO_TREES)
        pairs = zip(clusters.layout.modes, clusters.model.clusterings, strict=True)
        return {column: deepcopy(found.linkage) for column, found in pairs}

    def cut(self, n_clusters: Any) -> Self:
        """Join the most similar clusters, to get a model with fewer. It needs no data.

        Parameters
        ----------
        n_clusters : int or dict
            The most clusters in every column, or their number in some columns, where
            the others stay as they are. Shared columns are cut together, and a column
            that keeps each value apart stays so.

        Returns
        -------
        TableBlockModel
            A new fitted model. Each of its clusters is a union of this one's, and they
            are numbered anew by falling share.

        Examples
        --------
        >>> import numpy as np
        >>> from sktbm import TableBlockModel
        >>> pairs = np.argwhere(np.kron(np.eye(3), np.ones((8, 8))))
        >>> model = TableBlockModel(n_clusters=3, random_state=0).fit(pairs)
        >>> model.cut({0: 2}).n_clusters_
        {0: 2, 1: 3}
        """
        clusters = self._clusters()
        if not clusters.model.has_trees:
            raise ValueError(_NO_TREES)
        counts = check_cut(n_clusters, clusters)
        state = clusters.cut(counts).state()
        # The memo puts the new state in place of the old, which is thus not copied.
        model = deepcopy(self, {id(self._state): state})
        model.n_clusters_ = dict(zip(clusters.layout.modes, counts, strict=True))
        model.n_clusters = {
            column: None if clusters.asked[mode] is None else counts[mode]
            for mode, column in enumerate(clusters.layout.modes)
        }
        return model

    def _open(
        self, frame: Any, weighted: bool = True
    ) -> tuple[TableClusters, Table, Any]:
        """Do as `_read`, and give the frame with all its columns too."""
        frame = as_frame(frame)
        return *self._read(frame, weighted), as_table(frame)


def _find_traits(
    clusters: TableClusters, frame: Any, layout: Layout, by: Any
) -> list[traits.Trait]:
    names = column_names(frame)
    if is_all := isinstance(by, str) and by == "all":
        fitted = {*layout.modes, clusters.layout.values, layout.values}
        by = [c for c, n in Counter(names).items() if n == 1 and c not in fitted]
    elif not is_sequence(by):
        raise TypeError(f'by must be "all", or a list of columns such as [{by!r}].')
    for column in by:
        check_column(column, names, "by")
        if column in layout.modes:
            raise ValueError(
                f"by names {column!r}, which the clusters were fitted on. Leave it "
                "out: summary and members say how they go with it."
            )
    table = _widened(frame, layout, list(dict.fromkeys(by)))
    return traits.find_traits(clusters, table, is_named=not is_all)


def _widened(frame: Any, layout: Layout, columns: list[Hashable]) -> Table:
    """Read further `columns` after the fitted ones."""
    modes = (*layout.modes, *columns)
    groups = (*layout.groups, *((at,) for at in range(len(layout.modes), len(modes))))
    return Table(frame, Layout(modes, None, groups, False))
