"""Compilation on first use, so that small inputs never import numba."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

_NEW_HELPERS: list[Callable[..., Any]] = []
_LOCK = threading.Lock()


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let compiled loops call `function`."""
    _NEW_HELPERS.append(function)
    return function


def compiled(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `loop` with numba when it is first called; it then runs off the GIL."""
    machine_code: Callable[..., Any] | None = None

    @functools.wraps(loop)
    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is None:
            with _LOCK:
                machine_code = machine_code or _compile(loop)
        return machine_code(*arguments)

    return call


def unsigned(indices: np.ndarray) -> np.ndarray:
    """Spare a loop the test for negative indices, and a compilation per type."""
    view = indices.astype(np.int64, copy=False).view(np.uint64)
    view.flags.writeable = False
    return view


def _compile(loop: Callable[..., Any]) -> Callable[..., Any]:
    import numba.extending

    # NumPy's error model spares each division a test for zero.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    while _NEW_HELPERS:
        numba.extending.register_jitable(error_model="numpy")(_NEW_HELPERS.pop())
    try:
        return numba.njit(loop, cache=True, **options)
    except RuntimeError:
        # A read-only install without a home directory has no place for a cache.
        return numba.njit(loop, **options)
