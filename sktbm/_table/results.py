"""Results as frames of the library that the user works with."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np

from sktbm._extras import import_extra


def library_of(frame: Any) -> str:
    """Name the library that results for `frame` should come from."""
    for kind in type(frame).__mro__:
        if (package := kind.__module__.partition(".")[0]) in ("polars", "pyarrow"):
            return package
    return "pandas"


def own_name(name: str, taken: Collection[Hashable]) -> str:
    """Keep the name of a result's own column apart from the user's."""
    while name in taken:
        name += "_"
    return name


def make_frame(columns: Mapping[Any, np.ndarray], library: str) -> Any:
    """Build a frame; the masked items of an array become its library's null."""
    module = import_extra(library, library)
    series = {}
    for name, column in columns.items():
        values, mask = np.ma.getdata(column), np.ma.getmaskarray(column)
        if values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] != "ns":
            values = values.astype(f"{values.dtype.kind}8[us]")
        if library == "pyarrow":
            series[name] = module.array(values, mask=mask)
        elif library == "polars":
            own = module.Series(values.tolist() if values.dtype == object else values)
            series[name] = own.set(module.Series(mask), None) if mask.any() else own
        else:
            # Plain integers would turn into floats, which lose the digits of long ids.
            is_nullable = mask.any() and values.dtype.kind in "biu"
            own = module.Series(module.array(values) if is_nullable else values)
            series[name] = own.mask(mask)
    return module.table(series) if library == "pyarrow" else module.DataFrame(series)
