"""Former places of the objects that stored models name.

A model fitted on lazy input keeps the tasks that read it, and a stored pipeline may
hold a public function. Pickle finds both by the module that defined them.
"""

import sys
from types import ModuleType
from typing import Any

from sktbm._table import encoding, frame, layout
from sktbm.io import _network
from sktbm.io._tns import stored

MOVED: dict[str, dict[str, Any]] = {
    "sktbm.io._frame": {"from_frame": frame.from_frame},
    "sktbm.io._frame_encoding": {"encode": encoding.encode},
    "sktbm.io._frame_layout": {"Layout": layout.Layout},
    "sktbm.io._frame_lazy": {"_pick": frame._pick},
    "sktbm.io._table": {},
    "sktbm.io._table.encoding": {"encode": encoding.encode},
    "sktbm.io._table.frame": {"from_frame": frame.from_frame, "_pick": frame._pick},
    "sktbm.io._table.layout": {"Layout": layout.Layout},
    "sktbm.io._hyperedges": {"from_hyperedges": _network.from_hyperedges},
    "sktbm.io._layers": {"from_layers": _network.from_layers},
    **stored.MOVED,
}

for name, objects in MOVED.items():
    sys.modules[name] = ModuleType(name)
    vars(sys.modules[name]).update(objects)
