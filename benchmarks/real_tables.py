"""Accuracy and time on real tables, beside the shortcuts that users run."""

import argparse
import itertools
import json
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import sparse
from sklearn.metrics import adjusted_mutual_info_score

from benchmarks import baselines, data
from benchmarks.report import print_table, write_table
from sktbm import TableBlockModel

SEEDS = range(3)


class Labelled(NamedTuple):
    """A table, the model's options, and the known groups of some columns' values."""

    frame: pd.DataFrame
    options: dict
    groups: dict


def load(path):
    """Read NAME.parquet, and the `options` and each column's `labels` in NAME.json."""
    about = json.loads(path.with_suffix(".json").read_text())
    groups = {column: dict(map(tuple, own)) for column, own in about["labels"].items()}
    shared = about["options"].get("shared_modes", [])
    for other in shared[1:]:
        groups[shared[0]] |= groups.pop(other, {})
    return Labelled(pd.read_parquet(path), about["options"], groups)


def load_large(folder):
    paths = sorted(folder.glob("*.parquet"))
    return {p.stem: load(p) for p in paths if p.stem not in data.SMALL_TABLES}


def agreement(known, found):
    both = [value for value in known if value in found]
    return adjusted_mutual_info_score(
        *([own[v] for v in both] for own in (known, found))
    )


def block_model(table, given, seed, n_jobs=-1):
    """Fit once, or once for each labelled column with its count given."""

    def fit(n_clusters="auto"):
        model = TableBlockModel(n_clusters=n_clusters, n_jobs=n_jobs, random_state=seed)
        return model.set_params(**table.options).fit(table.frame)

    found, chosen = {}, None if given else fit()
    for column, known in table.groups.items():
        members = (chosen or fit({column: len(set(known.values()))})).members(column)
        found[column] = dict(zip(members[column], members["cluster"], strict=True))
    return found


def binned(column):
    if column.dtype.kind == "M":
        at = column.dt
        has_hours = at.hour.nunique() > 1
        return 24 * at.day_of_week + at.hour if has_hours else 12 * at.year + at.month
    if column.dtype.kind == "f" and column.nunique() > 30:
        return pd.qcut(column, 10, labels=False, duplicates="drop")
    return column


def by_hand(table, cluster):
    """Code the columns in pandas, and `cluster` each labelled one as mode 0."""
    frame, shared = table.frame.copy(), table.options.get("shared_modes", [])
    weights = np.ones(len(frame))
    if "values" in table.options:
        weights = frame.pop(table.options["values"]).to_numpy(float)
    codes, names = {}, {}
    for name, column in frame.apply(binned).items():
        values = pd.concat(frame[own] for own in shared) if name in shared else column
        names[name] = pd.Index(values.unique())
        codes[name] = names[name].get_indexer(column)[weights > 0]
    found = {}
    for column, known in table.groups.items():
        first = shared if column in shared else [column]
        order = first + sorted(set(frame) - {*first}, key=lambda c: (-len(names[c]), c))
        X = sparse.COO(
            np.array([codes[own] for own in order]),
            weights[weights > 0],
            tuple(len(names[own]) for own in order),
            # The baselines sum the rows themselves, so they are spared the sort.
            has_duplicates=False,
            sorted=True,
        )
        labels = cluster(X, len(set(known.values())), (0, 1) if first[1:] else None)
        found[column] = dict(zip(names[column], labels, strict=True))
    return found


METHODS = {
    "block model, given": lambda table, seed: block_model(table, True, seed),
    "SVD, given": lambda table, _: by_hand(table, baselines.svd),
    "block model, chosen": lambda table, seed: block_model(table, False, seed),
    "Leiden, chosen": lambda table, _: by_hand(
        table, lambda X, _, shared: baselines.leiden(X, shared)
    ),
}


def run(method, table):
    """Give each column's agreement with its groups and between seeds, and the time."""
    runs, times = [], []
    for seed in SEEDS:
        start = time.perf_counter()
        runs.append(method(table, seed))
        times.append(time.perf_counter() - start)
    scores = {}
    for column, known in table.groups.items():
        found = [own[column] for own in runs]
        between = itertools.starmap(agreement, itertools.combinations(found, 2))
        is_split = len(set(found[0].values())) > 1
        scores[column] = (
            np.mean([agreement(known, own) for own in found]),
            np.mean(list(between)) if is_split else np.nan,
        )
    return scores, np.median(times)


def held_out_score(table):
    is_held = np.random.default_rng(0).random(len(table.frame)) < 0.2
    model = TableBlockModel(**table.options, n_jobs=-1, random_state=0)
    return model.fit(table.frame[~is_held]).score(table.frame[is_held])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=data.REAL_TABLES)
    folder = parser.parse_args().data
    if not folder.is_dir():
        print(f"Skipping: {folder} is absent. See --data.")
        return
    warnings.simplefilter("ignore")
    tables = load_large(folder)
    for method in METHODS.values():
        method(next(iter(tables.values())), 0)
    titles, scores, times = [], [], []
    for name, table in tables.items():
        found, seconds = zip(*(run(m, table) for m in METHODS.values()), strict=True)
        titles += [f"{name}, {column}" for column in table.groups]
        scores += [[own[column] for own in found] for column in table.groups]
        times.append(seconds)
    (known, between), totals = np.moveaxis(scores, 2, 0), np.sum(times, axis=0)

    def row(title, form, numbers):
        return {"": title} | dict(zip(METHODS, map(form.format, numbers), strict=True))

    rows = [
        row(title, "{:z.2f}", own) for title, own in zip(titles, known, strict=True)
    ]
    rows += [
        row("**mean**", "**{:.3f}**", known.mean(axis=0)),
        row("two seeds' agreement", "{:.2f}", np.nanmean(between, axis=0))
        | {"SVD, given": "", "Leiden, chosen": ""},
        row("total time", "{:.1f} s", totals),
        row("that over SVD's", "{:.1f}", totals / totals[1]),
    ]
    write_table("real_tables", rows)
    held_out = {name: f"{held_out_score(table):.2f}" for name, table in tables.items()}
    print_table([held_out])


if __name__ == "__main__":
    main()
