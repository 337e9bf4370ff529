"""How often the default call finds no clusters where there are none."""

import warnings

import numpy as np
from joblib import Parallel, delayed

from benchmarks.report import write_table
from sktbm import TensorBlockModel
from tests.noise import KINDS

SEEDS = range(40)


def row(kind):
    warnings.simplefilter("ignore")
    counts = []
    for seed in SEEDS:
        X, shared = KINDS[kind](np.random.default_rng(seed))
        model = TensorBlockModel(shared_modes=shared, random_state=seed)
        counts.append(model.fit(X).n_clusters_)
    is_single = np.equal(counts, 1)
    return {
        "noise": kind,
        "one cluster in mode 0": f"{is_single[:, 0].sum()} of {len(SEEDS)}",
        "in every mode": f"{is_single.all(axis=1).sum()} of {len(SEEDS)}",
    }


if __name__ == "__main__":
    write_table("calibration", Parallel(-1)(map(delayed(row), KINDS)))
