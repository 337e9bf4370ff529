"""The trimming step on its own."""

from typing import Any, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from sktbm._algorithms.trimming import Trim, trim_gram
from sktbm._checks import check_mode
from sktbm._estimators.paper.gram_base import GramEstimator
from sktbm._estimators.parameters import check_trim_rule
from sktbm._estimators.tensor_output import TensorTransformerMixin
from sktbm._tensor import Tensor


class Trimmer(OneToOneFeatureMixin, TensorTransformerMixin, GramEstimator):
    """Empty the slices whose load is above a threshold.

    A slice's load is its row sum in the hollow ``|Y| |Y|ᵀ``, where `Y` is the
    unfolding; a new slice's load is taken against the training slices. Emptying a
    slice equals zeroing its row and column of the Gram matrix, as Algorithm 1 of [1]_
    does. To search over `trim_constant` in a pipeline, pass
    :func:`~sktbm.metrics.modularity_scorer` as `scoring`.

    Parameters
    ----------
    trim_constant : float or None, default=3.0
        Slices with more than this many times the mean load are trimmed. None trims
        nothing.
    mode : int, default=0
        The mode whose slices are the samples. It may be negative.
    rho : float, default=None
        The model's scale, which is not ``X.density``. If given, the threshold is
        the paper's ``C ρ² n₁⋯n_d``, where C is `trim_constant`.
    trim_threshold : float, default=None
        The threshold itself. It overrides `trim_constant` and `rho`.
    n_jobs : int, default=None
        The number of threads; -1 uses all cores. It does not change the result.

    Attributes
    ----------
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
    The fitted estimator refers to the training entries, which `transform` needs. Do
    not change them afterwards, and note that a pickle holds the data.

    References
    ----------
    .. [1] I. Välimaa and L. Leskelä, "Consistent spectral clustering in sparse tensor
       block models".

    Examples
    --------
    >>> import numpy as np
    >>> from sktbm import Trimmer
    >>> X = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]])
    >>> Trimmer(1.5).fit_transform(X)
    array([[1, 0, 0],
           [0, 1, 0],
           [0, 0, 1],
           [0, 0, 0]])
    """

    def __init__(
        self,
        trim_constant: float | None = 3.0,
        *,
        mode: int = 0,
        rho: float | None = None,
        trim_threshold: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.trim_constant = trim_constant
        self.mode = mode
        self.rho = rho
        self.trim_threshold = trim_threshold
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the loads and the threshold.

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
        self._fit(X)
        return self

    def _fit(self, X: Any) -> Tensor:
        rule = check_trim_rule(self)
        tensor = self._read_training(X)
        mode = check_mode(self.mode, tensor.order)
        scaled = self._rescale(tensor)
        loads = self._fit_gram(scaled, mode, rank=0).loads
        rule = rule.scaled_down(self._exponent, degree=2)
        self._store_trim(trim_gram(scaled, mode, loads, rule), degree=2)
        self._finish_fit(X, tensor, mode)
        return tensor

    def _fit_transform(self, X: Any) -> Tensor:
        return self._fit(X).without_slices(self._mode, self.trimmed_)

    def _transform(self, X: Any) -> Tensor:
        tensor = self._read_new(X)
        nothing = np.empty((len(self._loads), 0))
        loads = self._relate(tensor, nothing, nothing).loads
        return tensor.without_slices(self._mode, Trim(loads, self._threshold).trimmed)
