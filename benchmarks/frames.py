"""Compare from_frame with pandas.factorize plus the COO constructor.

Run ``python -m benchmarks.frames``. Each measurement has a process of its own. Peak
memory is the growth of the resident set, which Arrow's allocations count towards.
"""

import argparse
import multiprocessing
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import psutil
import sparse

from benchmarks.report import write_table
from sktbm.io import from_frame

SIZES = {"user": 200_000, "item": 50_000, "day": 365}


def make_table(keys, n_rows):
    rng = np.random.default_rng(0)
    columns = {}
    for column, size in SIZES.items():
        ids = pd.Index(rng.choice(10**12, size, replace=False))
        if keys != "integer":
            ids = column + ids.astype(str)
        codes = rng.integers(size, size=n_rows)
        categorical = keys == "categorical"
        columns[column] = (
            pd.Categorical.from_codes(codes, ids) if categorical else ids.take(codes)
        )
    return pd.DataFrame(columns)


def with_sktbm(table):
    return from_frame(table, list(table))[0]


def by_hand(table):
    codes, names = zip(*(pd.factorize(table[column]) for column in table), strict=True)
    ones = np.ones(len(table), dtype=np.int64)
    return sparse.COO(np.stack(codes), ones, shape=tuple(map(len, names)))


def measure(build, keys, n_rows):
    """Return the seconds, and the peak memory over the size of the result."""
    table = make_table(keys, n_rows)
    build(table.head(1000))
    process, done = psutil.Process(), threading.Event()
    resident = [process.memory_info().rss]

    def watch():
        while not done.wait(0.002):
            resident.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    start = time.perf_counter()
    X = build(table)
    seconds = time.perf_counter() - start
    done.set()
    watcher.join()
    return seconds, (max(resident) - resident[0]) / X.nbytes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    spawn = multiprocessing.get_context("spawn")
    rows = []
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for keys in "integer", "string", "categorical":
            runs = [
                [
                    pool.submit(measure, build, keys, args.rows).result()
                    for build in (with_sktbm, by_hand)
                ]
                for _ in range(args.repeats)
            ]
            (seconds, peak), (base_seconds, base_peak) = np.median(runs, axis=0)
            rows.append(
                {
                    "keys": keys,
                    "from_frame (s)": f"{seconds:.2f}",
                    "factorize + COO (s)": f"{base_seconds:.2f}",
                    "time ratio": f"{seconds / base_seconds:.2f}",
                    "from_frame, peak / result": f"{peak:.2f}",
                    "factorize + COO, peak / result": f"{base_peak:.2f}",
                }
            )
    write_table("frames", rows)


if __name__ == "__main__":
    main()
