"""The methods that put a table's clusters into words."""

from typing import Any

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._checks import check_option
from sktbm._estimators.table_model import sources
from sktbm._estimators.table_model.input import TableEstimator, as_table
from sktbm._estimators.table_model.sources import Source
from sktbm._explain import traits
from sktbm._explain.report import Report, make_report
from sktbm._table.backends import column_names, is_frame
from sktbm._table.containers import as_frame
from sktbm._table.layout import check_column
from sktbm._table.results import make_frame


class TableDescription(TableEstimator):
    """Describes the fitted clusters by the rows of a table."""

    def describe(self, frame: Any, by: Any = None, *, weighted: bool = False) -> Any:
        """Say what sets each cluster apart in columns that were not fitted.

        A trait must hold across a cluster's values, beyond chance: a thousand rows of
        one user are one witness.

        Parameters
        ----------
        frame : data frame or array-like of shape (n_rows, n_features)
            Any rows with some of the model's `columns`, which are then described. So a
            lookup table, with a row per household, counts each household once. Values
            that it lacks are left out.
        by : list of column names, default=None
            The columns to look in. By default, all that were not fitted, but for those
            that cannot describe anything, such as lists and the ids of rows.
        weighted : bool, default=False
            Whether a row counts by its weight in `values`, and not as 1.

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
            the means of the finite ones, without a stray that lies ten times their
            range away. Durations count in seconds.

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
        clusters, frame = self._clusters(), as_frame(frame)
        source = self._source(clusters, frame, weighted)
        columns = sources.check_by("all" if by is None else by, [source])
        found = traits.as_columns(clusters, source.traits(clusters, columns))
        return make_frame(found, self._library)

    def report(
        self,
        frame: Any,
        *,
        by: Any = None,
        labels: Any = None,
        lookups: Any = None,
        weighted: bool = False,
    ) -> Report:
        """Describe the clusters on a page for readers who know nothing of the model.

        Parameters
        ----------
        frame : data frame or array-like of shape (n_rows, n_features)
            The rows whose traits and activity in time are shown, with the most unusual
            ones: the training table, or a later one, for which it says what changed.
        by : list of column names or "all", default=None
            Where to look for traits, as in `describe`. A cluster is then headed by one
            that nearly all its rows have and few others do. By default, no column that
            was not fitted appears.
        labels : dict, default=None
            Shows the values of a fitted column by another's text, as with
            ``{"product_id": "product_name"}``. A value takes the first text that it has
            in its lookup or in `frame`, and without one stays as it is. A cluster is
            named by the texts that set it apart.
        lookups : list of data frames, default=None
            Tables with a row for each value of one fitted column, which is their key.
            `by` and `labels` may name their other columns.
        weighted : bool, default=False
            Whether the traits in `frame` count each row by its weight in `values`.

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
        clusters, table = self._read(frame := as_frame(frame))
        found = [self._source(clusters, frame, weighted)]
        found += sources.check_lookups(clusters, lookups)
        texts = sources.gather_labels(clusters, found, labels)
        listed = [] if by is None else sources.gather_traits(clusters, found, by)
        return make_report(clusters, table, listed, texts, weighted)

    def _source(self, clusters: TableClusters, frame: Any, weighted: bool) -> Source:
        """Find the fitted columns in a frame: some by name, or all by position."""
        check_option(weighted, "weighted", (True, False))
        layout, table = clusters.layout, as_table(frame)
        if self._by_name and is_frame(frame):
            source = Source.of_lookup(clusters, table)
            if not source.fitted:
                raise ValueError(
                    "The table has none of the columns that the model was fitted on, "
                    f"{list(layout.modes)!r}. Rename its key, or if that is in its "
                    "index, make it a column."
                )
            if weighted and layout.values is not None:
                check_column(layout.values, column_names(table), "values")
        else:
            layout = self._read_new(frame, layout, weighted=True).layout
            source = Source(table, dict(enumerate(layout.modes)), layout.values)
        return source._replace(is_weighted=weighted)
