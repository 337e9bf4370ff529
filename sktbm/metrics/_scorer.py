"""Modularity and the likelihood as `scoring=` callables."""

from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from sktbm._algorithms.modularity import modularity
from sktbm._estimators.access import sample_mode, slice_log_lifts
from sktbm._estimators.base import TensorEstimator
from sktbm._estimators.paper.aggregator import Aggregator
from sktbm._estimators.table_model.estimator import TableBlockModel
from sktbm._estimators.tensor_model.estimator import TensorBlockModel
from sktbm._tensor import as_tensor


def modularity_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Rate a fitted clusterer or pipeline without labels; pass it as `scoring`.

    The score is the modularity of ``estimator.predict(X)`` in the hollow Gram matrix
    of the slices of `X`, as in the `score` of sktbm's clusterers. In a pipeline, the
    slices are those that reach the first sktbm step other than an `Aggregator`, so
    they are aggregated but never trimmed.

    A search over a pipeline that ends in ``KMeans`` needs this scorer. Without it, the
    score is the inertia of k-means, which is best when everything is trimmed.

    Parameters
    ----------
    estimator : estimator or Pipeline
        Fitted, with a `predict` method.
    X : sparse.COO, SciPy sparse array or array-like
        The slices to label and rate.
    y : None
        Ignored.

    Returns
    -------
    float
        Higher is better. It is 0 for one cluster, or if no slices share a column.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.cluster import KMeans
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn.pipeline import make_pipeline
    >>> from sktbm import GramEmbedding, Trimmer
    >>> from sktbm.metrics import modularity_scorer
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((100, 400)) < np.tile(0.1 * np.eye(2), (50, 200))
    >>> X[::25] = rng.random((4, 400)) < 0.8  # hubs
    >>> pipeline = make_pipeline(Trimmer(), GramEmbedding(2), KMeans(2, n_init=10))
    >>> grid = {"trimmer__trim_constant": [3, None]}
    >>> GridSearchCV(pipeline, grid, scoring=modularity_scorer).fit(X).best_params_
    {'trimmer__trim_constant': 3}
    """
    if not hasattr(estimator, "predict"):
        raise TypeError(
            f"modularity_scorer needs an estimator with predict; got {estimator!r}. "
            "End the pipeline in a clusterer that has it, such as KMeans."
        )
    steps = _steps(estimator)
    ours = [i for i, step in enumerate(steps) if isinstance(step, TensorEstimator)]
    slices, mode = X, 0
    for step in steps[: max(ours, default=-1) + 1]:
        if isinstance(step, TensorEstimator) and not isinstance(step, Aggregator):
            if hasattr(step, "score"):
                return step.score(slices)
            mode = sample_mode(step)
            break
        slices = step.transform(slices)
    labels = np.asarray(estimator.predict(X))
    tensor = as_tensor(slices)
    if labels.shape != (tensor.shape[mode],):
        raise ValueError(
            f"The estimator gave {len(labels)} labels for the {tensor.shape[mode]} "
            f"slices along mode {mode}. Give every step of the pipeline the same mode."
        )
    return modularity(tensor, mode, labels)


def likelihood_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Rate a block model by its log lift per event; pass it as `scoring`.

    This is the mean of `score_samples`, weighted by the slices' sums. On held-out
    slices it compares numbers of clusters, transforms and seeds.

    Parameters
    ----------
    estimator : TensorBlockModel, TableBlockModel or Pipeline
        Fitted. A pipeline must end in the block model. For a table, this is `score`.
    X : sparse.COO, SciPy sparse array or array-like
        The non-negative slices to rate.
    y : None
        Ignored.

    Returns
    -------
    float
        Higher is better. 0 is no better than independent modes.

    Examples
    --------
    >>> import numpy as np
    >>> from sktbm import TensorBlockModel
    >>> from sktbm.metrics import likelihood_scorer
    >>> X = np.kron(np.eye(2), np.ones((20, 20)))
    >>> round(likelihood_scorer(TensorBlockModel(2).fit(X), X), 2)  # nearly log 2
    0.66
    """
    *steps, model = _steps(estimator) or [estimator]
    if not isinstance(model, TensorBlockModel | TableBlockModel):
        raise TypeError(
            "likelihood_scorer needs a TensorBlockModel, or a pipeline that ends in "
            f"one; got {type(model).__name__}. For others, use modularity_scorer."
        )
    for step in steps:
        X = step.transform(X)
    if isinstance(model, TableBlockModel):
        return model.score(X)
    totals, n_events = slice_log_lifts(model, X)
    return float(totals.sum() / (n_events.sum() or 1))


def _steps(estimator: Any) -> list[Any]:
    """Flatten nested pipelines, fitted searches and frozen estimators."""
    if isinstance(estimator, FrozenEstimator):
        return _steps(estimator.estimator)
    if hasattr(estimator, "best_estimator_"):
        return _steps(estimator.best_estimator_)
    if isinstance(estimator, Pipeline):
        return [inner for _, step in estimator.steps for inner in _steps(step)]
    return [] if estimator is None or isinstance(estimator, str) else [estimator]
