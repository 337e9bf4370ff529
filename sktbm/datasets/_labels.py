"""Random labels with exact cluster sizes."""

from collections.abc import Sequence

import numpy as np


def draw_labels(
    shape: tuple[int, ...],
    n_clusters: tuple[int, ...],
    groups: Sequence[tuple[int, ...]],
    proportions: Sequence[np.ndarray | None],
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Draw one shuffled label vector per group of modes, and copy it to each mode."""
    labels = {}
    for group in groups:
        shares = _group_shares(group, n_clusters, proportions)
        sizes = _largest_remainder(shares, shape[group[0]])
        drawn = rng.permutation(np.arange(len(sizes)).repeat(sizes))
        labels.update({mode: drawn.copy() for mode in group})
    return [labels[mode] for mode in range(len(shape))]


def _group_shares(
    group: tuple[int, ...],
    n_clusters: tuple[int, ...],
    proportions: Sequence[np.ndarray | None],
) -> np.ndarray:
    """Return the clusters' shares, on which the modes of a group must agree."""
    counts = tuple(n_clusters[mode] for mode in group)
    if len(set(counts)) > 1:
        raise ValueError(
            f"shared_modes joins the modes {group}, but core has {counts} clusters "
            "in them. Give these axes of core one length."
        )
    given = []
    for mode in group:
        weights = proportions[mode]
        if weights is None:
            continue
        if not weights.any():
            raise ValueError(
                f"proportions[{mode}] is all zeros. Give a cluster a positive share."
            )
        given.append(weights / weights.sum())
    if not given:
        return np.full(counts[0], 1 / counts[0])
    if not np.allclose(given, given[0], rtol=1e-9, atol=0):
        raise ValueError(
            f"shared_modes joins the modes {group}, but their proportions differ. "
            "Give them for one of these modes, and None for the others."
        )
    return given[0]


def _largest_remainder(shares: np.ndarray, total: int) -> np.ndarray:
    """Round ``shares * total`` to integers that add up to `total`."""
    remainders, floors = np.modf(shares * total)
    sizes = floors.astype(np.int64)
    sizes[np.argsort(-remainders, kind="stable")[: total - sizes.sum()]] += 1
    return sizes
