"""How likely a slice is to be in each cluster, given all other labels."""

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.evidence import reassessed
from sktbm._algorithms.block_model.mixture import Mixture, Rows, likeliest, of_indices
from sktbm._algorithms.block_model.partition import Fit, Group, indicator
from sktbm._algorithms.block_model.problem import Problem
from sktbm._tensor.export import index_dtype

# A slice keeps this many clusters at most, and none below this share of its likeliest.
_MOST_KEPT = 16
_NEGLIGIBLE = 1e-3


def posterior(
    rows: Rows,
    mixture: Mixture,
    overlap: float,
    n_threads: int,
    labels: np.ndarray | None = None,
) -> sp.csr_array:
    """Give the rows' memberships; each is likeliest in the cluster of its `labels`."""
    n_rows, n_clusters = len(rows.starts) - 1, len(mixture.sizes)
    n_kept, outsiders = min(n_clusters, _MOST_KEPT), np.full(n_rows, -1)
    best, scores = likeliest(rows, mixture, outsiders, n_kept, n_threads, exact=True)
    # Among very many clusters, a row with nothing to go by has met none.
    unplaced = scores[:, 0] == -np.inf
    best[unplaced] = np.argsort(-mixture.sizes, kind="stable")[:n_kept]
    scores[unplaced] = np.log(mixture.sizes[best[unplaced]])
    scores = scores - scores[:, :1]
    if labels is not None:
        # A move that was not made, such as that of a last member, becomes a near tie.
        overruled = np.flatnonzero(best[:, 0] != labels)
        is_home = (best[overruled] == labels[overruled, None]) & (
            scores[overruled] > -np.inf
        )
        # A label that is not among the kept clusters replaces the last of them.
        places = np.where(is_home.any(axis=1), is_home.argmax(axis=1), -1)
        best[overruled, places], scores[overruled, places] = labels[overruled], 0
        scores[best != labels[:, None]] -= 1e-9
    kept, places = np.nonzero(scores >= overlap * np.log(_NEGLIGIBLE))
    weights = np.exp(scores[kept, places] / overlap)
    weights /= np.bincount(kept, weights)[kept]
    cells = kept.astype(index_dtype(n_rows)), best[kept, places]
    return sp.csr_array((weights, cells), (n_rows, n_clusters))


def fitted_memberships(
    problem: Problem, fit: Fit, group: Group, overlap: float
) -> sp.csr_array:
    """Give the memberships of a group's training indices."""
    labels = fit.labels[group.modes[0]]
    if not labels.any():
        return certain(len(labels))
    rows, mixture = of_indices(problem, fit.labels, group, fit.cores)
    return posterior(rows, mixture, overlap, problem.n_threads, labels)


def count_overlap(problem: Problem, fit: Fit, group: Group) -> float:
    """Tell how many times the marginal tables count the same evidence for a group.

    The joint table holds all that its pairs do, so the composite likelihood is too
    sharp. Dividing its log by this is a magnitude adjustment.
    """
    if not problem.has_joint(group):
        return 1.0
    unsplit = reassessed(fit.unsplit(group))
    both = zip(fit.cores_of(group), unsplit.cores_of(group), strict=True)
    gains = [max(core.evidence - rest.evidence, 0) for core, rest in both]
    return sum(gains) / max(gains) if any(gains) else 1.0


def certain(size: int) -> sp.csr_array:
    """Give the memberships of a single cluster."""
    return sp.csr_array(np.ones((size, 1)))


def join_memberships(memberships: sp.csr_array, parents: np.ndarray) -> sp.csr_array:
    """Add up memberships by parent. That of the likeliest child stays likeliest."""
    joined = sp.csr_array(memberships @ indicator(parents).T)
    joined.sort_indices()
    if joined.nnz == memberships.nnz:
        return joined
    return led_by(joined, parents[likeliest_of(memberships)[0]])


def led_by(memberships: sp.csr_array, labels: np.ndarray) -> sp.csr_array:
    """Lower, in place, each row's other memberships to just under that of its label."""
    rows = memberships.tocoo().row
    is_home = memberships.indices == labels[rows]
    most = np.bincount(rows, memberships.data * is_home)[rows]
    weights = np.where(is_home, most, np.minimum(memberships.data, most * (1 - 1e-9)))
    memberships.data = weights / np.bincount(rows, weights)[rows]
    return memberships


def likeliest_of(memberships: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's likeliest cluster and its probability; zeros for an empty row."""
    rows, largest = memberships.tocoo().row, memberships.max(axis=1).toarray().ravel()
    is_best = memberships.data == largest[rows]
    labels = np.zeros(len(largest), dtype=np.intp)
    # Reversed, so that of tied clusters the first is written last.
    labels[rows[is_best][::-1]] = memberships.indices[is_best][::-1]
    return labels, largest
