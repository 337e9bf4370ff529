"""How much likelier events are under the fitted clusters than under independence."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp

from sktbm._algorithms.block_model.model import Labels, count_blocks, product_at
from sktbm._algorithms.block_model.smoothing import fit_smoothing
from sktbm._tensor import MemoryTensor, Tensor
from sktbm._tensor.profiles import locate_cells
from sktbm._tensor.threads import spans

# Slices are rated in batches of about this many slices × clusters.
_BATCH = 1 << 20


def describe_lifts(tensor: Tensor, labels: Labels) -> dict[str, Any]:
    """Collect what `log_lifts` needs, from the untransformed training entries."""
    scaled = tensor.scaled_down(tensor.safe_exponent())
    core = count_blocks(scaled, labels)
    shares = core.values / core.values.sum()
    blocks = MemoryTensor(core.coords, shares, core.shape)
    # "smoothing" is the share of each lift that is replaced by 1.
    fitted = {"smoothing": 1.0, "tree": None}
    if tensor.n_entries:
        fitted = fit_smoothing(scaled, labels, blocks)
    return fitted | {
        # An index that never occurs gets the bin after the last cluster.
        "labels": [
            np.where(degrees > 0, own, count)
            for own, degrees, count in zip(
                labels, scaled.degrees, core.shape, strict=True
            )
        ],
        "core": {"coords": core.coords, "values": shares, "shape": core.shape},
        "event": tensor.typical_magnitude() if tensor.n_entries else 1.0,
    }


def log_lifts(
    tensor: Tensor, mode: int, lifts: dict[str, Any], proportions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each slice's log lift, with its cluster summed out, and its events."""
    events, gains = _events_and_gains(tensor, mode, lifts)
    n_events = events.sum(axis=1)
    batches = _log_odds(events, gains, proportions)
    totals = np.concatenate([logsumexp(batch, axis=1) for batch in batches])
    totals += n_events * np.log(lifts["smoothing"])
    return np.where(n_events > 0, totals, 0), n_events


def likeliest_clusters(
    tensors: dict[int, Tensor], lifts: dict[str, Any], proportions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Place indices by their slices in one or more modes, and say how surely."""
    events, gains = zip(
        *(_events_and_gains(tensor, mode, lifts) for mode, tensor in tensors.items()),
        strict=True,
    )
    labels, log_probabilities = [], []
    for batch in _log_odds(
        sp.hstack(events, format="csr"), sp.vstack(gains, format="csr"), proportions
    ):
        labels.append(batch.argmax(axis=1))
        log_probabilities.append(batch.max(axis=1) - logsumexp(batch, axis=1))
    return np.concatenate(labels), np.exp(np.concatenate(log_probabilities))


def _events_and_gains(
    tensor: Tensor, mode: int, lifts: dict[str, Any]
) -> tuple[sp.csr_array, sp.csr_array]:
    """Count each slice's events by the other modes' clusters, and rate those."""
    profiles, columns = tensor.profiles(lifts["labels"], mode)
    with np.errstate(over="ignore"):
        profiles.data = profiles.data / lifts["event"]
        if not (profiles.sum(axis=1) < 1e300).all():
            raise ValueError(
                "The values of X are too large beside the training ones. Use their "
                "unit."
            )
    return profiles, _log_gains(lifts, mode, columns)


def _log_odds(
    events: sp.csr_array, gains: sp.csr_array, proportions: np.ndarray
) -> Iterator[np.ndarray]:
    for span in spans(events.shape[0], max(_BATCH // len(proportions), 1)):
        yield (events[span] @ gains).toarray() + np.log(proportions)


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
