"""`transform` for the transformers whose result is itself a tensor.

scikit-learn's `set_output` wraps every result of a `transform` that is defined in
a subclass of `TransformerMixin`, and fails on tensors. So the public methods live
in a plain mixin, which hands only dense matrices to the wrapped one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import TransformerMixin

from sktbm._tensor import Tensor, export_like


class WrappedOutput(TransformerMixin):
    """Passes a finished result through `set_output`."""

    def transform(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        """Return the argument `result`; a data frame gets its index from `X`."""
        return kwargs["result"]


class _PublicMethods:
    """The methods that users call, out of scikit-learn's reach."""

    _transform: Callable[..., Tensor]
    _fit_transform: Callable[..., Tensor]

    def transform(self, X: Any) -> Any:
        """Transform training slices or new ones.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            A tensor that differs from the training one at most in its samples.

        Returns
        -------
        ndarray, CSR or sparse.COO
            An ndarray for dense input, CSR for 2-D SciPy input, and otherwise a
            ``COO``. `set_output` affects only dense 2-D results.
        """
        return self._export(self._transform(X), X)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit to `X` and transform it.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            A tensor of order 2 or more, as for `fit`.
        y : None
            Ignored.

        Returns
        -------
        ndarray, CSR or sparse.COO
            As for `transform`.
        """
        return self._export(self._fit_transform(X), X)

    def _export(self, tensor: Tensor, X: Any) -> Any:
        result = export_like(tensor, X)
        if not isinstance(result, np.ndarray) or result.ndim != 2:
            return result
        # A data frame's index names the result's rows only if they are its own rows.
        rows_stay = getattr(self, "_keep", (0,))[0] == 0
        source = X if rows_stay else result
        return WrappedOutput.transform(self, source, result=result)  # type: ignore[arg-type]


class TensorTransformerMixin(_PublicMethods, WrappedOutput):
    """A transformer that implements `_transform` and `_fit_transform`."""
