"""What the first fit compiles serves other tables and networks too."""

import json
import subprocess
import sys

FITS = """
import json

import numpy as np
import pandas as pd
import scipy.sparse as sp

from sktbm import TableBlockModel, TensorBlockModel
from sktbm._tensor import compiler

loops, compile_loop = [], compiler._compile
compiler._compile = lambda loop: loops.append(compile_loop(loop)) or loops[-1]
rng = np.random.default_rng(0)

for width in 4, 2, 3, 6:
    groups = rng.integers(3, size=(20_000, 1))
    cells = 20 * groups + rng.integers(25, size=(len(groups), width))
    table = pd.DataFrame(cells.astype(str), columns=list("abcdef"[:width]))
    TableBlockModel(random_state=0).fit(table).report(table)

ends = 20 * groups[:1500, 0] + rng.integers(22, size=(2, 1500))
for index_type, value_type in (np.int64, np.int64), (np.int32, np.float32):
    network = sp.coo_array((np.ones(1500, value_type), ends.astype(index_type)))
    TensorBlockModel(shared_modes=[(0, 1)], random_state=0).fit(network)

print(json.dumps({loop.__name__: len(loop.signatures) for loop in loops}))
"""


def test_each_loop_has_one_signature_for_all_widths_and_types():
    # In a new process, since other tests feed the loops rarer types.
    output = subprocess.check_output([sys.executable, "-c", FITS], text=True)
    counts = json.loads(output)
    assert {"_add_offsets", "_deal", "_sum_blocks", "_optimise"} <= counts.keys()
    assert counts == dict.fromkeys(counts, 1)
