"""Compiled parsers for blocks in which every row is regular.

They give the same numbers as the grammar in `_tns_fields`, or None. Whatever they
decline is read line by line, which also finds the words for a fault.
"""

import numpy as np

from sktbm._tensor.compiler import compiled
from sktbm.io._tns_fields import COMMENT
from sktbm.io._tns_header import Layout

Entries = tuple[np.ndarray, np.ndarray]

# A smaller block is parsed sooner than PyArrow is imported.
_ARROW_BYTES = 1 << 16
_COMPILE_BYTES = 1 << 20
_STRICT_INTEGERS = np.lib.NumpyVersion(np.__version__) >= "2.3.0"


def parse_regular(block: bytes, layout: Layout) -> Entries | None:
    """Parse a block at full speed, if its form allows that."""
    if entries := _as_plain_digits(block, layout):
        return entries
    if b"#" in block or b"%" in block:
        block = COMMENT.sub(b"", block.replace(b"\r", b"\n"))
    if not block.isascii():
        return None
    has_reals = any(mark in block for mark in (b".", b"e", b"E"))
    real = layout.field == "real" or (layout.field == "any" and has_reals)
    dtype = np.dtype(np.float64 if real else np.int64)
    return _with_arrow(block, layout, dtype) or _with_numpy(block, layout, dtype)


def _as_plain_digits(block: bytes, layout: Layout) -> Entries | None:
    """Read rows of unsigned integers, the usual form of counts, in one short loop.

    It is several times as fast on them as a general parser.
    """
    if len(block) < _COMPILE_BYTES or layout.field not in ("any", "integer"):
        return None
    text = np.frombuffer(block, np.uint8)
    numbers = np.empty(len(block) // 2 + 1, dtype=np.int64)
    count = _read_digits(text, ord(layout.delimiter), layout.n_fields, numbers)
    if count <= 0:
        return None
    fields = numbers[:count].reshape(-1, layout.n_fields).T.copy()
    return fields[:-1], fields[-1]


@compiled
def _read_digits(
    text: np.ndarray, delimiter: int, width: int, numbers: np.ndarray
) -> int:
    """Count the numbers read; -1 unless every row is `width` of them and ends in LF."""
    count = field = number = n_digits = 0
    after_return = False
    for byte in text:
        if 48 <= byte <= 57 and not after_return:
            number, n_digits = 10 * number + byte - 48, n_digits + 1
        elif byte == 13 and not after_return:
            after_return = True
        else:
            field += 1
            is_last = field == width
            is_expected = byte == (10 if is_last else delimiter)
            if not (is_expected and 0 < n_digits <= 18) or after_return > is_last:
                return -1
            numbers[np.uint64(count)] = number
            count, number, n_digits, after_return = count + 1, 0, 0, False
            field = 0 if is_last else field
    return -1 if field or n_digits else count


def _with_arrow(block: bytes, layout: Layout, dtype: np.dtype) -> Entries | None:
    """Use PyArrow if it is installed: it reads real numbers three times as fast."""
    # PyArrow would take 0x10 for 16.
    if len(block) < _ARROW_BYTES or b"x" in block or b"X" in block:
        return None
    try:
        import pyarrow as pa
        from pyarrow import csv
    except ImportError:
        return None

    types = [pa.int64()] * layout.n_indices + [pa.from_numpy_dtype(dtype)]
    columns = {str(field): types[field] for field in range(layout.n_fields)}
    # A copy, so that PyArrow's own threads never hold a Python object at exit.
    buffer = pa.allocate_buffer(len(block))
    memoryview(buffer).cast("B")[:] = block
    try:
        table = csv.read_csv(
            pa.BufferReader(buffer),
            csv.ReadOptions(column_names=list(columns), use_threads=False),
            csv.ParseOptions(delimiter=layout.delimiter, quote_char=False),
            csv.ConvertOptions(column_types=columns, null_values=[]),
        )
    except pa.ArrowInvalid:
        return None
    coords = np.empty((layout.n_indices, len(table)), dtype=np.int64)
    values = np.ones(len(table), dtype=dtype)
    for column, out in zip(table.columns, [*coords, values], strict=False):
        # Unlike to_numpy, DLPack does not import pandas.
        np.concatenate([np.from_dlpack(chunk) for chunk in column.chunks], out=out)
    return coords, values


def _with_numpy(block: bytes, layout: Layout, dtype: np.dtype) -> Entries | None:
    text = block.decode().replace("\r", "\n")
    # Python would take 1_0 for 10.
    if not text.strip() or "_" in text:
        return None
    # Before 2.3, NumPy truncates a real number in a column of integers, so there the
    # integers are taken as text and converted strictly.
    index_type = np.int64 if _STRICT_INTEGERS else object
    value_type = dtype if dtype.kind == "f" else index_type
    fields: list[tuple] = [("coords", index_type, (layout.n_indices,))]
    if layout.field != "pattern":
        fields.append(("values", value_type))
    delimiter = layout.delimiter.strip() or None
    try:
        rows = np.loadtxt(
            text.split("\n"), fields, comments=None, delimiter=delimiter, ndmin=1
        )
        values = np.ones(len(rows)) if layout.field == "pattern" else rows["values"]
        return rows["coords"].T.astype(np.int64, order="C"), values.astype(dtype)
    except (ValueError, OverflowError):
        return None
