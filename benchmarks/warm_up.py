"""Import everything and load the compiled loops, before processes fork from here."""

import benchmarks.peers  # noqa: F401
from benchmarks import data
from sktbm import HSC, TensorBlockModel

_X, _ = data.cube(data.PARITY, 20)
HSC(init="hollow").fit(_X)
TensorBlockModel(2).fit(data.cube(data.PARITY, 20, n=250)[0])
TensorBlockModel(shared_modes=(0, 1)).fit(data.log("net-50", 0.1)[0])
del _X
