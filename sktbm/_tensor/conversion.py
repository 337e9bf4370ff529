"""From any accepted input to a checked `Tensor`, and back to the same kind."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import check_array

from sktbm._checks import check_memory
from sktbm._tensor.base import Tensor
from sktbm._tensor.canonical import canonical_entries, flatten
from sktbm._tensor.export import is_pydata_sparse, make_coo, make_csr
from sktbm._tensor.memory import MemoryTensor
from sktbm._tensor.threads import count_threads

_TABLE_HINT = "To count the rows of a table, use sktbm.io.from_frame."


def as_tensor(X: Any, n_jobs: int | None = None) -> Tensor:
    """Check `X` and bring it to canonical form, copying only where it must."""
    n_threads = count_threads(n_jobs)
    coords, values, shape = read_entries(X)
    _check_shape(shape)
    coords, values = canonical_entries(coords, values, shape, n_threads)
    tensor = MemoryTensor(coords, values, shape, n_threads, is_sorted=True)
    check_finite(tensor)
    return tensor


def restore_tensor(state: dict[str, Any], n_jobs: int | None = None) -> Tensor:
    """Rebuild a tensor from its `state`."""
    return MemoryTensor(**state, n_threads=count_threads(n_jobs))


def export_like(tensor: Tensor, X: Any) -> Any:
    """Give an ndarray for dense `X`, CSR for SciPy matrices, and otherwise a `COO`."""
    assert isinstance(tensor, MemoryTensor)
    coords, values, shape = tensor.coords, tensor.values, tensor.shape
    if sp.issparse(X) and X.ndim == tensor.order == 2:
        check_memory(shape[0], "The CSR result", "Pass a sparse.COO instead.")
        matrix = make_csr(coords[0], coords[1], values, shape)
        return sp.csr_matrix(matrix) if sp.isspmatrix(X) else matrix
    if sp.issparse(X) or is_pydata_sparse(X):
        # Copies, since the tensor's arrays may be the caller's own.
        return make_coo(coords.astype(np.int64), values.copy(), shape)
    dense = np.zeros(shape, dtype=values.dtype)
    dense[tuple(coords)] = values
    return dense


def export_unfolding(tensor: Tensor, mode: int) -> sp.csr_array:
    """Give the unfolding along `mode`, with its columns in lexicographic order."""
    assert isinstance(tensor, MemoryTensor)
    others = [other for other in range(tensor.order) if other != mode]
    sizes = [tensor.shape[other] for other in others]
    height, width = tensor.shape[mode], math.prod(sizes)
    if width >= 2**63:
        raise ValueError(
            f"Unfolding X along mode {mode} would give {width:.3g} columns, but a "
            "matrix must have fewer than 2**63. Aggregate X first, or pass it to an "
            "estimator as it is: they never unfold it."
        )
    check_memory(height, "The unfolding", "Renumber the indices that occur.")
    (columns,) = flatten(tensor.coords[others], sizes)
    return make_csr(tensor.coords[mode], columns, tensor.values, (height, width))


def read_entries(X: Any) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """Take the coordinates, real values and shape of an array in memory."""
    if is_pydata_sparse(X):
        _check_real(X.dtype)
        if X.fill_value != 0:
            raise ValueError(
                f"X has fill_value={X.fill_value}, but cells that are not stored must "
                "be zero. Subtract the fill value, or rebuild X with fill_value=0."
            )
        X = X.asformat("coo")
        coords, values = X.coords, X.data
    elif sp.issparse(X):
        _check_real(X.dtype)
        X = X.tocoo(copy=False)
        coords, values = np.stack(X.coords), X.data
    else:
        X = _check_dense(X)
        _check_shape(X.shape)
        cells = np.nonzero(X)
        coords, values = np.stack(cells), X[cells]

    if coords.dtype.kind not in "iu" and coords.size:
        raise TypeError(
            f"X has coordinates of type {coords.dtype}. Convert them to integers."
        )
    if coords.dtype not in (np.int32, np.int64):
        coords = coords.astype(np.int64)
    if values.dtype.kind == "f" and values.dtype not in (np.float32, np.float64):
        with np.errstate(over="ignore"):
            values = values.astype(np.float64)
    return np.ascontiguousarray(coords), values, tuple(map(int, X.shape))


def check_finite(tensor: Tensor) -> None:
    """Raise if a value is NaN or infinite."""
    if not np.isfinite(tensor.value_range).all():
        found = "NaN" if np.isnan(tensor.value_range).any() else "infinity"
        raise ValueError(
            f"X contains {found}. Remove those entries or give them finite values; "
            "a cell that is not stored counts as zero."
        )


def _check_dense(X: Any) -> np.ndarray:
    if isinstance(X, tuple) and len(X) == 2 and is_pydata_sparse(X[0]):
        raise TypeError(
            "X is a pair that starts with a tensor. Unpack it, as in "
            "`X, names = from_frame(...)`, and pass the tensor alone."
        )
    if np.ma.is_masked(X):
        raise ValueError("X has masked values. Fill them, for example by X.filled(0).")
    try:
        array = np.asarray(X)
    except (ValueError, RuntimeError, TypeError) as error:
        raise ValueError(
            "X must be a sparse tensor or a rectangular array of numbers, but it "
            f"could not be read as one: {error}"
        ) from error
    if array.dtype != object:
        _check_real(array.dtype)
        return array
    if any(isinstance(value, str | bytes) for value in array.flat):
        raise ValueError(f"X contains text, but it must hold numbers. {_TABLE_HINT}")
    if any(map(sp.issparse, array.flat)):
        raise TypeError(
            "X is a list of sparse matrices. Stack them into one tensor with "
            "sparse.stack or sktbm.io.from_layers."
        )
    if hasattr(X, "isna") and X.isna().to_numpy().any():
        raise ValueError(
            "X contains NaN or missing values. Fill them, as by fillna(0)."
        )
    _check_shape(array.shape)
    try:
        return check_array(array, allow_nd=True, ensure_all_finite=False)
    except TypeError as error:
        raise TypeError(f"X must hold real numbers: {error}. {_TABLE_HINT}") from error


def _check_real(dtype: np.dtype) -> None:
    if dtype.kind == "c":
        raise ValueError(
            "Complex data not supported: X must hold real numbers. Pass its real "
            "part or its absolute value."
        )
    if dtype.kind not in "biuf":
        raise ValueError(
            f"X holds values of type {dtype}, but it must hold numbers. {_TABLE_HINT}"
        )


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) < 2:
        raise ValueError(
            f"X must be a tensor of order 2 or more; got shape {shape}. Reshape your "
            "data, for example with X.reshape(-1, 1) for a single feature."
        )
    if 0 in shape:
        unit = "sample(s)" if shape[0] == 0 else "feature(s)"
        raise ValueError(
            f"X has 0 {unit} (shape={shape}) while a minimum of 1 is required. "
            "Every mode needs at least one index."
        )
    if max(shape) >= 2**63:
        raise ValueError(
            f"X has shape {shape}, but a mode must have fewer than 2**63 indices. "
            "Renumber the indices that occur."
        )
