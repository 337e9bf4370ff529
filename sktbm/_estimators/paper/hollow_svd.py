"""The paper's Algorithm 1."""

from typing import Any

import numpy as np

from sktbm._algorithms.embedding import gram_spectrum, gram_weights, merge_twins
from sktbm._algorithms.trimming import Trim, trim_gram
from sktbm._estimators.paper.gram_base import GramEstimator
from sktbm._estimators.paper.spectral_base import SpectralClusterer
from sktbm._estimators.parameters import check_trim_rule
from sktbm._tensor import Tensor


class HollowSVD(SpectralClusterer, GramEstimator):
    """Spectral clustering of one mode by its trimmed, hollow Gram matrix.

    This is Algorithm 1 of Välimaa and Leskelä [1]_. With `Y` the unfolding,
    ``A = Y Yᵀ`` without its diagonal. A slice's load is its row sum in the hollow
    ``|Y| |Y|ᵀ``, and slices with a load above the threshold are zeroed. k-means++ then
    clusters the rows of ``U Λ``, for the eigenvalues of `A` that are largest in
    magnitude.

    Parameters
    ----------
    n_clusters : int, default=2
        The number of clusters, and the rank of the embedding.
    mode : int, default=0
        The mode whose slices are the samples. It may be negative.
    trim_constant : float or None, default=3.0
        Slices with more than this many times the mean load are trimmed. None trims
        nothing.
    rho : float, default=None
        The model's scale, which is not ``X.density``. If given, the threshold is
        the paper's ``C ρ² n₁⋯n_d``, where C is `trim_constant`.
    trim_threshold : float, default=None
        The threshold itself. It overrides `trim_constant` and `rho`.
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
        The eigenvalues, by falling magnitude.
    loads_ : ndarray of shape (n_samples,)
        The load of each slice.
    trimmed_ : ndarray of bool of shape (n_samples,)
        Whether each slice was trimmed.
    trim_threshold_ : float
        The threshold used; infinite if there was none.
    n_features_in_ : int
        The size of axis 1 of the training tensor.

    Notes
    -----
    The fitted estimator refers to the training entries, which `predict` needs. Do
    not change them afterwards, and note that a pickle holds the data.

    References
    ----------
    .. [1] I. Välimaa and L. Leskelä, "Consistent spectral clustering in sparse tensor
       block models".

    Examples
    --------
    >>> from sktbm import HollowSVD
    >>> from sktbm.datasets import make_tensor_block_model
    >>> from sktbm.metrics import misclassification_rate
    >>> core = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]]
    >>> X, labels = make_tensor_block_model((60, 50, 40), core, 0.05, random_state=0)
    >>> model = HollowSVD(2, random_state=0).fit(X)
    >>> misclassification_rate(labels[0], model.labels_)
    0.0
    """

    _embedding_degree = 2

    def __init__(
        self,
        n_clusters: int = 2,
        *,
        mode: int = 0,
        trim_constant: float | None = 3.0,
        rho: float | None = None,
        trim_threshold: float | None = None,
        normalize: bool = False,
        n_init: int = 10,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.mode = mode
        self.trim_constant = trim_constant
        self.rho = rho
        self.trim_threshold = trim_threshold
        self.normalize = normalize
        self.n_init = n_init
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _fit_embedding(
        self, tensor: Tensor, mode: int, rank: int, rng: np.random.Generator
    ) -> np.ndarray:
        rule = check_trim_rule(self).scaled_down(self._exponent, degree=2)
        gram = self._fit_gram(tensor, mode, rank)
        self._store_trim(trim_gram(tensor, mode, gram.loads, rule), degree=2)
        weights = ~self.trimmed_
        if self._normalized:
            weights = gram_weights(gram, weights)
        spectrum = gram_spectrum(gram, rank, rng, weights=weights)
        spectrum = merge_twins(tensor, mode, spectrum)
        self._keep_spectrum(spectrum, weights if self._normalized else None)
        return spectrum.embedding

    def _embed(self, tensor: Tensor) -> np.ndarray:
        loads, points = self._relate(tensor, self._projection, self._points)
        points[Trim(loads, self._threshold).trimmed] = 0
        return points
