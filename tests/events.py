"""Event logs with planted clusters, heavy-tailed activity and a sparse core."""

import numpy as np
import sparse


def events(shape, counts, n_events, *, purity=0.7, shared=False, seed=0):
    """Give a tensor of counts, and each mode's labels.

    A cluster of mode 0 has three habits, each a block. A share `purity` of its events
    follows them, and the rest falls anywhere. With `shared`, modes 0 and 1 are the same
    nodes, and a cluster's habits stay within it.
    """
    rng = np.random.default_rng(seed)
    labels = [
        rng.permutation(np.arange(n) % k) for n, k in zip(shape, counts, strict=True)
    ]
    activity = [np.minimum(1 + rng.pareto(1.5, n), 200) for n in shape]
    habits = [
        rng.permutation(np.arange(3 * counts[0]) % k).reshape(-1, 3) for k in counts
    ]
    if shared:
        labels[1], activity[1] = labels[0], activity[0]
        habits[1] = np.repeat(np.arange(counts[0])[:, None], 3, axis=1)

    coords = [rng.choice(shape[0], n_events, p=activity[0] / activity[0].sum())]
    habit, follows = rng.integers(3, size=n_events), rng.random(n_events) < purity
    for mode in range(1, len(shape)):
        usual = habits[mode][labels[0][coords[0]], habit]
        clusters = np.where(follows, usual, rng.integers(counts[mode], size=n_events))
        coords.append(_draw_members(labels[mode], activity[mode], clusters, rng))
    return sparse.COO(
        np.array(coords), np.ones(n_events, np.int64), shape=shape
    ), labels


def _draw_members(labels, activity, clusters, rng):
    """Draw a member of each of `clusters`, in proportion to its activity."""
    order, masses = np.argsort(labels, kind="stable"), np.bincount(labels, activity)
    spots = np.append(0, np.cumsum(masses))[clusters]
    spots += rng.random(len(clusters)) * masses[clusters]
    places = np.searchsorted(np.cumsum(activity[order]), spots, side="right")
    return order[np.minimum(places, len(order) - 1)]
