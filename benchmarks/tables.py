"""Time TableBlockModel beside from_frame and the tensor fit, on 3 million rows."""

import argparse
import time

import numpy as np
import pandas as pd
import polars as pl

from benchmarks.report import print_table
from sktbm import TableBlockModel, TensorBlockModel
from sktbm.io import from_frame
from tests.events import events

COLUMNS = ["user", "item", "hour"]


def make_tables(n_rows):
    """Yield a name, a table, and the same with its times binned for `from_frame`."""
    X, _ = events((50_000, 10_000, 168), (20, 15, 6), n_rows)
    rng = np.random.default_rng(0)
    user, item, hour = rng.permutation(np.repeat(X.coords, X.data, axis=1), axis=1)
    numbers = pd.DataFrame({"user": user, "item": item, "hour": hour})
    yield "integer ids", numbers, numbers
    # Padded, so that both kinds of ids sort alike and give one tensor.
    text = numbers.assign(
        **{c: numbers[c].astype(str).str.zfill(8) for c in COLUMNS[:2]}
    )
    yield "text ids", text, text
    yield "text ids, Polars", *[pl.from_pandas(text)] * 2
    seconds = 3600 * (168 * rng.integers(52, size=n_rows) + hour)
    seconds += rng.integers(3600, size=n_rows)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")
    yield "text ids, timestamps", text.assign(hour=times), text
    zoned = times.tz_localize("Europe/Helsinki", True, nonexistent="shift_forward")
    binned = text.assign(hour=24 * zoned.day_of_week + zoned.hour)
    yield "text ids, timestamps with a zone", text.assign(hour=zoned), binned


def compare(table, binned, repeats):
    options = {"n_jobs": -1, "random_state": 0}
    model, X = TableBlockModel(COLUMNS, **options), from_frame(binned, COLUMNS)[0]
    calls = {
        "from_frame": lambda: from_frame(binned, COLUMNS),
        "tensor": lambda: TensorBlockModel(**options).fit(X),
        "fit": lambda: model.fit(table),
        "transform": lambda: model.transform(table),
        "score_samples": lambda: model.score_samples(table),
    }
    best = dict.fromkeys(calls, np.inf)
    for _ in range(repeats):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            best[name] = min(best[name], time.perf_counter() - start)
    base, both = best["from_frame"], best["from_frame"] + best["tensor"]
    return {
        "`from_frame`": f"{base:.2f} s",
        "tensor fit": f"{best['tensor']:.2f} s",
        "`fit` / both": f"{best['fit'] / both:.2f}",
        "`transform` / `from_frame`": f"{best['transform'] / base:.2f}",
        "`score_samples` / `from_frame`": f"{best['score_samples'] / base:.2f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=3_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    rows = [
        {"table": name} | compare(table, binned, args.repeats)
        for name, table, binned in make_tables(args.rows)
    ]
    print_table(rows)


if __name__ == "__main__":
    main()
