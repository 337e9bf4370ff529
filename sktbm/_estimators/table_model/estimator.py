"""The block model for a table of events."""

import operator
from copy import deepcopy
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._checks import check_integer, check_option
from sktbm._estimators.table_model import checks, columns
from sktbm._estimators.table_model.description import TableDescription
from sktbm._estimators.table_model.editing import TableEditing
from sktbm._estimators.table_model.fitting import fit_clusters
from sktbm._estimators.table_model.monitoring import TableMonitoring
from sktbm._estimators.table_model.neighbours import TableNeighbours
from sktbm._estimators.table_model.warm_start import (
    check_same_bins,
    check_same_layout,
    warn_of_lost_clusters,
)
from sktbm._estimators.tensor_output import WrappedOutput
from sktbm._explain import tables
from sktbm._table.containers import as_frame
from sktbm._table.parts import Part, Table
from sktbm._table.results import library_of, make_frame, types_of
from sktbm._table.vocabulary import check_bins, settle_bins


class _LazyOutput:
    """Keeps `transform` out of the reach of `set_output`, which would compute it."""

    def transform(self: Any, X: Any) -> Any:
        """Give each row's cluster in each column, or its values' points.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_features)
            Any rows with the model's `columns`.

        Returns
        -------
        ndarray of shape (n_rows, n_features_out)
            Integers, with -1 for a value that was not seen in `fit`. For
            ``encode="embedding"``, 32-bit floats, with zeros for such a value. With
            `set_output`, the index is kept. For Dask, the result is a Dask array, or
            with `set_output` a Dask DataFrame.
        """
        clusters, table = self._read(X := as_frame(X), weighted=False)
        dtype: Any
        of_rows, dtype = clusters.of_rows, np.intp
        if self._gives_points():
            of_rows, dtype = clusters.points_of_rows, np.float32
        if not table.is_lazy:
            return WrappedOutput.transform(self, X, result=of_rows(table.part))
        names = self.get_feature_names_out()
        like = np.empty((0, len(names)), dtype)
        is_frame = WrappedOutput.transform(self, like, result=like) is not like
        return table.map_rows(of_rows, like, names if is_frame else None)

    def fit_transform(self: Any, X: Any, y: Any = None) -> Any:
        """Fit to `X` and transform it.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_features)
            As for `fit`.
        y : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_rows, n_features_out)
            As for `transform`.
        """
        X = as_frame(X)
        return self.fit(X).transform(X)


class TableBlockModel(
    _LazyOutput,
    WrappedOutput,
    TableDescription,
    TableEditing,
    TableMonitoring,
    TableNeighbours,
):
    """Group the values in each column of a table of events, and say what they are.

    Two values fall in one cluster if they occur with the same kinds of values in the
    other columns, however often each occurs. This is :class:`TensorBlockModel` [1]_
    [2]_ on the counts of the rows, with names in and out. A sample is a row, so
    scikit-learn's splitters work on any table in memory. It needs the extra
    ``sktbm[frames]``.

    ==================================  ==================================
    question                            method
    ==================================  ==================================
    What are the groups?                `report`, `summary`, `blocks`
    Which is this value, or row, in?    `members`, `transform`
    What sets a group apart?            `describe`
    Can I have fewer, or my own?        `cut`, `merge`, `rename`
    Why is this row odd?                `explain`
    What changed?                       `compare`
    What is like this value?            `similar`, `embedding`
    Do the groups hold on new rows?     `score`, `score_samples`
    ==================================  ==================================

    A missing value is a value of its own, and no row is ever dropped. A *lift* says how
    many times as often something occurs as it would if the columns were independent.

    Parameters
    ----------
    columns : list of column names, default=None
        Two or more; by default all but `values`. A frame's columns go by name, in any
        order, and an array's by position. In a table with a row per thing, name the id
        too, to get groups of things.
    n_clusters : "auto", "finest", int, sequence or dict, default="auto"
        As for :class:`TensorBlockModel`, or a dict by column in which the rest are
        "auto". None keeps each value of a column apart. A single int is capped in each
        column at its number of values.
    values : column name, default=None
        A column of non-negative weights. By default each row counts 1.
    shared_modes : list of column names, or list of such lists, default=None
        Columns that refer to the same things, such as ``["sender", "receiver"]``. They
        get one clustering.
    symmetric : bool, default=False
        Whether the order of the shared columns means nothing, as in an undirected tie.
    bins : dict, default=None
        By column. For times, a length ("15m", "1h", "1d", "1w", "1mo") or a cycle
        ("hour", "weekday", "hour_of_week", "month"), in the column's own zone. For
        numbers, a count of quantile bins, or edges; a value on an edge falls in the
        bin above it. None keeps the values. Text counts as time if it is
        ISO 8601, or fits just one order of day and month.

        Unless told, times that span four weeks or more go by hour of the week, times of
        day alone by hour, and dates and other times by a length that gives at most 400
        bins. Numbers with fractions go by their deciles, unless they are categorical,
        and a very common one gets a bin of its own.
    counts : {"auto", "events", "raw", "log", "scaled_log", "binary"}, default="auto"
        How the total of repeated rows is transformed, as in :class:`TensorBlockModel`.
    max_clusters : int, default=None
        The most clusters that "auto" or "finest" gives a column.
    n_jobs : int, default=None
        The number of threads; -1 uses all cores. It does not change the result.
    verbose : bool, default=False
        Whether to show the progress. It needs the extra ``sktbm[progress]``.
    random_state : int, RandomState or None, default=None
        Seeds the search.
    warm_start : bool, default=False
        Whether a later `fit` goes on from the present clusters and bins. A cluster that
        lives on keeps its number, and a new one gets a number that was never used. Only
        the new table's rows count. `columns`, `values`, `shared_modes`, `symmetric` and
        `bins` must stay as they are.
    encode : {"ordinal", "embedding"}, default="ordinal"
        What `transform` gives for a value: its cluster's number, or its point in
        `embedding`. It can be changed without a new fit.

    Attributes
    ----------
    n_clusters_ : dict
        The number of clusters by column. They are numbered by falling share of the
        rows; after a warm start or `merge`, the numbers may have gaps.
    bins_ : dict
        The length, cycle or edges of each column that was binned. It can be passed as
        `bins`.
    linkage_ : dict
        By column, the tree above its clusters as a SciPy linkage matrix, whose leaves
        are the cluster numbers in use, ascending. None for a column that has one
        cluster, or that keeps each value apart. `cut` joins clusters along it.
    n_features_in_ : int
        The number of columns in the training table, unused ones included.
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
        Their names, if all are strings.

    See Also
    --------
    TensorBlockModel : The same model for a tensor, with its core and its trees.

    References
    ----------
    .. [1] T. P. Peixoto, "Nonparametric Bayesian inference of the microcanonical
       stochastic block model", Physical Review E 95, 2017.
    .. [2] I. Välimaa and L. Leskelä, "Consistent spectral clustering in sparse tensor
       block models".

    Examples
    --------
    >>> from itertools import product
    >>> import pandas as pd
    >>> from sktbm import TableBlockModel
    >>> teas = product(["Ai", "Bo", "Cy", "Di", "Ed", "Flo"], ["tea", "chai", "mate"])
    >>> ales = product(["Gus", "Hal", "Ida", "Jo"], ["ale", "bock", "stout"])
    >>> orders = pd.DataFrame([*teas, *ales], columns=["guest", "drink"])
    >>> model = TableBlockModel(n_clusters=2, random_state=0).fit(orders)
    >>> model.summary()[["column", "name", "share"]]
      column           name  share
    0  guest      Ai, Bo +4    0.6
    1  guest    Gus, Hal +2    0.4
    2  drink  chai, mate +1    0.6
    3  drink   ale, bock +1    0.4
    >>> model.transform(pd.DataFrame({"drink": ["ale"], "guest": ["Kim"]}))
    array([[-1,  1]])
    """

    def __init__(
        self,
        columns: Any = None,
        *,
        n_clusters: Any = "auto",
        values: Any = None,
        shared_modes: Any = None,
        symmetric: bool = False,
        bins: Any = None,
        counts: str = "auto",
        max_clusters: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Any = None,
        warm_start: bool = False,
        encode: str = "ordinal",
    ) -> None:
        self.columns = columns
        self.n_clusters = n_clusters
        self.values = values
        self.shared_modes = shared_modes
        self.symmetric = symmetric
        self.bins = bins
        self.counts = counts
        self.max_clusters = max_clusters
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.warm_start = warm_start
        self.encode = encode

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the values of each column.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_features)
            A row per event, in pandas, Polars, PyArrow or Dask. A Dask frame is read
            partition by partition, and never collected. It may also be a list of dicts,
            or offer the Arrow stream interface, as a DuckDB relation does.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator. It keeps the distinct values, but no rows.
        """
        check_option(self.warm_start, "warm_start", (True, False))
        self._gives_points()
        earlier = None
        if self.warm_start and self.__sklearn_is_fitted__():
            earlier = self._clusters()
        else:
            self.__dict__ = self._unfitted()
        X = as_frame(X)
        frame, layout, names = self._read_training(X)
        if earlier:
            check_same_layout(layout, earlier.layout, self.columns is not None)
            layout = earlier.layout
        table = Table(frame, layout)
        counts = checks.check_counts(self.n_clusters, layout)
        rules = check_bins(self.bins, layout)
        if earlier:
            check_same_bins(rules, self._bins, earlier)
            bins, folded = [own.bins for own in earlier.vocabularies], list[int]()
        else:
            bins, folded = settle_bins(table, rules)
        counted = columns.learn_vocabularies(
            table, bins, rules, self.columns is not None
        )
        columns.warn_of_blank_rows(frame, layout, counted)
        clusters = fit_clusters(self, table, counted, counts, earlier)
        columns.warn_of_times(table, clusters, folded)
        if earlier:
            warn_of_lost_clusters(earlier, clusters)
        binned = {c: own for c, own in zip(layout.modes, bins, strict=True) if own}
        kept, library = [c for c in layout.modes if c not in binned], library_of(X)
        self._finish_fit(
            X,
            names,
            _state=clusters.state(),
            _library=library,
            _types=types_of(table.head, kept, library),
            _bins=deepcopy(self.bins),
            n_clusters_=dict(zip(layout.modes, clusters.counts, strict=True)),
            bins_={column: deepcopy(own.rule) for column, own in binned.items()},
        )
        return self

    def summary(self) -> Any:
        """Say what each cluster is.

        Returns
        -------
        data frame
            Of the library that `fit` was given; PyArrow for a stream, and pandas for
            arrays, dicts and Dask. It has a row for each cluster of each column, with

            - ``column`` and ``cluster``;
            - ``name``: that from `rename`, or else its most typical members, and how
              many more values it has;
            - ``size``: its number of values;
            - ``share``: its share of the rows; for shared columns, their mean;
            - ``members``: the top few;
            - ``goes_with``: the clusters of other columns that it favours, with lifts.
        """
        return make_frame(tables.summary(self._clusters()), self._library)

    def members(self, column: Any, frame: Any = None) -> Any:
        """List the values of a column with their clusters.

        Parameters
        ----------
        column : column name
            One of the model's `columns`.
        frame : data frame or array-like, default=None
            If given, its values are listed, new ones too. Each is placed by its rows
            there, with the clusters held fixed.

        Returns
        -------
        data frame
            A row per value, by cluster and with the most typical first: the value or
            its bin under the column's name, ``cluster``, the ``probability`` of being
            in it, and the ``weight`` of its rows. A name of ours that clashes with the
            column's gets a trailing underscore. Values have the column's own type, so
            the result joins to the table.
        """
        clusters = self._clusters()
        mode, table = clusters.layout.mode_of(column, "members"), None
        if frame is None:
            fitted = clusters.model.clusterings[mode]
            found = clusters.vocabularies[mode], fitted.labels, fitted.probabilities
        else:
            table = self._read(frame)[1]
            found = clusters.place(table, mode, self.n_jobs)
        return self._by_value(tables.members(clusters, mode, *found), table)

    def blocks(self, n: int = 20) -> Any:
        """List the combinations of clusters that explain most.

        Parameters
        ----------
        n : int, default=20
            The most rows to give.

        Returns
        -------
        data frame
            A cluster's name for each column, the ``weight`` of the training rows in
            that combination and its ``lift``, by falling ``weight * log(lift)``. A name
            of ours that clashes with a column's gets a trailing underscore. Where
            nearly every row has a combination of its own, pairs of columns are listed.
        """
        found = tables.blocks(self._clusters(), check_integer(n, "n"))
        return make_frame(found, self._library)

    def score_samples(self, X: Any) -> Any:
        """Give the log of each row's lift. The lowest rows are the most unusual.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_features)
            Any rows with the model's `columns`.

        Returns
        -------
        ndarray of shape (n_rows,)
            Always finite. 0 is no likelier than under independence, and a negative
            value marks an unusual combination. A value that was not seen in `fit` is
            summed out, so being new is not unusual. For Dask, a Dask array.
        """
        clusters, table = self._read(X, weighted=False)
        return table.map_rows(clusters.log_lifts, np.empty(0))

    def score(self, X: Any, y: Any = None) -> float:
        """Give the mean of `score_samples`, weighted by `values`.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_features)
            The rows to rate. Held-out ones compare models of the same columns and bins.
        y : None
            Ignored.

        Returns
        -------
        float
            Higher is better. 0 is no better than independent columns.
        """
        clusters, table = self._read(X)
        total, weight = table.reduce(partial(_weighted_sums, clusters), operator.add)
        return float(total / (weight or 1))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of all input columns. An array's are by default x0, x1 and so on.

        Returns
        -------
        ndarray of str
            ``<column>_cluster`` for each of the model's columns. For
            ``encode="embedding"``, ``<column>_x0``, ``<column>_x1`` and so on.
        """
        names, clusters = self._input_names(input_features), self._clusters()
        features: list[str] = []
        for mode, column in enumerate(clusters.layout.modes):
            ends = ["cluster"]
            if self._gives_points():
                width = clusters.points(mode).coordinates.shape[1]
                ends = [f"x{place}" for place in range(width)]
            features += [f"{names[column]}_{end}" for end in ends]
        return np.array(features, dtype=object)

    def _gives_points(self) -> bool:
        check_option(self.encode, "encode", ("ordinal", "embedding"))
        return self.encode == "embedding"


def _weighted_sums(clusters: TableClusters, part: Part) -> np.ndarray:
    weights = part.weights.astype(np.float64)
    return np.array([clusters.log_lifts(part) @ weights, weights.sum()])
