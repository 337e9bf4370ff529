"""Clustering of sparse tensors with block models."""

from sktbm import datasets, io, metrics, plot
from sktbm._estimators import moved as _moved  # noqa: F401
from sktbm._estimators.imputer import TensorImputer
from sktbm._estimators.paper.aggregate_svd import AggregateSVD
from sktbm._estimators.paper.aggregator import Aggregator
from sktbm._estimators.paper.gram_embedding import GramEmbedding
from sktbm._estimators.paper.hollow_svd import HollowSVD
from sktbm._estimators.paper.hsc import HSC
from sktbm._estimators.paper.trimmer import Trimmer
from sktbm._estimators.paper.vanilla_svd import VanillaSVD
from sktbm._estimators.table_model.estimator import TableBlockModel
from sktbm._estimators.tensor_model.estimator import TensorBlockModel
from sktbm._reshaping import aggregate, unfold
from sktbm._version import __version__ as __version__

__all__ = [
    "HSC",
    "AggregateSVD",
    "Aggregator",
    "GramEmbedding",
    "HollowSVD",
    "TableBlockModel",
    "TensorBlockModel",
    "TensorImputer",
    "Trimmer",
    "VanillaSVD",
    "aggregate",
    "datasets",
    "io",
    "metrics",
    "plot",
    "unfold",
]
