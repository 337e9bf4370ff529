"""How an estimator whose samples are rows finds its columns, in `fit` and after."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted

from sktbm._algorithms.table_clusters import TableClusters
from sktbm._estimators.migration import table_state
from sktbm._estimators.versions import Release, VersionedEstimator
from sktbm._table.backends import ArrayTable, column_names, is_frame
from sktbm._table.containers import as_frame, not_a_table
from sktbm._table.layout import Layout, check_column, check_layout
from sktbm._table.parts import Table
from sktbm._table.results import make_frame, types_of
from sktbm._tensor.export import is_pydata_sparse
from sktbm._tensor.lazy import is_lazy


class TableEstimator(VersionedEstimator):
    """A frame's columns go by name, in any order, and an array's by position."""

    columns: Any
    values: Any
    shared_modes: Any
    symmetric: bool
    n_jobs: int | None
    _state: dict[str, Any]
    _names_in: list[Hashable]
    _by_name: bool
    n_features_in_: int
    feature_names_in_: np.ndarray
    _library: str
    _types: dict[Hashable, Any]
    # The parameter `bins`, as it was in the last fit.
    _bins: Any

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = tags.input_tags.allow_nan = True
        return tags

    def _migrate(self, state: dict[str, Any], release: Release) -> dict[str, Any]:
        return table_state(state)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_features_in_")

    def _read_training(self, X: Any) -> tuple[Any, Layout, list[Hashable]]:
        """Give the frame, the layout that the parameters ask for, and all names."""
        table = as_table(X)
        names, columns = column_names(table), self.columns
        if self.values is not None:
            check_column(self.values, names, "values")
        if columns is None:
            columns = [name for name in names if name != self.values]
            if len(columns) < 2:
                raise ValueError(
                    f"The table has {len(columns)} feature(s) to cluster, but values "
                    "are grouped by what they occur with, so it needs two or more "
                    f"columns.{_advise_separator(columns)}"
                )
        layout = check_layout(
            names,
            columns,
            values=self.values,
            shared_modes=self.shared_modes,
            symmetric=self.symmetric,
            argument="columns",
        )
        return table, layout, names

    def _unfitted(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name[-1] != "_"}

    def _finish_fit(self, X: Any, names: list[Hashable], **fitted: Any) -> None:
        """Replace the fitted attributes in one step, which no interrupt can split."""
        if all(isinstance(name, str) for name in names):
            fitted["feature_names_in_"] = np.array(names, dtype=object)
        fitted |= {"_names_in": names, "_by_name": is_frame(X)}
        self.__dict__ = self._unfitted() | fitted | {"n_features_in_": len(names)}

    def _read_new(self, X: Any, layout: Layout, weighted: bool) -> Table:
        """Find the columns of the training `layout`; the weights only if `weighted`."""
        X = as_frame(X)
        table = as_table(X)
        names = column_names(table)
        layout = layout if weighted else layout._replace(values=None)
        if self._by_name and is_frame(X):
            for column in layout.columns:
                if column not in names:
                    raise ValueError(
                        f"The table has no column {column!r}, but the model was fitted "
                        f"on it. Pass a table with all of {layout.columns!r}."
                    )
                check_column(column, names, "columns")
            return Table(table, layout)
        if len(names) != self.n_features_in_:
            raise ValueError(
                f"X has {len(names)} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. The columns of an array go "
                "by position, so pass all those of fit, in their order."
            )
        now = dict(zip(self._names_in, names, strict=True))
        modes = tuple(now[column] for column in layout.modes)
        return Table(table, layout._replace(modes=modes, values=now.get(layout.values)))

    def _clusters(self) -> TableClusters:
        check_is_fitted(self)
        return TableClusters.restore(self._state)

    def _read(self, frame: Any, weighted: bool = True) -> tuple[TableClusters, Table]:
        clusters = self._clusters()
        return clusters, self._read_new(frame, clusters.layout, weighted)

    def _by_value(self, columns: dict[Any, Any], table: Table | None = None) -> Any:
        """Make a frame whose first column joins to `table`, or to the training one."""
        first = next(iter(columns))
        types = {name: dtype for name, dtype in self._types.items() if name == first}
        if table:
            types |= types_of(table.head, types, self._library)
        return make_frame(columns, self._library, types)

    def _input_names(self, input_features: Any) -> dict[Hashable, Any]:
        """Say what each training column is called, as scikit-learn would."""
        check_is_fitted(self)
        names: Any = self._names_in
        if input_features is not None:
            if len(input_features) != len(names):
                raise ValueError(
                    "input_features should have length equal to the number of features "
                    f"({len(names)}); got {len(input_features)}."
                )
            if hasattr(self, "feature_names_in_") and list(input_features) != names:
                raise ValueError("input_features is not equal to feature_names_in_.")
            names = input_features
        elif not self._by_name:
            names = [f"x{position}" for position in names]
        return dict(zip(self._names_in, names, strict=True))


def _advise_separator(columns: list[Hashable]) -> str:
    """Recognise the header of a text file that was not split into columns."""
    if not columns or not (mark := re.search("[;\t|]", str(columns[0]))):
        return ""
    return f" To split {columns[0]!r}, read the file with {mark[0]!r} as its separator."


def as_table(X: Any) -> Any:
    """Give a frame as it is, and an array as a table."""
    if is_frame(X):
        return X
    if sp.issparse(X) or is_pydata_sparse(X) or is_lazy(X):
        raise TypeError(
            "X is a sparse or lazy tensor, but this estimator takes a table with a row "
            "per event. Use TensorBlockModel for a tensor."
        )
    is_array = isinstance(X, list | tuple) or hasattr(X, "__array__")
    if not is_array or (isinstance(X, np.ndarray) and X.dtype.names):
        raise not_a_table(X)
    if isinstance(X, list | tuple) or np.ma.isMaskedArray(X):
        # NumPy would turn the numbers beside text into text, and drop a mask.
        X = np.array(X.tolist() if isinstance(X, np.ndarray) else X, dtype=object)
    return ArrayTable(check_array(X, dtype=None, ensure_all_finite=False))
