"""The paper's baseline without hollowing or trimming."""

from typing import Any

import numpy as np

from sktbm._algorithms.embedding import degree_weights, gram_spectrum
from sktbm._estimators.paper.gram_base import GramEstimator
from sktbm._estimators.paper.spectral_base import SpectralClusterer
from sktbm._tensor import Tensor


class VanillaSVD(SpectralClusterer, GramEstimator):
    """Spectral clustering of one mode by its plain Gram matrix.

    This is :class:`HollowSVD` with the diagonal of ``Y Yᵀ`` kept and no trimming.
    In a sparse tensor the diagonal drowns the signal, so it needs denser data. It is
    a baseline in [1]_.

    Parameters
    ----------
    n_clusters : int, default=2
        The number of clusters, and the rank of the embedding.
    mode : int, default=0
        The mode whose slices are the samples. It may be negative.
    normalize : bool, default=False
        Whether to divide the Gram matrix on both sides by ``sqrt(degree + mean
        degree)``, and put the embedding on the unit sphere, as :class:`GramEmbedding`
        does. Use it where some slices are far busier than others. False is the paper's
        method.
    n_init : int, default=10
        The number of k-means++ starts.
    n_jobs : int, default=None
        The number of threads; -1 uses all cores. It does not change the result.
    random_state : int, RandomState or None, default=None
        Seeds the eigensolver and k-means.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each slice, consecutive from 0.
    embedding_ : ndarray of shape (n_samples, n_clusters)
        The rows of ``U Λ``. Columns beyond the matrix's rank are zero.
    cluster_centers_ : ndarray of shape (n_clusters_found, n_clusters)
        The centers in the embedding.
    eigenvalues_ : ndarray of shape (n_clusters,)
        The eigenvalues, from the largest down.
    n_features_in_ : int
        The size of axis 1 of the training tensor.

    Notes
    -----
    The fitted estimator refers to the training entries, which `predict` needs. Do
    not change them afterwards, and note that a pickle holds the data.

    References
    ----------
    .. [1] I. Välimaa and L. Leskelä, "Consistent spectral clustering in sparse tensor
       block models", section 4.1.

    Examples
    --------
    >>> from sktbm import VanillaSVD
    >>> from sktbm.datasets import make_tensor_block_model
    >>> from sktbm.metrics import misclassification_rate
    >>> core = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]]
    >>> X, labels = make_tensor_block_model((60, 50, 40), core, 0.1, random_state=0)
    >>> model = VanillaSVD(2, random_state=0).fit(X)
    >>> misclassification_rate(labels[0], model.labels_)
    0.0
    """

    _embedding_degree = 2

    def __init__(
        self,
        n_clusters: int = 2,
        *,
        mode: int = 0,
        normalize: bool = False,
        n_init: int = 10,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.mode = mode
        self.normalize = normalize
        self.n_init = n_init
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _fit_embedding(
        self, tensor: Tensor, mode: int, rank: int, rng: np.random.Generator
    ) -> np.ndarray:
        gram = self._fit_gram(tensor, mode, rank)
        diagonal = tensor.slice_sums(mode, power=2)
        weights = degree_weights(gram.loads + diagonal) if self._normalized else None
        spectrum = gram_spectrum(gram, rank, rng, diagonal=diagonal, weights=weights)
        self._keep_spectrum(spectrum, weights)
        return spectrum.embedding

    def _embed(self, tensor: Tensor) -> np.ndarray:
        return self._relate(tensor, self._projection, self._points).projected
