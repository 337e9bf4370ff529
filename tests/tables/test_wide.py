"""Tables with too many columns for their joint core, whose clusters are planted."""

import warnings
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import skops.io
from numpy.testing import assert_allclose

from sktbm._algorithms.fitted.lifts import Lifts
from sktbm._algorithms.fitted.model import Clustering
from sktbm._tensor import MemoryTensor, as_tensor
from sktbm._tensor.canonical import canonical_entries
from tests.tables.shop import as_pandas, fit
from tests.tables.test_report import Parsed


def wide(n_rows, n_columns, purity=0.6, seed=0):
    """A value v is of kind v % 3, which follows the row's hidden kind."""
    rng = np.random.default_rng(seed)
    size = n_rows, n_columns
    hidden = rng.integers(3, size=(n_rows, 1))
    kinds = np.where(rng.random(size) < purity, hidden, rng.integers(3, size=size))
    return pd.DataFrame(3 * rng.integers(10, size=size) + kinds).add_prefix("c")


def tensor_of(rows, weights=None):
    rows = np.asarray(rows)
    shape = (rows.max(axis=0) + 1).tolist()
    weights = np.ones(len(rows)) if weights is None else weights
    return MemoryTensor(*canonical_entries(rows.T.copy(), weights, shape), shape)


def planted_lifts(rows, weights=None):
    tensor = tensor_of(rows, weights)
    return Lifts.fit(tensor, [np.arange(size) % 3 for size in tensor.shape])


def planted_model(table):
    """Give a model the planted clusters, without a search through all columns."""
    with warnings.catch_warnings(action="ignore"):
        model, order = fit(table, None, n_clusters=1), table.shape[1]
    lifts, labels = planted_lifts(table), np.arange(30) % 3
    tree = np.array([[0, 1, 1.0, 2], [2, 3, 2, 3]])
    clustering = Clustering(labels, sp.csr_array(np.eye(3)[labels]), labels[:1], tree)
    clusters = model._clusters()
    clusters.model = clusters.model._replace(
        clusterings=[clustering] * order, lifts=lifts
    )
    model._state = clusters.state() | {
        "orders": [np.arange(3)] * order,
        "numbers": [np.arange(3)] * order,
        "block_weights": {
            "coords": lifts.core.coords,
            "values": lifts.core.values * len(table),
        },
        "asked": [3] * order,
        "found_structure": True,
    }
    return model


def scores(lifts, kinds):
    logs, places = lifts.of_cells(list(np.asarray(kinds).T))
    return logs[places]


def test_scores_equal_the_dense_formula_whatever_is_unseen():
    rows = wide(150, 6).to_numpy()
    lifts = planted_lifts(rows)
    joint = np.zeros([3] * 6)
    np.add.at(joint, tuple(rows.T % 3), 1 / len(rows))

    def margin(array, *kept):
        return array.sum(tuple(set(range(6)) - set(kept)), keepdims=True)

    tree = chance = np.prod(
        np.broadcast_arrays(*(margin(joint, m) for m in range(6))), 0
    )
    for a, b, smoothing in lifts.tree.edges:
        raw = margin(joint, a, b) / margin(chance, a, b)
        tree = tree * ((1 - smoothing) * raw + smoothing)
    mixed = joint + lifts.tree.share * (tree - joint)
    assert 0.1 < lifts.tree.share < 1
    cells = np.array(list(product(range(4), repeat=6)))
    at = [tuple(slice(None) if c == 3 else c for c in cell) for cell in cells]
    found = scores(lifts, cells)
    expected = [mixed[own].sum() / chance[own].sum() for own in at]
    assert_allclose(found, np.log(expected), atol=1e-12)
    assert np.exp(found[(cells < 3).all(axis=1)]) @ chance.ravel() == pytest.approx(1)


def test_the_tree_of_a_chain_is_the_chain():
    steps = np.random.default_rng(0).choice(3, (2000, 10), p=[0.8, 0.1, 0.1])
    edges = planted_lifts(steps.cumsum(axis=1) % 3 + 3 * wide(2000, 10)).tree.edges
    assert sorted(sorted(own[:2]) for own in edges) == [[m, m + 1] for m in range(9)]


def test_scores_ignore_the_unit_and_the_order_of_columns():
    rng = np.random.default_rng(0)
    rows, new = wide(30_000, 10).to_numpy(copy=True), rng.integers(4, size=(200, 10))
    rows[:, 1] = (rows[:, 0] + 3) % 30
    weights, order = rng.lognormal(size=len(rows)), np.arange(10)[::-1]
    expected = scores(planted_lifts(rows, weights), new)
    other = planted_lifts(rows[:, order], weights * 1e-200)
    assert_allclose(scores(other, new[:, order]), expected, atol=1e-6)


@pytest.mark.parametrize("n_values", [3, 30])
@pytest.mark.parametrize("spread", [0, 2])
def test_held_out_rows_get_what_the_pairs_tell(n_values, spread):
    weights = np.random.default_rng(0).lognormal(0, spread, 16_000)
    lifts = planted_lifts(wide(16_000, 12) % n_values, weights)
    # Each of the 11 edges has a mutual information of 0.12.
    assert scores(lifts, wide(4000, 12, seed=1) % 3).mean() > 1.2


def test_an_odd_training_row_stays_unusual():
    rows = wide(5000, 30).to_numpy(copy=True)
    rows[:, 1] = rows[:, 0]
    rows[123] = np.arange(30)
    assert scores(planted_lifts(rows), rows % 3)[123] < -5


def test_heavy_tailed_weights_do_not_pass_for_many_events():
    rng = np.random.default_rng(0)
    rows, weights = rng.integers(300, size=(2, 5000, 3)), rng.pareto(1, 5000)
    lifts = Lifts.fit(tensor_of(rows[0], weights), [np.arange(300) % 10] * 3)
    assert scores(lifts, rows[1] % 10).mean() > -0.05


def test_smoothing_of_small_and_empty_tensors():
    def smoothing(array):
        return Lifts.fit(as_tensor(array), [np.arange(2)] * 2).smoothing

    assert smoothing(np.array([[412, 97], [103, 388]])) < 0.05
    assert smoothing(np.zeros((2, 2))) == 1
    assert 0 < smoothing(np.array([[1, 0], [0, 0]])) <= 1


def test_lifts_beyond_the_range_of_floats_have_finite_logs():
    rows = np.repeat(np.arange(2000)[:, None] % 100, 200, axis=1)
    lifts = Lifts.fit(tensor_of(rows), [np.arange(100) % 50] * 200)
    new = [np.zeros(200, int), np.arange(200) % 50, np.arange(200) % 51]
    usual, *unusual = scores(lifts, new)
    assert usual == pytest.approx(199 * np.log(50), rel=0.01)
    assert all(-np.inf < own < -100 for own in unusual)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_a_sparse_core_is_explained_by_pairs(library):
    table = wide(3000, 20)
    table["c7"] = table.c3 % 3 + table.c7 // 3 * 3
    model = planted_model(table)
    model._library, kinds = library, table % 3
    summary, blocks = as_pandas(model.summary()), as_pandas(model.blocks())
    assert summary.goes_with.str.len().between(1, 200).all()
    assert not summary.goes_with.str.contains("&").any()
    numbers = summary.set_index(["column", "name"]).cluster
    assert blocks[["c3", "c7"]][:3].notna().all(axis=None)
    for _, block in blocks.iterrows():
        a, b = (kinds[c] == numbers[c, v] for c, v in block[:-2].dropna().items())
        assert block.weight == (a & b).sum()
        lift = (a & b).mean() / a.mean() / b.mean()
        assert block.lift == pytest.approx(lift, rel=0.01)


def test_the_report_of_a_wide_table_speaks_of_pairs():
    table = wide(2000, 60)
    table["c7"] = table.c3 % 3 + table.c7 // 3 * 3
    model, later = planted_model(table), table.copy()
    later.loc[123], later.loc[123, "c3"] = np.arange(60) % 3, 0
    text, names = Parsed(model.report(later)).text, model.summary().name
    assert "c3 and c7 go together most" in text
    assert "Left out below: 15 weaker columns" in text
    assert f"{len([*combinations(table, 2)]) - 6:,} weaker pairs" in text
    assert f"c3 {names[9]} with c7 {names[22]} never occurs" in text


def test_a_model_with_a_tree_survives_skops():
    table = wide(500, 10)
    model = planted_model(table)
    loaded = skops.io.loads(skops.io.dumps(model), trusted=[type(model)])
    assert_allclose(loaded.score_samples(table), model.score_samples(table))
