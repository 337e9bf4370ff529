"""Decide the index base and the shape from the range of each mode's indices."""

import warnings
from collections.abc import Sequence
from typing import Any

from sktbm._checks import check_integer, is_integer, is_sequence
from sktbm.io._tns_header import Layout
from sktbm.io._tns_rows import line_of_row, numbered_blocks, parse_block
from sktbm.io._tns_text import file_error

Shape = tuple[int, ...]
Bases = tuple[int | None, ...]


def check_request(
    layout: Layout, shape: Any, index_base: Any
) -> tuple[Shape | None, Bases]:
    """Check the caller's shape and base against a file. None stands for unknown."""
    return _check_shape(layout, shape), _check_base(layout, index_base)


def check_count(layout: Layout, count: int) -> None:
    """Raise unless the file has as many entries as its header declares."""
    if layout.count not in (None, count):
        raise file_error(
            layout.path,
            layout.count_line,
            f"the header declares {layout.count} entries, but the file has {count}. "
            "Check that the file is complete, or correct the header.",
        )


def resolve_extent(
    layout: Layout,
    minima: Sequence[int],
    maxima: Sequence[int],
    shape: Shape | None,
    bases: Bases,
) -> tuple[tuple[int, ...], Shape]:
    """Return the base of each mode and the shape, or raise at the line at fault.

    `minima` and `maxima` are those of the indices in the file, zero entries included,
    and `shape` and `bases` come from `check_request`.
    """
    lows, highs = list(map(int, minima)), list(map(int, maxima))
    if layout.symmetry != "general":
        lows, highs = [min(lows)] * 2, [max(highs)] * 2
    guesses = {mode: min(lows[mode], 1) for mode, b in enumerate(bases) if b is None}
    base = tuple(guesses[mode] if b is None else b for mode, b in enumerate(bases))
    for mode, size in enumerate(shape or [2**63 - 1] * layout.order):
        last = size - 1 + base[mode]
        if lows[mode] < base[mode] or highs[mode] > last:
            _raise_outside(layout, mode, base[mode], last, shape, mode in guesses)
    if len(set(guesses.values())) > 1:
        zero_based = [mode for mode, guess in guesses.items() if guess == 0]
        warnings.warn(
            f"{layout.path} has the index 0 only in the modes {zero_based}, so it was "
            f"read with index_base={base}. Pass that to confirm it, or index_base=0 "
            "if every mode counts from 0.",
            UserWarning,
            stacklevel=4,
        )
    return base, shape or tuple(h + 1 - b for h, b in zip(highs, base, strict=True))


def _raise_outside(
    layout: Layout, mode: int, first: int, last: int, shape: Shape | None, guessed: bool
) -> None:
    """Read the file again to find the line, so that a sound file pays nothing."""
    for block, first_line in numbered_blocks(layout):
        indices = parse_block(block, layout, first_line)[0][mode]
        outside = (indices < first) | (indices > last)
        if outside.any():
            row = int(outside.argmax())
            within = f"the shape {shape}" if shape else "the range"
            reason = " because it holds the index 0" if guessed and not first else ""
            raise file_error(
                layout.path,
                line_of_row(block, first_line, row),
                f"the index {indices[row]} is outside {within}: mode {mode} counts "
                f"from {first}{reason}, and ends at {last}. Correct the index, the "
                "shape or index_base.",
            )


def _check_shape(layout: Layout, shape: Any) -> Shape | None:
    if shape is None:
        return layout.shape
    if not is_sequence(shape):
        raise TypeError(f"shape must be None or one size per mode; got {shape!r}.")
    sizes = tuple(check_integer(size, "Each size in shape") for size in shape)
    if len(sizes) != layout.order:
        raise ValueError(
            f"shape={sizes} has {len(sizes)} modes, but {layout.path} has "
            f"{layout.order}. Give one size per mode."
        )
    if max(sizes) >= 2**63:
        raise ValueError(f"Each size in shape must be below 2**63; got {sizes}.")
    if layout.shape not in (None, sizes):
        raise ValueError(
            f"shape={sizes} was given, but {layout.path} declares {layout.shape}. "
            "Leave shape out."
        )
    return sizes


def _check_base(layout: Layout, index_base: Any) -> Bases:
    bases = list(index_base) if is_sequence(index_base) else [index_base] * layout.order
    if len(bases) != layout.order or not all(map(_is_base, bases)):
        raise ValueError(
            "index_base must be 'auto', 0, 1, or one of these for each of the "
            f"{layout.order} modes of {layout.path}; got {index_base!r}."
        )
    checked = tuple(int(base) if is_integer(base) else None for base in bases)
    if layout.symmetry != "general" and len(set(checked)) > 1:
        raise ValueError(
            f"{layout.path} is {layout.symmetry}, so its modes share one index. Give "
            f"a single index_base; got {index_base!r}."
        )
    return checked


def _is_base(base: Any) -> bool:
    return (
        base == "auto" if isinstance(base, str) else is_integer(base) and base in (0, 1)
    )
