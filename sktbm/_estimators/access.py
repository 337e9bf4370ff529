"""What `metrics` and `plot` may know of an estimator, beside its public members."""

from typing import Any

import numpy as np

from sktbm._algorithms.fitted.model import FittedModel
from sktbm._algorithms.table_clusters import TableClusters
from sktbm._estimators.base import TensorEstimator
from sktbm._estimators.table_model.estimator import TableBlockModel
from sktbm._estimators.tensor_model.estimator import TensorBlockModel
from sktbm._table.parts import Table


def sample_mode(estimator: Any) -> int:
    """Give the mode whose slices were the samples; for another library's, 0."""
    return estimator._mode if isinstance(estimator, TensorEstimator) else 0


def training_shape(estimator: TensorEstimator) -> tuple[int, ...]:
    """Give the shape of the training tensor."""
    return estimator._shape


def fitted_model(estimator: TensorBlockModel) -> FittedModel:
    """Give the model of a fitted estimator."""
    return estimator._fitted()


def slice_log_lifts(estimator: TensorBlockModel, X: Any) -> tuple[np.ndarray, ...]:
    """Give the log lift of each slice of `X`, and its events."""
    return estimator._log_lifts(X)


def table_clusters(estimator: TableBlockModel) -> TableClusters:
    """Give the model of a fitted estimator, with the values that it indexes."""
    return estimator._clusters()


def read_table(estimator: TableBlockModel, frame: Any) -> tuple[TableClusters, Table]:
    """Give the same, and the model's columns of a frame."""
    return estimator._read(frame)


def value_frame(estimator: TableBlockModel, columns: Any) -> Any:
    """Make a result in the training library, with a column's values first."""
    return estimator._by_value(columns)
