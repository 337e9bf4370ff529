"""The eigen step on its own."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from sktbm._algorithms.embedding import (
    degree_weights,
    gram_spectrum,
    merge_twins,
    unit_rows,
)
from sktbm._checks import check_integer, check_mode, check_option
from sktbm._estimators.paper.gram_base import GramEstimator
from sktbm._estimators.parameters import make_generator
from sktbm._tensor.threads import single_blas_thread


class GramEmbedding(ClassNamePrefixFeaturesOutMixin, TransformerMixin, GramEstimator):
    """Embed the slices of a tensor by the leading eigenvectors of their Gram matrix.

    The result is ``U Λ`` for the eigenvalues of ``Y Yᵀ`` that are largest in
    magnitude, where `Y` is the unfolding. A new slice `x` maps to ``x Yᵀ U``. This is
    the eigen step of Algorithm 1 in [1]_.

    Parameters
    ----------
    n_components : int, default=2
        The number of columns. Those beyond the matrix's rank are zero.
    mode : int, default=0
        The mode whose slices are the samples. It may be negative.
    hollow : bool, default=True
        Whether to leave out the diagonal, which is noise in a sparse tensor.
    normalize : bool, default=False
        Whether to divide the matrix on both sides by ``sqrt(degree + mean degree)``,
        and put the rows of the result on the unit sphere. It helps where some
        slices are far busier than others [2]_.
    n_jobs : int, default=None
        The number of threads; -1 uses all cores. It does not change the result.
    random_state : int, RandomState or None, default=None
        Seeds the eigensolver.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_samples, n_components)
        The embedding of the training slices.
    eigenvalues_ : ndarray of shape (n_components,)
        The eigenvalues, by falling magnitude.
    n_features_in_ : int
        The size of axis 1 of the training tensor.

    Notes
    -----
    The fitted estimator refers to the training entries, which `transform` needs. Do
    not change them afterwards, and note that a pickle holds the data.

    References
    ----------
    .. [1] I. Välimaa and L. Leskelä, "Consistent spectral clustering in sparse tensor
       block models".
    .. [2] T. Qin and K. Rohe, "Regularized spectral clustering under the
       degree-corrected stochastic blockmodel", Advances in Neural Information
       Processing Systems 26, 2013.

    Examples
    --------
    >>> import numpy as np
    >>> from sktbm import GramEmbedding
    >>> X = np.array([[1, 0], [1, 0], [0, 2], [0, 2]])
    >>> GramEmbedding(2, hollow=False).fit(X).eigenvalues_
    array([8., 2.])
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        mode: int = 0,
        hollow: bool = True,
        normalize: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.mode = mode
        self.hollow = hollow
        self.normalize = normalize
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the leading eigenpairs.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            A tensor of order 2 or more. Entries may be signed.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        rank = check_integer(self.n_components, "n_components")
        check_option(self.hollow, "hollow", (True, False))
        check_option(self.normalize, "normalize", (True, False))
        rng = make_generator(self.random_state)
        tensor = self._rescale(self._read_training(X))
        mode = check_mode(self.mode, tensor.order)
        gram = self._fit_gram(tensor, mode, rank)
        diagonal = np.zeros(gram.size) if self.hollow else tensor.slice_sums(mode, 2)
        self._normalized = bool(self.normalize)
        weights = degree_weights(gram.loads + diagonal) if self._normalized else None
        with single_blas_thread():
            spectrum = gram_spectrum(
                gram, rank, rng, diagonal=diagonal, weights=weights
            )
        spectrum = merge_twins(tensor, mode, spectrum)
        self._keep_spectrum(spectrum, weights)
        self._points = spectrum.embedding
        self.embedding_ = self._finish(self._points)
        self._n_features_out = rank
        self._finish_fit(X, tensor, mode)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Fit, and return a copy of `embedding_`.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            A tensor of order 2 or more. Entries may be signed.
        y : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The embedding.
        """
        return self.fit(X).embedding_.copy()

    def transform(self, X: Any) -> np.ndarray:
        """Embed slices. Training slices, known by their content, keep their rows.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            Training slices or new ones. Every mode but `mode` is indexed as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The embedding.
        """
        tensor = self._read_new(X)
        return self._finish(self._relate(tensor, self._projection, self._points)[1])

    def _finish(self, points: np.ndarray) -> np.ndarray:
        if self._normalized:
            return unit_rows(points)
        embedding = self._in_data_units(points, degree=2)
        if not np.isfinite(embedding).all() or embedding.any() != points.any():
            raise ValueError(
                "The embedding grows as the square of the values of X, and these are "
                "too large or too small for it to fit in float64. Rescale X, or set "
                "normalize=True."
            )
        return embedding
