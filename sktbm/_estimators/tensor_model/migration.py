"""Block models stored by earlier releases; format 1 had dense arrays."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.memberships import pack
from sktbm._algorithms.block_model.model import Core
from sktbm._tensor import Tensor
from sktbm._tensor.transforms import split_signs, with_counts


def is_format_1(classifier: dict[str, Any]) -> bool:
    """Tell a classifier of format 1, which holds a log rate for every block."""
    return "per_slice" in classifier


def add_sparse_state(state: dict[str, Any]) -> dict[str, Any]:
    """Give a state of format 1 the sparse arrays that the methods now read."""
    core = state["core_"]
    cells = np.nonzero(core)
    memberships, loadings = (
        [None if own is None else pack(sp.csr_array(own)) for own in state[name]]
        for name in ("memberships_", "_loadings")
    )
    return state | {
        "_core": {
            "coords": np.array(cells),
            "values": core[cells],
            "shape": core.shape,
        },
        "_memberships": memberships,
        "_loadings": loadings,
    }


def as_relations(state: dict[str, Any]) -> dict[str, Any]:
    """Describe a classifier of 0.2.0 or 0.3.0, whose one relation is the tensor."""
    old = dict(state["_classifier"])
    coords, sums, shape = map(old.pop("core").get, ("coords", "values", "shape"))
    fitted = map(old.pop, ("masses", "copies", "dispersion", "concentration"))
    core = Core(tuple(range(len(shape))), coords, sums, *fitted)
    relation = tuple(core), 1 / core.copies, 1.0, None
    return old | {"relations": [relation], "overlap": 1.0}


def memberships_in_format_1(model: Any, tensor: Tensor) -> sp.csr_array:
    """Place new slices as format 1 did, by the other modes' soft memberships."""
    mode, classifier = model._mode, model._classifier
    if len(classifier["per_slice"]) == 1:
        return sp.csr_array(np.ones((tensor.shape[mode], 1)))
    memberships = model.memberships_
    if classifier["is_signed"]:
        tensor, memberships = split_signs(tensor), [*memberships, None]
    tensor = with_counts(tensor, model.counts_).scaled_down(classifier["exponent"])
    factors = [
        sp.eye_array(size, format="csr") if weights is None else weights
        for weights, size in zip(memberships, tensor.shape, strict=True)
    ]
    scores = tensor.contract(factors, mode) @ classifier["log_rates"]
    scores -= np.outer(tensor.slice_sums(mode), classifier["per_count"])
    scores += classifier["per_slice"]
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    weights *= weights >= 1e-3
    return sp.csr_array(weights / weights.sum(axis=1, keepdims=True))
