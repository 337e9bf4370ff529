"""Accuracy and time on real tensors, beside the shortcuts that users run."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import gmean

from benchmarks import baselines, data
from benchmarks.report import print_table, write_table
from sktbm import HollowSVD, TensorBlockModel

SEEDS = range(3)


def block_model(tensor, given, seed, n_jobs=-1):
    counts = [tensor.n_groups if given else "auto"] + ["auto"] * (tensor.X.ndim - 1)
    model = TensorBlockModel(
        counts, shared_modes=tensor.shared, n_jobs=n_jobs, random_state=seed
    )
    return model.fit_predict(tensor.X)


METHODS = {
    "block model, given": lambda tensor, seed: block_model(tensor, True, seed),
    "SVD, given": lambda t, seed: baselines.svd(t.X, t.n_groups, t.shared),
    "`HollowSVD`, given": lambda t, seed: HollowSVD(
        t.n_groups, n_jobs=-1, random_state=seed
    ).fit_predict(t.X),
    "block model, chosen": lambda tensor, seed: block_model(tensor, False, seed),
    "Leiden, chosen": lambda tensor, seed: baselines.leiden(tensor.X, tensor.shared),
}


def run(method, tensor):
    """Give the mean agreement and the median time over the seeds."""
    scores, times = [], []
    for seed in SEEDS:
        start = time.perf_counter()
        found = method(tensor, seed)
        times.append(time.perf_counter() - start)
        scores.append(tensor.agreement(found))
    return np.mean(scores), np.median(times)


def compare(tensors, with_summary):
    results = np.array(
        [[run(m, t) for m in METHODS.values()] for t in tensors.values()]
    )
    scores, times = results[..., 0], results[..., 1]

    def row(title, cells):
        return {"": title} | dict(zip(METHODS, cells, strict=True))

    rows = [
        row(title, [f"{score:z.2f}, {seconds:.2f} s" for score, seconds in result])
        for title, result in zip(tensors, results, strict=True)
    ]
    if with_summary:
        others = np.array(list(tensors)) != "kinships"
        ratios = times / times[:, [1]]
        rows += [
            row("**mean**", [f"**{x:.3f}**" for x in scores.mean(axis=0)]),
            row("mean without kinships", [f"{x:.3f}" for x in scores[others].mean(0)]),
            row("total time", [f"{x:.1f} s" for x in times.sum(axis=0)]),
            row(
                "that over SVD's",
                [f"{x:.1f}" for x in times.sum(0) / times[:, 1].sum()],
            ),
            row("geometric mean of the ratios", [f"{x:.1f}" for x in gmean(ratios)]),
        ]
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=data.REAL_DATA)
    folder = parser.parse_args().data
    warnings.simplefilter("ignore")
    installed = {"flights": data.flights(), "groceries": data.groceries()}
    for method in METHODS.values():
        method(installed["flights"], 0)
    print_table(compare(installed, with_summary=False))
    if not folder.is_dir():
        print(f"Skipping the other tensors: {folder} is absent. See --data.")
        return
    tensors = {name: data.real(name, folder) for name in data.SHARED_MODES}
    write_table("real", compare(tensors, with_summary=True))
    tensors = {name: data.hypergraph(name, folder) for name in data.HYPERGRAPHS}
    print_table(compare(tensors, with_summary=False))


if __name__ == "__main__":
    main()
