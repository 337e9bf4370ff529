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


def read_with_pandas(path):
    return pd.read_csv(path, sep=" ", header=None)


def measure(read, path, repeats):
    """Give the time of each call, and how far the first raises the peak memory."""
    before, times = psutil.Process().memory_info().rss, []
    for call in range(repeats):
        start = time.perf_counter()
        read(path)
        times.append(time.perf_counter() - start)
        if call == 0:
            unit = 1 if sys.platform == "darwin" else 1024
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return times, peak - before


def in_new_process(function, *args):
    """Keep one run's memory from counting towards the peak of the next."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def compare(path, n_entries, rows, values, repeats):
    in_new_process(make_file, path, n_entries, rows, values)
    theirs, _ = in_new_process(measure, read_with_pandas, path, repeats)
    ours, peak = in_new_process(measure, read_tns, path, repeats)

    def beside(mine, other):
        return f"{mine:.2f} s / {other:.2f} s = {mine / other:.1f}"

    return {
        "rows": rows,
        "values": values,
        "first call: `read_tns` / pandas": beside(ours[0], theirs[0]),
        "best call": beside(min(ours), min(theirs)),
        "peak memory / result": f"{peak / (8 * (len(SHAPE) + 1) * n_entries):.1f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=4)
    args = parser.parse_args()
    cases = itertools.product(["sorted", "shuffled"], ["integer", "real"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "entries.tns")
        table = [compare(path, args.entries, *case, args.repeats) for case in cases]
    write_table("files", table)


if __name__ == "__main__":
    main()
