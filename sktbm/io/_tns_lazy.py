"""Describe a tensor file as Dask tasks, each of which parses a stretch of lines."""

import dataclasses
import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sktbm._extras import import_extra
from sktbm._tensor.lazy import LazyTensor
from sktbm.io._tns_entries import mirror_entries
from sktbm.io._tns_extent import Bases, Shape, check_count, resolve_extent
from sktbm.io._tns_header import Layout
from sktbm.io._tns_parsers import Entries
from sktbm.io._tns_rows import numbered_blocks, parse_block
from sktbm.io._tns_text import read_blocks

PART_BYTES = 1 << 25
# A task cannot seek in compressed text, so it unpacks all that precedes its stretch.
_MOST_PARTS_WITHOUT_SEEKING = 32


class _Stretch(NamedTuple):
    offset: int
    size: int
    first_line: int


def read_lazily(layout: Layout, shape: Shape | None, bases: Bases) -> LazyTensor:
    """Check the whole file on the active scheduler, and keep none of it."""
    dask = import_extra("dask", "dask")
    if layout.dense:
        raise ValueError(
            f"{layout.path} holds a dense tensor. Read it with lazy=False."
        )
    # Workers may have another working directory.
    layout = dataclasses.replace(layout, path=os.path.abspath(layout.path))
    source = dask.delayed(_Source(layout), traverse=False)
    stretches = list(_cut(layout))
    summaries = dask.compute(*(source.summarise(*stretch) for stretch in stretches))
    counts, minima, maxima = map(np.array, zip(*summaries, strict=True))
    check_count(layout, int(counts.sum()))
    base = (0,) * layout.order
    if counts.any():
        base, shape = resolve_extent(layout, minima.min(0), maxima.max(0), shape, bases)
    assert shape is not None  # Only a file that declares its shape may lack rows.
    return LazyTensor([source.entries(base, *stretch) for stretch in stretches], shape)


def _cut(layout: Layout) -> Iterator[_Stretch]:
    stretch, count = _Stretch(layout.offset, 0, layout.first_line), 1
    for block, line in numbered_blocks(layout):
        if stretch.size >= PART_BYTES:
            yield stretch
            stretch, count = _Stretch(stretch.offset + stretch.size, 0, line), count + 1
        if count > _MOST_PARTS_WITHOUT_SEEKING and not layout.plain:
            raise ValueError(
                f"{layout.path} is too large to be read lazily while it is gzipped or "
                "in UTF-16. Unpack it to plain UTF-8 text first, as with gunzip."
            )
        stretch = stretch._replace(size=stretch.size + len(block))
    yield stretch


class _Source:
    """What a worker does with one stretch of the file."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def summarise(self, *stretch: int) -> tuple[int, np.ndarray, np.ndarray]:
        coords, values = self._parse(_Stretch(*stretch))
        return len(values), coords.min(1, initial=2**63 - 1), coords.max(1, initial=0)

    def entries(self, base: tuple[int, ...], *stretch: int) -> Entries:
        coords, values = self._parse(_Stretch(*stretch))
        return mirror_entries(coords - np.array(base)[:, None], values, self.layout)

    def _parse(self, stretch: _Stretch) -> Entries:
        layout = self.layout
        if layout.plain:
            with open(layout.path, "rb") as file:
                file.seek(stretch.offset)
                text = file.read(stretch.size)
        else:
            buffer = bytearray()
            for block in read_blocks(layout.path, stretch.offset):
                buffer += block
                if len(buffer) >= stretch.size:
                    break
            text = bytes(buffer[: stretch.size])
        return parse_block(text, layout, stretch.first_line)
