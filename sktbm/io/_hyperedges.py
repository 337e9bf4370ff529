"""From the edges of a hypergraph to its symmetric adjacency tensor."""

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
from sktbm.io._nodes import encode_nodes


def from_hyperedges(
    edges: Any, order: int, *, other_sizes: str = "raise"
) -> tuple[Any, dict[str, np.ndarray]]:
    """Build the symmetric adjacency tensor of a hypergraph.

    An edge of `order` nodes adds 1 to the cell of each of the ``order!`` orderings
    of its nodes, so repeated edges add up.

    Parameters
    ----------
    edges : iterable of collections, dict or XGI hypergraph
        Each edge is a collection of distinct, hashable nodes. The values of a dict
        are the edges. An XGI hypergraph, or a view of its edges, gives their
        members; attributes such as weights are not read.
    order : int
        The number of modes, at least 2.
    other_sizes : {"raise", "drop", "subsets"}, default="raise"
        What to do with edges that do not have `order` nodes.

        - ``"raise"``: raise a ValueError.
        - ``"drop"``: leave them out.
        - ``"subsets"``: replace a larger edge by all its subsets of `order` nodes.
          Smaller edges have none, and are left out with a warning that counts them.

    Returns
    -------
    X : sparse.COO of shape (n_nodes,) * order
        The number of edges on each combination of nodes.
    names : dict of ndarray
        ``names["node"]`` indexes every mode. It is sorted if the nodes can be, and
        otherwise grouped by type. It includes the nodes of edges that were left
        out, and the isolated nodes of an XGI hypergraph.

    Examples
    --------
    >>> from sktbm.io import from_hyperedges
    >>> edges = [{"a", "b", "c"}, {"a", "b", "c", "d"}]
    >>> X, names = from_hyperedges(edges, 3, other_sizes="subsets")
    >>> names["node"]
    array(['a', 'b', 'c', 'd'], dtype=object)
    >>> X.todense()[0]
    array([[0, 0, 0, 0],
           [0, 0, 2, 1],
           [0, 2, 0, 1],
           [0, 1, 1, 0]])
    """
    order = check_integer(order, "order", minimum=2)
    check_option(other_sizes, "other_sizes", ("raise", "drop", "subsets"))
    edges, known_nodes = _unwrap(edges)
    members, sizes = _list_members(edges)
    nodes, codes = encode_nodes([*members, *known_nodes])

    starts = np.cumsum(sizes) - sizes
    groups = []
    for size in _choose_sizes(sizes, order, other_sizes):
        group = np.sort(codes[starts[sizes == size, None] + np.arange(size)], axis=1)
        _check_distinct(group, nodes)
        groups.append(group)

    shape = (len(nodes),) * order
    X = make_coo(*_symmetrize(*_count_subsets(groups, shape), shape), shape)
    return X, {"node": nodes}


def _unwrap(edges: Any) -> tuple[Iterable[Any], Iterable[Any]]:
    """Return the edges as collections, and any nodes that are listed beside them."""
    # Iterating over an XGI hypergraph or a view of its edges yields only ids.
    view = getattr(edges, "edges", edges)
    if hasattr(view, "dimembers"):
        raise TypeError(
            "The hypergraph is directed, but the tensor is symmetric. To ignore the "
            "direction, pass H.edges.members()."
        )
    if hasattr(view, "members"):
        return view.members(), getattr(edges, "nodes", ())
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
        return edges.values(), ()
    return (edges.tolist() if isinstance(edges, np.ndarray) else edges), ()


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


def _choose_sizes(sizes: np.ndarray, order: int, other_sizes: str) -> list[int]:
    """Return the sizes of the edges to keep, in increasing order."""
    if not len(sizes):
        raise ValueError("edges is empty. Pass at least one edge.")
    found = np.unique(sizes).tolist()
    kept = [size for size in found if size >= order]
    if other_sizes != "subsets":
        kept = [size for size in kept if size == order]
    if other_sizes == "raise" and kept != found:
        raise ValueError(
            f"{np.count_nonzero(sizes != order):,} of {len(sizes):,} edges do not "
            f"have order={order} nodes; the sizes are {reprlib.repr(found)}. Pass "
            'other_sizes="drop" to leave them out, or "subsets" to split larger ones.'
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
