"""How often an index keeps its cluster when the data change a little."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sktbm._algorithms.block_model.partition import Group
from sktbm._algorithms.fit_block_model import Request, fit_block_model
from sktbm._algorithms.fitted.model import FittedModel
from sktbm._algorithms.table_clusters import TableClusters
from sktbm._algorithms.thinning import thinned
from sktbm._checks import check_integer, check_shared_modes
from sktbm._estimators import access
from sktbm._estimators.block_fitting import check_settings
from sktbm._estimators.parameters import make_generator
from sktbm._estimators.table_model.estimator import TableBlockModel
from sktbm._estimators.tensor_model.estimator import TensorBlockModel
from sktbm._table.parts import Table
from sktbm._table.results import own_name
from sktbm._table.vocabulary import count_columns, entries, share_all
from sktbm._tensor import as_tensor
from sktbm._tensor.threads import ThreadPool, count_threads, single_blas_thread
from sktbm.metrics._paper import match_clusters

_KEPT_SHARE = 0.8


def stability(
    model: Any,
    X: Any,
    *,
    column: Any = None,
    n_resamples: int = 10,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> Any:
    """Tell how often each index stays with its cluster when the model is refitted.

    Each refit has the fitted counts, a new seed, and a random 80% of the events.
    Cells that mirror each other in shared modes keep the same ones. Unlike
    `memberships_`, this shows the doubt about the clusters themselves.

    Parameters
    ----------
    model : TensorBlockModel or TableBlockModel
        The fitted model. It is not changed.
    X : sparse.COO, SciPy sparse array, array-like or data frame
        The tensor or the table that it was fitted on.
    column : column name, default=None
        The column to judge. A table model needs it, and a tensor model refuses it.
    n_resamples : int, default=10
        The number of refits.
    n_jobs : int, default=None
        The number of refits that run side by side, in threads; -1 uses all cores.
    random_state : int, RandomState or None, default=None
        Seeds the choice of events and the refits.

    Returns
    -------
    ndarray of shape (n_samples,), or data frame
        For each index of the model's `mode`, the share of refits in which it is in its
        own cluster, after their clusters are matched one to one with the model's. For a
        table, a row per value of `column`, by cluster and with the most stable first:
        the value, its ``cluster``, and that share as ``stability``.

    Examples
    --------
    >>> import numpy as np
    >>> from sktbm import TensorBlockModel
    >>> from sktbm.metrics import stability
    >>> X = np.kron(np.eye(2), np.ones((3, 20)))
    >>> model = TensorBlockModel(2, random_state=0).fit(X)
    >>> stability(model, X, random_state=0)
    array([1., 1., 1., 1., 1., 1.])
    """
    if not isinstance(model, TensorBlockModel | TableBlockModel):
        raise TypeError(
            "stability needs a fitted TensorBlockModel or TableBlockModel; got "
            f"{type(model).__name__}. From a pipeline or a search, pass the model and "
            "its own input."
        )
    check_is_fitted(model)
    n_resamples = check_integer(n_resamples, "n_resamples")
    seeds = make_generator(random_state).integers(2**32, size=n_resamples).tolist()
    of_model = _of_table if isinstance(model, TableBlockModel) else _of_tensor
    return of_model(model, X, column, seeds, count_threads(n_jobs))


def _of_tensor(
    model: TensorBlockModel, X: Any, column: Any, seeds: list[int], n_threads: int
) -> np.ndarray:
    if column is not None:
        raise ValueError(
            "column is for a TableBlockModel. Leave it out: a TensorBlockModel is "
            "judged in its own mode."
        )
    shape, fitted_shape = as_tensor(X).shape, access.training_shape(model)
    if shape != fitted_shape:
        raise ValueError(
            f"X has shape {shape}, but the model was fitted on shape {fitted_shape}. "
            "Pass the training tensor."
        )
    fitted, mode = access.fitted_model(model), access.sample_mode(model)
    groups = check_shared_modes(model.shared_modes, shape)
    return _agreement(model, fitted, groups, X, mode, seeds, n_threads)


def _of_table(
    model: TableBlockModel, frame: Any, column: Any, seeds: list[int], n_threads: int
) -> Any:
    if column is None:
        raise ValueError(
            "stability judges a TableBlockModel one column at a time. Pass column, "
            f"one of {list(model.n_clusters_)!r}."
        )
    clusters, table = access.read_table(model, frame)
    mode = clusters.layout.mode_of(column, "column")
    X, labels = _training_tensor(clusters, table), clusters.labels[mode]
    groups = clusters.layout.groups
    shares = _agreement(model, clusters.model, groups, X, mode, seeds, n_threads)
    order = np.lexsort((-shares, labels))
    found = {
        column: clusters.vocabularies[mode].values()[order],
        own_name("cluster", [column]): clusters.numbers_of(mode)[labels[order]],
        own_name("stability", [column]): shares[order],
    }
    return access.value_frame(model, found)


def _training_tensor(clusters: TableClusters, table: Table) -> Any:
    fitted = clusters.vocabularies
    bins = {mode: column.bins for mode, column in enumerate(fitted)}
    seen = share_all(count_columns(table, bins), clusters.layout)
    for mode, column in enumerate(clusters.layout.modes):
        has_new = (clusters.of_values(seen[mode], mode) < 0).any()
        if has_new or seen[mode].size != fitted[mode].size:
            raise ValueError(
                f"Column {column!r} has other values than those that the model was "
                "fitted on. Pass the training table."
            )
    return table.tensor(partial(entries, fitted), [column.size for column in fitted])


def _agreement(
    estimator: Any,
    fitted: FittedModel,
    shared: Any,
    X: Any,
    mode: int,
    seeds: list[int],
    n_threads: int,
) -> np.ndarray:
    """Give the share of refits in which each index of `mode` keeps its label."""
    labels, settings = fitted.labels[mode], check_settings(estimator)
    groups = [
        Group(tuple(modes), fitted.counts[modes[0]])
        for modes in shared
        if fitted.clusterings[modes[0]].memberships is not None
    ]

    def agrees(seed: int) -> np.ndarray:
        # Below the estimator, which would warn of a lost cluster, and never warm.
        tensor = thinned(
            as_tensor(X, estimator.n_jobs, mode), _KEPT_SHARE, shared, seed
        )
        refit = fit_block_model(
            tensor, groups, settings, make_generator(seed), lambda *_: None, Request()
        )
        found = refit.model.labels[mode]
        return match_clusters(labels, found)[labels] == found

    # The loops release the GIL, and threads start wherever processes might hang.
    with single_blas_thread(), ThreadPool(n_threads) as pool:
        return np.mean(list((pool.map if n_threads > 1 else map)(agrees, seeds)), 0)
