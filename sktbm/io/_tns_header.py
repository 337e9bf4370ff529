"""Find out from the first lines of a file how to read the rest."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Any

from sktbm.io._tns_fields import (
    content,
    decode,
    find_delimiter,
    is_name,
    parse_whole,
    split,
)
from sktbm.io._tns_text import check_path, file_error, is_plain, read_blocks

_FACTORIZATIONS = ("ktensor", "ttensor")
_VALUE_NAMES = {"value", "values", "val", "vals", "weight", "count"}
_BANNER = re.compile(r"(?i)%%\s*MatrixMarket|%MatrixMarket\s+(matrix|tensor)\b")
_BANNER_WORDS = (
    ("matrix", "tensor"),
    ("coordinate",),
    ("real", "double", "integer", "pattern"),
    ("general", "symmetric", "skew-symmetric"),
)


@dataclass(frozen=True)
class Layout:
    """All that is needed to parse any block of the rows of a file."""

    path: str
    order: int
    #: What the header declares, if there is one, and on which line the count is.
    shape: tuple[int, ...] | None = None
    count: int | None = None
    count_line: int = 0
    #: Whether the rows hold values alone, with the first index running fastest.
    dense: bool = False
    #: "real", "integer", "pattern" (no values), or "any" to go by their spelling.
    field: str = "any"
    symmetry: str = "general"
    delimiter: str = " "
    #: Where the rows start in the text of `read_blocks`, in bytes and in lines.
    offset: int = 0
    first_line: int = 1
    #: Whether that text is the file itself, so that a reader can seek in it.
    plain: bool = True

    @property
    def n_indices(self) -> int:
        """The number of indices in a row."""
        return 0 if self.dense else self.order

    @property
    def n_fields(self) -> int:
        """The number of fields in a row."""
        return self.n_indices + (self.field != "pattern")


class _Lines:
    """The lines of a file that have content, and the position of the latest."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.banner = ""
        self.banner_line = self.number = self.offset = 0
        self._rows = self._read()
        self.text = next(self._rows, "")

    def _read(self) -> Iterator[str]:
        for block in read_blocks(self.path):
            for line in block.splitlines(keepends=True):
                self.number += 1
                if text := content(line):
                    yield text
                elif _BANNER.match(decode(line)):
                    self.banner, self.banner_line = decode(line), self.number
                self.offset += len(line)

    def advance(self) -> None:
        self.text = next(self._rows, "")

    def whole_numbers(self, what: str, count: int | None = None) -> tuple[int, ...]:
        if not self.text:
            raise self.error(f"the file ends before the {what}. Copy it again.")
        fields = split(self.text, find_delimiter(self.text))
        if count not in (None, len(fields)):
            raise self.error(
                f"expected {count} number(s) for the {what}, but found "
                f"{self.text[:60]!r}. Correct the header."
            )
        try:
            return tuple(parse_whole(field, what) for field in fields)
        except ValueError as error:
            raise self.error(str(error)) from None

    def error(self, message: str, line: int = 0) -> ValueError:
        return file_error(self.path, line or self.number or 1, message)


def sniff_layout(path: Any) -> Layout:
    """Read the header and the first row of a file, and describe its layout."""
    path = check_path(path)
    lines = _Lines(path)
    if lines.banner:
        layout = _matrix_market(lines)
    elif lines.text.lower() in ("sptensor", "tensor", "matrix", *_FACTORIZATIONS):
        layout = _tensor_toolbox(lines)
    else:
        layout = _frostt(lines)
    return replace(
        layout,
        # A dense file has no separators, so any comma there is inside a number.
        delimiter=" " if layout.dense else find_delimiter(lines.text),
        offset=lines.offset,
        first_line=lines.number,
        plain=is_plain(path),
    )


def _frostt(lines: _Lines) -> Layout:
    if "\0" in lines.text:
        raise lines.error(
            "this is binary data, not text. If it is an archive, unpack it."
        )
    header = lines.text
    names = split(header, find_delimiter(re.sub(r"\b +\b", "_", header)))
    if len(names) > 1 and not names[0] and all(map(is_name, names[1:])):
        raise lines.error(
            "the first column has no name, so it seems to number the rows. Save the "
            "table without it, as by to_csv(index=False)."
        )
    if len(names) > 1 and not names[-1] and all(map(is_name, names[:-1])):
        raise lines.error("the header ends in a separator. Remove the empty column.")
    has_header = bool(names) and all(map(is_name, names))
    if has_header:
        header_line = lines.number
        lines.advance()
    if not lines.text:
        raise lines.error("the file holds no entries. Check that it was saved in full.")
    width = len(split(lines.text, find_delimiter(lines.text)))
    if has_header:
        if len(names) != width and "\t" in header:
            names = header.split("\t")
        if fault := _header_fault(names, width):
            raise lines.error(fault, header_line)
    if width < 3:
        raise lines.error(
            "a row needs at least two indices and a value, but found "
            f"{lines.text[:60]!r}. If the line is no entry, start it with #."
        )
    return Layout(lines.path, order=width - 1)


def _header_fault(names: list[str], width: int) -> str | None:
    if len(names) != width:
        return (
            f"this line has {len(names)} name(s), but the next row has {width} "
            "field(s). If it is a title, start it with #. Otherwise look in that row "
            "for a missing field or a decimal comma."
        )
    values = [name for name in names if name.lower() in _VALUE_NAMES]
    if values and names[-1] not in values:
        return (
            f"the column {values[0]!r} seems to hold the values, which must come "
            "last. Move it there, or use sktbm.io.from_frame."
        )
    return None


def _tensor_toolbox(lines: _Lines) -> Layout:
    kind = lines.text.lower()
    if kind not in ("sptensor", "tensor"):
        what = "a factorization" if kind in _FACTORIZATIONS else "a factor"
        raise lines.error(
            f"the file holds a {kind}, which is {what} and not data. Export a "
            "tensor or an sptensor instead."
        )
    lines.advance()
    (order,) = lines.whole_numbers("order", 1)
    lines.advance()
    shape = _check_shape(lines, lines.whole_numbers("shape", order))
    if kind == "tensor":
        count = prod(shape)
    else:
        lines.advance()
        (count,) = lines.whole_numbers("count", 1)
    layout = Layout(
        lines.path, order, shape, count, lines.number, dense=kind == "tensor"
    )
    lines.advance()
    return layout


def _matrix_market(lines: _Lines) -> Layout:
    words = lines.banner.lower().partition("matrixmarket")[2].split()
    for position, choices in enumerate(_BANNER_WORDS):
        if position >= len(words) or words[position] not in choices:
            raise lines.error(
                f"{lines.banner!r} is not supported: word {position + 2} must be "
                f"{' or '.join(choices)}. For an array or a complex matrix, use "
                "scipy.io.mmread.",
                lines.banner_line,
            )
    field, symmetry = words[2].replace("double", "real"), words[3]
    *sizes, count = lines.whole_numbers("size")
    shape = _check_shape(lines, tuple(sizes))
    if symmetry != "general" and shape != (shape[0], shape[0]):
        raise lines.error(
            f"only a square matrix can be {symmetry}, but the shape is {shape}. List "
            "every entry, and declare the file general."
        )
    layout = Layout(
        lines.path,
        len(shape),
        shape,
        count,
        lines.number,
        field=field,
        symmetry=symmetry,
    )
    lines.advance()
    return layout


def _check_shape(lines: _Lines, shape: tuple[int, ...]) -> tuple[int, ...]:
    if len(shape) < 2 or 0 in shape:
        raise lines.error(
            f"the header declares the shape {shape}, but a tensor needs two or more "
            "modes, each with at least one index. Correct the header."
        )
    return shape
