"""From the edges of a hypergraph to its incidence matrix or adjacency tensor."""

import math
import reprlib
import warnings
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import chain, combinations, permutations
from typing import Any

import numpy as np
import scipy.sparse as sp

from sktbm._checks import check_integer, check_memory, check_option, is_sequence
from sktbm._tensor.canonical import canonical_entries
from sktbm._tensor.export import is_pydata_sparse, make_coo
from sktbm.io._nodes import encode_nodes, name_array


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
    nodes, codes = encode_nodes([*members, *known_nodes])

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
