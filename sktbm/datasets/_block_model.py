"""The generator of tensor block models."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sktbm._checks import check_integer, check_number, check_option, check_shared_modes
from sktbm._tensor.export import make_coo
from sktbm.datasets._arguments import (
    check_core,
    check_generator,
    check_shape,
    check_weights,
)
from sktbm.datasets._labels import draw_labels
from sktbm.datasets._sampling import draw_counts, draw_skellam

_SIGNED = ("skellam", "signed")
_DISTRIBUTIONS = ("bernoulli", "binomial", "poisson", *_SIGNED)


def make_tensor_block_model(
    shape: Sequence[int],
    core: ArrayLike,
    rho: float,
    *,
    distribution: str = "bernoulli",
    n_trials: int = 10,
    shared_modes: Sequence[int] | Sequence[Sequence[int]] | None = None,
    proportions: Sequence[ArrayLike | None] | None = None,
    activity: Sequence[ArrayLike | None] | None = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
) -> tuple[Any, list[np.ndarray]]:
    """Draw a sparse tensor from a tensor block model.

    The cells are independent. In a tensor of order 3, ``X[i, j, k]`` has the mean ::

        rho * core[labels[0][i], labels[1][j], labels[2][k]] * a

    where ``a = activity[0][i] * activity[1][j] * activity[2][k]``, or 1 by default.

    Parameters
    ----------
    shape : sequence of int
        The size of each of two or more modes.

    core : array-like of shape (n_clusters_0, n_clusters_1, ...)
        The relative mean of each block, with one axis per mode. Only Skellam
        entries allow negative values.

    rho : float
        The non-negative scale of the means. The density of a sparse tensor with
        equal clusters, no activities and unsigned entries is about
        ``rho * core.mean()``.

    distribution : {"bernoulli", "binomial", "poisson", "skellam", "signed"}, \
            default="bernoulli"
        The distribution of a cell.

        - "bernoulli": 1 with probability ``mean``, and otherwise 0.
        - "binomial": the successes in `n_trials` trials, each of probability
          ``mean / n_trials``.
        - "poisson": a Poisson count.
        - "skellam", or "signed": the difference of two independent Poisson counts
          with the rates ``rho * a * (m + s) / 2`` and ``rho * a * (m - s) / 2``.
          Here ``s`` is the cell's value in `core`, and
          ``m = max(1, abs(core).max())``. The variance is ``rho * a * m`` in every
          block.

    n_trials : int, default=10
        The number of trials of a binomial cell. Other distributions ignore it.

    shared_modes : sequence of int, list of such sequences, or None, default=None
        Modes that get the same labels, such as ``(0, 1)``. They must agree in size
        and in number of clusters. The cells stay independent, so `X` is not
        symmetric.

    proportions : sequence of (array-like or None), default=None
        For each mode, the relative sizes of its clusters. They are scaled to the
        size of the mode and rounded by largest remainder, so the sizes are not
        random, and a tiny share can leave a cluster empty. None gives equal
        clusters, or the proportions of another mode of the same shared group.

    activity : sequence of (array-like or None), default=None
        For each mode, a non-negative factor per index, used as given and not
        normalised. None stands for ones, also in a shared mode.

    random_state : int, RandomState, Generator or None, default=None
        The source of randomness. Pass an int for a reproducible result.

    Returns
    -------
    X : sparse.COO of shape `shape`
        The tensor, with int64 coordinates and values.

    labels : list of ndarray
        For each mode, the cluster of each index. The clusters are shuffled.

    See Also
    --------
    sktbm.metrics.misclassification_rate : Compare estimated labels with `labels`.

    Notes
    -----
    Draws are exact at any density. With `activity`, a Bernoulli or binomial
    probability above 1 is capped at 1, so that cell's mean is below the formula's.
    Without `activity`, such a probability is an error.

    Time and memory follow the number of stored entries, the size of `core` and the
    sum of `shape`, never its product.

    Examples
    --------
    >>> import numpy as np
    >>> from sktbm.datasets import make_tensor_block_model
    >>> core = np.zeros((2, 2, 2))
    >>> core[0, 0, 0] = core[1, 1, 1] = 1
    >>> X, labels = make_tensor_block_model((300, 200, 100), core, 0.01, random_state=0)
    >>> X.shape
    (300, 200, 100)
    >>> round(X.density, 4)
    0.0025
    >>> np.bincount(labels[0])
    array([150, 150])
    """
    shape = check_shape(shape)
    core = check_core(core, shape)
    rho = check_number(rho, "rho", zero=True)
    check_option(distribution, "distribution", _DISTRIBUTIONS)
    n_trials = check_integer(n_trials, "n_trials")
    groups = check_shared_modes(shared_modes, shape)
    shares = check_weights(proportions, "proportions", core.shape, "cluster")
    weights = check_weights(activity, "activity", shape, "index")
    rng = check_generator(random_state)
    trials = {"bernoulli": 1, "binomial": n_trials}.get(distribution)
    capped = any(factors is not None for factors in weights)
    _check_means(rho, core, distribution, None if capped else trials)

    labels = draw_labels(shape, core.shape, groups, shares, rng)
    if distribution in _SIGNED:
        coords, values = draw_skellam(rho, core, labels, weights, rng)
    else:
        coords, values = draw_counts(rho * core, labels, weights, trials, rng)
    return make_coo(coords, values, shape), labels


def _check_means(
    rho: float, core: np.ndarray, distribution: str, limit: int | None
) -> None:
    """Raise unless the distribution can have the means ``rho * core``."""
    largest = rho * float(np.abs(core).max())
    if not math.isfinite(largest):
        raise ValueError(f"rho * core must be finite; got rho={rho:g}. Lower rho.")
    if core.min() < 0 and distribution not in _SIGNED:
        raise ValueError(
            f"core holds the negative value {core.min():g}, but {distribution} "
            "entries are never negative. Use distribution='skellam' for signed ones."
        )
    # A product that is meant to equal the limit may round to just above it.
    if limit is not None and largest > limit * (1 + 1e-12):
        advice = ", raise n_trials" if distribution == "binomial" else ""
        raise ValueError(
            f"rho * core reaches {largest:.12g}, but the mean of a {distribution} "
            f"entry is at most {limit}. Lower rho{advice} or use "
            "distribution='poisson'."
        )
