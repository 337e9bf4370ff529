"""The paper's baseline that sums the tensor down to a matrix."""

from typing import Any

import numpy as np

from sktbm._algorithms.aggregate_svd import fit_aggregate, project_aggregate
from sktbm._algorithms.embedding import check_embedding_size
from sktbm._algorithms.modularity import modularity
from sktbm._checks import check_mode
from sktbm._estimators.paper.spectral_base import SpectralClusterer
from sktbm._estimators.parameters import check_trim_rule
from sktbm._tensor import Tensor


class AggregateSVD(SpectralClusterer):
    """Spectral clustering of one mode after summing the tensor down to a matrix.

    Every mode but `mode` and `other_mode` is summed out. Rows and columns whose L1
    norm, their load, is above the threshold are zeroed, and k-means++ clusters the
    rows of ``U Σ``. This works on far sparser data than :class:`HollowSVD`, unless
    the sum erases the clusters. `score` rates the rows of the aggregate. The method is
    that of [1]_, which simplifies [2]_.

    Parameters
    ----------
    n_clusters : int, default=2
        The number of clusters, and the rank of the embedding.
    mode : int, default=0
        The mode whose slices are the samples. It may be negative.
    other_mode : int, default=None
        The mode that indexes the columns. By default it is the first other mode
        that has more than one index.
    trim_constant : float or None, default=3.0
        Slices with more than this many times the mean load are trimmed. None trims
        nothing.
    rho : float, default=None
        The model's scale, which is not ``X.density``. If given, the threshold is
        the paper's ``C ρ n₁⋯n_d / n_k``, where C is `trim_constant`.
    trim_threshold : float, default=None
        The threshold itself. It overrides `trim_constant` and `rho`.
    normalize : bool, default=False
        Whether to divide the aggregate on both sides by ``sqrt(degree + mean degree)``,
        and put the embedding on the unit sphere, as :class:`GramEmbedding` does. Use it
        where some slices are far busier than others. False is the paper's method.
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
        The rows of ``U Σ``. Columns beyond the matrix's rank are zero.
    cluster_centers_ : ndarray of shape (n_clusters_found, n_clusters)
        The centers in the embedding.
    loads_ : ndarray of shape (n_samples,)
        The L1 norm of each row of the aggregate.
    trimmed_ : ndarray of bool of shape (n_samples,)
        Whether each slice was trimmed.
    trim_threshold_ : float
        The threshold used; infinite if there was none.
    column_trim_threshold_ : float
        The threshold for the columns, which follows the same rule.
    n_features_in_ : int
        The size of axis 1 of the training tensor.

    References
    ----------
    .. [1] I. Välimaa and L. Leskelä, "Consistent spectral clustering in sparse tensor
       block models", section 4.1.
    .. [2] Zhang and Tan, "Exact recovery in the general hypergraph
       stochastic block model", 2023.

    Examples
    --------
    >>> from sktbm import AggregateSVD
    >>> from sktbm.datasets import make_tensor_block_model
    >>> from sktbm.metrics import misclassification_rate
    >>> core = [[[1, 0], [0, 0]], [[0, 0], [0, 1]]]
    >>> X, labels = make_tensor_block_model((60, 50, 40), core, 0.05, random_state=0)
    >>> model = AggregateSVD(2, random_state=0).fit(X)
    >>> misclassification_rate(labels[0], model.labels_)
    0.0
    """

    _embedding_degree = 1

    def __init__(
        self,
        n_clusters: int = 2,
        *,
        mode: int = 0,
        other_mode: int | None = None,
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
        self.other_mode = other_mode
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
        rule = check_trim_rule(self).scaled_down(self._exponent, degree=1)
        self._keep = (mode, self._choose_other_mode(tensor.shape, mode))
        check_embedding_size(tensor, mode, rank)
        fit = fit_aggregate(tensor, self._keep, rank, rule, self._normalized, rng)
        self._store_trim(fit.rows, degree=1)
        self.column_trim_threshold_ = float(
            self._in_data_units(fit.column_threshold, degree=1)
        )
        self._columns, self._projection = fit.columns, fit.right_vectors
        return fit.embedding

    def _choose_other_mode(self, shape: tuple[int, ...], mode: int) -> int:
        if self.other_mode is None:
            others = (other for other in range(len(shape)) if other != mode)
            return min(others, key=lambda other: shape[other] == 1)
        other_mode = check_mode(self.other_mode, len(shape), "other_mode")
        if other_mode == mode:
            raise ValueError(
                f"other_mode and mode both name mode {mode}. Choose another mode for "
                "the columns, or leave other_mode=None."
            )
        return other_mode

    def _aggregate(self, tensor: Tensor) -> Tensor:
        return tensor.scaled_down(self._exponent).aggregate(self._keep)

    def _embed(self, tensor: Tensor) -> np.ndarray:
        return project_aggregate(
            self._aggregate(tensor), self._columns, self._projection, self._threshold
        )

    def _modularity(self, tensor: Tensor, labels: np.ndarray) -> float:
        return modularity(self._aggregate(tensor), 0, labels)
