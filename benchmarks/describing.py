"""Time the methods beside the fit, on 3 million rows with 10 further columns."""

import argparse
from functools import partial
from timeit import repeat

import numpy as np
import pandas as pd
import polars as pl

from benchmarks.report import print_table
from sktbm import TableBlockModel
from tests.events import events

COLUMNS = ["user", "item", "hour"]
SHAPE = 50_000, 10_000, 168


def make_table(n_rows):
    """Give planted events, with further columns that follow the clusters or not."""
    X, (user_kinds, item_kinds, _) = events(SHAPE, (20, 15, 6), n_rows)
    rng = np.random.default_rng(0)
    user, item, hour = rng.permutation(np.repeat(X.coords, X.data, axis=1), axis=1)
    n_rows = len(user)

    def text(prefix, codes):
        return np.array([f"{prefix} {n}" for n in range(codes.max() + 1)], "O")[codes]

    seconds = rng.integers(365 * 86_400, size=n_rows)
    further = {
        "segment": text("segment", user_kinds[user]),
        "region": text("region", rng.integers(12, size=SHAPE[0])[user]),
        "age": (20 + 2 * user_kinds + rng.integers(20, size=SHAPE[0]))[user],
        "category": text("category", item_kinds[item]),
        "brand": text("brand", rng.integers(500, size=SHAPE[1])[item]),
        "price": rng.lognormal(item_kinds[item] / 10),
        "quantity": rng.integers(1, 6, n_rows),
        "coupon": rng.random(n_rows) < 0.1,
        "channel": text("channel", rng.integers(3, size=n_rows)),
        "shipped": pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s"),
    }
    return pd.DataFrame({"user": user, "item": item, "hour": hour} | further)


def compare(table, repeats):
    model = TableBlockModel(COLUMNS, n_jobs=-1, random_state=0)
    fit = min(repeat(partial(model.fit, table), number=1, repeat=repeats))
    row = {"`fit`": f"{fit:.2f} s"}
    for method in model.describe, model.explain, model.compare, model.report:
        seconds = min(repeat(partial(method, table), number=1, repeat=repeats))
        row[f"`{method.__name__}` / `fit`"] = f"{seconds / fit:.2f}"
    return row | {"`cut`": f"{min(repeat(partial(model.cut, 5), number=1)):.3f} s"}


def time_similar(n_values):
    """Each user has three rows, with items of one kind."""
    rng = np.random.default_rng(0)
    user = np.arange(3 * n_values) // 3
    item = 20 * rng.integers(50, size=len(user)) + user % 20
    table = pd.DataFrame({"user": np.char.add("user ", user.astype(str)), "item": item})
    model = TableBlockModel(n_jobs=-1, random_state=0).fit(table)
    seconds = min(repeat(partial(model.similar, "user", "user 7"), number=1, repeat=3))
    return {"values": f"{n_values:,}", "`similar`": f"{seconds:.2f} s"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=3_000_000)
    parser.add_argument("--repeats", type=int, default=2)
    args = parser.parse_args()
    table = make_table(args.rows)
    rows = [
        {"table": name} | compare(frame, args.repeats)
        for name, frame in (("pandas", table), ("Polars", pl.from_pandas(table)))
    ]
    print_table(rows)
    print_table([time_similar(args.rows // 3)])


if __name__ == "__main__":
    main()
