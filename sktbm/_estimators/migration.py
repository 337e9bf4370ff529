"""Convert the block models that releases 0.1.0 to 0.4.0 stored to the present form."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.evidence import assess
from sktbm._algorithms.block_model.partition import Core, Labels
from sktbm._algorithms.block_model.problem import Axis
from sktbm._algorithms.block_model.weigh.cells import Weighing
from sktbm._algorithms.fitted.compatibility import DampedPair, DenseLeaves, SoftWeighing
from sktbm._algorithms.fitted.expectation import Means
from sktbm._algorithms.fitted.leaves import FittedMarginal, Leaves, Placing
from sktbm._algorithms.fitted.lifts import Lifts
from sktbm._algorithms.fitted.model import Clustering, FittedModel
from sktbm._algorithms.fitted.smoothing import Edge, PairTree
from sktbm._algorithms.fitted.stored import to_state
from sktbm._table.vocabulary import Vocabulary
from sktbm._tensor import MemoryTensor

State = dict[str, Any]


def tensor_state(state: State) -> State:
    """Convert the attributes of a `TensorBlockModel`, if they are of an old form."""
    if "_classifier" not in state:
        return state
    state = dict(state)
    classifier, labels = state.pop("_classifier"), state["mode_labels_"]
    leaves: Leaves | DenseLeaves
    if is_dense := "per_slice" in classifier:
        # Its dense `core_` and `memberships_` stay as they are.
        leaves = DenseLeaves(
            state["memberships_"],
            classifier.get("log_rates"),
            classifier.get("per_count"),
            classifier["per_slice"],
            Weighing(state["counts_"], exponent=classifier.get("exponent", 0)),
            classifier["is_signed"],
        )
    else:
        leaves = _leaves(classifier, state["_mode"], len(labels))
    if "_core" in state:
        core = MemoryTensor(**state.pop("_core"))
    else:
        cells = np.array(np.nonzero(dense := state["core_"]))
        core = MemoryTensor(cells, dense[tuple(cells)], dense.shape)
    memberships = _matrices(state.pop("_memberships", state.get("memberships_")))
    linkages = state.pop("_linkages", [None] * len(labels))
    parents = map(np.arange, core.shape)
    lifts = state.pop("_lifts", None)
    model = FittedModel(
        list(map(Clustering, labels, memberships, parents, linkages)),
        leaves,
        lifts and _lifts(lifts, lifts["labels"]),
        has_trees=not is_dense,
    )
    means = Means(state["activity_"], _matrices(state.pop("_loadings")), core)
    return state | {"_model": to_state(model), "_means": to_state(means)}


def table_state(state: State) -> State:
    """Do the same for a `TableBlockModel`."""
    # Release 0.3.0 had no warm start. It kept no types, so results have plain ones.
    state = {"warm_start": False, "encode": "ordinal", **state}
    if "evidence" not in state.get("_state", ()):
        return state
    old = dict(state["_state"])
    labels, trees = old.pop("labels"), old.pop("trees", None)
    vocabularies = list(map(Vocabulary.restore, old["vocabularies"]))
    clusterings, bins = [], []
    for mode, probabilities in enumerate(old.pop("probabilities")):
        size, count = len(labels[mode]), len(old["orders"][mode])
        # Only the probability of a value's own cluster was kept.
        stored = probabilities, labels[mode], np.arange(size + 1)
        memberships = None if old["asked"][mode] is None else sp.csr_array(stored)
        linkage = trees[mode] if trees else None
        parents = np.arange(count)
        clusterings.append(Clustering(labels[mode], memberships, parents, linkage))
        bins.append(np.where(vocabularies[mode].weights[:size], labels[mode], count))
    groups, n_rows = old["layout"][2], vocabularies[0].n_rows.sum()
    leaves = _table_leaves(old.pop("evidence"), bins, groups, n_rows)
    model = FittedModel(
        clusterings, leaves, _lifts(old.pop("lifts"), bins), bool(trees)
    )
    old["block_weights"] = {k: old["block_weights"][k] for k in ("coords", "values")}
    fitted = {"_state": old | {"model": to_state(model)}}
    return {"_types": {}, "_bins": state["bins"]} | state | fitted


def _matrices(stored: list[Any]) -> list[sp.csr_array | None]:
    """Read one matrix per mode: dense, packed, or the number of a mode that has it."""
    read = (stored[item] if isinstance(item, int) else item for item in stored)
    packed = ((item,) if isinstance(item, np.ndarray) else item for item in read)
    return [item and sp.csr_array(*item) for item in packed]


def _lifts(old: State, bins: Labels) -> Lifts:
    if tree := old.get("tree"):
        tree = PairTree(**tree | {"edges": list(map(Edge._make, tree["edges"]))})
    core = MemoryTensor(**old["core"])
    return Lifts(bins, core, old["smoothing"], tree, old.get("event", 1.0))


def _leaves(old: State, mode: int, order: int) -> Leaves:
    """Convert a classifier, which placed the slices of one mode."""
    listed = old.get("relations", [])
    if "core" in old:
        # Releases 0.2.0 and 0.3.0 fitted the tensor alone.
        coords, sums, shape = map(old["core"].get, ("coords", "values", "shape"))
        fitted = map(old.get, ("masses", "copies", "dispersion", "concentration"))
        fields = tuple(range(len(shape))), coords, sums, *fitted
        listed = [(fields, 1 / old["copies"], 1.0, None)]
    marginals: list[Any] = []
    axes = []
    for place, (fields, weight, scale, units) in enumerate(listed):
        core = Core(*fields)
        if units is None:
            marginals.append(FittedMarginal(core.modes, core, scale))
        else:
            marginals.append(DampedPair(core.modes, core, scale, units))
        axes.append(Axis(place, core.modes.index(mode), weight))
    placings: list[Placing | None] = [None] * order
    placings[mode] = Placing(
        axes,
        old["sizes"],
        overlap=old.get("overlap", 1.0),
        even_share=old.get("even_share", 0),
    )
    stored = old.get("weighing", ["raw"])
    weighing: Any = Weighing(*stored[:5])
    if len(stored) > 5 and stored[5] is not None:
        weighing = SoftWeighing(weighing, knee=stored[5])
    return Leaves(
        old.get("labels", []), marginals, placings, weighing, old["is_signed"]
    )


def _table_leaves(old: State, bins: Labels, groups: Any, n_rows: float) -> Leaves:
    """Place by the joint core, which is all that a table model kept."""
    shares = MemoryTensor(**old["core"])
    masses = [np.maximum(mass, 1e-150) for mass in shares.degrees]
    modes, sums = tuple(range(shares.order)), n_rows * old["event"] * shares.values
    core = assess(Core(modes, shares.coords, sums, masses, 1), old["event"])
    placings: list[Placing | None] = [None] * shares.order
    for group in groups:
        axes = [Axis(0, mode, 1.0) for mode in group]
        for mode, count in zip(group, np.take(shares.shape, group), strict=True):
            sizes = np.bincount(bins[mode], minlength=count)[:count]
            placings[mode] = Placing(axes, np.maximum(sizes, 1))
    weighing = Weighing(old["counts"], old["unit"])
    return Leaves(bins, [FittedMarginal(modes, core)], placings, weighing, False)
