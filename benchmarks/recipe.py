"""The paper's algorithm as a capable SciPy user would write it: our baseline."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh
from sklearn.cluster import KMeans


def compact_unfolding(X, mode=0):
    others = [other for other in range(X.ndim) if other != mode]
    flat = np.ravel_multi_index(
        [X.coords[other] for other in others], [X.shape[other] for other in others]
    )
    used, columns = np.unique(flat, return_inverse=True)
    return sp.csr_array(
        (X.data.astype(float), (X.coords[mode], columns)),
        shape=(X.shape[mode], len(used)),
    )


def hollow_gram(X, mode=0):
    unfolding = compact_unfolding(X, mode)
    gram = unfolding @ unfolding.T
    return gram - sp.diags_array(gram.diagonal())


def recipe(X, n_clusters, mode=0):
    """Cluster one mode of a non-negative `sparse.COO`."""
    gram = hollow_gram(X, mode)
    loads = gram.sum(axis=1)
    trimmed = loads > 3 * loads.mean()
    if trimmed.any():
        kept = sp.diags_array((~trimmed).astype(float))
        gram = kept @ gram @ kept
    values, vectors = eigsh(gram, n_clusters)
    return KMeans(n_clusters, n_init=10, random_state=0).fit_predict(vectors * values)
