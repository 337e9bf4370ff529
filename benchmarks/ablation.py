"""What each step of the block model's fit adds, found by turning it off."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from benchmarks import data
from benchmarks.real import SEEDS, block_model
from benchmarks.report import write_table
from tests.switches import SWITCHES, turned_off

# The two largest would take most of the time.
SKIPPED = {"retail", "unvotes"}


def row(name, folder):
    warnings.simplefilter("ignore")
    names = [name for name in data.SHARED_MODES if name not in SKIPPED]
    tensors = [data.real(name, folder) for name in names]
    cells = {"turned off": name}
    with turned_off(name):
        for title, given in ("count given", True), ("count chosen", False):
            scores = [
                t.agreement(block_model(t, given, s, 1)) for t in tensors for s in SEEDS
            ]
            cells[title] = f"{np.mean(scores):.3f}"
    return cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=data.REAL_DATA)
    folder = parser.parse_args().data
    if not folder.is_dir():
        print(f"Skipping: {folder} is absent. See --data.")
        return
    names = ["nothing", *SWITCHES]
    write_table("ablation", Parallel(-1)(delayed(row)(name, folder) for name in names))


if __name__ == "__main__":
    main()
