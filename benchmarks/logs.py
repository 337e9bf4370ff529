"""The block model's default call on large event logs: accuracy, time and memory."""

import argparse
import tempfile
import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
import sparse
from distributed import Client
from sklearn.metrics import adjusted_mutual_info_score as agreement
from sklearn.metrics import adjusted_rand_score

from benchmarks import baselines, data
from benchmarks.measure import measure, save, two_workers
from benchmarks.report import print_table, write_table
from sktbm import TableBlockModel, TensorBlockModel
from sktbm.io import from_frame


def fit(X, shared=None):
    model = TensorBlockModel(shared_modes=shared, n_jobs=-1, random_state=0)
    return model.fit(X).mode_labels_


def side_by_side(X, *calls):
    """Measure each call on `X`, at its best of two runs or more."""
    with tempfile.TemporaryDirectory() as folder:
        save(X, folder)
        return [measure(call, folder, *rest, least_runs=2) for call, *rest in calls]


def describe(found, truth=None):
    cells = {"counts": " × ".join(str(labels.max() + 1) for labels in found)}
    if truth:
        cells["worst ARI"] = f"{min(map(adjusted_rand_score, truth, found)):.2f}"
    return cells


def beside_leiden():
    rows = []
    for name in data.LOGS:
        X, truth, shared = data.log(name)
        ours, theirs = side_by_side(X, (fit, shared), (baselines.leiden, shared))
        rows.append(
            {"log": name, "entries": f"{X.nnz:,}", **describe(ours.result, truth)}
            | {
                "time": f"{ours.seconds:.1f} s",
                "Leiden's ARI": f"{adjusted_rand_score(truth[0], theirs.result):.2f}",
                "Leiden's time": f"{theirs.seconds:.1f} s",
                "time ratio": f"{ours.seconds / theirs.seconds:.1f}",
                "memory added / input": f"{ours.megabytes * 1e6 / X.nbytes:.1f}",
            }
        )
    write_table("logs", rows)


def growth():
    rows = []
    for name, scale in ("big-shop", 0.1), ("net-50", 1):
        logs = (data.log(name, scale * factor) for factor in (1, 10))
        small, large = (side_by_side(X, (fit, shared))[0] for X, _, shared in logs)
        rows.append(
            {
                "clusters of": name,
                "300,000 events": f"{small.seconds:.2f} s, {small.megabytes:.0f} MB",
                "3,000,000 events": f"{large.seconds:.2f} s, {large.megabytes:.0f} MB",
                "time ratio": f"{large.seconds / small.seconds:.1f}",
                "memory ratio": f"{large.megabytes / small.megabytes:.1f}",
            }
        )
    print_table(rows)


def baskets():
    ours, theirs = side_by_side(data.baskets(), (fit,), (baselines.svd, 50, None))
    times = {
        "time": f"{ours.seconds:.1f} s",
        "SVD, 50 clusters": f"{theirs.seconds:.1f} s",
        "ratio": f"{ours.seconds / theirs.seconds:.1f}",
    }
    print_table([describe(ours.result) | times])


def households():
    X, found = data.baskets(), []
    table = pd.DataFrame({"household": X.coords[0], "product": X.coords[1]})
    for seed in range(3):
        model = TableBlockModel(
            n_clusters={"household": 8}, n_jobs=-1, random_state=seed
        )
        found.append(
            model.fit(table).members("household").sort_values("household").cluster
        )
    rows = [
        {
            "seed": seed,
            "sizes": ", ".join(map(str, labels.value_counts())),
            "agreement with the last": f"{agreement(labels, found[seed - 1]):.2f}",
        }
        for seed, labels in enumerate(found)
    ]
    print_table(rows)


def sparse_noise():
    rng, times = np.random.default_rng(0), {}
    for n_ids in 30_000, 300_000:
        cells = np.arange(n_ids).repeat(3), rng.integers(n_ids, size=3 * n_ids)
        X = sparse.COO(cells, 1.0, (n_ids, n_ids))
        times[f"{n_ids:,} ids"] = side_by_side(X, (fit,))[0].seconds
    small, large = times.values()
    cells = {name: f"{seconds:.2f} s" for name, seconds in times.items()}
    print_table([cells | {"ratio": f"{large / small:.1f}"}])


def on_dask():
    X, truth, _ = data.log("big-shop")
    (local,) = side_by_side(X, (fit,))
    table = pd.DataFrame(X.coords.T, columns=list("ijk")).assign(n=X.data)
    names = {name: range(size) for name, size in zip("ijk", X.shape, strict=True)}
    with (
        tempfile.TemporaryDirectory() as folder,
        two_workers() as cluster,
        Client(cluster),
    ):
        dd.from_pandas(table.sample(frac=1, random_state=0), 4).to_parquet(folder)
        start = time.perf_counter()
        lazy, _ = from_frame(
            dd.read_parquet(folder), list("ijk"), values="n", names=names
        )
        runs = {"in memory": (local.result, local.seconds)}
        runs["Parquet, two workers"] = fit(lazy), time.perf_counter() - start
    rows = [
        {"big-shop": name, **describe(found, truth)}
        | {"time": f"{seconds:.1f} s", "ratio": f"{seconds / local.seconds:.1f}"}
        for name, (found, seconds) in runs.items()
    ]
    print_table(rows)


def main():
    parts = {
        "leiden": beside_leiden,
        "growth": growth,
        "baskets": baskets,
        "households": households,
        "noise": sparse_noise,
        "dask": on_dask,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
