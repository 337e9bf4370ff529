"""From a table of events to a tensor of counts."""

from typing import Any

import numpy as np

from sktbm._checks import is_sequence
from sktbm._extras import import_extra
from sktbm._tensor.canonical import canonical_entries
from sktbm._tensor.export import make_coo


def from_frame(frame: Any, modes: Any) -> tuple[Any, dict[Any, np.ndarray]]:
    """Count the rows of a table by the values of some of its columns.

    Parameters
    ----------
    frame : pandas, Polars or PyArrow table
        One row per event.
    modes : list of str
        The columns that become the modes, in order; at least two.

    Returns
    -------
    X : sparse.COO
        The number of rows for each combination of values.
    names : dict
        For each column, the sorted values that index its mode.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktbm.io import from_frame
    >>> table = pd.DataFrame({"user": ["b", "a", "b"], "item": [7, 9, 7]})
    >>> X, names = from_frame(table, ["user", "item"])
    >>> X.todense()
    array([[0, 1],
           [2, 0]])
    >>> names["item"]
    array([7, 9])
    """
    nw = import_extra("narwhals", "frames")
    table = nw.from_native(frame, eager_only=True)
    if not is_sequence(modes) or len(set(modes)) < max(len(modes), 2):
        raise ValueError(
            f"modes must list two or more distinct columns; got {modes!r}."
        )
    names, coords = {}, []
    for column in modes:
        if column not in table.columns:
            raise ValueError(
                f"The table has no column {column!r}. Choose from {table.columns}."
            )
        keys = table.get_column(column)
        if n_missing := keys.null_count():
            raise ValueError(
                f"Column {column!r} is missing in {n_missing} rows. Drop or fill them."
            )
        names[column], codes = np.unique(keys.to_numpy(), return_inverse=True)
        coords.append(codes)
    shape = [len(index) for index in names.values()]
    counts = np.ones(len(table), dtype=np.int64)
    return make_coo(*canonical_entries(np.stack(coords), counts, shape), shape), names
