"""Cluster Parquet data that are larger than the memory of two Dask workers."""

import argparse
import os
import signal
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import sparse
from distributed import Client
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score

from benchmarks import data
from benchmarks.measure import two_workers
from benchmarks.recipe import recipe
from benchmarks.report import print_table, write_table
from sktbm import HollowSVD, TableBlockModel, TensorBlockModel
from sktbm._tensor.on_dask.tensor import DaskTensor
from sktbm.datasets import make_tensor_block_model
from sktbm.io import from_frame
from sktbm.metrics import misclassification_rate

MODES = ["i", "j", "k"]
ROWS_PER_FILE = 1_500_000
EVENTS = {"user": 100_000, "item": 20_000, "hour": 168}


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
        self.done, self.patches = threading.Event(), ExitStack()
        for name in "reduce_entries", "_add_up", "hollow_gram":
            counted = self._counted(getattr(DaskTensor, name))
            self.patches.enter_context(mock.patch.object(DaskTensor, name, counted))
        threading.Thread(target=self._sample, daemon=True).start()
        return self

    def __exit__(self, *error):
        self.patches.close()
        self.done.set()

    def _counted(self, method):
        def counted(*arguments):
            self.n_passes += 1
            return method(*arguments)

        return counted

    def usage(self, client):
        """Give the cells of a table on what the run took."""
        client_peak, *worker_peaks = self.peaks.values()
        return {
            "passes": self.n_passes,
            "client with scheduler": f"{client_peak / 1e9:.2f} GB",
            "largest worker": f"{max(worker_peaks) / 1e9:.2f} GB",
            "restarts": len(set(self.pids) - set(client.run(os.getpid).values())),
        }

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
    return {
        "estimator": f"`{kind.__name__}`",
        "accuracy": f"{accuracy(labels):.4f}",
        "time": f"{seconds:.0f} s",
        "shuffled": f"{(bytes_shuffled(client) - before) / 1e9:.1f} GB",
        **watch.usage(client),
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


def write_events(path, seed):
    """Sample rows in which user u favours the items and the hours of kind u % 8."""
    rng, size = np.random.default_rng(seed), ROWS_PER_FILE
    user = rng.integers(EVENTS["user"], size=size)
    columns = {"user": user}
    for name in "item", "hour":
        kind = np.where(rng.random(size) < 0.5, user % 8, rng.integers(8, size=size))
        columns[name] = 8 * rng.integers(EVENTS[name] // 8, size=size) + kind
    table = pd.DataFrame(columns)
    for name in "user", "item":
        ids = pd.array(
            [f"{name}-{i:06}" for i in range(EVENTS[name])], "string[pyarrow]"
        )
        table[name] = ids.take(columns[name])
    table.to_parquet(path)
    return table.memory_usage(deep=True).sum()


def table_of_events(client, n_files, limit):
    with tempfile.TemporaryDirectory() as folder:
        calls = (
            delayed(write_events)(Path(folder, f"{seed}.parquet"), seed)
            for seed in range(n_files)
        )
        n_bytes = sum(Parallel(-1, prefer="threads")(calls))
        with Watch(client) as watch:
            fit = TableBlockModel(random_state=0).fit
            seconds, model = timed(fit, dd.read_parquet(folder))
    scores = []
    for name in EVENTS:
        members = model.members(name)
        numbers = members[name].astype(str).str.removeprefix(f"{name}-").astype(int)
        scores.append(adjusted_rand_score(numbers % 8, members["cluster"]))
    n_rows = n_files * ROWS_PER_FILE
    cells = {
        "rows": f"{n_rows:,}: {n_bytes / 1e9:.1f} GB in pandas",
        "workers' limit": f"2 × {limit}",
        "clusters chosen; 8 planted": " × ".join(map(str, model.n_clusters_.values())),
        "worst ARI": f"{min(scores):.4f}",
        "time": f"{seconds:.0f} s",
        **watch.usage(client),
    }
    write_table(
        "dask_table", [{"": k, "`TableBlockModel`": v} for k, v in cells.items()]
    )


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
    print_table(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["small", "large", "table"])
    parser.add_argument("--size", type=int, default=136_000, help="of each mode; even")
    parser.add_argument("--files", type=int, default=100, help="of the table")
    parser.add_argument("--limit", default="1.6GB", help="of each worker's memory")
    options = parser.parse_args()
    with two_workers(options.limit) as cluster, Client(cluster) as client:
        if options.only in (None, "table"):
            table_of_events(client, options.files, options.limit)
        if options.only in (None, "large"):
            large_table(client, options.size, options.limit)
        if options.only in (None, "small"):
            small_table(client)


if __name__ == "__main__":
    main()
