"""Where to stop when more clusters always fit a little better."""

import numpy as np

from sktbm._algorithms.block_model.merging import merge_path
from sktbm._algorithms.block_model.model import Fit

# Up to this many clusters, the criterion alone decides.
FEW = 12


def coarse_count(fit: Fit, place: int, modes: tuple[int, ...], depth: int) -> int:
    """Give a group's count at the elbow of the criterion, or else the fit's own.

    In a true block model, even the last cluster explains a clear part of the
    structure. Real data are seldom one: there the gains fade out slowly, over many
    clusters. Each cluster must then explain ``1 / depth`` of the structure.
    """
    if fit.counts[place] <= FEW:
        return fit.counts[place]
    path = merge_path(fit.blocks, fit.memberships[place], modes, 1)
    values = np.array([step.value for step in path])[::-1]
    price = (values[-1] - values[0]) / depth
    if values[-1] - values[-2] >= price / 3:
        return fit.counts[place]
    return int(np.argmax(values - price * np.arange(len(values)))) + 1
