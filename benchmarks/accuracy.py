"""How well clusters are found: on real tensors beside peers, and on planted ones."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score

import sktbm
from benchmarks import data, peers
from benchmarks.report import write_table
from sktbm import HollowSVD, TensorBlockModel
from sktbm.datasets import make_tensor_block_model
from sktbm.metrics import misclassification_rate

SEEDS = range(5)
COUNT_GIVEN, COUNT_CHOSEN = "`TensorBlockModel`", "`TensorBlockModel`, counts chosen"
PAPER = ["HollowSVD", "VanillaSVD", "HSC", "AggregateSVD"]
PEERS = {
    "scikit-learn `SpectralClustering`, summed": peers.spectral_clustering_on_sum,
    "scikit-learn `SpectralCoclustering`, unfolded": peers.coclustering,
    "pyttb `tucker_als`": peers.tucker,
    "scikit-network `Spectral`, summed": peers.spectral_on_sum,
    "scikit-network `Leiden`, summed, count chosen": peers.leiden_on_sum,
}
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


def cluster_real(method, name, folder, seed):
    tensor, shared = data.real(name, folder), data.SHARED_MODES[name]
    X, k = tensor.X, tensor.n_groups
    start = time.perf_counter()
    if method in PEERS:
        found = PEERS[method](X, k, 0, seed)
    elif method.strip("`") in PAPER:
        found = getattr(sktbm, method.strip("`"))(k, random_state=seed).fit_predict(X)
    else:
        given = shared if method == COUNT_GIVEN else ()
        counts = [k if mode in given else "auto" for mode in range(X.ndim)]
        model = TensorBlockModel(counts, shared_modes=shared, random_state=seed)
        found = model.fit_predict(X)
    seconds, known = time.perf_counter() - start, tensor.labels != "-"
    return adjusted_rand_score(tensor.labels[known], found[known]), seconds


def mean_and_worst(scores):
    return f"{np.mean(scores):z.2f} ({np.min(scores):z.2f})"


def real_table(run, folder):
    rows = []
    for method in [COUNT_GIVEN, COUNT_CHOSEN, *(f"`{name}`" for name in PAPER), *PEERS]:
        results = np.array(
            [run(cluster_real, method, name, folder) for name in data.SHARED_MODES]
        )
        scores, seconds = results[..., 0], results[..., 1]
        cells = zip(data.SHARED_MODES, map(mean_and_worst, scores), strict=True)
        rows.append(
            {"method": method, **dict(cells)}
            | {"mean": f"{scores.mean():.3f}", "slowest fit": f"{seconds.max():.1f} s"}
        )
    write_table("real", rows)


def cluster_flights(kind, n_clusters, seed):
    X, airlines = data.flights()
    found = kind(n_clusters, random_state=seed).fit_predict(X)
    return adjusted_rand_score(airlines, found)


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
    write_table("counts", rows)


def flights_table(run):
    models = [
        (TensorBlockModel, 16),
        (TensorBlockModel, [16, "auto", "auto"]),
        (HollowSVD, 16),
    ]
    rows = [
        {
            "model": f"`{kind.__name__}({counts})`",
            "adjusted Rand index": mean_and_worst(run(cluster_flights, kind, counts)),
        }
        for kind, counts in models
    ]
    write_table("flights", rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=data.REAL_DATA)
    parser.add_argument("--only", choices=["real", "flights", "planted"])
    parser.add_argument("--jobs", type=int, default=-1, help="fits run side by side")
    options = parser.parse_args()

    def run(function, *arguments, seeds=SEEDS):
        calls = (delayed(quietly)(function, *arguments, seed) for seed in seeds)
        return Parallel(options.jobs)(calls)

    if options.only in (None, "real"):
        if options.data.is_dir():
            real_table(run, options.data)
        else:
            print(f"Skipping the real tensors: {options.data} is absent. See --data.")
    if options.only in (None, "flights"):
        flights_table(run)
    if options.only in (None, "planted"):
        planted_tables(run)


if __name__ == "__main__":
    main()
