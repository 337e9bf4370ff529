"""Take the entries out of an array in memory, and refuse what is no real tensor."""

from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import check_array

from sktbm._tensor.export import is_pydata_sparse, is_pyttb, is_sparse_frame
from sktbm._tensor.lazy import is_lazy

_TABLE_HINT = "To count the rows of a table, use sktbm.io.from_frame."
_GAP_HINT = (
    "If those cells were never observed, put sktbm.TensorImputer before this step. "
    "Filling them with zeros assumes that they were observed and that nothing happened."
)


def read_entries(
    X: Any, allow_gaps: bool = False
) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """Take the coordinates, real values and shape of an array in memory.

    With `allow_gaps`, masked and missing cells become NaN.
    """
    if is_pydata_sparse(X):
        _check_real(X.dtype)
        if np.isnan(X.fill_value):
            raise ValueError(
                "X has fill_value=nan, but cells that are not stored must be zero. "
                "Store the cells that were never observed as NaN entries, and fill "
                "them with TensorImputer. For a small X, X.todense() does the first."
            )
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
    elif is_pyttb(X, "sptensor"):
        check_shape(X.shape)
        coords, values = X.subs.reshape(-1, len(X.shape)).T, X.vals.ravel()
    elif is_sparse_frame(X):
        check_shape(X.shape)
        rows, parts = zip(
            *(_read_column(c, allow_gaps) for _, c in X.items()), strict=True
        )
        columns = np.repeat(np.arange(len(rows)), list(map(len, rows)))
        coords = np.stack([np.concatenate(rows), columns])
        values = np.concatenate(parts)
    else:
        X = X.data if is_pyttb(X, "tensor") else X
        X = _check_dense(_with_nans(X) if allow_gaps else X)
        check_shape(X.shape)
        cells = np.nonzero(X)
        coords, values = np.stack(cells), X[cells]

    return *check_entries(coords, values), tuple(map(int, X.shape))


def check_entries(
    coords: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bring coordinates and values to the types that the passes work on."""
    _check_real(values.dtype)
    if coords.dtype.kind not in "iu" and coords.size:
        raise TypeError(
            f"X has coordinates of type {coords.dtype}. Convert them to integers."
        )
    if coords.dtype not in (np.int32, np.int64):
        coords = coords.astype(np.int64)
    if (
        not coords.flags.c_contiguous
        and -(2**31) <= coords.min() <= coords.max() < 2**31
    ):
        # They must be copied anyway, as those of most `COO` arrays must.
        coords = coords.astype(np.int32, order="C")
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if values.dtype.kind == "f" and values.dtype not in (np.float32, np.float64):
        with np.errstate(over="ignore"):
            values = values.astype(np.float64)
    return np.ascontiguousarray(coords), values


def check_finite(extremes: Any) -> None:
    """Raise if the `extremes` of the values are NaN or infinite."""
    if np.isnan(extremes).any():
        raise ValueError(f"X contains NaN. {_GAP_HINT}")
    if np.isinf(extremes).any():
        raise ValueError(
            "X contains infinity. Remove those entries or give them finite values; "
            "a cell that is not stored counts as zero."
        )


def _with_nans(X: Any) -> Any:
    """Turn the masked cells of an array, or a frame's missing values, into NaN."""
    if np.ma.is_masked(X):
        _check_real(X.dtype)
        return np.where(X.mask, np.nan, X.data)
    if hasattr(X, "isna") and not hasattr(X, "npartitions"):
        is_missing = X.isna().to_numpy()
        return np.where(is_missing, np.nan, X.to_numpy()) if is_missing.any() else X
    return X


def _read_column(column: Any, allow_gaps: bool) -> tuple[np.ndarray, np.ndarray]:
    """Take the rows and values of a pandas column, which may be sparse."""
    array = column.array
    if array.isna().any() and not allow_gaps:
        raise ValueError(
            f"X contains NaN or missing values, in column {column.name!r}. {_GAP_HINT}"
        )
    fill = getattr(array, "fill_value", None)
    if isinstance(fill, Real | np.bool_) and fill == 0:
        rows, values = array.sp_index.indices, array.sp_values
    else:
        rows, values = np.arange(len(array)), np.asarray(_with_nans(column))
    if len(values):
        values = _check_dense(values[:, None]).ravel()
    return rows[values != 0], values[values != 0]


def _check_dense(X: Any) -> np.ndarray:
    if (
        isinstance(X, tuple)
        and len(X) == 2
        and (is_pydata_sparse(X[0]) or is_lazy(X[0]))
    ):
        raise TypeError(
            "X is a pair that starts with a tensor. Unpack it, as in "
            "`X, names = from_frame(...)`, and pass the tensor alone."
        )
    if hasattr(X, "npartitions"):
        raise TypeError(f"X is a Dask table, not a tensor. {_TABLE_HINT}")
    if np.ma.is_masked(X):
        raise ValueError(f"X has masked values. {_GAP_HINT}")
    try:
        array = np.asarray(X)
    except (ValueError, RuntimeError, TypeError) as error:
        raise ValueError(
            "X must be a sparse tensor or a rectangular array of numbers, but this "
            f"{_type_name(X)} could not be read as one: {error}"
        ) from error
    is_array_like = hasattr(X, "__array__") or isinstance(X, list | tuple | Real)
    if array.ndim < 2 and not is_array_like:
        raise ValueError(
            f"X is a {_type_name(X)}, but it must be a sparse.COO, a SciPy sparse "
            "array, a pyttb sptensor or tensor, or a dense array. sktbm.io builds "
            "tensors from tables, networks and files."
        )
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
        raise ValueError(f"X contains NaN or missing values. {_GAP_HINT}")
    check_shape(array.shape)
    try:
        return check_array(array, allow_nd=True, ensure_all_finite=False)
    except TypeError as error:
        raise TypeError(f"X must hold real numbers: {error}. {_TABLE_HINT}") from error


def _type_name(X: Any) -> str:
    package = type(X).__module__.partition(".")[0]
    return f"{package}.{type(X).__name__}".removeprefix("builtins.")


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


def check_shape(shape: tuple[int, ...]) -> None:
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
