"""Checks of the arguments that describe a block model."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from sktbm._checks import (
    check_integer,
    check_memory,
    check_real_array,
    is_integer,
    is_sequence,
)


def check_shape(shape: Any) -> tuple[int, ...]:
    """Return the sizes of two or more modes."""
    message = (
        "shape must list the sizes of two or more modes, such as (100, 80, 60); "
        f"got {shape!r}."
    )
    if not is_sequence(shape):
        raise TypeError(message)
    sizes = tuple(check_integer(size, "Each size in shape") for size in shape)
    if len(sizes) < 2:
        raise ValueError(message)
    # A label and five numbers of its ranking are held for each index.
    check_memory(6 * sum(sizes), f"Labelling shape={sizes}", "Use shorter modes.")
    return sizes


def check_core(core: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return a core with one axis per mode, and no more clusters than indices."""
    array = _check_finite(core, "core")
    if array.ndim != len(shape):
        raise ValueError(
            f"core must have one axis for each of the {len(shape)} modes in "
            f"shape={shape}; got an array of shape {array.shape}."
        )
    for mode, (n_clusters, size) in enumerate(zip(array.shape, shape, strict=True)):
        if not 1 <= n_clusters <= size:
            raise ValueError(
                f"core has {n_clusters} clusters in mode {mode}, but shape={shape} "
                f"allows from 1 to {size}. Resize core or shape."
            )
    return array


def check_weights(
    weights: Any, name: str, lengths: tuple[int, ...], unit: str
) -> list[np.ndarray | None]:
    """Return, for each mode, None or one non-negative number per `unit`."""
    if weights is None:
        return [None] * len(lengths)
    expected = f"{name} must hold an array or None for each of the {len(lengths)} modes"
    if not is_sequence(weights):
        raise TypeError(f"{expected}; got {weights!r}.")
    checked = list(weights)
    if len(checked) != len(lengths):
        raise ValueError(f"{expected}; got a sequence of length {len(checked)}.")
    for mode, length in enumerate(lengths):
        if checked[mode] is None:
            continue
        checked[mode] = array = _check_finite(checked[mode], f"{name}[{mode}]")
        if array.shape != (length,):
            raise ValueError(
                f"{name}[{mode}] must have shape ({length},), one number per {unit} "
                f"of mode {mode}; got shape {array.shape}."
            )
        if array.min() < 0:
            raise ValueError(
                f"{name}[{mode}] must be non-negative; it holds {array.min():g}."
            )
    return checked


def check_generator(random_state: Any) -> np.random.Generator:
    """Return a Generator, seeded by scikit-learn's rules unless one is given."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    message = (
        "random_state must be None, an integer from 0 to 2**32 - 1, a RandomState or "
        f"a Generator; got {random_state!r}."
    )
    if is_integer(random_state):
        if not 0 <= random_state < 2**32:
            raise ValueError(message)
    elif not isinstance(random_state, np.random.RandomState | None):
        raise TypeError(message)
    seed = check_random_state(random_state).randint(2**32, size=4, dtype=np.uint32)
    return np.random.default_rng(seed)


def _check_finite(values: Any, name: str) -> np.ndarray:
    message = f"{name} must be a dense, rectangular array of real numbers"
    array = check_real_array(values, message)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity. Give finite numbers.")
    return array.astype(np.float64, copy=False)
