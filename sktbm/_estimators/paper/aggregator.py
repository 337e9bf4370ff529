"""Aggregation as a pipeline step."""

from typing import Any, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils.validation import check_is_fitted

from sktbm._checks import check_modes
from sktbm._estimators.base import TensorEstimator
from sktbm._estimators.tensor_output import TensorTransformerMixin
from sktbm._tensor import Tensor


class Aggregator(OneToOneFeatureMixin, TensorTransformerMixin, TensorEstimator):
    """Sum a tensor over the modes that are not kept.

    Aggregating makes a tensor denser, which helps as long as the sum keeps the
    clusters apart [1]_.

    Parameters
    ----------
    keep : sequence of int, default=(0, 1)
        The modes to keep, in the order that the result has them. The first holds
        the samples, so it alone may change size after `fit`.

    Attributes
    ----------
    n_features_in_ : int
        The size of axis 1 of the training tensor.

    References
    ----------
    .. [1] I. Välimaa and L. Leskelä, "Consistent spectral clustering in sparse tensor
       block models", section 3.3.

    Examples
    --------
    >>> import numpy as np
    >>> from sktbm import Aggregator
    >>> Aggregator(keep=(0, 2)).fit_transform(np.ones((2, 5, 3), dtype=int))
    array([[5, 5, 5],
           [5, 5, 5]])
    """

    def __init__(self, keep: Any = (0, 1)) -> None:
        self.keep = keep

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check `keep`, and remember the shape of `X`.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            A tensor of order 2 or more. Entries may be signed.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        self._fit(X)
        return self

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the indices along axis 1 of the result.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names along axis 1 of the input. They pass through if it stays axis 1.

        Returns
        -------
        ndarray of str objects
            The names.
        """
        check_is_fitted(self)
        if self._keep[1:2] == (1,):
            return super().get_feature_names_out(input_features)
        size = self._shape[self._keep[1]] if len(self._keep) > 1 else 1
        return np.array([f"aggregator{index}" for index in range(size)], dtype=object)

    def _fit(self, X: Any) -> Tensor:
        tensor = self._read_training(X)
        self._keep = check_modes(self.keep, tensor.order, "keep")
        self._finish_fit(X, tensor, self._keep[0])
        return tensor

    def _fit_transform(self, X: Any) -> Tensor:
        return self._fit(X).aggregate(self._keep)

    def _transform(self, X: Any) -> Tensor:
        return self._read_new(X).aggregate(self._keep)
