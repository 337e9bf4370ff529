"""Compilation on first use, so that numba is imported only when a loop runs."""

import contextlib
import functools
import gc
import hashlib
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

import numpy as np

_NEW_HELPERS: list[Callable[..., Any]] = []
_LOCK = threading.Lock()
# NumPy's error model spares each division a test for zero.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
# Without numba's runtime a loop cannot allocate, but counts no references and compiles
# far sooner. These are not documented, so a numba may lack them.
_PRIVATE_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}


def _digest(package: Traversable) -> str:
    """Hash the code of a package, which may be in a zip file or have no sources."""
    digest = hashlib.sha256()
    for path in sorted(package.iterdir(), key=lambda path: path.name):
        # An editor's lock file may be a link to nothing.
        with contextlib.suppress(OSError):
            if path.name.endswith((".py", ".pyc")):
                digest.update(path.read_bytes())
            elif path.is_dir() and path.name != "__pycache__":
                digest.update(_digest(path).encode())
    return digest.hexdigest()


# Taken on import, since the files may be upgraded under a running process.
_SOURCES = _digest(resources.files("sktbm"))


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let compiled loops call `function`."""
    _NEW_HELPERS.append(function)
    return function


def compiled(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `loop` with numba when it is first called; it then runs off the GIL.

    It can neither make nor return arrays, so its caller passes them in. Each new type
    of an argument compiles it again, and a tuple's length is part of its type.
    """
    machine_code: Callable[..., Any] | None = None

    @functools.wraps(loop)
    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is None:
            with _LOCK:
                machine_code = machine_code or _compile(loop)
        for remedy in _empty_cache, _drop_cache:
            tried = machine_code
            try:
                return tried(*arguments)
            except Exception as error:
                # Loops write in place, so only one that never began may be retried.
                if not _comes_from_cache(error):
                    raise
            with _LOCK:
                if machine_code is tried:
                    machine_code = remedy(tried)
        return machine_code(*arguments)

    return call


def unsigned(indices: np.ndarray) -> np.ndarray:
    """Spare a loop the test for negative indices, and a compilation per type."""
    return read_only(indices.astype(np.int64, copy=False).view(np.uint64))


def read_only(array: np.ndarray) -> np.ndarray:
    """Guard the caller's data; numba then also compiles for one kind of array."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def _compile(loop: Callable[..., Any], cache: bool = True) -> Any:
    import numba.extending

    known = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    options: dict[str, Any] = _OPTIONS | {
        k: v for k, v in _PRIVATE_OPTIONS.items() if hasattr(known, k)
    }
    while _NEW_HELPERS:
        numba.extending.register_jitable(**options)(_NEW_HELPERS.pop())
    options["nogil"] = True
    try:
        machine_code: Any = numba.njit(loop, cache=cache, **options)
        machine_code.compile = _collector_paused()(machine_code.compile)
        if cache:
            # numba watches only the loop's own file, but compiles in the helpers and
            # constants of others. It has no public way to add to what it watches.
            index = machine_code._cache._cache_file
            index._source_stamp = index._source_stamp, _SOURCES
        return machine_code
    except (AttributeError, RuntimeError):
        # A read-only install without a home directory has no place for a cache, and
        # none is better than one that a later numba does not let us stamp.
        return numba.njit(loop, **options)


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Keep the compiler's many small objects from setting off full collections."""
    with contextlib.ExitStack() as stack:
        if gc.isenabled():
            stack.callback(gc.enable)
            gc.disable()
        yield


def _comes_from_cache(error: Exception) -> bool:
    # Damaged files raise errors of any type, so only their origin tells.
    frames = traceback.walk_tb(error.__traceback__)
    return any(f.f_globals.get("__name__") == "numba.core.caching" for f, _ in frames)


def _empty_cache(machine_code: Any) -> Any:
    """Let a damaged cache be written anew, and keep code that could not be saved."""
    with contextlib.suppress(OSError):
        # On a new dispatcher, which no thread is running, this only clears the index.
        _compile(machine_code.py_func).recompile()
    return machine_code


def _drop_cache(machine_code: Any) -> Any:
    return _compile(machine_code.py_func, cache=False)
