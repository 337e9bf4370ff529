"""From the forms that data comes in to a sparse tensor."""

from sktbm._table.frame import from_frame
from sktbm._tensor.lazy import LazyTensor
from sktbm.io import _moved  # noqa: F401
from sktbm.io._network import from_hyperedges, from_layers
from sktbm.io._tns.read import read_tns
from sktbm.io._tns.write import write_tns

__all__ = [
    "LazyTensor",
    "from_frame",
    "from_hyperedges",
    "from_layers",
    "read_tns",
    "write_tns",
]
