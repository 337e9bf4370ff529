"""Modularity as a `scoring=` callable."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from sktbm._algorithms.modularity import modularity
from sktbm._estimators.aggregator import Aggregator
from sktbm._estimators.base import TensorEstimator
from sktbm._tensor import as_tensor


def modularity_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Rate a fitted clusterer or pipeline without labels; pass it as `scoring`.

    The score is the modularity of ``estimator.predict(X)`` in the hollow Gram matrix
    of the slices of `X`, as in the `score` of sktbm's clusterers. In a pipeline, the
    slices are those that reach the first sktbm step other than an `Aggregator`, so
    they are aggregated but never trimmed.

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
    >>> from sklearn.pipeline import make_pipeline
    >>> from sktbm import GramEmbedding
    >>> from sktbm.metrics import modularity_scorer
    >>> X = np.kron(np.eye(2), np.ones((3, 3)))
    >>> pipeline = make_pipeline(GramEmbedding(2), KMeans(2, random_state=0)).fit(X)
    >>> modularity_scorer(pipeline, X)
    0.5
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
            mode = step._mode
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


def _steps(estimator: Any) -> list[Any]:
    """Flatten nested pipelines and fitted searches."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    if isinstance(estimator, Pipeline):
        return [inner for _, step in estimator.steps for inner in _steps(step)]
    return [] if estimator is None or isinstance(estimator, str) else [estimator]
