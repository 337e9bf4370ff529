"""The degree-corrected Poisson block model."""

import math
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sktbm._algorithms.block_model.memberships import likeliest_of
from sktbm._algorithms.embedding import warn_if_unrelated
from sktbm._algorithms.fit_block_model import Request, fetched
from sktbm._algorithms.fitted.expectation import fit_means, scale_of_means
from sktbm._algorithms.fitted.stored import to_state
from sktbm._algorithms.modularity import modularity
from sktbm._algorithms.new_slices import recognise
from sktbm._checks import check_memory, check_mode
from sktbm._estimators.block_fitting import check_settings, run_fit, warn_about
from sktbm._estimators.parameters import check_cells
from sktbm._estimators.tensor_model.attributes import BlockAttributes, NeedsLifts
from sktbm._estimators.tensor_model.cluster_counts import check_groups
from sktbm._tensor import Tensor


class TensorBlockModel(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BlockAttributes
):
    """Cluster every mode of a tensor with a degree-corrected Poisson block model.

    The model is ``Y[i₁, …, i_d] ~ Poisson(θ₁[i₁] ⋯ θ_d[i_d] · core[z₁[i₁], …,
    z_d[i_d]])``, where `z` are the clusters and `θ` the activities [3]_. The fit has
    five steps. It weighs bursts and amounts as events, and screens each pair of modes
    on held-out rows. It searches for the finest clusters that the evidence supports
    [1]_ [2]_ in the pairs and the joint tensor [7]_, starting from a regularised SVD
    [4]_, Louvain's communities [5]_ or the hollow Gram matrices [6]_. It embeds each
    index as a point, and coarsens those clusters by Ward's tree. Only the non-empty
    blocks are held, so there may be thousands of clusters. Signed entries are modelled
    as a positive and a negative part. This is the estimator to try first on real data.

    Parameters
    ----------
    n_clusters : "auto", "finest", int or sequence, default="auto"
        The number of clusters. "auto" keeps every clear-cut cluster, and stops at the
        elbow where structure only fades out. "finest" keeps as many as the evidence
        supports, which predicts best. A single int is capped at the size of each other
        mode. A sequence has one entry per mode; None leaves that mode unclustered, so
        that each of its indices is its own cluster.
    mode : int, default=0
        The mode whose slices are the samples, for `labels_` and `predict`. It does not
        change the clusters.
    shared_modes : sequence of int, or list of them, default=None
        Modes that index the same things and get one clustering, such as ``(0, 1)``
        for the two ends of a tie. Their diagonal is no evidence. Among their
        `n_clusters`, an int overrides "finest", and that overrides "auto".
    degree_correction : bool, default=True
        Whether each index has an activity of its own. Without it, clusters also
        separate busy indices from quiet ones.
    counts : {"auto", "events", "raw", "log", "scaled_log", "binary"}, default="auto"
        How magnitudes are transformed. "events" estimates how many independent events
        each cell holds, and each cell of a pair of modes, in any unit. "auto" does
        that unless the cells hold plain counts, or a pair is too small to tell. "log"
        takes ``1 + log y`` of those above 1, and "scaled_log" first divides by the
        smallest in each layer.
    max_clusters : int, default=None
        The most clusters that "auto" or "finest" gives a mode. "auto" also stops, with
        a warning, where `memberships_`, or the `core_` of up to five modes, would pass
        the memory limit.
    n_init : int, default=1
        The number of searches; the one with the most evidence is kept.
    max_iter : int, default=200
        The most sweeps in the last refinement of the finest clusters.
    tol : float, default=1e-4
        That has converged when two sweeps in a row raise `lower_bound_` by at most
        this per index, or when its moves only overshoot.
    n_jobs : int, default=None
        The number of threads; -1 uses all cores. It does not change the result.
    verbose : bool, default=False
        Whether to show the stage and the current counts. It needs the extra
        ``sktbm[progress]``.
    random_state : int, RandomState or None, default=None
        Seeds the starts, the splits and the order of the moves.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each slice along `mode`, consecutive from 0.
    mode_labels_ : list of ndarray
        The labels of each mode.
    memberships_ : list of ndarray or None
        For each mode, the probability of each index being in each cluster, given
        all other labels; None for a mode left unclustered. An index keeps its 16
        likeliest clusters. They take the clusters for granted, so they cannot tell how
        sure those are: use :func:`~sktbm.metrics.stability`. Built on each access,
        under the memory limit.
    embedding_ : ndarray of shape (n_samples, n_components)
        A point for each slice along `mode`, with at most 64 coordinates. Alike slices
        have a high cosine. A point has length 1, or 0 for an empty slice. Built on each
        access, under the memory limit.
    n_clusters_ : tuple of int
        The number of clusters in each mode.
    activity_ : list of ndarray
        The activities of each mode, which average 1 in each cluster.
    core_ : ndarray of shape `n_clusters_`
        The mean of a cell at activity 1, on the scale of `counts_`. Built on each
        access, under the memory limit.
    sparse_core_ : sparse.COO of shape `n_clusters_`
        The non-empty blocks of `core_`, at any size.
    linkage_ : list of ndarray or None
        For each mode, the tree above its clusters, as a linkage matrix for
        :mod:`scipy.cluster.hierarchy`; None for one cluster or an unclustered mode.
        Its heights rise strictly, so that ``fcluster`` gives every count.
    counts_ : str
        The scale of `core_` and `expected`. For "auto", it is "raw" if the clusters
        explain the counts as Poisson ones, and else "events". Where the unit is 1,
        "scaled_log" is just "log".
    dispersion_ : float
        How many counts weigh as much as one independent Poisson count: about 1 for
        such data, 2 for an undirected network, and more for repeats. It is that of the
        pair of modes, or the joint tensor, that is worth the fewest events.
    lower_bound_ : float
        The composite evidence: the log odds of the finest clusters over one per mode,
        added up over the pairs of modes and the joint tensor, with the cores integrated
        out. It cannot compare models, since each has its own dispersions and
        `counts_`: use :func:`~sktbm.metrics.likelihood_scorer`.
    lower_bounds_ : ndarray
        The same before the last refinement and after each sweep. It never falls.
    n_iter_ : int
        The number of those sweeps; at least 1.
    converged_ : bool
        Whether they converged.
    n_features_in_ : int
        The size of axis 1 of the training tensor.

    References
    ----------
    .. [1] T. P. Peixoto, "Nonparametric Bayesian inference of the microcanonical
       stochastic block model", Physical Review E 95, 2017.
    .. [2] E. Côme and P. Latouche, "Model selection and clustering in stochastic block
       models based on the exact integrated complete data likelihood", Statistical
       Modelling 15, 2015.
    .. [3] B. Karrer and M. E. J. Newman, "Stochastic blockmodels and community
       structure in networks", Physical Review E 83, 2011.
    .. [4] T. Qin and K. Rohe, "Regularized spectral clustering under the
       degree-corrected stochastic blockmodel", Advances in Neural Information
       Processing Systems 26, 2013.
    .. [5] V. D. Blondel, J.-L. Guillaume, R. Lambiotte and E. Lefebvre, "Fast unfolding
       of communities in large networks", Journal of Statistical Mechanics, P10008,
       2008.
    .. [6] I. Välimaa and L. Leskelä, "Consistent spectral clustering in sparse tensor
       block models".
    .. [7] C. Varin, N. Reid and D. Firth, "An overview of composite likelihood
       methods", Statistica Sinica 21, 2011.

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
        max_clusters: int | None = None,
        n_init: int = 1,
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
        settings = check_settings(self)
        tensor = self._read_training(X)
        mode = check_mode(self.mode, tensor.order)
        groups = check_groups(self.n_clusters, self.shared_modes, tensor.shape, mode)
        tensor = fetched(tensor)
        fitted = run_fit(self, tensor, groups, settings, Request([mode]))
        model = fitted.model
        weighing = scale_of_means(tensor, model, settings.counts)
        means, dispersion = fit_means(
            tensor, model, weighing, settings.degree_correction, fitted.n_events
        )
        for name in "memberships_", "core_", "embedding_":
            self.__dict__.pop(name, None)
        self.mode_labels_ = model.labels
        self.labels_ = model.labels[mode]
        self.n_clusters_ = model.counts
        self.activity_ = means.activity
        self.counts_ = weighing.counts
        self.dispersion_ = dispersion
        self.lower_bounds_ = np.array(fitted.bounds)
        self.lower_bound_ = fitted.bounds[-1]
        self.n_iter_ = max(len(fitted.bounds) - 1, 1)
        self.converged_ = fitted.converged
        self._model, self._means = to_state(model), to_state(means)
        self._fingerprints = tensor.fingerprints(mode)
        self._finish_fit(X, tensor, mode)
        if not fitted.found_structure:
            scaled = tensor.scaled_down(tensor.safe_exponent())
            warn_if_unrelated(scaled, scaled.hollow_gram(mode).loads)
        warn_about(fitted, [group for group in groups if mode in group.modes], settings)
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
        return self._labels(self._read_new(X))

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
        weights = self._place(self._read_new(X))
        check_memory(
            math.prod(weights.shape),
            "The memberships of X",
            "Use predict, or pass fewer slices.",
        )
        return self._fitted().clusterings[self._mode].dense(weights)

    def transform(self, X: Any) -> np.ndarray:
        """Give the memberships of each slice, as features for a later step.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            Slices along `mode` whose other modes index the training items.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters_[mode])
            The same as `predict_memberships`.
        """
        return self.predict_memberships(X)

    @NeedsLifts
    def score_samples(self, X: Any) -> np.ndarray:
        """Give each slice's log lift per event, with its cluster summed out.

        An event's lift is its probability under the model over the product of its
        indices' training frequencies. A slice scores ``log(Σₖ πₖ Πₑ lift(e | k) ** wₑ)
        / Σₑ wₑ``, for the proportions `π` of the clusters and its untransformed weights
        `w`, over the geometric mean of the training entries. Lifts are smoothed towards
        1, so scores are finite, and compare across counts, transforms and seeds. In the
        other modes, an index without a training entry is summed out.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            Non-negative slices along `mode`, as for `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
            0 is no better than independence, and what an empty slice gets. A negative
            value marks an unusual combination. Training slices score somewhat too well.
        """
        totals, n_events = self._log_lifts(X)
        return totals / np.where(n_events > 0, n_events, 1)

    def score(self, X: Any, y: Any = None) -> float:
        """Rate ``predict(X)`` by its modularity in the hollow Gram matrix of `X`.

        Modularity prefers too few clusters. To choose `n_clusters` in a search, pass
        :func:`~sktbm.metrics.likelihood_scorer` as `scoring`.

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
        return modularity(tensor, self._mode, self._labels(tensor))

    def expected(self, coords: Any) -> np.ndarray:
        """Give the fitted mean of some cells, on the scale of `counts_`.

        It is no basis for a held-out likelihood: an empty block gives exactly 0. And
        `coords` must count as in training, which those of new slices do not, since
        ``from_frame(names=...)`` renumbers `mode`. For both, use `score_samples`.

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
        return self._fitted_means().of_cells(check_cells(coords, self._shape))

    @property
    def _n_features_out(self) -> int:
        return self.n_clusters_[self._mode]

    def _log_lifts(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        tensor, lifts = self._read_new(X), self._lifts()
        if tensor.is_signed:
            raise ValueError(
                "Negative values in data: a lift is defined only for counts. Remove "
                "them, or pass their magnitudes."
            )
        proportions = self._fitted().clusterings[self._mode].proportions
        return lifts.of_slices(tensor, self._mode, proportions)

    def _place(self, tensor: Tensor) -> sp.csr_array:
        model, mode = self._fitted(), self._mode
        weights = [model.clusterings[mode].memberships, model.place({mode: tensor})]
        # A training slice keeps its memberships, which its other roles had a part in.
        sources = recognise(self._fingerprints, tensor.fingerprints(mode))
        placed = len(self._fingerprints) + np.arange(len(sources))
        return sp.vstack(weights, format="csr")[np.where(sources >= 0, sources, placed)]

    def _labels(self, tensor: Tensor) -> np.ndarray:
        labels, probabilities = likeliest_of(self._place(tensor))
        commonest = self._fitted().clusterings[self._mode].proportions.argmax()
        return np.where(probabilities > 0, labels, commonest)
