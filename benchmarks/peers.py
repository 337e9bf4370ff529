"""What other packages offer, each as `cluster(X, n_clusters, mode, seed)`."""

import contextlib
import io

import numpy as np
import pyttb
import scipy.sparse as sp
from sklearn.cluster import KMeans, SpectralCoclustering
from sklearn.preprocessing import normalize
from sknetwork.embedding import Spectral

from benchmarks.recipe import compact_unfolding, hollow_gram


def _kmeans(points, n_clusters, seed):
    return KMeans(n_clusters, n_init=10, random_state=seed).fit_predict(points)


def _narrow(matrix):
    matrix = sp.csr_matrix(matrix)
    matrix.indices, matrix.indptr = (
        array.astype(np.int32) for array in (matrix.indices, matrix.indptr)
    )
    return matrix


def _decompose(method, X, rank, seed):
    np.random.seed(seed)  # noqa: NPY002  (pyttb draws from the global generator)
    tensor = pyttb.sptensor(X.coords.T, X.data[:, None].astype(float), X.shape)
    with contextlib.redirect_stdout(io.StringIO()):
        return method(tensor, rank, printitn=0)[0].factor_matrices


def coclustering(X, n_clusters, mode=0, seed=0):
    """Run scikit-learn's SpectralCoclustering on the unfolding."""
    unfolding = _narrow(compact_unfolding(X, mode))
    used = np.diff(unfolding.indptr) > 0
    labels = np.zeros(len(used), dtype=int)
    model = SpectralCoclustering(n_clusters, random_state=seed)
    labels[used] = model.fit(unfolding[used]).row_labels_
    return labels


def tucker(X, n_clusters, mode=0, seed=0):
    """Run pyttb's tucker_als, then k-means on the unit rows of the factor."""
    ranks = [min(n_clusters, size) for size in X.shape]
    factors = _decompose(pyttb.tucker_als, X, ranks, seed)
    return _kmeans(normalize(factors[mode]), n_clusters, seed)


def cp(X, n_clusters, mode=0, seed=0):
    """Run pyttb's cp_als, then k-means on the unit rows of the factor."""
    factors = _decompose(pyttb.cp_als, X, n_clusters, seed)
    return _kmeans(normalize(factors[mode]), n_clusters, seed)


def spectral_on_gram(X, n_clusters, mode=0, seed=0):
    """Run scikit-network's Spectral on the hollow Gram matrix, then k-means."""
    points = Spectral(n_clusters).fit_transform(_narrow(hollow_gram(X, mode)))
    return _kmeans(points, n_clusters, seed)
