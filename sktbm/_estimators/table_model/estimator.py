"""The block model for a table of events."""

import operator
from copy import deepcopy
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from sktbm._algorithms.table_clusters import TableClusters, new_values, rows
from sktbm._checks import check_integer, check_option
from sktbm._estimators.table_model import checks, columns, edits, sources
from sktbm._estimators.table_model.fitting import fit_clusters
from sktbm._estimators.table_model.input import TableEstimator, as_table
from sktbm._estimators.table_model.sources import Source
from sktbm._estimators.table_model.warm_start import (
    check_same_bins,
    check_same_layout,
    warn_of_lost_clusters,
)
from sktbm._estimators.tensor_output import WrappedOutput
from sktbm._explain import changes, neighbours, surprises, tables, traits
from sktbm._explain.changes import census
from sktbm._explain.report import Report, make_report
from sktbm._table.backends import column_names, is_frame
from sktbm._table.containers import as_frame
from sktbm._table.layout import check_column
from sktbm._table.parts import Table
from sktbm._table.results import (
    as_eager,
    library_of,
    make_frame,
    types_of,
    with_columns,
)
from sktbm._table.vocabulary import check_bins, settle_bins
from sktbm._tensor.threads import count_threads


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
        of_rows, dtype = partial(rows.cluster_numbers, clusters), np.intp
        if self._gives_embedding():
            of_rows, dtype = partial(rows.coordinates, clusters), np.float32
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


class TableBlockModel(_LazyOutput, WrappedOutput, TableEstimator):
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
        self._gives_embedding()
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
            bins, folded = [seen.bins for seen in earlier.vocabularies], list[int]()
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
        binned = {c: b for c, b in zip(layout.modes, bins, strict=True) if b}
        kept, library = [c for c in layout.modes if c not in binned], library_of(X)
        self._finish_fit(
            X,
            names,
            _state=clusters.state(),
            _library=library,
            _types=types_of(table.head, kept, library),
            _bins=deepcopy(self.bins),
            n_clusters_=dict(zip(layout.modes, clusters.counts, strict=True)),
            bins_={column: deepcopy(b.rule) for column, b in binned.items()},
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
            found = new_values.place(clusters, table, mode, self.n_jobs)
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
        by = sources.check_by("all" if by is None else by, [source])
        found = traits.as_columns(clusters, source.traits(clusters, by))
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
        has_things = columns.are_things(clusters.vocabularies, self.columns is not None)
        return make_report(clusters, table, listed, texts, weighted, has_things)

    @property
    def linkage_(self) -> dict[Any, np.ndarray | None]:
        """The tree above each column's clusters, as a SciPy linkage matrix."""
        clusters = self._clusters()
        if not clusters.model.has_trees:
            raise AttributeError(edits.NO_TREES)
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
            A new fitted model. Each of its clusters is a union of this one's. In a
            column that gets fewer, they are numbered anew by falling share.

        Examples
        --------
        >>> import numpy as np
        >>> from sktbm import TableBlockModel
        >>> pairs = np.argwhere(np.kron(np.eye(3), np.ones((8, 8))))
        >>> model = TableBlockModel(n_clusters=3, random_state=0).fit(pairs)
        >>> model.cut({0: 2}).n_clusters_
        {0: 2, 1: 3}
        """
        return self._edited(*edits.cut(self._clusters(), n_clusters))

    def merge(self, column: Any, groups: Any) -> Self:
        """Join the clusters of a column that mean the same to you. It needs no data.

        Parameters
        ----------
        column : column name
            One of the model's `columns`. Shared columns are merged together.
        groups : list of lists of int
            Each list of cluster numbers becomes one cluster, under the lowest of them.

        Returns
        -------
        TableBlockModel
            A new fitted model. All other clusters keep their numbers and names. A warm
            start keeps the merged ones together.

        Examples
        --------
        >>> import numpy as np
        >>> from sktbm import TableBlockModel
        >>> pairs = np.argwhere(np.kron(np.eye(4), np.ones((8, 8))))
        >>> model = TableBlockModel(random_state=0).fit(pairs).merge(0, [[0, 2]])
        >>> model.members(0)["cluster"].unique()
        array([0, 1, 3])
        """
        merged = edits.merge(self._clusters(), column, groups, self.n_clusters)
        return self._edited(*merged)

    def rename(self, column: Any, names: Any) -> Self:
        """Give clusters names of your own, wherever one is shown.

        Parameters
        ----------
        column : column name
            One of the model's `columns`. Shared columns have the same names.
        names : dict
            A text for each of some cluster numbers; None takes a name away. The others
            stay as they are. No two clusters of a column may have the same.

        Returns
        -------
        TableBlockModel
            A new fitted model. A name lasts through pickling and warm starts, and
            through `cut` and `merge` unless its cluster is joined to another.

        Examples
        --------
        >>> import numpy as np
        >>> from sktbm import TableBlockModel
        >>> pairs = np.argwhere(np.kron(np.eye(2), np.ones((8, 8))))
        >>> model = TableBlockModel(n_clusters=2, random_state=0).fit(pairs)
        >>> model.rename(0, {1: "regulars"}).summary()["name"][1]
        'regulars'
        """
        renamed = edits.rename(self._clusters(), column, names)
        return self._edited(renamed, self.n_clusters)

    def explain(self, frame: Any) -> Any:
        """Say how unusual each row is, and why.

        A value is judged by how often it, and those most like it, have met the kinds of
        values that the row has beside it. Those kinds are the finest clusters, so `cut`
        and `merge` change nothing, but a fit with more `n_clusters` can.

        Parameters
        ----------
        frame : data frame or array-like of shape (n_rows, n_features)
            Any rows with the model's `columns`.

        Returns
        -------
        data frame
            `frame` in its own library and with its index; lazy for Dask, and pandas for
            arrays and dicts. These columns are appended, with a trailing underscore
            where the name is taken:

            - ``surprise``: higher is more unusual. It is on the scale of a log, and 0
              is as common as if the columns were independent;
            - ``column``: the one whose value fits the rest least;
            - ``partner``: the column that it clashes with most;
            - ``usual``: what ``column`` usually holds beside that partner's value;
            - ``rarest`` and ``rarest_share``: the column whose value was rarest in
              `fit`, and that value's share of the rows, or 0 if it is new. An amount
              far outside all that `fit` saw is new.

            Being new or rare is no surprise, so look at both. With fewer than two known
            values, ``surprise`` is 0 and the next three are null.

        Examples
        --------
        >>> import pandas as pd
        >>> from sktbm import TableBlockModel
        >>> pairs = [("Oulu", "FI"), ("Pori", "FI"), ("Lund", "SE"), ("Umeå", "SE")]
        >>> orders = pd.DataFrame(pairs * 50, columns=["town", "country"])
        >>> model = TableBlockModel(n_clusters=2, random_state=0).fit(orders)
        >>> later = pd.DataFrame({"town": ["Oulu", "Lund"], "country": "FI"})
        >>> model.explain(later).query("surprise > 0")[["town", "column", "usual"]]
           town   column usual
        1  Lund  country    SE
        """
        frame = as_eager(as_frame(frame))
        clusters, table = self._read(frame, weighted=False)
        n_threads = 1 if table.is_lazy else count_threads(self.n_jobs)
        of_part = partial(surprises.as_columns, clusters, n_threads)
        return with_columns(as_table(frame), table.layout, of_part)

    def compare(
        self, frame: Any, reference: Any = None, *, weighted: bool = False
    ) -> Any:
        """List what differs between some rows and those of `fit`.

        Only changes that are both beyond chance and large enough to matter are listed.
        Chance allows for rows that come in bursts, such as baskets and visits.

        Parameters
        ----------
        frame : data frame or array-like of shape (n_rows, n_features)
            Any rows with the model's `columns`.
        reference : data frame or array-like, default=None
            The rows to compare them with, if not those of `fit`.
        weighted : bool, default=False
            Whether a row counts by its weight in `values`, and not as 1. Pass True
            for counted rows.

        Returns
        -------
        data frame
            A row per change, by the falling share of the rows that it moves. It has
            the ``change``, its ``column``, the ``value`` or values that account for
            most of it, as text, and the figures ``before`` and ``after``. A change is

            - "new": the share of the rows whose value the reference lacks;
            - "gone": the share of the reference's rows whose value `frame` lacks;
            - "value": one value's share of the rows, beyond what the change of its
              ``cluster`` explains;
            - "share": the share of the rows that are in a ``cluster``;
            - "lift": how many times as often as by chance a ``cluster`` meets the
              ``partner_cluster`` of the column ``partner``;
            - "moved": the share of the rows of those values of a ``cluster`` that now
              surely fit the cluster ``moved_to``.

            What does not apply is null. Only the five surest values of a column, its
            ten surest shares and the five largest lifts of two columns are listed.

        Examples
        --------
        >>> import pandas as pd
        >>> from sktbm import TableBlockModel
        >>> pairs = [("Oulu", "FI"), ("Pori", "FI"), ("Lund", "SE"), ("Umeå", "SE")]
        >>> orders = pd.DataFrame(pairs * 50, columns=["town", "country"])
        >>> model = TableBlockModel(n_clusters=2, random_state=0).fit(orders)
        >>> later = orders.replace("Pori", "Salo")
        >>> model.compare(later)[["change", "column", "value", "before", "after"]]
          change column value  before  after
        0    new   town  Salo    0.00   0.25
        1   gone   town  Pori    0.25   0.00
        """
        check_option(weighted, "weighted", (True, False))
        clusters = self._clusters()
        weighted = weighted and clusters.layout.values is not None
        if reference is None:
            before = census.of_training(clusters, weighted)
        else:
            before = self._census(reference, "reference", weighted)
        if before is None:
            raise ValueError(
                "This model was stored by a release that kept no such counts of the "
                "training rows. Refit it, or pass those rows as reference."
            )
        after = self._census(frame, "frame", weighted)
        found = changes.find_changes(clusters, before, after)
        return changes.as_frame(clusters, found, self._library)

    def embedding(self, column: Any, frame: Any = None) -> Any:
        """Give each value of a column a point, so that alike ones have a high cosine.

        Parameters
        ----------
        column : column name
            One of the model's `columns`.
        frame : data frame or array-like, default=None
            If given, its values are listed, new ones too. Each is placed by its rows
            there, with the model held fixed.

        Returns
        -------
        data frame
            A row per value, in sorted order: the value or its bin, as in `members`,
            then ``x0``, ``x1`` and so on, 64 at most. The first vary the most. A point
            has length 1, or 0 if no row tells where it lies. Points of different
            columns or fits cannot be compared.

        Examples
        --------
        >>> import numpy as np
        >>> from sktbm import TableBlockModel
        >>> pairs = np.argwhere(np.kron(np.eye(3), np.ones((8, 8))))
        >>> points = TableBlockModel(random_state=0).fit(pairs).embedding(0)
        >>> points = points.set_index(0)
        >>> bool(points.loc[0] @ points.loc[7] > 0.9 > points.loc[0] @ points.loc[8])
        True
        """
        clusters = self._clusters()
        mode = clusters.layout.mode_of(column, "embedding")
        values, table = clusters.vocabularies[mode], None
        if frame is None:
            coordinates = clusters.embedding(mode).at(np.arange(values.size))
        else:
            table = self._read(frame)[1]
            values, coordinates = new_values.embed(clusters, table, mode, self.n_jobs)
        return self._by_value(neighbours.embedding(column, values, coordinates), table)

    def similar(self, column: Any, value: Any, n: int = 10) -> Any:
        """List the values that are most like one: they occur with the same others.

        Parameters
        ----------
        column : column name
            One of the model's `columns`.
        value : object
            One that `fit` saw, or None for the missing one. For a binned column, any
            value in the bin, or the bin as `members` lists it.
        n : int, default=10
            The most rows to give.

        Returns
        -------
        data frame
            The nearest other values, with their ``similarity``, which is the cosine in
            `embedding` and falls, and their ``cluster``.

        Examples
        --------
        >>> import numpy as np
        >>> from sktbm import TableBlockModel
        >>> pairs = np.argwhere(np.kron(np.eye(3), np.ones((8, 8))))
        >>> model = TableBlockModel(random_state=0).fit(pairs)
        >>> sorted(model.similar(0, 8, n=7)[0])
        [9, 10, 11, 12, 13, 14, 15]
        """
        clusters = self._clusters()
        mode = clusters.layout.mode_of(column, "similar")
        found = neighbours.similar(clusters, mode, value, check_integer(n, "n"))
        return self._by_value(found)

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
        return table.map_rows(partial(rows.log_lifts, clusters), np.empty(0))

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
        of_part = partial(rows.total_log_lift, clusters)
        total, weight = table.reduce(of_part, operator.add)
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
            if self._gives_embedding():
                width = clusters.embedding(mode).coordinates.shape[1]
                ends = [f"x{place}" for place in range(width)]
            features += [f"{names[column]}_{end}" for end in ends]
        return np.array(features, dtype=object)

    def _gives_embedding(self) -> bool:
        check_option(self.encode, "encode", ("ordinal", "embedding"))
        return self.encode == "embedding"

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

    def _census(self, frame: Any, argument: str, weighted: bool) -> census.Census:
        counted = census.of_table(*self._read(frame, weighted), weighted)
        if not counted.total:
            raise ValueError(
                f"{argument} has no rows{' with weight' if weighted else ''}, so there "
                "is nothing to compare. Check the filter that made it."
            )
        return counted

    def _edited(self, clusters: TableClusters, n_clusters: Any) -> Self:
        # The memo puts the new state in place of the old, which is thus not copied.
        model = deepcopy(self, {id(self._state): clusters.state()})
        model.n_clusters = deepcopy(n_clusters)
        model.n_clusters_ = dict(
            zip(clusters.layout.modes, clusters.counts, strict=True)
        )
        return model
