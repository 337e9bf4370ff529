"""The entry point of both block models: from any tensor to a fitted model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktbm._algorithms.block_model.coarsen.counts import Caps, capped
from sktbm._algorithms.block_model.coarsen.earlier import Earlier
from sktbm._algorithms.block_model.diagonal import pairs_of
from sktbm._algorithms.block_model.partition import Group, Labels
from sktbm._algorithms.block_model.search import Progress
from sktbm._algorithms.block_model.steps import Settings, run_steps
from sktbm._algorithms.block_model.weigh.noise import RowWeights
from sktbm._algorithms.fitted import assembly
from sktbm._algorithms.fitted.index_map import IndexMap
from sktbm._algorithms.fitted.lifts import Lifts
from sktbm._algorithms.fitted.model import FittedModel
from sktbm._tensor import Tensor
from sktbm._tensor.transforms import without_diagonals

# A search makes about a hundred passes. Up to this many entries, the scheduler's
# overhead would outweigh the work.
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


class Request(NamedTuple):
    """What is wanted beside the clusters, and what is known beside the tensor."""

    # The modes that get an embedding.
    embedded: Sequence[int] = ()
    # A table's model also judges rows, and embeds new values.
    is_table: bool = False
    weights: RowWeights | None = None
    # For a warm start, an item for each mode.
    earlier: Sequence[Earlier] | None = None


def fetched(tensor: Tensor) -> Tensor:
    """Load a small lazy tensor into memory; let the workers cache a larger one."""
    return tensor.in_memory_up_to(FETCH_UP_TO)


def fit_block_model(
    tensor: Tensor,
    groups: Sequence[Group],
    settings: Settings,
    rng: np.random.Generator,
    report: Progress,
    request: Request,
) -> Estimate:
    """Fit the block model, and then its predictive distribution."""
    tensor = fetched(tensor)
    fitted = _fit_clusters(tensor, groups, settings, rng, report, request)
    if tensor.is_signed:
        return fitted
    row_share = 0.0
    if request.weights:
        row_share = min(tensor.n_entries / request.weights.n_rows, 1)
    model = fitted.model
    probabilities = [clustering.probabilities for clustering in model.clusterings]
    lifts = Lifts.fit(tensor, model.labels, probabilities, row_share)
    return fitted._replace(model=model._replace(lifts=lifts))


def _fit_clusters(
    tensor: Tensor,
    groups: Sequence[Group],
    settings: Settings,
    rng: np.random.Generator,
    report: Progress,
    request: Request,
) -> Estimate:
    """Go to the fit's modes and indices, run its steps, and come back."""
    is_signed = tensor.is_signed
    tensor = without_diagonals(tensor, pairs_of([group.modes for group in groups]))
    if not tensor.n_entries:
        return Estimate(assembly.empty_model(tensor.shape, groups, settings, is_signed))

    indices, tensor = IndexMap.fit(
        tensor, groups, settings.degree_correction, is_signed
    )
    groups, shape = indices.groups(groups), indices.sizes[: indices.order]
    earlier = indices.earlier(request.earlier) if request.earlier else None

    def progress(stage: str, labels: Labels) -> None:
        report(stage, [labels[place] for place in indices.places[: indices.order]])

    outcome = run_steps(
        tensor, groups, shape, settings, rng, progress, earlier, request.weights
    )
    wanted = {group: tree.n_clusters for group, tree in outcome.trees.items()}
    counts, caps = capped(wanted, settings.max_clusters, shape)
    embedded = [indices.places[mode] for mode in request.embedded]
    model = assembly.assemble(
        outcome, indices.order, counts, embedded, request.is_table
    )
    return Estimate(
        indices.restore(model),
        assembly.count_events(outcome),
        outcome.refinement.path,
        outcome.refinement.converged,
        Caps(*(sorted(indices.callers(modes)) for modes in caps)),
        outcome.has_structure,
    )
