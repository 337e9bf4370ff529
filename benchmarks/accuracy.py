"""How well planted clusters are found near the threshold, and how well counted."""

import warnings

import numpy as np
from joblib import Parallel, delayed

from benchmarks import data
from benchmarks.report import print_table, write_table
from sktbm import HollowSVD, TensorBlockModel
from sktbm.datasets import make_tensor_block_model
from sktbm.metrics import misclassification_rate

SEEDS = range(5)
PLANTED = [
    ("parity", data.PARITY, 2.5, False),
    ("parity", data.PARITY, 2, False),
    ("noisy", data.NOISY, 12, False),
    ("noisy", data.NOISY, 10, False),
    ("diagonal", data.DIAGONAL, 0.3, False),
    ("noisy, Pareto activities", data.NOISY, 16, True),
]


def quietly(function, *arguments):
    """Run without the warnings that hopeless cases bring."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments)


def mean_and_worst(scores):
    return f"{np.mean(scores):z.2f} ({np.min(scores):z.2f})"


def cluster_planted(kind, core, c, uneven, seed):
    activity = data.pareto_activity((1000,) * 3, seed) if uneven else None
    X, labels = data.cube(core, c, seed=seed, activity=activity)
    found = kind(2, random_state=seed).fit_predict(X)
    return 1 - misclassification_rate(labels[0], found)


def counts_are_right(structured, uneven, seed):
    rng, shape = np.random.default_rng(seed), (240, 200, 160)
    counts = rng.choice(np.arange(1, 9), 3, replace=False) if structured else (1, 1, 1)
    X, _ = make_tensor_block_model(
        shape,
        rng.random(counts) if structured else np.full(counts, 0.1),
        0.1,
        distribution="poisson",
        activity=data.pareto_activity(shape, seed) if uneven else None,
        random_state=seed,
    )
    return TensorBlockModel(random_state=seed).fit(X).n_clusters_ == tuple(counts)


def planted_tables(run):
    rows = []
    for name, core, c, uneven in PLANTED:
        rows.append({"core": name, "c": c})
        for kind in TensorBlockModel, HollowSVD:
            scores = run(cluster_planted, kind, core, c, uneven)
            cell = f"{np.median(scores):.2f}; {mean_and_worst(scores)}"
            rows[-1][f"`{kind.__name__}`"] = cell
    write_table("planted", rows)

    cases = {
        "1 to 8 clusters, different in each mode": (True, False),
        "no structure, even activities": (False, False),
        "no structure, Pareto activities": (False, True),
    }
    rows = []
    for name, case in cases.items():
        right = sum(run(counts_are_right, *case, seeds=range(10)))
        rows.append({"planted model": name, "every count right": f"{right} of 10"})
    print_table(rows)


def main():
    def run(function, *arguments, seeds=SEEDS):
        calls = (delayed(quietly)(function, *arguments, seed) for seed in seeds)
        return Parallel(-1)(calls)

    planted_tables(run)


if __name__ == "__main__":
    main()
