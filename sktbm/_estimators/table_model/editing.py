"""The methods that give a new model, with clusters joined or named."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, Self

import numpy as np

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._checks import is_integer, is_sequence
from sktbm._estimators.table_model.checks import check_counts, check_cut
from sktbm._estimators.table_model.input import TableEstimator

_NO_TREES = (
    "This model was stored by a release that kept no trees above the clusters, which "
    "linkage_ and cut need. Refit it."
)


class TableEditing(TableEstimator):
    """Shapes the fitted clusters into those that a user wants to present."""

    n_clusters: Any
    n_clusters_: dict[Any, int]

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
        clusters = self._clusters()
        if not clusters.model.has_trees:
            raise ValueError(_NO_TREES)
        counts = check_cut(n_clusters, clusters)
        model = self._with(clusters.cut(counts))
        model.n_clusters = {
            column: None if clusters.asked[mode] is None else counts[mode]
            for mode, column in enumerate(clusters.layout.modes)
        }
        return model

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
        clusters = self._clusters()
        mode = clusters.layout.mode_of(column, "merge")
        if clusters.asked[mode] is None:
            raise ValueError(
                f"Column {column!r} keeps each value apart, so it has no clusters to "
                "merge. Replace the values in the table, and fit again."
            )
        if not is_sequence(groups) or not all(map(is_sequence, groups)):
            raise TypeError(
                "groups must be a list of lists of cluster numbers, such as "
                f"[[0, 2], [1, 3]]; got {groups!r}."
            )
        places = [[_place(clusters, mode, n, "groups") for n in own] for own in groups]
        listed = [number for own in groups for number in own]
        if twice := [number for number in listed if listed.count(number) > 1]:
            raise ValueError(
                f"groups has cluster {twice[0]} more than once. Put all that belong "
                "together in one list."
            )
        model = self._with(merged := clusters.merged(mode, places))
        asked = check_counts(self.n_clusters, clusters.layout)
        if is_integer(asked[mode]):
            for member in clusters.layout.group_of(mode):
                asked[member] = merged.counts[mode]
            # One count for all columns was only a cap.
            counts = zip(asked, merged.vocabularies, strict=True)
            asked = [min(n, own.size) if is_integer(n) else n for n, own in counts]
            model.n_clusters = dict(zip(clusters.layout.modes, asked, strict=True))
        return model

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
        clusters = self._clusters()
        mode = clusters.layout.mode_of(column, "rename")
        if not isinstance(names, Mapping):
            raise TypeError(
                "names must be a dict from cluster numbers to text, such as "
                f"{{0: 'regulars'}}; got a {type(names).__name__}."
            )
        given: dict[int, Any] = clusters.names_of(mode)
        for number, name in names.items():
            if not (name is None or (isinstance(name, str) and name.strip())):
                raise (ValueError if isinstance(name, str) else TypeError)(
                    f"names has {name!r} for cluster {number!r}. Give a text that is "
                    "not blank, or None to take the name away."
                )
            given[_place(clusters, mode, number, "names")] = name and str(name)
        given = {place: name for place, name in given.items() if name}
        first: dict[str, int] = {}
        for place, name in sorted(given.items()):
            # On a page, names that differ only in their spaces look the same.
            if (other := first.setdefault(" ".join(name.split()), place)) != place:
                a, b = clusters.numbers_of(mode)[[other, place]]
                raise ValueError(
                    f"Clusters {a} and {b} of column {column!r} would both be named "
                    f"{name!r}. Give them different names, or join them with merge."
                )
        return self._with(clusters.renamed(mode, given))

    def _with(self, clusters: TableClusters) -> Self:
        # The memo puts the new state in place of the old, which is thus not copied.
        model = deepcopy(self, {id(self._state): clusters.state()})
        model.n_clusters_ = dict(zip(self.n_clusters_, clusters.counts, strict=True))
        return model


def _place(clusters: TableClusters, mode: int, number: Any, argument: str) -> int:
    """Find a cluster by its number."""
    numbers = clusters.numbers_of(mode).tolist()
    if not is_integer(number) or number not in numbers:
        listed = ", ".join(map(str, numbers[:20])) + ", ..." * (len(numbers) > 20)
        raise ValueError(
            f"{argument} has {number!r}, which is no cluster of column "
            f"{clusters.layout.modes[mode]!r}. Its numbers are {listed}."
        )
    return numbers.index(number)
