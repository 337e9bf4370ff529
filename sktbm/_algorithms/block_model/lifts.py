"""How much likelier events are under the fitted clusters than under independence."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp

from sktbm._algorithms.block_model.model import Labels, count_blocks, product_at
from sktbm._tensor import MemoryTensor, Tensor
from sktbm._tensor.profiles import locate_cells
from sktbm._tensor.threads import spans

# Slices are rated in batches of about this many slices × clusters.
_BATCH = 1 << 20


def describe_lifts(tensor: Tensor, labels: Labels, smoothing: float) -> dict[str, Any]:
    """Collect what `log_lifts` needs, from the untransformed training entries."""
    scaled = tensor.scaled_down(tensor.safe_exponent())
    core = count_blocks(scaled, labels)
    shares = core.values / core.values.sum()
    return {
        # An index that never occurs gets the bin after the last cluster.
        "labels": [
            np.where(degrees > 0, own, count)
            for own, degrees, count in zip(
                labels, scaled.degrees, core.shape, strict=True
            )
        ],
        "core": {"coords": core.coords, "values": shares, "shape": core.shape},
        # The share of each lift that is replaced by 1.
        "smoothing": smoothing,
        "event": tensor.typical_magnitude() if tensor.n_entries else 1.0,
    }


def log_lifts(
    tensor: Tensor, mode: int, lifts: dict[str, Any], proportions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each slice's log lift, with its cluster summed out, and its events."""
    profiles, columns = tensor.profiles(lifts["labels"], mode)
    with np.errstate(over="ignore"):
        profiles.data = profiles.data / lifts["event"]
        n_events = profiles.sum(axis=1)
    if not (n_events < 1e300).all():
        raise ValueError(
            "The values of X are too large beside the training ones. Use their unit."
        )
    gains, smoothing = _log_gains(lifts, mode, columns), lifts["smoothing"]
    totals = np.empty(len(n_events))
    for span in spans(len(totals), max(_BATCH // len(proportions), 1)):
        given = (profiles[span] @ gains).toarray()
        totals[span] = logsumexp(given + np.log(proportions), axis=1)
    return np.where(n_events > 0, totals + n_events * np.log(smoothing), 0), n_events


def _log_gains(lifts: dict[str, Any], mode: int, columns: np.ndarray) -> sp.csr_array:
    """Give, by column and cluster, the log of a block's lift over an empty one's."""
    core = MemoryTensor(**lifts["core"])
    count, masses = core.shape[mode], [np.append(own, 1) for own in core.degrees]
    others = [other for other in range(core.order) if other != mode]
    for other, bins in zip(others, columns, strict=True):
        if (bins == core.shape[other]).any():
            core = _with_margin(core, other)
    places = locate_cells(core.coords[others], columns)
    lift = core.values / np.maximum(product_at(masses, core.coords), 1e-300)
    gains = np.log1p(lift * (1 / lifts["smoothing"] - 1))
    cells = places[places >= 0], core.coords[mode, places >= 0]
    return sp.csr_array((gains[places >= 0], cells), (columns.shape[1], count))


def _with_margin(core: MemoryTensor, mode: int) -> MemoryTensor:
    """Add a last bin that sums a mode out, for the indices that were never seen."""
    margin = core.coords.copy()
    margin[mode] = core.shape[mode]
    both = np.hstack([core.coords, margin]), np.tile(core.values, 2)
    shape = core.resized(mode, core.shape[mode] + 1)
    return MemoryTensor(*both, shape).aggregate(range(core.order))
