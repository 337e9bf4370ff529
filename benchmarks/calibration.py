"""How often the default call is right on noise, and on planted and hard tables."""

import warnings

import numpy as np
from joblib import Parallel, delayed

from benchmarks.report import write_table
from sktbm import TensorBlockModel
from tests.noise import KINDS
from tests.tables import hard, planted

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
        "one cluster in every mode": f"{is_single.all(axis=1).sum()} of {len(SEEDS)}",
    }


def table_row(case):
    warnings.simplefilter("ignore")
    n_right = sum(not planted.misses(case, seed) for seed in range(10))
    return {"table": case.__name__.replace("_", " "), "right": f"{n_right} of 10"}


def hard_row(case):
    n_right = sum(hard.is_right(case, seed) for seed in range(10))
    return {"table": case.__name__.replace("_", " "), "right": f"{n_right} of 10"}


if __name__ == "__main__":
    write_table("calibration", Parallel(-1)(map(delayed(row), KINDS)))
    write_table("planted_tables", Parallel(-1)(map(delayed(table_row), planted.CASES)))
    write_table("hard_tables", Parallel(-1)(map(delayed(hard_row), hard.CASES)))
