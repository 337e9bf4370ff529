"""The tensor layer: one checked form of the input, and every pass over it."""

from sktbm._tensor.base import Tensor
from sktbm._tensor.conversion import as_tensor, export_like, restore_tensor
from sktbm._tensor.gram import HollowGram
from sktbm._tensor.memory import MemoryTensor
from sktbm._tensor.profiles import Profiles

__all__ = [
    "HollowGram",
    "MemoryTensor",
    "Profiles",
    "Tensor",
    "as_tensor",
    "export_like",
    "restore_tensor",
]
