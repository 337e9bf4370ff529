"""The methods that watch later rows: which are odd and why, and what has changed."""

from functools import partial
from typing import Any

from sktbm._estimators.table_model.input import TableEstimator, as_table
from sktbm._explain import changes, surprises
from sktbm._explain.changes import census
from sktbm._table.containers import as_frame
from sktbm._table.results import as_eager, make_frame, with_columns
from sktbm._tensor.threads import count_threads


class TableMonitoring(TableEstimator):
    """Holds rows against the fitted model."""

    def explain(self, frame: Any) -> Any:
        """Say how unusual each row is, and why.

        A value is judged by how often it, and those most like it, have met the kinds of
        values that the row has beside it. The number of clusters plays no part.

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
              `fit`, and that value's share of the rows, or 0 if it is new.

            Being new or rare is no surprise. With fewer than two known values,
            ``surprise`` is 0 and the next three are null.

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
        columns = partial(surprises.as_columns, clusters, n_threads)
        return with_columns(as_table(frame), table.layout, columns)

    def compare(self, frame: Any, reference: Any = None) -> Any:
        """List what differs between some rows and those of `fit`.

        Only changes that are both beyond chance and large enough to matter are listed.
        Each row counts 1, whatever its weight.

        Parameters
        ----------
        frame : data frame or array-like of shape (n_rows, n_features)
            Any rows with the model's `columns`.
        reference : data frame or array-like, default=None
            The rows to compare them with, if not those of `fit`.

        Returns
        -------
        data frame
            A row per change, by the falling share of the rows that it moves. It has
            the ``change``, its ``column``, the ``value`` or values that account for
            most of it, as text, and the figures ``before`` and ``after``. A change is

            - "share": the share of the rows that are in a ``cluster``;
            - "lift": how many times as often as by chance a ``cluster`` meets the
              ``partner_cluster`` of the column ``partner``;
            - "new": the share of the rows whose value the reference lacks;
            - "gone": the share of the reference's rows whose value `frame` lacks.

            What does not apply is null.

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
        2  share   town  Pori    0.50   0.25
        """
        before = census.of_training(clusters := self._clusters())
        if reference is not None:
            before = self._census(reference, "reference")
        elif before is None:
            raise ValueError(
                "This model was stored by a release that kept no counts of the "
                "training rows. Refit it, or pass those rows as reference."
            )
        found = changes.find_changes(clusters, before, self._census(frame, "frame"))
        return make_frame(changes.as_columns(clusters, found), self._library)

    def _census(self, frame: Any, argument: str) -> census.Census:
        counted = census.of_table(*self._read(frame, weighted=False))
        if not counted.n_rows:
            raise ValueError(
                f"{argument} has no rows, so there is nothing to compare. Check the "
                "filter that made it."
            )
        return counted
