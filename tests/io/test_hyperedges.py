from collections import Counter
from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xgi

from sktbm.io import from_hyperedges

EDGES = [(3, 1, 2), (1, 2, 3), (5, 2, 4)]


def cells(X, names):
    named = names["node"][X.coords].T.tolist()
    return dict(zip(map(tuple, named), X.data.tolist(), strict=True))


def count_orderings(edges, order):
    return Counter(cell for edge in edges for cell in permutations(edge, order))


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("other_sizes", ["drop", "subsets"])
def test_agrees_with_counting(order, other_sizes):
    rng = np.random.default_rng(order)
    edges = [rng.permutation(8)[:size] for size in rng.integers(order, 7, 40)]
    X, names = from_hyperedges(edges, order, other_sizes=other_sizes)
    if other_sizes == "drop":
        edges = [edge for edge in edges if len(edge) == order]
    assert cells(X, names) == count_orderings(edges, order)
    assert X.coords.T.tolist() == sorted(X.coords.T.tolist())


@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        pd.Series,
        lambda edges: map(iter, edges),
        lambda edges: dict(enumerate(edges)),
        xgi.Hypergraph,
        lambda edges: xgi.Hypergraph(edges).edges,
        lambda edges: xgi.Hypergraph([*edges, [1, 2]]).edges.filterby("size", 3),
    ],
)
def test_containers(convert):
    edges = [list(edge) for edge in EDGES]
    assert cells(*from_hyperedges(convert(edges), 3)) == count_orderings(EDGES, 3)
    assert list(map(tuple, edges)) == EDGES


def test_isolated_and_dropped_nodes_keep_their_index():
    hypergraph = xgi.Hypergraph([[1, 2, 3], [3, 4]])
    hypergraph.add_node(0)
    X, names = from_hyperedges(hypergraph, 3, other_sizes="drop")
    assert X.shape == (5, 5, 5)
    assert names["node"].tolist() == [0, 1, 2, 3, 4]


def test_mixed_names_in_sets():
    edge = {("a", 1), "b", 2**70, "a"}
    X, names = from_hyperedges([edge], 4)
    assert names["node"].tolist() == [2**70, "a", "b", ("a", 1)]
    assert cells(X, names) == count_orderings([edge], 4)


def test_subsets_warn_of_smaller_edges():
    with pytest.warns(UserWarning, match="2 of 5 edges have fewer") as caught:
        result = from_hyperedges([*EDGES, (1, 2), ()], 3, other_sizes="subsets")
    assert caught[0].filename == __file__
    assert cells(*result) == count_orderings(EDGES, 3)


def test_more_cells_than_an_integer_can_count():
    singles = [[node] for node in range(10_000)]
    edges = [(9999, 0, 5000, 7, 9998)] * 2
    X, names = from_hyperedges(edges + singles, 5, other_sizes="drop")
    assert X.shape == (10_000,) * 5
    assert cells(X, names) == count_orderings(edges, 5)


@pytest.mark.parametrize(
    ("size", "order", "entries"), [(2000, 3, "7,988,004,000"), (200, 200, "7.89e.374")]
)
def test_a_vast_expansion_is_refused(size, order, entries):
    with pytest.raises(ValueError, match=f"{entries} entries would need"):
        from_hyperedges([range(size)], order, other_sizes="subsets")


def test_only_distinct_edges_count_towards_the_expansion(monkeypatch):
    monkeypatch.setenv("SKTBM_MEMORY_LIMIT_GIB", "0.001")
    assert from_hyperedges([range(5)] * 1000, 5)[0].nnz == 120
    with pytest.raises(ValueError, match="120,000 entries"):
        from_hyperedges(np.arange(5000).reshape(-1, 5), 5)


@pytest.mark.parametrize(
    ("edges", "error", "message"),
    [
        ([], ValueError, "empty"),
        ([*EDGES, (1, 2)], ValueError, r"1 of 4 edges.*\[2, 3\]"),
        ([("a", "b", "a")], ValueError, "repeats a node"),
        ([(1, 2, None)], ValueError, "missing value"),
        ([(1, 2, np.nan)], ValueError, "missing value"),
        ([(1, 2, pd.NA)], ValueError, "missing value"),
        ([(1, 2, [3])], TypeError, "hashable"),
        (["abc"], TypeError, "Edge 0 is 'abc'"),
        ([1, 2, 3], TypeError, "single edge"),
        ([{"a": 1, "b": 2, "c": 3}], TypeError, "list, tuple or set"),
        (None, TypeError, "iterable"),
        (pd.DataFrame(EDGES), TypeError, "table"),
        (sp.eye_array(3), TypeError, "sparse array"),
        (nx.path_graph(3), TypeError, "from_layers"),
        (xgi.DiHypergraph([([1, 2], [3])]), TypeError, "directed"),
    ],
)
def test_bad_edges(edges, error, message):
    with pytest.raises(error, match=message):
        from_hyperedges(edges, 3)


@pytest.mark.parametrize(
    ("order", "other_sizes", "message"),
    [(1, "raise", "at least 2"), (3, "keep", "one of"), (4, "subsets", "No edge")],
)
def test_bad_parameters(order, other_sizes, message):
    with pytest.raises(ValueError, match=message):
        from_hyperedges(EDGES, order, other_sizes=other_sizes)


@pytest.mark.parametrize(
    "container", [lambda named: list(named.values()), dict, xgi.Hypergraph]
)
def test_without_an_order_edges_of_any_size_are_columns(container):
    named = {"z": ["b", "a"], "y": ["c"], "x": ["d", "a", "c"], "w": ["a", "b"]}
    X, names = from_hyperedges(edges := container(named))
    assert list(names["edge"]) == (
        [0, 1, 2, 3] if isinstance(edges, list) else list(named)
    )
    members = [set(names["node"][column == 1]) for column in X.todense().T]
    assert members == list(map(set, named.values()))


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        ([], {}, "empty"),
        ([(1, 1)], {}, "repeats"),
        ([(1, 2)], {"other_sizes": "drop"}, "needs an order"),
    ],
)
def test_bad_input_without_an_order(edges, options, message):
    with pytest.raises(ValueError, match=message):
        from_hyperedges(edges, **options)
