"""Measures of clusterings and of block models."""

from sktbm.metrics._paper import (
    cluster_balance,
    cluster_separation,
    misclassification_rate,
)

__all__ = ["cluster_balance", "cluster_separation", "misclassification_rate"]
