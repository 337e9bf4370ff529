"""Measures of clusterings and of block models."""

from sktbm.metrics._paper import (
    cluster_balance,
    cluster_separation,
    misclassification_rate,
)
from sktbm.metrics._scorer import modularity_scorer

__all__ = [
    "cluster_balance",
    "cluster_separation",
    "misclassification_rate",
    "modularity_scorer",
]
