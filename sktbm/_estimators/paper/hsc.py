"""High-order spectral clustering."""

import warnings
from typing import Any

import numpy as np

from sktbm._algorithms import hooi
from sktbm._algorithms.embedding import degree_weights, gram_weights, warn_if_unrelated
from sktbm._algorithms.new_slices import recognise
from sktbm._algorithms.trimming import TrimRule, trim_gram
from sktbm._checks import check_integer, check_option, is_sequence
from sktbm._estimators.paper.spectral_base import SpectralClusterer
from sktbm._estimators.parameters import (
    check_cluster_count,
    check_one_per_mode,
    check_trim_rule,
)
from sktbm._tensor import HollowGram, Tensor


class HSC(SpectralClusterer):
    """High-order spectral clustering: a spectral start refined across the modes.

    Each mode gets a basis `Uⱼ` from its Gram matrix. Sweeps of higher-order
    orthogonal iteration (HOOI) [3]_ refine the bases, that of `mode` last, and
    k-means++ clusters the rows of ``U Uᵀ mat(X ×ⱼ Uⱼᵀ)``. The method is due to Han,
    Luo, Wang and Zhang [1]_; the hollow start, to Välimaa and Leskelä [2]_.

    Parameters
    ----------
    n_clusters : int or sequence of int, default=2
        The rank of each mode; that of `mode` is the number of clusters. A single
        int is capped at the size of each other mode.
    mode : int, default=0
        The mode whose slices are the samples. It may be negative.
    init : {"vanilla", "hollow"}, default="vanilla"
        The Gram matrix that gives the first bases. "vanilla" trims nothing, and warns
        if a parameter of trimming is set. "hollow" first empties the overloaded slices
        of `mode`, for every step.
    n_iter : int, default=1
        The number of HOOI sweeps; it may be 0.
    trim_constant : float or None, default=3.0
        Slices with more than this many times the mean load are trimmed. None trims
        nothing.
    rho : float, default=None
        The model's scale, which is not ``X.density``. If given, the threshold is
        the paper's ``C ρ² n₁⋯n_d``, where C is `trim_constant`.
    trim_threshold : float, default=None
        The threshold itself. It overrides `trim_constant` and `rho`.
    normalize : bool, default=False
        Whether to divide each Gram matrix on both sides by ``sqrt(degree + mean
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
        Those rows, rotated into their span. Columns beyond the matrix's rank are zero.
    cluster_centers_ : ndarray of shape (n_clusters_found, n_clusters)
        The centers in the embedding.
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
    The training entries are not kept. `predict` knows training slices by a hash of
    their content, and projects new ones on the bases without trimming them.

    References
    ----------
    .. [1] R. Han, Y. Luo, M. Wang and A. R. Zhang, "Exact clustering in tensor block
       model: statistical optimality and computational limit", arXiv:2012.09996.
    .. [2] I. Välimaa and L. Leskelä, "Consistent spectral clustering in sparse tensor
       block models", sections 4.1 and 4.3.
    .. [3] L. De Lathauwer, B. De Moor and J. Vandewalle, "On the best rank-1 and
       rank-(R1, R2, ..., RN) approximation of higher-order tensors", SIAM Journal on
       Matrix Analysis and Applications 21, 2000.

    Examples
    --------
    >>> from sktbm import HSC
    >>> from sktbm.datasets import make_tensor_block_model
    >>> from sktbm.metrics import misclassification_rate
    >>> core = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]]
    >>> X, labels = make_tensor_block_model((60, 50, 40), core, 0.03, random_state=0)
    >>> model = HSC(2, init="hollow", random_state=0).fit(X)
    >>> misclassification_rate(labels[0], model.labels_)
    0.0
    """

    _embedding_degree = 1

    def __init__(
        self,
        n_clusters: Any = 2,
        *,
        mode: int = 0,
        init: str = "vanilla",
        n_iter: int = 1,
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
        self.init = init
        self.n_iter = n_iter
        self.trim_constant = trim_constant
        self.rho = rho
        self.trim_threshold = trim_threshold
        self.normalize = normalize
        self.n_init = n_init
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _ranks(self, shape: tuple[int, ...], mode: int) -> list[int]:
        if is_sequence(self.n_clusters):
            counts = check_one_per_mode(self.n_clusters, len(shape))
            return [check_cluster_count(r, shape, m) for m, r in enumerate(counts)]
        count = check_cluster_count(self.n_clusters, shape, mode)
        return [min(count, size) for size in shape]

    def _count_clusters(self, shape: tuple[int, ...], mode: int) -> int:
        return self._ranks(shape, mode)[mode]

    def _fit_embedding(
        self, tensor: Tensor, mode: int, rank: int, rng: np.random.Generator
    ) -> np.ndarray:
        check_option(self.init, "init", ("vanilla", "hollow"))
        hollow = self.init == "hollow"
        n_iter = check_integer(self.n_iter, "n_iter", minimum=0)
        rule = check_trim_rule(self).scaled_down(self._exponent, degree=2)
        if not hollow:
            self._warn_of_idle_trimming()
        ranks = self._ranks(tensor.shape, mode)
        hooi.check_contraction_size(tensor, ranks)

        gram = tensor.hollow_gram(mode)
        warn_if_unrelated(tensor, gram.loads)
        trim = trim_gram(tensor, mode, gram.loads, rule if hollow else TrimRule())
        self._store_trim(trim, degree=2)
        self._fingerprints = tensor.fingerprints(mode)
        basis, of_samples = self._start(tensor, mode, gram, rank, ~trim.trimmed, rng)
        del gram
        tensor = tensor.without_slices(mode, trim.trimmed)
        bases, weights = [basis] * tensor.order, [of_samples] * tensor.order
        for other, size in enumerate(tensor.shape):
            if other != mode:
                gram, is_kept = tensor.hollow_gram(other), np.ones(size, dtype=bool)
                start = self._start(tensor, other, gram, ranks[other], is_kept, rng)
                bases[other], weights[other] = start
                del gram
        if self._normalized:
            tensor = hooi.normalised(tensor, weights)
        for _ in range(n_iter):
            bases = hooi.sweep(tensor, bases, last=mode)
        points, self._projection = hooi.project(tensor, bases, mode)
        self._bases = bases
        if self._normalized:
            self._bases = [w[:, None] * b for w, b in zip(weights, bases, strict=True)]
            # Only directions count, and `unit_rows` expects lengths near 1.
            scale = np.abs(points).max() or 1
            points, self._projection = points / scale, self._projection / scale
        return points

    def _start(
        self,
        tensor: Tensor,
        mode: int,
        gram: HollowGram,
        rank: int,
        is_kept: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give a mode's first basis, and the weights of its slices."""
        hollow, weights = self.init == "hollow", is_kept
        if self._normalized and hollow:
            weights = gram_weights(gram, is_kept)
        elif self._normalized:
            weights = degree_weights(gram.loads + tensor.slice_sums(mode, power=2))
        # The product of all modes' weights must not overflow.
        weights = weights / (weights.max() or 1)
        basis = hooi.initial_basis(tensor, mode, gram, rank, hollow, rng, weights)
        return basis, weights

    def _warn_of_idle_trimming(self) -> None:
        idle = [
            name
            for name in ("trim_constant", "rho", "trim_threshold")
            if getattr(self, name) not in (None, getattr(HSC(), name))
        ]
        if idle:
            warnings.warn(
                f'With init="vanilla", nothing is trimmed, so {" and ".join(idle)} can '
                'have no effect. Pass init="hollow" to trim.',
                stacklevel=5,
            )

    def _embed(self, tensor: Tensor) -> np.ndarray:
        tensor = tensor.scaled_down(self._exponent)
        points = tensor.contract(self._bases, self._mode) @ self._projection
        sources = recognise(self._fingerprints, tensor.fingerprints(self._mode))
        points[sources >= 0] = self._points[sources[sources >= 0]]
        return points
