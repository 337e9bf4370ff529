"""From a block of whole lines to checked entries, as the file numbers them."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from sktbm.io._tns_fields import (
    numbered_rows,
    parse_integer_value,
    parse_value,
    parse_whole,
    split,
)
from sktbm.io._tns_header import Layout
from sktbm.io._tns_parsers import Entries, parse_regular
from sktbm.io._tns_text import count_lines, file_error, read_blocks


def numbered_blocks(layout: Layout) -> Iterator[tuple[bytes, int]]:
    """Yield the rows of a file in blocks, each with the number of its first line."""
    line = layout.first_line
    for block in read_blocks(layout.path, layout.offset):
        yield block, line
        line += count_lines(block)


def parse_block(block: bytes, layout: Layout, first_line: int = 1) -> Entries:
    """Parse whole lines, which lie after `layout.offset`, into coords and values.

    There is one entry for each row: nothing is shifted, mirrored, merged or dropped.
    The coords are int64, with no modes for a dense file. The values are int64 if
    all in this block are written as integers, and otherwise float64. `first_line`
    only serves the error messages.
    """
    entries = parse_regular(block, layout)
    if entries is None or not _is_valid(*entries):
        entries = _parse_lines(block, layout, first_line)
    if layout.symmetry != "general":
        _check_triangle(*entries, block, layout, first_line)
    return entries


def line_of_row(block: bytes, first_line: int, row: int) -> int:
    """Give the number of the line on which a block has its given row."""
    return next(islice(numbered_rows(block, first_line), row, None))[0]


def _is_valid(coords: np.ndarray, values: np.ndarray) -> bool:
    return bool(coords.min(initial=0) >= 0 and np.isfinite(values).all())


def _parse_lines(block: bytes, layout: Layout, first_line: int) -> Entries:
    indices: list[int] = []
    values: list[int | float] = []
    for line, row in numbered_rows(block, first_line):
        fields = split(row, layout.delimiter)
        try:
            if not layout.dense and len(fields) != layout.n_fields:
                raise ValueError(_describe_width(row, len(fields), layout))
            indices.extend(map(parse_whole, fields[: layout.n_indices]))
            if layout.field == "pattern":
                values.append(1)
            elif layout.field == "integer":
                values.append(parse_integer_value(fields[-1]))
            else:
                values.extend(map(parse_value, fields[layout.n_indices :]))
        except ValueError as error:
            raise file_error(layout.path, line, str(error)) from None
    real = layout.field == "real" or any(isinstance(value, float) for value in values)
    coords = np.array(indices, dtype=np.int64).reshape(len(values), layout.n_indices)
    return coords.T, np.array(values, dtype=np.float64 if real else np.int64)


def _describe_width(row: str, width: int, layout: Layout) -> str:
    source = "the first row" if layout.shape is None else "the header"
    value = "" if layout.field == "pattern" else " and a value"
    message = (
        f"found {width} field(s) in {row[:60]!r}, but {source} calls for "
        f"{layout.order} indices{value}. Correct the line, or start it with # if it "
        "is a comment."
    )
    if "," in row:
        message += " A decimal comma or a mix of separators may be the cause."
    return message


def _check_triangle(
    coords: np.ndarray,
    values: np.ndarray,
    block: bytes,
    layout: Layout,
    first_line: int,
) -> None:
    # An entry listed on both sides would be doubled by mirroring.
    faulty, where = coords[0] < coords[1], "on or below"
    if layout.symmetry == "skew-symmetric":
        faulty |= (coords[0] == coords[1]) & (values != 0)
        where = "below"
    if faulty.any():
        raise file_error(
            layout.path,
            line_of_row(block, first_line, int(faulty.argmax())),
            f"a {layout.symmetry} file lists only entries {where} the diagonal. Move "
            "this one there, or list every entry and declare the file general.",
        )
