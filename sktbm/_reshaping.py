"""The paper's two ways to lower the order of a tensor."""

from typing import Any

import scipy.sparse as sp

from sktbm._checks import check_mode, check_modes
from sktbm._tensor import as_tensor, export_like
from sktbm._tensor.conversion import export_unfolding


def unfold(X: Any, mode: int) -> sp.csr_array:
    """Lay a tensor out as a matrix with one row per slice: the paper's ``mat_k``.

    No estimator needs this, so they also take tensors that are too wide for it.

    Parameters
    ----------
    X : sparse.COO, SciPy sparse array or array-like
        A tensor of order 2 or more.
    mode : int
        The mode that indexes the rows.

    Returns
    -------
    scipy.sparse.csr_array
        The columns run over the other modes in lexicographic order.

    Raises
    ------
    ValueError
        If there would be 2**63 columns or more.

    Examples
    --------
    >>> import numpy as np
    >>> from sktbm import unfold
    >>> unfold(np.arange(8).reshape(2, 2, 2), mode=1).toarray()
    array([[0, 1, 4, 5],
           [2, 3, 6, 7]])
    """
    tensor = as_tensor(X)
    return export_unfolding(tensor, check_mode(mode, tensor.order))


def aggregate(X: Any, keep: Any) -> Any:
    """Sum a tensor over the modes that are not in `keep`.

    Parameters
    ----------
    X : sparse.COO, SciPy sparse array or array-like
        A tensor of order 2 or more.
    keep : sequence of int
        The modes to keep, in the order that the result has them.

    Returns
    -------
    ndarray, CSR or sparse.COO
        An ndarray for dense input, CSR for a SciPy matrix that stays 2-D, and
        otherwise a ``COO``. Sums are 64-bit, so narrow types do not wrap around.

    Examples
    --------
    >>> import numpy as np
    >>> from sktbm import aggregate
    >>> aggregate(np.arange(8).reshape(2, 2, 2), keep=(2, 0))
    array([[ 2, 10],
           [ 4, 12]])
    """
    tensor = as_tensor(X)
    return export_like(tensor.aggregate(check_modes(keep, tensor.order, "keep")), X)
