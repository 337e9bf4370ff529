"""Compilation on first use, so that small inputs never import numba."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np


def compiled(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `loop` with numba when it is first called; it then runs off the GIL."""
    lock = threading.Lock()
    machine_code: Callable[..., Any] | None = None

    @functools.wraps(loop)
    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is None:
            with lock:
                machine_code = machine_code or _compile(loop)
        return machine_code(*arguments)

    return call


def unsigned(indices: np.ndarray) -> np.ndarray:
    """Spare a loop the test for negative indices, and a compilation per type."""
    view = indices.astype(np.int64, copy=False).view(np.uint64)
    view.flags.writeable = False
    return view


def _compile(loop: Callable[..., Any]) -> Callable[..., Any]:
    import numba

    try:
        return numba.njit(loop, nogil=True, cache=True)
    except RuntimeError:
        # A read-only install without a home directory has no place for a cache.
        return numba.njit(loop, nogil=True)
