"""The shortcuts that a user would run instead of a block model. Both label mode 0."""

import random

import igraph
import numpy as np
import scipy.sparse as sp
from sklearn.cluster import KMeans
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import randomized_svd


def _summed(X, first, second):
    cells, shape = X.coords[[first, second]], (X.shape[first], X.shape[second])
    return sp.csr_matrix((X.data.astype(float), tuple(cells)), shape)


def svd(X, n_clusters, shared):
    """Run k-means on the regularised SVD of mode 0 against each other mode."""
    pairs = [(a, b) for a in shared or (0,) for b in range(X.ndim) if a != b]
    matrix = sp.hstack([_summed(X, *pair) for pair in pairs]).tocsr().log1p()
    left, right = (
        sp.diags((sums + sums.mean()) ** -0.5)
        for sums in (np.ravel(matrix.sum(axis)) for axis in (1, 0))
    )
    points = randomized_svd(left @ matrix @ right, n_clusters + 1, random_state=0)[0]
    return KMeans(n_clusters, n_init=5, random_state=0).fit_predict(normalize(points))


def leiden(X, shared):
    """Run igraph's Leiden on the graph of the first two modes, with log weights."""
    random.seed(0)
    ties = _summed(X, 0, 1)
    ties = ties + ties.T if shared else sp.bmat([[None, ties], [ties.T, None]]).tocsr()
    edges = sp.triu(ties.log1p(), 1).tocoo()
    graph = igraph.Graph(ties.shape[0], np.column_stack([edges.row, edges.col]))
    found = graph.community_leiden("modularity", weights=edges.data.tolist())
    return np.array(found.membership[: X.shape[0]])
