"""Fill the cells that were never observed."""

from typing import Any, Self

from sklearn.base import OneToOneFeatureMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sktbm._algorithms.imputation import Donors, Imputation, fit_imputation, impute
from sktbm._checks import check_integer, check_mode
from sktbm._estimators.base import TensorEstimator
from sktbm._estimators.parameters import make_generator
from sktbm._estimators.tensor_output import TensorTransformerMixin
from sktbm._tensor import Tensor
from sktbm._tensor.gaps import GappedTensor


class TensorImputer(OneToOneFeatureMixin, TensorTransformerMixin, TensorEstimator):
    """Fill the unobserved cells of a tensor with draws from a low-rank model.

    A NaN, stored or dense, or a masked cell is unobserved; a cell that is not stored
    is an observed zero. With zeros in the gaps, subjects that were observed at
    different times would be clustered by those times.

    A Poisson CP model [1]_ of the observed cells gives each gap a mean. The gap gets
    a zero, or the value of an observed entry with about that mean [2]_. So counts get
    counts, and other weights keep their spread. Nothing else changes.

    Parameters
    ----------
    n_components : int, default=12
        The rank of the model. It should be at least the number of clusters.
    mode : int, default=0
        The mode whose slices are the samples. It may be negative.
    n_jobs : int, default=None
        The number of threads; -1 uses all cores. It does not change the result.
    random_state : int, RandomState or None, default=None
        Seeds the model and the draws.

    Attributes
    ----------
    n_features_in_ : int
        The size of axis 1 of the training tensor.

    Notes
    -----
    The values must not be negative, and `X` must be in memory. New slices are filled
    with the other modes' factors held fixed, and a slice's result does not depend on
    the others beside it. A slice with nothing observed is filled like the mean slice.
    The two directions of an undirected tie are drawn apart. The fitted imputer holds a
    sample of the training values, but not their cells.

    References
    ----------
    .. [1] E. C. Chi and T. G. Kolda, "On tensors, sparsity, and nonnegative
       factorizations", SIAM Journal on Matrix Analysis and Applications 33, 2012.
    .. [2] R. J. A. Little, "Missing-data adjustments in large surveys", Journal of
       Business & Economic Statistics 6, 1988.

    Examples
    --------
    >>> import numpy as np
    >>> from sktbm import TensorImputer
    >>> X = np.repeat([[1.0], [5.0]], 40, axis=0) * np.ones(6)
    >>> X[0, 0] = X[-1, -1] = np.nan
    >>> TensorImputer(1, random_state=0).fit_transform(X)[[0, -1]]
    array([[1., 1., 1., 1., 1., 1.],
           [5., 5., 5., 5., 5., 5.]])
    """

    def __init__(
        self,
        n_components: int = 12,
        *,
        mode: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.mode = mode
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.positive_only = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model of the observed cells.

        Parameters
        ----------
        X : sparse.COO, SciPy sparse array or array-like
            A non-negative tensor of order 2 or more, with or without gaps.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        self._fit(X)
        return self

    def _fit(self, X: Any) -> GappedTensor:
        self.__dict__.pop("_shape", None)
        rank = check_integer(self.n_components, "n_components")
        rng, tensor = make_generator(self.random_state), self._read_gapped(X)
        mode = check_mode(self.mode, tensor.observed.order)
        model = fit_imputation(tensor, mode, rank, rng)
        self._model = model._asdict() | {"donors": model.donors._asdict()}
        self._finish_fit(X, tensor.observed, mode)
        return tensor

    def _fit_transform(self, X: Any) -> Tensor:
        return self._impute(self._fit(X))

    def _transform(self, X: Any) -> Tensor:
        check_is_fitted(self)
        self._check_column_names(X, self._mode, reset=False)
        tensor = self._read_gapped(X)
        self._check_shape(tensor.observed)
        return self._impute(tensor)

    def _impute(self, tensor: GappedTensor) -> Tensor:
        fields: dict[str, Any] = dict(self._model)
        fields["donors"] = Donors(**fields["donors"])
        return impute(Imputation(**fields), tensor, self._mode)

    def _read_gapped(self, X: Any) -> GappedTensor:
        tensor = GappedTensor.read(X, self.n_jobs)
        if tensor.observed.is_signed:
            raise ValueError(
                "Negative values in data passed to TensorImputer, whose model is for "
                "counts and amounts. Give each sign a layer, or shift the values."
            )
        return tensor
