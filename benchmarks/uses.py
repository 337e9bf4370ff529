"""Odd rows and neighbours on the real tables, beside what a user would write."""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import randomized_svd

from benchmarks import data
from benchmarks.real_tables import binned, load_large
from benchmarks.report import write_table
from sktbm import TableBlockModel

MOST_ROWS, MOST_ASKED, N_NEAREST = 20_000, 2000, 5


def coded(table):
    """Give the rows as unweighted integer codes, and each column's values."""
    frame, shared = table.frame.copy(), table.options.get("shared_modes", [])
    if "values" in table.options:
        frame = frame[frame.pop(table.options["values"]) > 0]
    frame, values = frame.apply(binned), {}
    for name in frame:
        columns = shared if name in shared else [name]
        values[name] = pd.Index(pd.concat(frame[own] for own in columns).unique())
    return frame.apply(lambda own: values[own.name].get_indexer(own)), values


def count(rows, values, first, second):
    shape = len(values[first]), len(values[second])
    return sp.csr_array((np.ones(len(rows)), (rows[first], rows[second])), shape)


def spoil(rows, train, rng):
    """In a fifth of the rows, take one value from a training row; give its column."""
    cells, at = rows.to_numpy(copy=True), np.arange(len(rows))
    columns = rng.integers(rows.shape[1], size=len(rows))
    others = train.to_numpy()[rng.integers(len(train), size=len(rows)), columns]
    is_spoiled = (rng.random(len(rows)) < 0.2) & (others != cells[at, columns])
    cells[is_spoiled, columns[is_spoiled]] = others[is_spoiled]
    return pd.DataFrame(cells, columns=rows.columns), is_spoiled, rows.columns[columns]


def pair_log_lifts(train, rows, values):
    """Sum, for each column, its pointwise mutual information with the others."""
    sums = pd.DataFrame(0.0, rows.index, rows.columns)
    for a, b in itertools.combinations(rows, 2):
        counts, i, j = count(train, values, a, b), rows[a].values, rows[b].values
        expected = counts.sum(axis=1)[i] * counts.sum(axis=0)[j] / len(train)
        sums[[a, b]] += np.log((counts[i, j] + 0.1) / (expected + 0.1))[:, None]
    return sums


def svd_points(train, values, roles):
    blocks = [count(train, values, a, b) for a in roles for b in train if b != a]
    matrix = sp.hstack(blocks, format="csr").log1p()
    left, right = (
        sp.diags_array((sums + sums.mean()) ** -0.5)
        for sums in (matrix.sum(axis=1), matrix.sum(axis=0))
    )
    rank = min(32, *matrix.shape)
    vectors, sizes, _ = randomized_svd(left @ matrix @ right, rank, random_state=0)
    return vectors * sizes


def neighbours_in_group(points, groups):
    rng, points = np.random.default_rng(0), normalize(points)
    asked = rng.permutation(len(groups))[:MOST_ASKED]
    cosines = points[asked] @ points.T + 1e-9 * rng.random((len(asked), len(groups)))
    cosines[np.arange(len(asked)), asked] = -np.inf
    nearest = np.argpartition(-cosines, N_NEAREST)[:, :N_NEAREST]
    return (groups[nearest] == groups[asked, None]).mean()


def measure(table):
    (codes, values), shared = coded(table), table.options.get("shared_modes")
    rng = np.random.default_rng(0)
    is_held = rng.random(len(codes)) < 0.2
    train = codes[~is_held]
    model = TableBlockModel(shared_modes=shared, n_jobs=-1, random_state=0).fit(train)
    rows, is_spoiled, columns = spoil(codes[is_held][:MOST_ROWS], train, rng)
    found, pairs = model.explain(rows), pair_log_lifts(train, rows, values)
    shares = []
    for column, known in table.groups.items():
        roles = shared if column in (shared or []) else [column]
        points = model.embedding(column).set_index(column)
        points = points[values[column][points.index].isin(list(known))]
        groups = np.array([known[own] for own in values[column][points.index]])
        both = points.to_numpy(), svd_points(train, values, roles)[points.index]
        shares.append([neighbours_in_group(own, groups) for own in both])
    return {
        "AUC, `surprise`": roc_auc_score(is_spoiled, found["surprise"]),
        "AUC, pair counts": roc_auc_score(is_spoiled, -pairs.sum(axis=1)),
        "blame, `column`": (found["column"] == columns)[is_spoiled].mean(),
        "blame, pair counts": (pairs.idxmin(axis=1) == columns)[is_spoiled].mean(),
        "neighbours, `embedding`": np.mean(shares, axis=0)[0],
        "neighbours, SVD": np.mean(shares, axis=0)[1],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=data.REAL_TABLES)
    folder = parser.parse_args().data
    if not folder.is_dir():
        print(f"Skipping: {folder} is absent. See --data.")
        return
    warnings.simplefilter("ignore")
    tables = load_large(folder)
    scores = pd.DataFrame({name: measure(table) for name, table in tables.items()}).T
    scores.loc["**mean**"] = scores.mean()
    rows = scores.map("{:.2f}".format).reset_index(names="table")
    write_table("uses", rows.to_dict("records"))


if __name__ == "__main__":
    main()
