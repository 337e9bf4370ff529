"""Fit any tensor: put it in the form that the fit takes, and give the fitted model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sktbm._algorithms.block_model.coarsen.counts import Caps
from sktbm._algorithms.block_model.diagonal import pairs_of
from sktbm._algorithms.fitted.assembly import Assembly
from sktbm._algorithms.fitted.leaves import Leaves, Placing
from sktbm._algorithms.fitted.lifts import Lifts
from sktbm._algorithms.fitted.model import Clustering, FittedModel
from sktbm._algorithms.fitted.embedding import Points
from sktbm._algorithms.fitted.surprise import Profiles
from sktbm._algorithms.block_model.steps import Earlier, Settings, fit_block_model
from sktbm._algorithms.block_model.memberships import certain
from sktbm._algorithms.block_model.partition import Group, Labels
from sktbm._algorithms.block_model.search import Progress
from sktbm._algorithms.block_model.weigh.cells import Weighing
from sktbm._algorithms.block_model.weigh.noise import RowWeights
from sktbm._tensor import Tensor
from sktbm._tensor.transforms import split_signs, with_counts, without_diagonals

# A search takes a hundred passes, each slower through a scheduler than this many
# entries take in all.
FETCH_UP_TO = 1 << 20


class Estimate(NamedTuple):
    """A fitted model, and how the fit went."""

    model: FittedModel
    # How many independent events the entries are worth.
    n_events: float = 0.0
    bounds: Sequence[float] = (0.0,)
    converged: bool = True
    caps: Caps = Caps([], [])
    found_structure: bool = False


class Rows(NamedTuple):
    """What a fit is told of the table whose rows a tensor adds up."""

    weights: RowWeights | None = None
    earlier: Earlier | None = None


def fetched(tensor: Tensor) -> Tensor:
    """Bring a lazy tensor here if it is small, and else have its entries kept."""
    return tensor.in_memory_up_to(FETCH_UP_TO)


def estimate(
    tensor: Tensor,
    groups: Sequence[Group],
    settings: Settings,
    rng: np.random.Generator,
    report: Progress,
    samples: int | Rows | None,
) -> Estimate:
    """Fit the block model to a tensor whose `samples` are a mode's slices, or rows.

    The samples get points; with None, only clusters are wanted.
    """
    whole, is_table = fetched(tensor), isinstance(samples, Rows)
    weights, earlier = samples if isinstance(samples, Rows) else Rows()
    embedded = [mode for mode in range(whole.order) if is_table or mode == samples]
    shape, is_signed = whole.shape, whole.is_signed
    tensor = without_diagonals(whole, pairs_of([group.modes for group in groups]))
    if not tensor.n_entries:
        return _nothing_to_fit(whole, groups, settings)
    active = [np.arange(size) for size in shape]
    if settings.degree_correction:
        tensor, groups, active = _without_empty_slices(tensor, groups)

    # The fit's mode m is the caller's origins[m], and the signs come last.
    origins = _canonical_order(tensor)
    places = np.argsort(origins).tolist()
    groups = sorted(
        Group(tuple(sorted(places[mode] for mode in modes)), count)
        for modes, count in groups
    )
    tensor, active = tensor.transposed(origins), [active[mode] for mode in origins]
    sizes = tuple(shape[mode] for mode in origins)
    if earlier:
        *by_index, counts = earlier
        leaves, clusters, n_merged = (
            [labels[mode][at] for mode, at in zip(origins, active, strict=True)]
            for labels in by_index
        )
        earlier = Earlier(leaves, clusters, n_merged, [counts[m] for m in origins])
    if is_signed:
        tensor, origins = split_signs(tensor), [*origins, len(shape)]

    def progress(stage: str, labels: Labels) -> None:
        report(stage, [labels[place] for place in places])

    outcome = fit_block_model(
        tensor, groups, sizes, settings, rng, progress, earlier, weights
    )
    assembly = Assembly(outcome, origins, active, sizes)
    fitted = Estimate(
        FittedModel(
            assembly.clusterings(),
            assembly.leaves(settings.degree_correction),
            lifts=None,
            points=assembly.points(embedded, is_table, rng),
            profiles=assembly.profiles() if is_table else None,
        ),
        assembly.n_events(),
        outcome.refinement.path,
        outcome.refinement.converged,
        Caps(*(sorted(origins[mode] for mode in modes) for modes in outcome.caps)),
        outcome.is_significant,
    )
    del assembly, outcome, tensor  # The passes below need the memory.
    row_share = min(whole.n_entries / weights.n_rows, 1) if weights else 0
    return fitted._replace(model=_with_lifts(fitted.model, whole, row_share))


def _with_lifts(
    model: FittedModel, tensor: Tensor, row_share: float = 0
) -> FittedModel:
    if tensor.is_signed:
        return model
    sure = [clustering.probabilities for clustering in model.clusterings]
    return model._replace(lifts=Lifts.fit(tensor, model.labels, sure, row_share))


def _without_empty_slices(
    tensor: Tensor, groups: Sequence[Group]
) -> tuple[Tensor, list[Group], list[np.ndarray]]:
    """Leave out what has activity 0 and says nothing; list the other indices."""
    active, capped = [np.arange(size) for size in tensor.shape], []
    degrees = (
        with_counts(tensor, "binary") if tensor.safe_exponent() else tensor
    ).degrees
    for group in groups:
        indices = np.flatnonzero(sum(degrees[mode] for mode in group.modes))
        is_too_many = group.given > len(indices)
        capped.append(Group(group.modes, len(indices)) if is_too_many else group)
        for mode in group.modes:
            tensor, active[mode] = tensor.take_slices(mode, indices), indices
    clustered = {mode for group in groups for mode in group.modes}
    for mode in set(range(tensor.order)) - clustered:
        active[mode] = np.flatnonzero(degrees[mode])
        tensor = tensor.take_slices(mode, active[mode])
    return tensor, capped, active


def _canonical_order(tensor: Tensor) -> list[int]:
    """Order the modes by size, and then by content, so that the given order is moot."""
    keys: list[Any] = list(tensor.shape)
    if len(set(keys)) < len(keys):
        scaled = tensor.scaled_down(tensor.safe_exponent())
        # Cells alone cannot tell the modes of a full tensor apart.
        shares = [
            (sums / sums.sum()).astype(">f4").tobytes() for sums in scaled.degrees
        ]
        keys = list(zip(keys, tensor.mode_hashes().tolist(), shares, strict=True))
    return sorted(range(tensor.order), key=keys.__getitem__)


def _nothing_to_fit(
    tensor: Tensor, groups: Sequence[Group], settings: Settings
) -> Estimate:
    """Give one cluster per group to a tensor that is empty, but for its diagonals."""
    clustered = {member for group in groups for member in group.modes}
    root = np.zeros(1, dtype=np.intp)
    clusterings = [
        Clustering(root.repeat(size), certain(size), root, None)
        if mode in clustered
        else Clustering(np.arange(size), None, root, None)
        for mode, size in enumerate(tensor.shape)
    ]
    weighing = Weighing("raw" if settings.counts == "auto" else settings.counts)
    placings: list[Placing | None] = [Placing([], np.ones(1))] * tensor.order
    leaves = Leaves([], [], placings, weighing, tensor.is_signed)
    model = FittedModel(
        clusterings,
        leaves,
        lifts=None,
        points=[Points.nowhere()] * tensor.order,
        profiles=Profiles([-root.repeat(size) - 1 for size in tensor.shape], [], []),
    )
    return Estimate(_with_lifts(model, tensor))
