"""From a network to a tensor: by its layers, or by its hyperedges."""

import math
import reprlib
import warnings
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from itertools import chain, combinations, permutations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._checks import check_integer, check_memory, check_option, is_sequence
from sktbm._table.index import hash_objects, is_missing, name_array, sort_keys
from sktbm._tensor.canonical import canonical_entries, widen
from sktbm._tensor.export import is_pydata_sparse, make_coo
from sktbm._tensor.reading import read_entries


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
    nodes, codes = _encode_nodes(listed)
    ends, start = [], 0
    for layer in layers.values():
        ends.append(codes[start:][layer.ends])
        start += len(layer.nodes)
    return nodes, ends


def _encode_nodes(nodes: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct nodes in order, and the position of each of `nodes`."""
    try:
        distinct, codes = hash_objects(nodes)
    except TypeError as error:
        raise TypeError(
            f"Nodes must be hashable, as numbers, strings and tuples are: {error}."
        ) from None
    for node in distinct[is_missing(distinct)]:
        raise ValueError(
            f"A node has the missing value {node!r} for a name. Name or remove it."
        )
    names, ranks = sort_keys(distinct)
    return name_array(names.tolist()), ranks[codes].astype(np.int64)


def from_hyperedges(
    edges: Any, order: int | None = None, *, other_sizes: str = "raise"
) -> tuple[Any, dict[str, np.ndarray]]:
    """Build the incidence matrix of a hypergraph, or its symmetric adjacency tensor.

    With no `order`, the result is node × edge, for edges of any sizes; fit it with no
    shared modes. Otherwise an edge of `order` nodes adds 1 to the cell of each of the
    ``order!`` orderings of its nodes, so repeated edges add up.

    Parameters
    ----------
    edges : iterable of collections, dict or XGI hypergraph
        Each edge is a collection of distinct, hashable nodes. The values of a dict
        are the edges. An XGI hypergraph, or a view of its edges, gives their
        members; attributes such as weights are not read.
    order : int, default=None
        The number of modes of the adjacency tensor, at least 2.
    other_sizes : {"raise", "drop", "subsets"}, default="raise"
        What to do with edges that do not have `order` nodes.

        - ``"raise"``: raise a ValueError.
        - ``"drop"``: leave them out.
        - ``"subsets"``: replace a larger edge by all its subsets of `order` nodes.
          Smaller edges have none, and are left out with a warning that counts them.
          One edge then counts as many, which can overstate the evidence for clusters.
          For edges of mixed sizes, leave out `order` instead.

    Returns
    -------
    X : sparse.COO of shape (n_nodes, n_edges) or (n_nodes,) * order
        1 for each member of each edge, or the number of edges on each combination.
    names : dict of ndarray
        ``names["node"]`` indexes the nodes. It is sorted if the nodes can be, and
        otherwise grouped by type. It includes the nodes of edges that were left
        out, and the isolated nodes of an XGI hypergraph. With no `order`,
        ``names["edge"]`` has the keys of a dict, the ids of XGI, or the positions.

    Examples
    --------
    >>> from sktbm.io import from_hyperedges
    >>> edges = [{"a", "b", "c"}, {"a", "b", "c", "d"}]
    >>> from_hyperedges(edges)[0].todense().T
    array([[1, 1, 1, 0],
           [1, 1, 1, 1]])
    >>> X, names = from_hyperedges(edges, 3, other_sizes="subsets")
    >>> names["node"]
    array(['a', 'b', 'c', 'd'], dtype=object)
    >>> X.todense()[0]
    array([[0, 0, 0, 0],
           [0, 0, 2, 1],
           [0, 2, 0, 1],
           [0, 1, 1, 0]])
    """
    order = None if order is None else check_integer(order, "order", minimum=2)
    check_option(other_sizes, "other_sizes", ("raise", "drop", "subsets"))
    if order is None and other_sizes != "raise":
        raise ValueError(
            f"other_sizes={other_sizes!r} needs an order. Give one, or leave out both "
            "to keep edges of all sizes."
        )
    edges, known_nodes, ids = _unwrap(edges)
    members, sizes = _list_members(edges)
    if not len(sizes):
        raise ValueError("edges is empty. Pass at least one edge.")
    nodes, codes = _encode_nodes([*members, *known_nodes])

    starts = np.cumsum(sizes) - sizes
    groups = []
    for size in _choose_sizes(sizes, order, other_sizes):
        group = np.sort(codes[starts[sizes == size, None] + np.arange(size)], axis=1)
        _check_distinct(group, nodes)
        groups.append(group)

    if order is None:
        positions, sides = np.arange(len(sizes)), (len(nodes), len(sizes))
        cells = np.array([codes[: len(members)], np.repeat(positions, sizes)])
        entries = canonical_entries(cells, np.ones(len(members), np.int64), sides)
        edge_names = positions if ids is None else name_array(list(ids))
        return make_coo(*entries, sides), {"node": nodes, "edge": edge_names}
    shape = (len(nodes),) * order
    X = make_coo(*_symmetrize(*_count_subsets(groups, shape), shape), shape)
    return X, {"node": nodes}


def _unwrap(edges: Any) -> tuple[Iterable[Any], Iterable[Any], Iterable[Any] | None]:
    """Return the edges as collections, any nodes listed beside them, and any ids."""
    # Iterating over an XGI hypergraph or a view of its edges yields only ids.
    view = getattr(edges, "edges", edges)
    if hasattr(view, "dimembers"):
        raise TypeError(
            "The hypergraph is directed, but the tensor is symmetric. To ignore the "
            "direction, pass H.edges.members()."
        )
    if hasattr(view, "members"):
        return view.members(), getattr(edges, "nodes", ()), view
    if hasattr(edges, "is_directed"):
        raise TypeError("edges is a graph. Use from_layers([G]) instead.")
    if hasattr(edges, "columns") or sp.issparse(edges) or is_pydata_sparse(edges):
        raise TypeError(
            "edges is a table or a sparse array, which can be read in several ways. "
            "List the nodes of each edge, as frame.to_numpy() does for one row per "
            'edge and frame.groupby("edge")["node"].agg(list) for one per member.'
        )
    if not is_sequence(edges):
        raise TypeError(
            "edges must be an iterable of collections of nodes, such as "
            f"[(0, 1, 2), (1, 2, 3)]; got {reprlib.repr(edges)}."
        )
    if isinstance(edges, Mapping):
        return edges.values(), (), edges
    return (edges.tolist() if isinstance(edges, np.ndarray) else edges), (), None


def _list_members(edges: Iterable[Any]) -> tuple[list[Any], np.ndarray]:
    """Return the nodes of all edges end to end, and the size of each edge."""
    members: list[Any] = []
    bounds = [0]
    for index, edge in enumerate(edges):
        # The usual types skip the checks against abstract classes, which are slow.
        if not isinstance(edge, (tuple, list, set, frozenset)) and (
            not is_sequence(edge) or isinstance(edge, Mapping)
        ):
            raise TypeError(
                f"Edge {index} is {reprlib.repr(edge)}, but an edge must be a list, "
                "tuple or set of nodes. Split text into nodes, and put a single "
                "edge in a list."
            )
        members.extend(edge)
        bounds.append(len(members))
    return members, np.diff(bounds)


def _choose_sizes(sizes: np.ndarray, order: int | None, other_sizes: str) -> list[int]:
    """Return the sizes of the edges to keep, in increasing order."""
    found = np.unique(sizes).tolist()
    if order is None:
        return found
    kept = [size for size in found if size >= order]
    if other_sizes != "subsets":
        kept = [size for size in kept if size == order]
    if other_sizes == "raise" and kept != found:
        raise ValueError(
            f"{np.count_nonzero(sizes != order):,} of {len(sizes):,} edges do not "
            f"have order={order} nodes; the sizes are {reprlib.repr(found)}. Omit "
            'order to keep all edges, or pass other_sizes="drop" to leave them out, '
            'or "subsets" to split larger ones.'
        )
    if not kept:
        raise ValueError(
            f"No edge has order={order} nodes; the sizes are {reprlib.repr(found)}. "
            "Choose one of them as the order."
        )
    if other_sizes == "subsets" and kept != found:
        warnings.warn(
            f"{np.count_nonzero(sizes < order):,} of {len(sizes):,} edges have fewer "
            f"than order={order} nodes and were left out. Lower the order to keep "
            "them, or remove them first.",
            stacklevel=3,
        )
    return kept


def _check_distinct(group: np.ndarray, nodes: np.ndarray) -> None:
    """Raise if a sorted row of `group` repeats a node."""
    repeats = (group[:, 1:] == group[:, :-1]).any(axis=1)
    if repeats.any():
        edge = nodes[group[repeats.argmax()]].tolist()
        raise ValueError(
            f"The edge {reprlib.repr(edge)} repeats a node. To count each node once, "
            "pass map(set, edges)."
        )


def _count_subsets(
    groups: list[np.ndarray], shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Count the increasing subsets of edges, given as one array per size."""
    order = len(shape)
    per_edge = [math.comb(group.shape[1], order) for group in groups]
    n_subsets = sum(len(group) * n for group, n in zip(groups, per_edge, strict=True))
    # Repeated subsets merge before they are permuted, but those of one edge differ.
    _check_expansion(max(n_subsets, max(per_edge) * math.factorial(order)), order)

    subsets = []
    for group in groups:
        picks = _as_columns(combinations(range(group.shape[1]), order), order)
        subsets.append(group.T[picks].reshape(order, -1))
    ones = np.ones(n_subsets, dtype=np.int64)
    return canonical_entries(np.hstack(subsets), ones, shape)


def _symmetrize(
    coords: np.ndarray, counts: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Copy each entry to every ordering of its coordinates."""
    order = len(shape)
    n_orderings = math.factorial(order)
    _check_expansion(len(counts) * n_orderings, order)
    orderings = _as_columns(permutations(range(order)), order)
    coords = coords[orderings].reshape(order, -1)
    return canonical_entries(coords, np.tile(counts, n_orderings), shape)


def _as_columns(tuples: Iterable[tuple[int, ...]], length: int) -> np.ndarray:
    flat = np.fromiter(chain.from_iterable(tuples), dtype=np.int64)
    return np.ascontiguousarray(flat.reshape(-1, length).T)


def _check_expansion(n_entries: int, order: int) -> None:
    # A factorial can be too large for a float, but not for a Decimal.
    size = f"{n_entries:,}" if n_entries < 10**15 else f"{Decimal(n_entries):.2e}"
    check_memory(
        # Sorting holds the coordinates and values twice, with keys and positions.
        n_entries * (2 * order + 4),
        f"Expanding the edges into at least {size} entries",
        "Lower the order, or remove the largest edges.",
    )
