"""How often `compare` alarms without a change, and how often it lists a planted one."""

import argparse

import numpy as np
from joblib import Parallel, delayed

from benchmarks import data
from benchmarks.report import write_table
from sktbm import TableBlockModel
from tests.tables import drift


def baskets_alarm(seed):
    """Halve four weeks of the Complete Journey at random, by basket."""
    table = data.journey("transactions").query("10 <= week < 14")
    _, baskets = np.unique(table["basket_id"], return_inverse=True)
    is_first = (np.random.default_rng(seed).random(baskets.max() + 1) < 0.5)[baskets]
    columns = ["household_id", "product_id", "store_id", "transaction_timestamp"]
    model = TableBlockModel(columns, bins={columns[-1]: "hour_of_week"}, random_state=0)
    return len(model.fit(table[is_first]).compare(table[~is_first])) > 0


def row(title, outcomes):
    share = f"{np.mean(outcomes):.1%}"
    return {"planted change": title, "listed": share, "of": len(outcomes)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--draws", type=int, default=300)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.draws)
    trials = Parallel(-1)(map(delayed(drift.trial), seeds))
    rows = [row("none", [len(changes) > 0 for changes, _ in trials])]
    alarms = Parallel(-1)(map(delayed(baskets_alarm), seeds[:8]))
    rows.append(row("none, in real baskets", alarms))
    for kind in drift.KINDS:
        rows.append(
            row(f"`{kind}`", [found[kind] for _, found in trials if kind in found])
        )
    write_table("watching", rows)


if __name__ == "__main__":
    main()
