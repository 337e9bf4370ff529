"""The methods that put a table's clusters into words."""

from typing import Any

from sktbm._estimators.table_input import TableEstimator
from sktbm._explain.report import Report, make_report


class TableDescription(TableEstimator):
    """Describes the fitted clusters by the rows of a table."""

    def report(self, frame: Any) -> Report:
        """Describe the clusters on a page for readers who know nothing of the model.

        Parameters
        ----------
        frame : data frame or array-like of shape (n_rows, n_features)
            The rows whose activity in time is drawn, and whose most unusual ones are
            shown: the training table, or a later one.

        Returns
        -------
        report
            It displays in a notebook. Its ``write_html(path)`` writes one file, which
            loads nothing else.
        """
        return make_report(*self._read(frame))
