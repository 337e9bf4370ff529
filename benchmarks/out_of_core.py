"""Cluster a tensor in Parquet that is larger than the memory of two Dask workers."""

import argparse
import os
import signal
import tempfile
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import sparse
from distributed import Client
from joblib import Parallel, delayed

from benchmarks import data
from benchmarks.measure import two_workers
from benchmarks.recipe import recipe
from benchmarks.report import write_table
from sktbm import HollowSVD, TensorBlockModel
from sktbm._tensor.on_dask.runner import Runner
from sktbm.datasets import make_tensor_block_model
from sktbm.io import from_frame
from sktbm.metrics import misclassification_rate

MODES = ["i", "j", "k"]
ROWS_PER_FILE = 1_500_000


def write_slab(path, first, height, n):
    """Sample some slices of a parity tensor in which index i is in cluster i % 2."""
    X, labels = make_tensor_block_model(
        (height, n, n), data.PARITY, 8 * n**-1.5, random_state=first
    )
    columns = {}
    for name, indices, z in zip(MODES, X.coords, labels, strict=True):
        renamed = np.empty(len(z), dtype=np.int32)
        renamed[np.argsort(z)] = np.arange(len(z)).reshape(-1, 2).T.ravel()
        columns[name] = renamed[indices]
    columns["i"] += first
    pd.DataFrame(columns).to_parquet(path)
    return X.nnz


def write_tensor(folder, n):
    height = 2 * int(ROWS_PER_FILE / (8 * n**0.5))
    calls = (
        delayed(write_slab)(Path(folder, f"{i}.parquet"), i, min(height, n - i), n)
        for i in range(0, n, height)
    )
    return sum(Parallel(-1, prefer="processes")(calls))


def accuracy(labels):
    return 1 - misclassification_rate(np.arange(len(labels)) % 2, labels)


def fit_lazily(kind, folder):
    X, _ = from_frame(dd.read_parquet(folder), MODES)
    return kind(2, random_state=0).fit_predict(X)


def fit_with_pandas(folder):
    coords = pd.read_parquet(folder).to_numpy().T
    shape = tuple(map(int, coords.max(axis=1) + 1))
    ones = np.ones(coords.shape[1])
    # The recipe needs no order, so it is spared the constructor's sort.
    return recipe(sparse.COO(coords, ones, shape, has_duplicates=False, sorted=True), 2)


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


class Watch:
    """Samples the memory of this process and the workers, and counts the passes."""

    def __init__(self, client):
        self.pids = sorted(client.run(os.getpid).values())
        self.peaks = dict.fromkeys([os.getpid(), *self.pids], 0)
        self.n_passes = 0

    def __enter__(self):
        self.reduce, self.done = Runner.reduce, threading.Event()

        def counted(*arguments):
            self.n_passes += 1
            return self.reduce(*arguments)

        Runner.reduce = counted
        threading.Thread(target=self._sample, daemon=True).start()
        return self

    def __exit__(self, *error):
        Runner.reduce = self.reduce
        self.done.set()

    def _sample(self):
        while not self.done.wait(0.05):
            for pid in filter(psutil.pid_exists, self.peaks):
                used = psutil.Process(pid).memory_info().rss
                self.peaks[pid] = max(self.peaks[pid], used)


def bytes_shuffled(client):
    """Read from Dask's own metrics what its shuffles have written."""
    time.sleep(1)  # Workers report with their heartbeat.
    metrics = client.cluster.scheduler.cumulative_worker_metrics
    return sum(
        amount
        for key, amount in metrics.items()
        if key[0] == "p2p" and key[-2:] == ("disk-write", "bytes")
    )


def large_row(client, kind, folder):
    before = bytes_shuffled(client)
    with Watch(client) as watch:
        seconds, labels = timed(fit_lazily, kind, folder)
    client_peak, *worker_peaks = watch.peaks.values()
    return {
        "estimator": f"`{kind.__name__}`",
        "accuracy": f"{accuracy(labels):.4f}",
        "time": f"{seconds:.0f} s",
        "passes": watch.n_passes,
        "shuffled": f"{(bytes_shuffled(client) - before) / 1e9:.1f} GB",
        "client with scheduler": f"{client_peak / 1e9:.2f} GB",
        "largest worker": f"{max(worker_peaks) / 1e9:.2f} GB",
        "restarts": len(set(watch.pids) - set(client.run(os.getpid).values())),
    }


def large_table(client, n, limit):
    with tempfile.TemporaryDirectory() as folder:
        n_entries = write_tensor(folder, n)
        size = f"{n_entries:,}: {32 * n_entries / 1e9:.1f} GB as a `COO`"
        shared = {"entries": size, "workers' limit": f"2 × {limit}"}
        rows = [
            shared | large_row(client, kind, folder)
            for kind in (HollowSVD, TensorBlockModel)
        ]
    columns = [
        {"": key} | {row["estimator"]: row[key] for row in rows} for key in rows[0]
    ]
    write_table("dask_large", [row for row in columns if row[""] != "estimator"])


def small_table(client):
    with tempfile.TemporaryDirectory() as folder:
        write_tensor(folder, 20_000)
        theirs = min(timed(fit_with_pandas, folder)[0] for _ in range(2))
        runs = [timed(fit_lazily, HollowSVD, folder) for _ in range(2)]
        ours, labels = min(runs, key=lambda run: run[0])
        victim = min(client.run(os.getpid).values())
        threading.Timer(ours / 2, os.kill, (victim, signal.SIGKILL)).start()
        hurt, survived = timed(fit_lazily, HollowSVD, folder)
        client.wait_for_workers(2)
    cases = [
        ("pandas and the recipe", theirs, labels),
        ("`HollowSVD` on Dask", ours, labels),
        ("the same, a worker killed halfway", hurt, survived),
    ]
    rows = [
        {
            "11 million entries": name,
            "time": f"{seconds:.1f} s",
            "ratio": f"{seconds / theirs:.2f}",
            "labels changed": ""
            if found is labels
            else np.count_nonzero(found != labels),
        }
        for name, seconds, found in cases
    ]
    write_table("dask_small", rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["small", "large"])
    parser.add_argument("--size", type=int, default=136_000, help="of each mode; even")
    parser.add_argument("--limit", default="1.6GB", help="of each worker's memory")
    options = parser.parse_args()
    with two_workers(options.limit) as cluster, Client(cluster) as client:
        if options.only != "small":
            large_table(client, options.size, options.limit)
        if options.only != "large":
            small_table(client)


if __name__ == "__main__":
    main()
