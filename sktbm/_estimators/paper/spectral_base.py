"""What the paper's four clusterers share: k-means on an embedding."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning

from sktbm._algorithms.embedding import unit_rows
from sktbm._algorithms.kmeans import cluster_points, nearest_center
from sktbm._algorithms.modularity import modularity
from sktbm._checks import check_integer, check_mode, check_option
from sktbm._estimators.base import TensorEstimator
from sktbm._estimators.parameters import (
    check_cluster_count,
    legacy_random_state,
    make_generator,
)
from sktbm._estimators.versions import Release
from sktbm._tensor import Tensor
from sktbm._tensor.threads import single_blas_thread


class SpectralClusterer(ClusterMixin, TensorEstimator, ABC):
    """A clusterer whose subclasses say how slices become points."""

    n_clusters: Any
    mode: int
    normalize: bool
    n_init: int
    random_state: Any
    # The embedding grows as this power of the values.
    _embedding_degree: ClassVar[int]
    # The parameter `normalize`, as it was in the last fit.
    _normalized = False

    @abstractmethod
    def _fit_embedding(
        self, tensor: Tensor, mode: int, rank: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Embed the slices of the rescaled training tensor."""

    @abstractmethod
    def _embed(self, tensor: Tensor) -> np.ndarray:
        """Embed training slices or new ones, on the scale of `_fit_embedding`."""

    def _count_clusters(self, shape: tuple[int, ...], mode: int) -> int:
        return check_cluster_count(self.n_clusters, shape, mode)

    def _modularity(self, tensor: Tensor, labels: np.ndarray) -> float:
        return modularity(tensor, self._mode, labels)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the slices of `X` along `mode`.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            A tensor of order 2 or more. Entries may be signed.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        n_init = check_integer(self.n_init, "n_init")
        check_option(self.normalize, "normalize", (True, False))
        self._normalized = bool(self.normalize)
        rng = make_generator(self.random_state)
        tensor = self._read_training(X)
        mode = check_mode(self.mode, tensor.order)
        count = self._count_clusters(tensor.shape, mode)
        with single_blas_thread():
            points = self._fit_embedding(self._rescale(tensor), mode, count, rng)
            points = unit_rows(points) if self._normalized else points
            occupied = np.count_nonzero(points, axis=1) > 0
            if not occupied.all():
                occupied = tensor.slice_sums(mode, power=0) > 0
            random_state = legacy_random_state(self.random_state)
            self.labels_, self._centers = cluster_points(
                points, count, n_init, random_state, tensor.n_threads, occupied
            )
        if len(self._centers) < count:
            warnings.warn(
                f"Found {len(self._centers)} cluster(s), not n_clusters={count}, "
                "because the embedding has no more distinct rows. Ask for fewer "
                "clusters, trim less, or try aggregating the tensor.",
                ConvergenceWarning,
                stacklevel=2,
            )
        degree = 0 if self._normalized else self._embedding_degree
        self._points = points
        self.embedding_ = self._in_data_units(points, degree)
        self.cluster_centers_ = self._in_data_units(self._centers, degree)
        self._finish_fit(X, tensor, mode)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Give each slice the label of the nearest cluster center.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            Training slices or new ones. Every mode but `mode` is indexed as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The labels. The training tensor gives `labels_`.
        """
        return self._labels(self._read_new(X))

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
        return self._modularity(tensor, self._labels(tensor))

    def _labels(self, tensor: Tensor) -> np.ndarray:
        points = self._embed(tensor)
        points = unit_rows(points) if self._normalized else points
        return nearest_center(points, self._centers)

    def _migrate(self, state: dict[str, Any], release: Release) -> dict[str, Any]:
        return {"normalize": False} | state
