from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sparse
from numpy.testing import assert_array_equal

from sktbm.io import from_layers


def weighted(weight):
    return nx.Graph([("a", "b", {"weight": weight})])


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_graphs_agree_with_networkx(kind):
    rng = np.random.default_rng(0)
    graphs = {"z": kind(), "y": kind(), "x": kind()}
    for shift, graph in enumerate(graphs.values()):
        ends = rng.integers(shift, shift + 6, (40, 2)).tolist()
        graph.add_edges_from(ends[:20])
        graph.add_weighted_edges_from((u, v, rng.normal()) for u, v in ends[20:])
    graphs["y"].add_node(99)

    X, names = from_layers(graphs)

    assert names["node"].tolist() == [*range(8), 99]
    assert names["layer"].tolist() == ["z", "y", "x"]
    assert 99 not in graphs["z"]
    for index, graph in enumerate(graphs.values()):
        graph.add_nodes_from(names["node"].tolist())
        expected = nx.to_numpy_array(graph, names["node"].tolist())
        np.testing.assert_allclose(X.todense()[:, :, index], expected)


@pytest.mark.parametrize(
    "convert",
    [np.array, np.ndarray.tolist, sp.csr_matrix, sp.dok_array, sparse.COO.from_numpy],
)
def test_matrices_from_a_generator(convert):
    dense = np.random.default_rng(0).integers(-1, 2, (3, 5, 5))
    X, names = from_layers(convert(layer) for layer in dense)
    assert_array_equal(X.todense(), np.moveaxis(dense, 0, 2))
    assert_array_equal(names["node"], range(5))
    assert_array_equal(names["layer"], range(3))


def test_narrow_duplicates_add_up_and_the_input_is_kept():
    matrix = sp.coo_array((np.uint8([200, 0, 200]), ([1, 0, 1], [0, 0, 0])), (2, 2))
    X, _ = from_layers([matrix, np.eye(2, dtype=bool)])
    assert X.data.tolist() == [1, 400, 1]
    assert matrix.data.tolist() == [200, 0, 200]


@pytest.mark.parametrize("weight", [True, np.uint8(200), Fraction(1, 2), 2**70])
def test_weights_of_any_real_type(weight):
    graph = nx.MultiDiGraph([(0, 1, {"weight": weight})] * 2)
    assert from_layers([graph])[0].data.tolist() == [2 * float(weight)]


def test_an_empty_layer_keeps_integers_exact():
    X, _ = from_layers([weighted(2**53 + 1), nx.Graph()])
    assert X.shape == (2, 2, 2)
    assert X.data.tolist() == [2**53 + 1] * 2


def test_frames_are_aligned_by_label():
    frame = pd.DataFrame([[1, 2], [3, 4]], index=["c", "b"], columns=["b", "c"])
    X, names = from_layers([frame, weighted(7)])
    assert names["node"].tolist() == ["a", "b", "c"]
    assert_array_equal(X.todense()[:, :, 0], [[0, 0, 0], [0, 3, 4], [0, 1, 2]])
    assert_array_equal(X.todense()[:, :, 1], [[0, 7, 0], [7, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    "nodes",
    [
        [(0, 1), (0, 2), (1, 0)],
        [-1, 2**63 + 1, 2**80],
        [0.5, 2**53 + 1],
        [2, 10, "1", (1, "a"), ("a", 1), b"1"],
        [frozenset("ab"), frozenset("ac"), frozenset("b")],
    ],
)
def test_names_survive_in_one_order(nodes):
    for listed in nodes, nodes[::-1]:
        _, names = from_layers({("a", 1): nx.path_graph(listed)})
        assert names["node"].tolist() == nodes
        assert names["layer"].tolist() == [("a", 1)]


@pytest.mark.parametrize(
    ("layers", "error", "message"),
    [
        (nx.path_graph(3), TypeError, "single graph"),
        (sp.eye_array(3), TypeError, "single graph"),
        (pd.DataFrame(np.eye(2)), TypeError, "single graph"),
        (np.ones((2, 2, 2)), TypeError, "already a tensor"),
        ("edges.csv", TypeError, "list or dict"),
        ([], ValueError, "empty"),
        ([nx.Graph()], ValueError, "no nodes"),
        ([[0, 1], [1, 0]], ValueError, "one adjacency matrix per layer"),
        ({"a": np.ones((2, 3))}, ValueError, r"Layer 'a'.*\(2, 3\)"),
        ([np.eye(2), np.eye(3)], ValueError, "layer 1 has 3"),
        ([np.eye(2), nx.path_graph(2)], TypeError, "cannot be aligned"),
        ([weighted("2")], TypeError, "weight '2'"),
        ([weighted(None)], TypeError, "weight None"),
        ([weighted(np.nan)], ValueError, "NaN or infinite"),
        ([np.full((2, 2), np.inf)], ValueError, "in 4 cells"),
        ([np.eye(2) * 1j], ValueError, "Layer 0.*Complex"),
        ([pd.DataFrame(np.eye(2), columns=["0", "1"])], ValueError, "same labels"),
        ([pd.DataFrame(np.eye(2), [0, 0], [0, 0])], ValueError, "repeat a label"),
        ([sp.coo_array((2**40, 2**40))], ValueError, "Renumber"),
    ],
)
def test_bad_input(layers, error, message):
    with pytest.raises(error, match=message):
        from_layers(layers)
