"""From the layers of a network to a tensor of node × node × layer."""

from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sktbm._checks import check_memory, is_sequence
from sktbm._tensor.canonical import canonical_entries, widen
from sktbm._tensor.export import make_coo
from sktbm._tensor.reading import read_entries
from sktbm.io._nodes import encode_nodes, name_array


class _Layer(NamedTuple):
    """Weighted edges whose `ends` index `nodes`, a range if they have no names."""

    nodes: list[Any] | range
    ends: np.ndarray
    weights: np.ndarray


def from_layers(layers: Any) -> tuple[Any, dict[str, np.ndarray]]:
    """Stack the layers of a network into a tensor of node × node × layer.

    Parameters
    ----------
    layers : iterable or dict
        The layers, or a dict from their names to them. They are either

        - square SciPy matrices or arrays of one size, aligned by position; or
        - NetworkX graphs or pandas adjacency frames, aligned by node name. These
          may list the nodes in any order and lack some of them.

        An edge of a graph counts for its ``"weight"`` attribute, or 1 if it has
        none. Parallel edges add up. An undirected edge is stored in both
        directions, and a self-loop once.

    Returns
    -------
    X : sparse.COO of shape (n_nodes, n_nodes, n_layers)
        ``X[i, j, k]`` is the weight from node ``i`` to node ``j`` in layer ``k``.
    names : dict of ndarray
        ``names["node"]`` holds the nodes of all layers, isolated ones included,
        sorted if they can be and otherwise grouped by type. ``names["layer"]``
        holds the keys of the dict in their given order. Positions stand in where
        there are no names.

    See Also
    --------
    from_frame : Build a tensor from a table with one row per edge.

    Examples
    --------
    >>> import networkx as nx
    >>> from sktbm.io import from_layers
    >>> road = nx.Graph([("b", "a")])
    >>> river = nx.DiGraph([("c", "a", {"weight": 5})])
    >>> X, names = from_layers({"road": road, "river": river})
    >>> names["node"]
    array(['a', 'b', 'c'], dtype=object)
    >>> X.todense()[:, :, 1]
    array([[0, 0, 0],
           [0, 0, 0],
           [5, 0, 0]])
    """
    read = {name: _read_layer(layer, name) for name, layer in _name_layers(layers)}
    if not read:
        raise ValueError("layers is empty. Pass at least one graph or matrix.")
    nodes, ends = _align(read)
    if not len(nodes):
        raise ValueError("The layers have no nodes. At least one is needed.")

    weights = [layer.weights for layer in read.values()]
    depth = np.repeat(np.arange(len(read)), list(map(len, weights)))
    coords = np.vstack([np.hstack(ends), depth])
    shape = (len(nodes), len(nodes), len(read))
    X = make_coo(*canonical_entries(coords, np.concatenate(weights), shape), shape)
    return X, {"node": nodes, "layer": name_array(list(read))}


def _is_graph(layer: Any) -> bool:
    return hasattr(layer, "is_directed") and hasattr(layer, "nodes")


def _name_layers(layers: Any) -> Iterable[tuple[Any, Any]]:
    """Return the pairs of a name and a layer."""
    if isinstance(layers, Mapping):
        return layers.items()
    n_axes = len(getattr(layers, "shape", ()))
    if _is_graph(layers) or n_axes == 2:
        raise TypeError(
            "layers is a single graph or matrix. Put it in a list: from_layers([A])."
        )
    if n_axes > 2:
        raise TypeError(
            "layers is already a tensor, which the estimators take as it is. If its "
            "first axis holds the layers, pass list(layers)."
        )
    if not is_sequence(layers) or isinstance(layers, Set):
        raise TypeError(
            "layers must be a list or dict of graphs or matrices; got "
            f"{type(layers).__name__}."
        )
    return enumerate(layers)


def _read_layer(layer: Any, name: Any) -> _Layer:
    try:
        if _is_graph(layer):
            nodes, ends, weights = _read_graph(layer)
        elif hasattr(layer, "columns"):
            nodes, ends, weights = _read_frame(layer)
        else:
            nodes, ends, weights = _read_matrix(layer)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Layer {name!r} cannot be read. {error}") from error
    if n_bad := np.count_nonzero(~np.isfinite(weights)):
        raise ValueError(
            f"Layer {name!r} has NaN or infinite weights in {n_bad} cells. Remove "
            "those edges or give them finite weights."
        )
    return _Layer(nodes, ends, widen(weights))


def _read_graph(graph: Any) -> _Layer:
    position = {node: index for index, node in enumerate(graph.nodes)}
    sources, targets, weights = [], [], []
    for source, target, weight in graph.edges(data="weight", default=1):
        # Plain numbers skip the check against the abstract class, which is slow.
        if not isinstance(weight, (int, float, Real, Decimal, np.bool_)):
            raise TypeError(
                f"The edge {(source, target)!r} has the weight {weight!r}. Convert "
                "the weights to real numbers."
            )
        sources.append(position[source])
        targets.append(position[target])
        weights.append(weight)

    ends = np.array([sources, targets], dtype=np.int64)
    # An empty layer must not turn the integer weights of the others into floats.
    values = np.array(weights, dtype=None if weights else np.int64)
    if values.dtype == object:
        values = values.astype(np.float64)
    if not graph.is_directed():
        mirrored = ends[0] != ends[1]
        ends = np.hstack([ends, ends[::-1, mirrored]])
        values = np.concatenate([values, values[mirrored]])
    return _Layer(list(position), ends, values)


def _read_frame(frame: Any) -> _Layer:
    columns = list(frame.columns)
    rows = list(getattr(frame, "index", columns))
    position = {node: index for index, node in enumerate(rows)}
    if len(position) < len(rows) or len(set(columns)) < len(columns):
        raise ValueError("Its rows or columns repeat a label. Make the labels unique.")
    # Taking the union would split each node in two when a CSV file has left numbers
    # in the index and text in the header.
    if unmatched := position.keys() ^ set(columns):
        raise ValueError(
            "Its rows and columns must have the same labels, but only one has "
            f"{min(map(repr, unmatched))}. Give the labels one type and reindex with "
            "fill_value=0, or use from_frame for a table with one row per edge."
        )
    _, (sources, targets), weights = _read_matrix(frame)
    row_of_column = np.array([position[node] for node in columns])
    return _Layer(rows, np.stack([sources, row_of_column[targets]]), weights)


def _read_matrix(matrix: Any) -> _Layer:
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            "It must be a NetworkX graph or a square matrix; got "
            f"{type(matrix).__name__} of shape {shape}. Pass a list with one "
            "adjacency matrix per layer, or use from_frame for a table of edges."
        )
    ends, weights, _ = read_entries(matrix)
    return _Layer(range(shape[0]), ends, weights)


def _align(layers: dict[Any, _Layer]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the nodes of all layers, and each layer's ends as positions in them."""
    first, reference = next(iter(layers.items()))
    for name, layer in layers.items():
        if type(layer.nodes) is not type(reference.nodes):
            raise TypeError(
                f"Layers {first!r} and {name!r} cannot be aligned: one names its "
                "nodes and the other is a plain matrix. Label the matrix, as in "
                "pandas.DataFrame(A, index=nodes, columns=nodes), or convert the "
                "graphs by networkx.to_scipy_sparse_array(G, nodelist=nodes)."
            )
        if isinstance(layer.nodes, range) and layer.nodes != reference.nodes:
            raise ValueError(
                f"Layer {first!r} has {len(reference.nodes)} nodes, but layer "
                f"{name!r} has {len(layer.nodes)}. Matrices must have one size; "
                "graphs and labelled frames may lack nodes."
            )
    if isinstance(reference.nodes, range):
        size = len(reference.nodes)
        check_memory(size, f"Naming {size:,} nodes", "Renumber the nodes that occur.")
        return np.arange(size), [layer.ends for layer in layers.values()]

    listed = [node for layer in layers.values() for node in layer.nodes]
    nodes, codes = encode_nodes(listed)
    ends, start = [], 0
    for layer in layers.values():
        ends.append(codes[start:][layer.ends])
        start += len(layer.nodes)
    return nodes, ends
