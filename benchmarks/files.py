"""Compare read_tns with pandas.read_csv on files of 10 million entries."""

import argparse
import itertools
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import sparse  # noqa: F401 (imported here, so that its import is not measured)
from pyarrow import csv

from benchmarks.report import write_table
from sktbm.io import read_tns

SHAPE = (20_000, 20_000, 20_000)


def make_file(path, n_entries, rows, values):
    rng = np.random.default_rng(0)
    cells = rng.integers(np.prod(SHAPE), size=n_entries)
    if rows == "sorted":
        cells.sort()
    columns = [indices + 1 for indices in np.unravel_index(cells, SHAPE)]
    real = values == "real"
    columns.append(rng.random(n_entries) if real else rng.integers(1, 100, n_entries))
    options = csv.WriteOptions(include_header=False, delimiter=" ")
    csv.write_csv(pa.table(columns, names=list("ijkv")), path, options)


def time_pandas(path):
    start = time.perf_counter()
    pd.read_csv(path, sep=" ", header=None)
    return time.perf_counter() - start


def measure_read_tns(path):
    """Give the time, and the rise of the peak memory over the size of the result."""
    before = psutil.Process().memory_info().rss
    start = time.perf_counter()
    X = read_tns(path)
    seconds = time.perf_counter() - start
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return seconds, (peak - before) / X.nbytes


def in_new_process(function, *args):
    """Keep one run's memory from counting towards the peak of the next."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def compare(path, n_entries, rows, values, repeats):
    in_new_process(make_file, path, n_entries, rows, values)
    theirs = min(in_new_process(time_pandas, path) for _ in range(repeats))
    runs = [in_new_process(measure_read_tns, path) for _ in range(repeats)]
    ours = min(seconds for seconds, _ in runs)
    return {
        "rows": rows,
        "values": values,
        "`read_tns` (s)": f"{ours:.2f}",
        "`pandas.read_csv` (s)": f"{theirs:.2f}",
        "time ratio": f"{ours / theirs:.2f}",
        "peak memory / result": f"{max(memory for _, memory in runs):.2f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    cases = itertools.product(["sorted", "shuffled"], ["integer", "real"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "entries.tns")
        table = [compare(path, args.entries, *case, args.repeats) for case in cases]
    write_table("files", table)


if __name__ == "__main__":
    main()
