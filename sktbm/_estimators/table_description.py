"""The methods that put a table's clusters into words, and join them into fewer."""

from copy import deepcopy
from typing import Any, Self

import numpy as np

from sktbm._estimators.table_input import TableEstimator
from sktbm._explain import hierarchy
from sktbm._explain.report import Report, make_report

_NO_TREES = (
    "This model was stored by a release that kept no trees above the clusters, which "
    "linkage_ and cut need. Refit it."
)


class TableDescription(TableEstimator):
    """Describes the fitted clusters by the rows of a table."""

    n_clusters: Any
    n_clusters_: dict[Any, int]
    _library: str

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

    @property
    def linkage_(self) -> dict[Any, np.ndarray | None]:
        """The tree above each column's clusters, as a SciPy linkage matrix.

        Its leaves are the cluster numbers in use, ascending. It is None for a column
        that has one cluster, or that keeps each value apart.
        """
        clusters = self._clusters()
        if clusters.trees is None:
            raise AttributeError(_NO_TREES)
        pairs = zip(clusters.layout.modes, clusters.trees, strict=True)
        return {column: deepcopy(tree) for column, tree in pairs}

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
            are numbered anew by falling share. The ``probability`` of its `members` is
            that of their finer cluster, and so a lower bound.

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
        if clusters.trees is None:
            raise ValueError(_NO_TREES)
        counts = hierarchy.check_cut(n_clusters, clusters)
        state = hierarchy.cut(clusters, counts).state()
        # The memo puts the new state in place of the old, which is thus not copied.
        model = deepcopy(self, {id(self._state): state})
        model.n_clusters_ = dict(zip(clusters.layout.modes, counts, strict=True))
        model.n_clusters = {
            column: None if clusters.asked[mode] is None else counts[mode]
            for mode, column in enumerate(clusters.layout.modes)
        }
        return model
