"""The modules by which stored models of releases up to 0.3.0 name their classes."""

import sys
from importlib import import_module

_PAPER = "aggregate_svd aggregator gram_embedding hollow_svd hsc trimmer vanilla_svd"
MOVED = {name: f"paper.{name}" for name in _PAPER.split()} | {
    "tensor_block_model": "tensor_model.estimator",
    "table_block_model": "table_model.estimator",
}

for old, new in MOVED.items():
    sys.modules[f"{__package__}.{old}"] = import_module(f".{new}", __package__)
