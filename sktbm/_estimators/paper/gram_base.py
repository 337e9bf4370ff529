"""What the estimators that work on the Gram matrix share."""

import numpy as np

from sktbm._algorithms.embedding import (
    Spectrum,
    check_embedding_size,
    warn_if_unrelated,
)
from sktbm._algorithms.new_slices import Projection, relate
from sktbm._estimators.base import TensorEstimator
from sktbm._tensor import HollowGram, Tensor, restore_tensor


class GramEstimator(TensorEstimator):
    """An estimator that keeps its training entries, to relate new slices to them."""

    def _fit_gram(self, tensor: Tensor, mode: int, rank: int) -> HollowGram:
        """Keep the rescaled `tensor`, and give its hollow Gram matrix."""
        check_embedding_size(tensor, mode, rank)
        gram = tensor.hollow_gram(mode)
        warn_if_unrelated(tensor, gram.loads)
        self._training = tensor.state()
        self._loads = gram.loads
        return gram

    def _keep_spectrum(self, spectrum: Spectrum, weights: np.ndarray | None) -> None:
        """Keep what embeds new slices; a normalised Gram matrix has `weights`."""
        self._projection = spectrum.vectors
        if weights is not None:
            # A new slice's own weight is the mean one: only its direction counts.
            self._projection = spectrum.vectors * weights[:, None] * weights.mean()
        degree = 2 if weights is None else 0
        self.eigenvalues_ = self._in_data_units(spectrum.values, degree)

    def _relate(
        self, tensor: Tensor, projection: np.ndarray, embedding: np.ndarray
    ) -> Projection:
        """Project slices; the training ones get their rows of `embedding`."""
        return relate(
            restore_tensor(self._training, self.n_jobs),
            tensor.scaled_down(self._exponent),
            self._mode,
            projection,
            Projection(self._loads, embedding),
        )
