"""Fitted parts as arrays and built-in values under names, which is what is stored.

A change to a field's name or meaning needs a migration. A class may be renamed freely.
"""

from typing import Any

import scipy.sparse as sp

from sktbm._algorithms.block_model.coarsen.parts import Parts
from sktbm._algorithms.fitted.compatibility import DenseLeaves
from sktbm._algorithms.fitted.expectation import Means
from sktbm._algorithms.fitted.pair_counts import Habits, Pair
from sktbm._algorithms.fitted.leaves import FittedRelation, Leaves, Placing
from sktbm._algorithms.fitted.lifts import Lifts
from sktbm._algorithms.fitted.model import Clustering, FittedModel
from sktbm._algorithms.fitted.embedding import Points, Projection
from sktbm._algorithms.fitted.smoothing import Edge, PairTree
from sktbm._algorithms.fitted.surprise import Profiles
from sktbm._algorithms.block_model.partition import Core
from sktbm._algorithms.block_model.problem import Role
from sktbm._algorithms.block_model.weigh.cells import Weighing
from sktbm._algorithms.block_model.weigh.events import EventScale
from sktbm._tensor import MemoryTensor


def _csr(data: Any, indices: Any, indptr: Any, shape: Any) -> sp.csr_array:
    return sp.csr_array((data, indices, indptr), shape)


_KINDS: dict[str, Any] = {
    "clustering": Clustering,
    "core": Core,
    "dense leaves": DenseLeaves,
    "edge": Edge,
    "habits": Habits,
    "leaves": Leaves,
    "event scale": EventScale,
    "parts": Parts,
    "lifts": Lifts,
    "matrix": _csr,
    "means": Means,
    "model": FittedModel,
    "pair": Pair,
    "pair tree": PairTree,
    "placing": Placing,
    "points": Points,
    "profiles": Profiles,
    "projection": Projection,
    "relation": FittedRelation,
    "role": Role,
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
        return _KINDS[fields.pop("kind")](**fields)
    return state
