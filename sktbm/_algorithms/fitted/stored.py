"""Fitted parts as arrays and built-in values under names, which is what is stored.

A class may be renamed freely, but a change to a field needs a line in `upgraded`.
"""

from typing import Any

import scipy.sparse as sp

from sktbm._algorithms.block_model.coarsen.parts import Parts
from sktbm._algorithms.block_model.partition import Core
from sktbm._algorithms.block_model.problem import Axis
from sktbm._algorithms.block_model.weigh.cells import Weighing
from sktbm._algorithms.block_model.weigh.events import EventScale
from sktbm._algorithms.fitted.compatibility import (
    DampedPair,
    DenseLeaves,
    SoftWeighing,
    upgraded,
)
from sktbm._algorithms.fitted.embedding import Embedding, Projection
from sktbm._algorithms.fitted.expectation import Means
from sktbm._algorithms.fitted.leaves import FittedMarginal, Leaves, Placing
from sktbm._algorithms.fitted.lifts import Lifts
from sktbm._algorithms.fitted.model import Clustering, FittedModel
from sktbm._algorithms.fitted.pair_counts import PairCounts, ValueCounts
from sktbm._algorithms.fitted.smoothing import Edge, PairTree
from sktbm._algorithms.fitted.surprise import Profiles
from sktbm._tensor import MemoryTensor


def _csr(data: Any, indices: Any, indptr: Any, shape: Any) -> sp.csr_array:
    return sp.csr_array((data, indices, indptr), shape)


# The keys are the stored format, so some keep the words of earlier releases.
_KINDS: dict[str, Any] = {
    "clustering": Clustering,
    "core": Core,
    "damped pair": DampedPair,
    "dense leaves": DenseLeaves,
    "edge": Edge,
    "habits": ValueCounts,
    "leaves": Leaves,
    "event scale": EventScale,
    "parts": Parts,
    "lifts": Lifts,
    "matrix": _csr,
    "means": Means,
    "model": FittedModel,
    "pair": PairCounts,
    "pair tree": PairTree,
    "placing": Placing,
    "points": Embedding,
    "profiles": Profiles,
    "projection": Projection,
    "relation": FittedMarginal,
    "role": Axis,
    "soft weighing": SoftWeighing,
    "tensor": MemoryTensor,
    "weighing": Weighing,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


def to_state(part: Any) -> Any:
    """Give a fitted part in plain form; its arrays are not copied."""
    if isinstance(part, list):
        return list(map(to_state, part))
    if isinstance(part, MemoryTensor):
        return {"kind": "tensor", **part.state()}
    if sp.issparse(part):
        names = "data", "indices", "indptr", "shape"
        return {"kind": "matrix"} | {name: getattr(part, name) for name in names}
    if type(part) in _NAMES:
        fields = {name: to_state(value) for name, value in part._asdict().items()}
        return {"kind": _NAMES[type(part)], **fields}
    return part


def from_state(state: Any) -> Any:
    """Undo `to_state`."""
    if isinstance(state, list):
        return list(map(from_state, state))
    if isinstance(state, dict):
        fields = {name: from_state(value) for name, value in state.items()}
        kind, fields = upgraded(fields.pop("kind"), fields)
        return _KINDS[kind](**fields)
    return state
