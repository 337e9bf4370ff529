"""What all estimators share: reading the input, and remembering its shape."""

from typing import Any

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from sktbm._algorithms.trimming import Trim
from sktbm._checks import check_memory
from sktbm._estimators.versions import VersionedEstimator
from sktbm._tensor import Tensor, as_tensor
from sktbm._tensor.lazy import is_lazy


class TensorEstimator(VersionedEstimator):
    """An estimator whose samples are the slices of a tensor along one mode."""

    n_jobs: int | None = None
    # Work is done on the values divided by 2 ** _exponent, so that it cannot overflow.
    _exponent = 0

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.three_d_array = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_shape")

    def _read_training(self, X: Any) -> Tensor:
        """Check `X`. Until `_finish_fit`, the estimator does not count as fitted."""
        self.__dict__.pop("_shape", None)
        return as_tensor(X, self.n_jobs, getattr(self, "mode", 0))

    def _finish_fit(self, X: Any, tensor: Tensor, mode: int) -> None:
        self._check_column_names(X, mode, reset=True)
        self.n_features_in_ = tensor.shape[1]
        self._mode = mode
        self._shape = tensor.shape

    def _read_new(self, X: Any) -> Tensor:
        """Check that `X` holds slices of the same shape as the training ones."""
        check_is_fitted(self)
        self._check_column_names(X, self._mode, reset=False)
        tensor = as_tensor(X, self.n_jobs, self._mode)
        self._check_shape(tensor)
        size = tensor.shape[self._mode]
        check_memory(
            8 * size, f"Working on {size:,} slices of X", "Pass fewer at a time."
        )
        return tensor

    def _check_shape(self, tensor: Tensor) -> None:
        mode, shape = self._mode, self._shape
        if tensor.order != len(shape) or tensor.resized(mode, shape[mode]) != shape:
            raise ValueError(self._describe_mismatch(tensor.shape))

    def _check_column_names(self, X: Any, mode: int, reset: bool) -> None:
        # Along another mode, the columns of a data frame are samples.
        source = X if mode == 0 and not is_lazy(X) else None
        validate_data(self, source, reset=reset, skip_check_array=True, ensure_2d=False)

    def _describe_mismatch(self, shape: tuple[int, ...]) -> str:
        name, mode, fitted = type(self).__name__, self._mode, self._shape
        message = (
            f"X has shape {shape}, but {name} was fitted on shape {fitted}, and only "
            f"mode {mode} may differ. Index the other modes as in fit, for example "
            "with sktbm.io.from_frame(..., names=names)."
        )
        if mode != 0:
            return (
                f"{message} Cross-validation splitters cut axis 0: to use them, move "
                f"the samples there with sparse.moveaxis(X, {mode}, 0) and use mode 0."
            )
        if len(shape) == len(fitted) == 2:
            return (
                f"X has {shape[1]} features, but {name} is expecting {fitted[1]} "
                f"features as input. {message}"
            )
        return message

    def _rescale(self, tensor: Tensor) -> Tensor:
        self._exponent = tensor.safe_exponent()
        return tensor.scaled_down(self._exponent)

    def _in_data_units(self, quantity: Any, degree: int) -> Any:
        """Undo `_rescale` for a quantity of that `degree` in the values."""
        if self._exponent == 0:
            return quantity
        with np.errstate(over="ignore"):
            return np.ldexp(quantity, degree * self._exponent)

    def _store_trim(self, trim: Trim, degree: int) -> None:
        self._threshold = trim.threshold
        self.loads_ = self._in_data_units(trim.loads, degree)
        self.trim_threshold_ = float(self._in_data_units(trim.threshold, degree))
        self.trimmed_ = trim.trimmed
