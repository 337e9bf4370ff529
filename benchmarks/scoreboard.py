"""Judge the block model's fit, beside the last published figures.

This runs the sweep, the real tables and tensors, and the planted, hard and noise cases.
"""

import argparse
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from tabulate import tabulate

from benchmarks import data, real, real_tables
from benchmarks.report import read_table, write_table
from tests import noise
from tests.tables import hard, planted, sweep

# Lower seeds are for tuning.
FIRST_SEED = 1000


def in_parallel(function, tasks):
    def quietly(*task):
        with warnings.catch_warnings(action="ignore"):
            return function(*task)

    return Parallel(-1)(delayed(quietly)(*task) for task in tasks)


def sweep_figures(options):
    seeds = range(options.first_seed, options.first_seed + options.draws)
    for name, is_planted in ("planted", True), ("noise", False):
        trials = in_parallel(sweep.trial, [(seed, is_planted) for seed in seeds])
        by_trait = defaultdict(list)
        for recipe, is_wrong in trials:
            for trait in recipe.traits:
                by_trait[trait].append(is_wrong)
        worst = max(by_trait, key=lambda trait: np.mean(by_trait[trait]))
        share = np.mean([is_wrong for _, is_wrong in trials])
        yield f"sweep, {name}: wrong", f"{share:.1%} of {len(trials):,}"
        yield f"sweep, {name}: worst trait", f"{np.mean(by_trait[worst]):.0%}, {worst}"


def table_scores(path, given, seed):
    table = real_tables.load(path)
    found = real_tables.block_model(table, given, seed, n_jobs=1)
    return [real_tables.agreement(table.groups[name], found[name]) for name in found]


def tensor_scores(folder, name, given, seed):
    tensor = data.real(name, folder)
    return [tensor.agreement(real.block_model(tensor, given, seed, n_jobs=1))]


def real_figures(options):
    if not (options.tables.is_dir() and options.tensors.is_dir()):
        print("Skipping the real data, which are absent. See --tables and --tensors.")
        return
    paths = sorted(options.tables.glob("*.parquet"))
    small = [path for path in paths if path.stem in data.SMALL_TABLES]
    large = [path for path in paths if path not in small]
    collections = [
        ("tables", table_scores, large),
        ("small tables", table_scores, small),
        ("tensors", partial(tensor_scores, options.tensors), list(data.SHARED_MODES)),
    ]
    for title, function, members in collections:
        for count, given in ("given", True), ("chosen", False):
            tasks = [(name, given, seed) for name in members for seed in real.SEEDS]
            scores = np.concatenate(in_parallel(function, tasks))
            yield f"{len(members)} {title}, count {count}", f"{scores.mean():.3f}"


def case_figures(options):
    seeds = range(options.first_seed, options.first_seed + options.repeats)
    lists = [
        ("planted tables", planted.misses, planted.CASES),
        ("hard tables", hard.misses, hard.CASES),
        ("noise tensors", noise.misses, noise.KINDS),
    ]
    for title, function, cases in lists:
        tasks = [(case, seed) for case in cases for seed in seeds]
        results = in_parallel(function, tasks)
        for (case, seed), misses in zip(tasks, results, strict=True):
            if misses:
                print(f"{getattr(case, '__name__', case)}, seed {seed}: {misses}")
        yield f"{len(cases)} {title}: right", f"{results.count([])} of {len(tasks)}"


PARTS = {"sweep": sweep_figures, "real": real_figures, "cases": case_figures}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--draws", type=int, default=300, help="of the sweep")
    parser.add_argument("--repeats", type=int, default=2, help="of each case")
    parser.add_argument("--tables", type=Path, default=data.REAL_TABLES)
    parser.add_argument("--tensors", type=Path, default=data.REAL_DATA)
    parser.add_argument("--publish", action="store_true", help="run in full, and save")
    options = parser.parse_args()
    if options.publish:
        options.parts, options.draws, options.repeats = PARTS, 1000, 5
    figures = dict(pair for part in options.parts for pair in PARTS[part](options))
    published = dict(read_table("scoreboard"))
    rows = [(name, published.get(name, ""), now) for name, now in figures.items()]
    print(tabulate(rows, ["", "published", "now"], disable_numparse=True))
    if options.publish:
        rows = [{"": name, "result": figure} for name, figure in figures.items()]
        write_table("scoreboard", rows)


if __name__ == "__main__":
    main()
