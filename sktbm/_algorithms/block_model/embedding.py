"""Step 4: give each index a point, from its own entries and from its leaf's blocks."""

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.mixture import cluster_profiles
from sktbm._algorithms.block_model.partition import Fit, Group
from sktbm._algorithms.block_model.problem import Problem
from sktbm._algorithms.block_model.subspaces import leading_directions
from sktbm._algorithms.embedding import unit_rows

# Hundreds of clusters still lie apart in this many coordinates.
WIDTH = 64
# Leaves are seen from this far towards their mean. From the origin, a few odd ones
# dwarf all differences among the rest; from the mean, the usual ones point anywhere.
CENTRING = 0.75


def index_points(singular_values: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Stress the leading coordinates of ``U Σ``, as a step of a random walk does.

    Leaves that share no partner are then still near if their partners are.
    """
    relative = singular_values / singular_values.max(initial=1e-30)
    return unit_rows(directions * (relative**2).astype(np.float32))


def leaf_points(
    problem: Problem, fit: Fit, group: Group, rng: np.random.Generator
) -> np.ndarray:
    """Give the direction of each leaf's blocks, in all its relations.

    Roots of shares keep a few large blocks from deciding (Hellinger's distance).
    """
    count = fit.count(group)
    if count == 1:
        return np.zeros((1, 0))
    sums = (cluster_profiles(fit.cores, [role])[0] for role in problem.roles(group))
    shares = [sp.diags_array(1 / np.maximum(s.sum(axis=1), 1e-300)) @ s for s in sums]
    weights = sp.diags_array(np.sqrt(fit.sizes(group)))
    roots = sp.csr_array(weights @ sp.hstack(shares).sqrt())
    start = np.linalg.qr(rng.standard_normal((count, min(count, WIDTH)))).Q
    squares, basis = leading_directions(
        lambda basis: roots @ (roots.T @ basis), start, 1 if count <= WIDTH else 3
    )
    points = unit_rows(basis * squares**0.5)
    return unit_rows(points - CENTRING * np.average(points, 0, fit.sizes(group)))
