"""The tensor layer: one checked form of the input, and every pass over it."""

from sktbm._tensor.base import Tensor
from sktbm._tensor.conversion import as_tensor, export_like, restore_tensor
from sktbm._tensor.gram import HollowGram

__all__ = ["HollowGram", "Tensor", "as_tensor", "export_like", "restore_tensor"]
