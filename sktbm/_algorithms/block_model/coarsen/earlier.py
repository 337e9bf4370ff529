"""What a warm start knows of an earlier fit, and how the tree leans to it."""

from typing import NamedTuple

import numpy as np

from sktbm._algorithms.block_model.partition import indicator


class Earlier(NamedTuple):
    """The earlier leaf and cluster of each index of a mode; -1 for a new index."""

    leaves: np.ndarray
    clusters: np.ndarray
    # How many clusters a user has joined in that of each index; else 1.
    n_merged: np.ndarray
    # The count that was chosen, or 0 if it was given.
    count: int  # type: ignore[assignment]

    @property
    def n_merged_away(self) -> int:
        """How many clusters fewer there are for the user's merges."""
        _, firsts = np.unique(self.clusters, return_index=True)
        return int((self.n_merged[firsts] - 1).sum())

    def at(self, indices: np.ndarray) -> "Earlier":
        """Keep only some indices."""
        kept = self.leaves[indices], self.clusters[indices], self.n_merged[indices]
        return Earlier(*kept, self.count)

    def pull_together(
        self, centres: np.ndarray, leaves: np.ndarray
    ) -> tuple[np.ndarray, int]:
        """Move the centres of the new `leaves`; count those that are still apart.

        Earlier clusters lie further apart by the centres' own spread. The leaves of one
        that a user has merged get one centre, so they are the first to be joined.
        """
        sizes = np.bincount(leaves)
        shared = (indicator(leaves) @ indicator(self.clusters + 1)[1:].T).toarray()
        n_new = sizes - shared.sum(axis=1)
        sources = np.column_stack([shared, n_new]).argmax(axis=1)
        spread = np.sqrt(centres.var(axis=0).sum())
        centres = np.hstack([centres, spread * shared / sizes[:, None]])
        n_apart = len(sizes)
        for cluster in np.intersect1d(self.clusters[self.n_merged > 1], sources):
            is_inside = sources == cluster
            centres[is_inside] = np.average(centres[is_inside], 0, sizes[is_inside])
            n_apart -= int(is_inside.sum()) - 1
        return centres, n_apart
