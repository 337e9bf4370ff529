"""The degree-corrected Poisson block model."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from sktbm._algorithms.block_model.fitting import Settings
from sktbm._algorithms.block_model.model import Group
from sktbm._algorithms.block_model.parameters import (
    Estimate,
    estimate,
    expected_values,
    memberships_of,
)
from sktbm._algorithms.embedding import warn_if_unrelated
from sktbm._algorithms.hooi import check_contraction_size
from sktbm._algorithms.modularity import modularity
from sktbm._algorithms.new_slices import recognise
from sktbm._checks import check_integer, check_mode, check_number, check_option
from sktbm._estimators.base import TensorEstimator
from sktbm._estimators.cluster_counts import check_groups
from sktbm._estimators.parameters import check_cells, make_generator
from sktbm._progress import progress
from sktbm._tensor import Tensor
from sktbm._tensor.threads import single_blas_thread


class TensorBlockModel(ClusterMixin, TensorEstimator):
    """Cluster every mode of a tensor with a degree-corrected Poisson block model.

    The model is ``Y[i₁, …, i_d] ~ Poisson(θ₁[i₁] ⋯ θ_d[i_d] · core[z₁[i₁], …,
    z_d[i_d]])``, where `z` are the clusters and `θ` the activities. It is fitted by
    variational EM from several spectral starts, unfolded and aggregated, and improved
    by splits and merges. Signed entries are modelled as a positive and a negative
    part. This is the estimator to try first on real data.

    Parameters
    ----------
    n_clusters : "auto", int or sequence, default="auto"
        The number of clusters. A single int is capped at the size of each other
        mode. A sequence has one entry per mode: an int, "auto", or None to leave
        that mode unclustered, so that each of its indices is its own cluster.
    mode : int, default=0
        The mode whose slices are the samples, for `labels_` and `predict`.
    shared_modes : sequence of int, or list of them, default=None
        Modes that index the same things and get one clustering, such as ``(0, 1)``
        for the two ends of a tie. Among their `n_clusters`, an int overrides "auto".
    degree_correction : bool, default=True
        Whether each index has an activity of its own. Without it, clusters also
        separate busy indices from quiet ones.
    counts : {"auto", "raw", "log", "binary"}, default="auto"
        How magnitudes are transformed. "log" takes ``1 + log y`` of those above 1.
        "auto" takes "log" if the counts are far burstier than Poisson, else "raw".
    max_clusters : int, default=20
        The most clusters that "auto" gives a mode. Raise it if you expect more.
    n_init : int, default=2
        The number of k-means draws from each spectral start.
    max_iter : int, default=200
        The most iterations in one run of EM.
    tol : float, default=1e-4
        EM has converged when two iterations in a row raise the bound by at most
        this per index.
    n_jobs : int, default=None
        The number of threads; -1 uses all cores. It does not change the result.
    verbose : bool, default=False
        Whether to show a progress bar. It needs the extra ``sktbm[progress]``.
    random_state : int, RandomState or None, default=None
        Seeds the starts and the splits.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each slice along `mode`, consecutive from 0.
    mode_labels_ : list of ndarray
        The labels of each mode.
    memberships_ : list of ndarray or None
        For each mode, the probability of each index being in each cluster; None
        for a mode left unclustered.
    n_clusters_ : tuple of int
        The number of clusters in each mode. Empty ones are dropped.
    activity_ : list of ndarray
        The activities of each mode, which average 1 in each cluster.
    core_ : ndarray of shape `n_clusters_`
        The mean of a cell at activity 1, on the scale of `counts_`.
    counts_ : str
        The transform used.
    dispersion_ : float
        How many counts weigh as much as one independent Poisson count: about 1 for
        such data, 2 for an undirected network, and more for bursts.
    lower_bound_ : float
        The variational bound on the log likelihood of the transformed entries,
        divided by `dispersion_`.
    lower_bounds_ : ndarray
        The bound at each step of the last run of EM. It never falls.
    n_iter_ : int
        The number of iterations in the last run of EM.
    converged_ : bool
        Whether that run converged.
    n_features_in_ : int
        The size of axis 1 of the training tensor.

    Examples
    --------
    >>> import numpy as np
    >>> from sktbm import TensorBlockModel
    >>> from sktbm.datasets import make_tensor_block_model
    >>> from sktbm.metrics import misclassification_rate
    >>> core = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 1], [0, 0]]])
    >>> X, labels = make_tensor_block_model((90, 50, 40), core, 0.05, random_state=0)
    >>> model = TensorBlockModel(random_state=0).fit(X)
    >>> model.n_clusters_
    (3, 2, 2)
    >>> misclassification_rate(labels[0], model.labels_)
    0.0
    """

    def __init__(
        self,
        n_clusters: Any = "auto",
        *,
        mode: int = 0,
        shared_modes: Any = None,
        degree_correction: bool = True,
        counts: str = "auto",
        max_clusters: int = 20,
        n_init: int = 2,
        max_iter: int = 200,
        tol: float = 1e-4,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.mode = mode
        self.shared_modes = shared_modes
        self.degree_correction = degree_correction
        self.counts = counts
        self.max_clusters = max_clusters
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster all modes of `X`.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            A tensor of order 2 or more. Entries may be real and signed.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        settings = self._check_settings()
        rng = make_generator(self.random_state)
        tensor = self._read_training(X)
        mode = check_mode(self.mode, tensor.order)
        groups = check_groups(self.n_clusters, self.shared_modes, tensor.shape, mode)
        least = {m: group.n_clusters or 1 for group in groups for m in group.modes}
        check_contraction_size(
            tensor, [least.get(m, size) for m, size in enumerate(tensor.shape)]
        )
        with (
            single_blas_thread(),
            progress(self.verbose, type(self).__name__, " EM runs") as advance,
        ):
            fitted = estimate(
                tensor,
                groups,
                mode,
                settings,
                rng,
                lambda fit: advance(f"clusters {fit.blocks.observed.shape}"),
            )
        self.memberships_ = fitted.memberships
        self.mode_labels_ = fitted.labels
        self.labels_ = fitted.labels[mode]
        self.n_clusters_ = fitted.core.shape
        self.activity_ = fitted.activity
        self.core_ = fitted.core
        self.counts_ = fitted.counts
        self.dispersion_ = fitted.dispersion
        self.lower_bounds_ = np.array(fitted.bounds)
        self.lower_bound_ = fitted.bounds[-1]
        self.n_iter_ = max(len(fitted.bounds) - 1, 1)
        self.converged_ = fitted.converged
        self._loadings = fitted.loadings
        self._classifier = fitted.classifier
        self._fingerprints = tensor.fingerprints(mode)
        self._finish_fit(X, tensor, mode)
        self._warn_about(fitted, tensor, groups)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Give each slice its likeliest cluster, with the fitted parameters fixed.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            Slices along `mode` whose other modes index the training items.

        Returns
        -------
        ndarray of shape (n_samples,)
            The labels. The training tensor gives `labels_`.
        """
        return self.predict_memberships(X).argmax(axis=1)

    def predict_memberships(self, X: Any) -> np.ndarray:
        """Give each slice's probability of being in each cluster.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            Slices along `mode` whose other modes index the training items.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters_[mode])
            Rows that sum to 1. A training slice, known by its content, gets its row
            of `memberships_`.
        """
        return self._memberships(self._read_new(X))

    def score(self, X: Any, y: Any = None) -> float:
        """Rate ``predict(X)`` by its modularity in the hollow Gram matrix of `X`.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            The slices to label and rate, as for `predict`.
        y : None
            Ignored.

        Returns
        -------
        float
            Higher is better. It is 0 for one cluster, or if no slices share a column.
        """
        tensor = self._read_new(X)
        return modularity(tensor, self._mode, self._memberships(tensor).argmax(axis=1))

    def expected(self, coords: Any) -> np.ndarray:
        """Give the fitted mean of some cells, on the scale of `counts_`.

        Parameters
        ----------
        coords : array-like of int of shape (order, m)
            One column per cell, as in ``COO.coords``.

        Returns
        -------
        ndarray of shape (m,)
            `core_` times the cell's activities, averaged over its memberships.
        """
        check_is_fitted(self)
        cells = check_cells(coords, self._shape)
        return expected_values(cells, self.core_, self._loadings)

    def _check_settings(self) -> Settings:
        check_option(self.degree_correction, "degree_correction", (True, False))
        check_option(self.counts, "counts", ("auto", "raw", "log", "binary"))
        if not isinstance(self.verbose, bool | np.bool_):
            check_integer(self.verbose, "verbose", minimum=0)
        return Settings(
            bool(self.degree_correction),
            self.counts,
            check_integer(self.max_clusters, "max_clusters"),
            check_integer(self.n_init, "n_init"),
            check_integer(self.max_iter, "max_iter"),
            check_number(self.tol, "tol", zero=True),
        )

    def _memberships(self, tensor: Tensor) -> np.ndarray:
        mode = self._mode
        if tensor.is_signed and not self._classifier["is_signed"]:
            raise ValueError(
                "X has negative entries, but the model was fitted on none, so it has "
                "no rates for them. Remove them, or refit on signed data."
            )
        weights = memberships_of(
            tensor, mode, self.memberships_, self.counts_, self._classifier
        )
        sources = recognise(self._fingerprints, tensor.fingerprints(mode))
        fitted = np.asarray(self.memberships_[mode])
        weights[sources >= 0] = fitted[sources[sources >= 0]]
        return weights

    def _warn_about(
        self, fitted: Estimate, tensor: Tensor, groups: list[Group]
    ) -> None:
        mode = self._mode
        if not fitted.found_structure:
            scaled = tensor.scaled_down(tensor.safe_exponent())
            warn_if_unrelated(scaled, scaled.hollow_gram(mode).loads)
        asked = next(group.n_clusters for group in groups if mode in group.modes)
        messages = []
        if asked and self.n_clusters_[mode] < asked:
            messages.append(
                f"Found {self.n_clusters_[mode]} cluster(s) in mode {mode}, not the "
                f"{asked} of n_clusters: the data show no more distinct rows. Ask for "
                'fewer clusters or for "auto".'
            )
        if fitted.capped_modes:
            messages.append(
                f"The search stopped at max_clusters={self.max_clusters} in mode(s) "
                f"{fitted.capped_modes}, where the data support more clusters. Raise "
                "max_clusters, or give those counts in n_clusters."
            )
        if not fitted.converged:
            messages.append(
                f"EM did not converge in max_iter={self.max_iter} iterations. Raise "
                "max_iter or tol."
            )
        for message in messages:
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
