"""From the forms that data comes in to a sparse tensor."""

from sktbm.io._frame import from_frame

__all__ = ["from_frame"]
