"""Synthetic tensors with known clusters."""

from sktbm.datasets._block_model import make_tensor_block_model

__all__ = ["make_tensor_block_model"]
