"""Every exported estimator of tensors, so that a new one is tested unlisted."""

import pytest
from sklearn.base import ClusterMixin
from sklearn.utils import estimator_checks

import sktbm
from sktbm._estimators.base import TensorEstimator

ESTIMATORS = [
    kind
    for kind in (getattr(sktbm, name) for name in sktbm.__all__)
    if isinstance(kind, type) and issubclass(kind, TensorEstimator)
]
# These take negative values and lazy input, and refuse NaN.
OF_WHOLE_TENSORS = [kind for kind in ESTIMATORS if kind is not sktbm.TensorImputer]
CLUSTERERS = [kind for kind in ESTIMATORS if issubclass(kind, ClusterMixin)]
PAPER = [sktbm.HollowSVD, sktbm.VanillaSVD, sktbm.AggregateSVD, sktbm.HSC]

each_estimator = pytest.mark.parametrize("kind", ESTIMATORS)
each_but_the_imputer = pytest.mark.parametrize("kind", OF_WHOLE_TENSORS)
each_clusterer = pytest.mark.parametrize("kind", CLUSTERERS)
each_paper_clusterer = pytest.mark.parametrize("kind", PAPER)
each_output_check = pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
        estimator_checks.check_global_output_transform_pandas,
    ],
)


def make(kind, **options):
    """Build a seeded estimator, with those of the options that it has."""
    options = {"random_state": 0, "n_clusters": 2, **options}
    known = kind().get_params()
    return kind(**{name: value for name, value in options.items() if name in known})


def output(model, X):
    """Give what a fitted estimator makes of `X`, as a dense array."""
    result = model.predict(X) if hasattr(model, "predict") else model.transform(X)
    if hasattr(result, "toarray"):
        return result.toarray()
    return result.todense() if hasattr(result, "todense") else result
