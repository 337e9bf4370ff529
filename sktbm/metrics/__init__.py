"""Measures of clusterings and of block models, and a diagnosis of tensors."""

from sktbm.metrics._diagnosis import Diagnosis, diagnose
from sktbm.metrics._paper import (
    cluster_balance,
    cluster_separation,
    misclassification_rate,
)
from sktbm.metrics._scorer import likelihood_scorer, modularity_scorer
from sktbm.metrics._stability import stability

__all__ = [
    "Diagnosis",
    "cluster_balance",
    "cluster_separation",
    "diagnose",
    "likelihood_scorer",
    "misclassification_rate",
    "modularity_scorer",
    "stability",
]
