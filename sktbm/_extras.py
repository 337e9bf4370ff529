"""Optional dependencies, imported on use."""

import importlib
from types import ModuleType


def import_extra(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an error that names the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This feature needs {package}, which comes with the extra "
            f'sktbm[{extra}]. Run `pip install ".[{extra}]"` in a clone of sktbm, '
            f"or `pip install {package}`."
        ) from error
