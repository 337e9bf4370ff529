"""The methods that give each value a point, and find the values like it."""

from typing import Any

import numpy as np

from sktbm._checks import check_integer
from sktbm._estimators.table_model.input import TableEstimator
from sktbm._explain import neighbours


class TableNeighbours(TableEstimator):
    """Tells values apart more finely than their clusters do."""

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
            points = clusters.points(mode).at(np.arange(values.size))
        else:
            table = self._read(frame)[1]
            values, points = clusters.embed(table, mode, self.n_jobs)
        return self._by_value(neighbours.embedding(column, values, points), table)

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
