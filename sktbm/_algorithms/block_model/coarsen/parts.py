"""Split too few leaves by k-means on the SVD of their members."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import softmax

from sktbm._algorithms.block_model.embedding import RANK
from sktbm._algorithms.block_model.memberships import led_by, likeliest_of
from sktbm._algorithms.block_model.partition import cluster_means, indicator
from sktbm._algorithms.block_model.subspaces import regularised_svd
from sktbm._algorithms.embedding import degree_weights, unit_rows
from sktbm._algorithms.kmeans import cluster_points, nearest_center
from sktbm._tensor.threads import spans

# What the evidence does not support is faint, so the search's rough SVD would not do.
# Spare directions speed that up, and show where the noise begins.
_STEPS, _SPARE = 20, 8


class Parts(NamedTuple):
    """The parts of a group's leaves. An index takes the nearest one."""

    # Turns an index's row in its pairs, side by side, into coordinates.
    projection: np.ndarray
    # For each part: its leaf, ascending; its centre; and its log odds per coordinate.
    leaves: np.ndarray
    centres: np.ndarray
    slopes: np.ndarray

    def divide(self, memberships: sp.csr_array, rows: sp.csr_array) -> sp.csr_array:
        """Give each row's membership of its likeliest leaf to that leaf's parts.

        That of any other leaf goes to its first part.
        """
        coordinates, (homes, shares) = rows @ self.projection, likeliest_of(memberships)
        firsts = np.searchsorted(self.leaves, np.arange(memberships.shape[1] + 1))
        labels, others = firsts[homes], memberships.tocoo()
        is_other = others.col != homes[others.row]
        entries = [
            (others.data[is_other], others.row[is_other], firsts[others.col[is_other]])
        ]
        for leaf in np.unique(homes):
            members = np.flatnonzero(homes == leaf)
            parts = slice(firsts[leaf], firsts[leaf + 1])
            directions = unit_rows(coordinates[members])
            labels[members] += nearest_center(directions, self.centres[parts])
            for span in spans(len(members), 1 << 12):
                at = members[span]
                weights = softmax(coordinates[at] @ self.slopes[parts].T, axis=1)
                is_kept = weights >= 1e-3 * weights.max(axis=1, keepdims=True)
                is_kept[np.arange(len(at)), labels[at] - parts.start] = True
                row, part = is_kept.nonzero()
                divided = shares[at[row]] * weights[is_kept] + 1e-30
                entries.append((divided, at[row], parts.start + part))
        weights, *cells = map(np.concatenate, zip(*entries, strict=True))
        return led_by(
            sp.csr_array((weights, cells), (len(homes), len(self.leaves))), labels
        )


def split_leaves(
    rows: sp.csr_array,
    leaves: np.ndarray,
    count: int,
    rng: np.random.Generator,
    n_threads: int,
) -> tuple[Parts, np.ndarray]:
    """Find `count` parts by k-means within the leaves; give the embedding too."""
    rank = min(count, RANK)
    values, left = regularised_svd(rows, rank + _SPARE, _STEPS, rng, n_threads)
    row_weights, column_weights = (degree_weights(rows.sum(axis=a)) for a in (1, 0))
    projection = rows.T @ (row_weights[:, None] * left[:, :rank] / values[:rank] ** 3)
    projection *= column_weights[:, None] ** 2
    coordinates = (rows @ projection).astype(np.float64)
    # Rounding must not tell apart the rows that differ only in their activity.
    directions = unit_rows(coordinates).round(5)
    seed = np.random.RandomState(rng.integers(2**32))
    labels, centres = leaves.copy(), []
    owners: list[int] = []
    for leaf, n_parts in enumerate(_share_out(directions, leaves, count)):
        found, means = cluster_points(
            directions[leaves == leaf], n_parts, 5, seed, n_threads
        )
        labels[leaves == leaf] = len(owners) + found
        owners += [leaf] * len(means)
        centres.append(means)
    # At variance 1, a coordinate is a share of signal, which goes by the parts' means.
    sides = cluster_means(coordinates - coordinates.mean(axis=0), labels)
    sides /= np.sqrt(
        (sides[labels] ** 2).mean(axis=0) * (coordinates**2).mean(axis=0) + 1e-300
    )
    signal = _signal_shares(values, rows.shape)[: sides.shape[1]]
    signal[0] = 0  # It only tells the activity.
    slopes = sides * np.sqrt(signal) / (1 - signal)
    return Parts(projection, np.array(owners), np.vstack(centres), slopes), directions


def _share_out(directions: np.ndarray, leaves: np.ndarray, count: int) -> np.ndarray:
    """Give the leaves parts by their scatter, up to their distinct rows."""
    squares = ((directions - cluster_means(directions, leaves)[leaves]) ** 2).sum(
        axis=1
    )
    scatter, n_parts = indicator(leaves) @ squares, np.ones(leaves.max() + 1, np.intp)
    # One projection tells distinct rows apart, and complex numbers sort as pairs.
    keys = np.unique(
        leaves + 1j * (directions @ np.cos(np.arange(directions.shape[1])))
    )
    most = np.bincount(keys.real.astype(np.intp))
    for _ in range(min(count, most.sum()) - len(most)):
        n_parts[np.argmax(np.where(n_parts < most, scatter / n_parts, -1))] += 1
    return n_parts


def _signal_shares(values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Tell how much of each left vector is signal, from how far it tops the noise.

    This is the squared cosine of a spiked covariance model (Paul, 2007).
    """
    ratio, edge = shape[0] / shape[1], values[-_SPARE] if len(values) > _SPARE else 0
    eigenvalues = (values / max(edge, 1e-3 * values[0]) * (1 + ratio**0.5)) ** 2
    excess = np.maximum(eigenvalues - 1 - ratio, 2 * ratio**0.5)
    spikes = (excess + np.sqrt(np.maximum(excess**2 - 4 * ratio, 0))) / 2
    return np.clip((1 - ratio / spikes**2) / (1 + ratio / spikes), 0, 0.999)
