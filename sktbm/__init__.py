"""Clustering of sparse tensors with block models."""

__version__ = "0.1.0"
