"""The loss, separation and balance that the theory of block models is stated in."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from sktbm._checks import check_mode, check_real_array, is_sequence
from sktbm._tensor.export import index_dtype


def misclassification_rate(labels_true: ArrayLike, labels_pred: ArrayLike) -> float:
    """Compute the share of samples that the best renaming of clusters gets wrong.

    Predicted clusters are matched one to one with true clusters so that as many
    samples as possible agree. If the numbers of clusters differ, the samples of
    the unmatched ones count as wrong. The rate is symmetric in its arguments.

    Parameters
    ----------
    labels_true : array-like of shape (n_samples,)
        The true clusters. Labels may be numbers, strings or other hashable values.

    labels_pred : array-like of shape (n_samples,)
        The predicted clusters, whose labels need not be of the same type.

    Returns
    -------
    rate : float
        At least 0 and below 1. It is 0 when the partitions are the same, and near
        ``1 - 1 / r`` for a random guess at ``r`` large clusters of equal size.

    See Also
    --------
    sklearn.metrics.adjusted_rand_score : An agreement that is corrected for chance.

    Examples
    --------
    >>> from sktbm.metrics import misclassification_rate
    >>> misclassification_rate([0, 0, 1, 1], [1, 1, 0, 0])
    0.0
    >>> misclassification_rate(["a", "a", "b", "b"], [0, 0, 1, 2])
    0.25
    """
    true = _encode_labels(labels_true, "labels_true")
    pred = _encode_labels(labels_pred, "labels_pred")
    if len(true) != len(pred):
        raise ValueError(
            "labels_true and labels_pred must label the same samples, but their "
            f"lengths are {len(true)} and {len(pred)}."
        )
    # Few rows solve faster.
    fewer, more = (true, pred) if true.max() <= pred.max() else (pred, true)
    return float(np.mean(match_clusters(fewer, more)[fewer] != more))


def match_clusters(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Match clusters one to one; those left over in `first` get spare numbers."""
    # Sparse, since there may be as many clusters as samples.
    cells = tuple(side.astype(index_dtype(2 * len(side))) for side in (first, second))
    overlap = sp.csr_array((np.ones(len(first)), cells))
    # The solver matches every row, so each gets a spare column. It reads 0 as no
    # edge, so every weight is raised by 1.
    overlap.data += 1
    weights = sp.hstack([overlap, sp.eye_array(overlap.shape[0])], format="csr")
    return min_weight_full_bipartite_matching(weights, maximize=True)[1]


def cluster_separation(core: ArrayLike, mode: int) -> float:
    r"""Compute how far apart the two closest clusters of a mode are in a core.

    With :math:`S_l` the slice of cluster :math:`l` along `mode`, and :math:`m` the
    number of values in a slice, the separation is

    .. math:: \delta = \min_{l \ne l'} \lVert S_l - S_{l'} \rVert_F / \sqrt{m}.

    Parameters
    ----------
    core : array-like of shape (n_clusters_0, n_clusters_1, ...)
        The core of a block model, with one axis per mode.

    mode : int
        The mode whose clusters are compared. It may be negative.

    Returns
    -------
    separation : float
        It is 0 when two clusters cannot be told apart, and infinite when the mode
        has one cluster and so no pair to confuse.

    See Also
    --------
    cluster_balance : How even the sizes of the clusters are.

    Examples
    --------
    >>> from sktbm.metrics import cluster_separation
    >>> core = [[1.0, 0.5], [1.0, 0.5]]
    >>> cluster_separation(core, 0)
    0.0
    >>> cluster_separation(core, 1)
    0.5
    """
    core = _check_core(core)
    mode = check_mode(mode, core.ndim)
    slices = np.moveaxis(core, mode, 0).reshape(core.shape[mode], -1)
    # The nearest slice is the slice itself, and a missing neighbour is infinitely far.
    distances, _ = KDTree(slices).query(slices, k=[2])
    return float(distances.min() / math.sqrt(slices.shape[1]))


def cluster_balance(labels: ArrayLike) -> float:
    r"""Compute the size of the smallest cluster relative to the average size.

    For :math:`n` samples in :math:`r` clusters of sizes :math:`n_l`, the balance is

    .. math:: \alpha = \min_l n_l / (n / r).

    Parameters
    ----------
    labels : array-like of shape (n_samples,)
        The cluster of each sample. Only labels that occur count as clusters.

    Returns
    -------
    balance : float
        Above 0 and at most 1. It is 1 when all clusters have the same size.

    See Also
    --------
    cluster_separation : How distinct the clusters are.

    Examples
    --------
    >>> from sktbm.metrics import cluster_balance
    >>> cluster_balance([0, 0, 0, 1])
    0.5
    """
    sizes = np.bincount(_encode_labels(labels, "labels"))
    return float(sizes.min() * len(sizes) / sizes.sum())


def _encode_labels(labels: Any, name: str) -> np.ndarray:
    """Replace the distinct labels with the integers from 0."""
    expected = f"{name} must be a non-empty 1-D sequence with one label per sample"
    if not is_sequence(labels) or isinstance(labels, set | frozenset | dict):
        raise TypeError(f"{expected}; got {type(labels).__name__}.")
    # NumPy would turn the 1 and "1" of a list into one label, and tuples into rows.
    if hasattr(labels, "__array__"):
        array = np.asarray(labels)
    else:
        array = np.fromiter(labels, dtype=object)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{expected}; got shape {array.shape}.")
    if array.dtype == object:
        seen: dict[Any, int] = {}
        try:
            codes = np.array([seen.setdefault(label, len(seen)) for label in array])
        except TypeError as error:
            raise TypeError(
                f"{expected}, such as a number or a string; got an {error}. If these "
                "are the labels of several modes, pass those of one."
            ) from error
        distinct = np.fromiter(seen, dtype=object)
    else:
        distinct, codes = np.unique(array, return_inverse=True)
    if any(map(_is_missing, distinct)):
        raise ValueError(
            f"{name} holds missing values. Drop those samples or give them a label."
        )
    # The matching of older SciPy releases takes only 32-bit indices.
    return codes.astype(index_dtype(len(codes)))


def _is_missing(label: Any) -> bool:
    """Recognise NaN, NaT and pandas' NA, none of which equals itself."""
    try:
        return bool(label != label)
    except TypeError:
        return True


def _check_core(core: Any) -> np.ndarray:
    expected = "core must be a dense array of real numbers with one axis per mode"
    array = check_real_array(core, expected)
    if array.ndim < 2 or not array.size:
        raise ValueError(
            f"{expected}, at least two and none empty; got shape {array.shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError("core holds NaN or infinity. Give finite numbers.")
    return array.astype(np.float64, copy=False)
