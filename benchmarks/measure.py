"""Time one call and take its peak memory, in a process of its own. Linux only."""

import multiprocessing
import re
import resource
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sparse

_ADDRESS_SPACE = 20 * 2**30
_MOST_RUNS = 5
_REPEAT_FOR = 4.0


class Measurement(NamedTuple):
    """The best time, the peak memory added and the result; or why there are none."""

    seconds: float = np.nan
    megabytes: float = np.nan
    result: Any = None
    failure: str = ""


def two_workers(memory_limit="auto"):
    """Start a Dask cluster on this machine."""
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit=memory_limit,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


def save(X, folder):
    for name, array in ("coords", X.coords), ("data", X.data), ("shape", X.shape):
        np.save(Path(folder, name), array)


def load(folder):
    coords, data, shape = (
        np.load(Path(folder, f"{name}.npy")) for name in ("coords", "data", "shape")
    )
    return sparse.COO(
        coords, data, shape=tuple(shape.tolist()), sorted=True, has_duplicates=False
    )


def measure(function, folder, *arguments, limit=600, least_runs=1):
    """Run `function(X, *arguments)` on the tensor saved in `folder`, or without one.

    A first run that takes over `limit` seconds is stopped.
    """
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["benchmarks.warm_up"])
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(
        target=_run, args=(function, folder, arguments, least_runs, sender)
    )
    child.start()
    sender.close()
    try:
        receiver.recv()
        if not receiver.poll(limit):
            return Measurement(failure=f"over {limit:g} s")
        receiver.recv()
        return receiver.recv()
    except EOFError:
        return Measurement(failure="crashed")
    finally:
        child.kill()
        child.join()


def _status(field):
    text = Path("/proc/self/status").read_text()
    return int(re.search(rf"{field}:\s+(\d+)", text)[1]) * 1024 / 1e6


def _run(function, folder, arguments, least_runs, sender):
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (_ADDRESS_SPACE, _ADDRESS_SPACE))
    if folder:
        arguments = (load(folder), *arguments)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, times = _status("VmRSS"), []
    sender.send("started")
    try:
        while len(times) < least_runs or (
            len(times) < _MOST_RUNS and sum(times) < _REPEAT_FOR
        ):
            start = time.perf_counter()
            result = function(*arguments)
            times.append(time.perf_counter() - start)
            if len(times) == 1:
                added = _status("VmHWM") - before
                sender.send("ran once")
        sender.send(Measurement(min(times), added, result))
    except Exception as error:
        if not times:
            sender.send("failed")
        is_memory = isinstance(error, MemoryError)
        sender.send(Measurement(failure="out of memory" if is_memory else "fails"))
