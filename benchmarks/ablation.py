"""What each step of the block model's fit adds, found by turning it off."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score

from benchmarks import data, real, real_tables
from benchmarks.report import write_table
from benchmarks.switches import SWITCHES, turned_off
from sktbm import TensorBlockModel
from tests.noise import KINDS
from tests.tables import hard, planted

# The smaller sets, since each is fitted once for every step.
TENSORS = ["highschool", "primaryschool", "kinships", "usairports", "football"]
TABLES = ["airroutes", "birdstrikes", "crime", "plants"]
LOGS = ["shop", "net-50"]


def fit(X, shared):
    return TensorBlockModel(shared_modes=shared, random_state=0).fit(X)


def row(step, folders):
    warnings.simplefilter("ignore")
    tensors = [data.real(name, folders.tensors) for name in TENSORS]
    tables = [real_tables.load(folders.tables / f"{name}.parquet") for name in TABLES]
    noise = [kind(np.random.default_rng(0)) for kind in KINDS.values()]
    with turned_off(step):
        scores = {
            "tables": [
                real_tables.agreement(table.groups[column], found)
                for table in tables
                for column, found in real_tables.block_model(table, False, 0, 1).items()
            ],
            "tensors": [
                tensor.agreement(real.block_model(tensor, given, 0, 1))
                for tensor in tensors
                for given in (True, False)
            ],
            "planted logs": [
                min(map(adjusted_rand_score, truth, fit(X, shared).mode_labels_))
                for X, truth, shared in (data.log(name, 0.3) for name in LOGS)
            ],
            "planted tables": [not planted.misses(case, 0) for case in planted.CASES],
            "hard tables": [not hard.misses(case, 0) for case in hard.CASES],
            "noise": [max(fit(*own).n_clusters_) == 1 for own in noise],
        }
    return {"turned off": step} | {k: f"{np.mean(v):.2f}" for k, v in scores.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tensors", type=Path, default=data.REAL_DATA)
    parser.add_argument("--tables", type=Path, default=data.REAL_TABLES)
    folders = parser.parse_args()
    if not (folders.tensors.is_dir() and folders.tables.is_dir()):
        print("Skipping: the real data are absent. See --tensors and --tables.")
        return
    steps = ["nothing", *SWITCHES]
    write_table("ablation", Parallel(-1)(delayed(row)(step, folders) for step in steps))


if __name__ == "__main__":
    main()
