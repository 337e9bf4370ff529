"""Checks of the parameters that several estimators share."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from sktbm._algorithms.trimming import TrimRule
from sktbm._checks import check_integer, check_number


def check_trim_rule(estimator: Any) -> TrimRule:
    """Collect an estimator's `trim_constant`, `rho` and `trim_threshold`."""

    def optional(name: str, zero: bool = False) -> float | None:
        value = getattr(estimator, name)
        return None if value is None else check_number(value, name, zero=zero)

    return TrimRule(
        optional("trim_constant"), optional("rho"), optional("trim_threshold", True)
    )


def check_cluster_count(count: Any, shape: tuple[int, ...], mode: int) -> int:
    """Return a number of clusters that `mode` has enough slices for."""
    count = check_integer(count, "n_clusters")
    if count > shape[mode]:
        raise ValueError(
            f"n_clusters={count} is more than the n_samples={shape[mode]} slices along "
            f"mode {mode} of X. Ask for fewer clusters, or choose another mode."
        )
    return count


def check_one_per_mode(n_clusters: Any, order: int) -> list[Any]:
    """Return the sequence `n_clusters` as a list with an entry for each mode."""
    entries = list(n_clusters)
    if len(entries) != order:
        raise ValueError(
            f"n_clusters has {len(entries)} entries, but X has {order} modes. Give one "
            "entry per mode, or a single value for all."
        )
    return entries


def check_cells(coords: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return `coords` as an integer array with one column per cell of `shape`."""
    cells = np.asarray(coords)
    if cells.ndim != 2 or len(cells) != len(shape):
        raise ValueError(
            f"coords must have shape ({len(shape)}, m), with one column per cell as "
            f"in COO.coords; got shape {cells.shape}."
        )
    if cells.size and cells.dtype.kind not in "iu":
        raise TypeError(f"coords must hold integers; got {cells.dtype}.")
    cells = cells.astype(np.intp, copy=False)
    if ((cells < 0) | (cells >= np.array(shape)[:, None])).any():
        raise ValueError(
            f"coords has cells outside the training shape {shape}. They count from 0."
        )
    return cells


def legacy_random_state(random_state: Any) -> np.random.RandomState:
    """Give the kind of generator that scikit-learn's k-means draws from."""
    if isinstance(random_state, np.random.Generator):
        random_state = int(random_state.integers(2**32))
    try:
        return check_random_state(random_state)
    except ValueError as error:
        raise ValueError(
            "random_state must be None, an integer from 0 to 2**32 - 1, or a NumPy "
            f"random generator; got {random_state!r}."
        ) from error


def make_generator(random_state: Any) -> np.random.Generator:
    """Give a generator of our own, so that k-means draws as it would in a pipeline."""
    return np.random.default_rng(legacy_random_state(random_state).randint(2**31 - 1))
