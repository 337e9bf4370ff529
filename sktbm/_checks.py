"""Checks of arguments that every layer shares."""

import math
import os
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeGuard

import numpy as np

_LIMIT_VARIABLE = "SKTBM_MEMORY_LIMIT_GIB"
_DEFAULT_LIMIT_GIB = 8.0


def is_integer(value: Any) -> TypeGuard[int]:
    """Tell whether `value` is a Python or NumPy integer, and not a bool."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_sequence(value: Any) -> bool:
    """Tell whether `value` holds several items, as a list does and a string not."""
    scalar = isinstance(value, str | bytes) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not scalar


def check_integer(value: Any, name: str, minimum: int = 1) -> int:
    """Return `value` as an int of at least `minimum`."""
    message = f"{name} must be an integer of at least {minimum}; got {value!r}."
    if not is_integer(value):
        raise TypeError(message)
    if value < minimum:
        raise ValueError(message)
    return int(value)


def check_number(value: Any, name: str, *, zero: bool = False) -> float:
    """Return `value` as a positive float; `zero` admits 0 as well."""
    kind = "a non-negative" if zero else "a positive"
    message = f"{name} must be {kind} number; got {value!r}."
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(message)
    number = float(value)
    if not (number > 0 or (zero and number == 0)):
        raise ValueError(message)
    return number


def check_real_array(values: Any, expected: str) -> np.ndarray:
    """Return `values` as a dense array of real numbers; `expected` opens any error."""
    try:
        array = np.asarray(values)
    except (ValueError, RuntimeError) as error:
        raise ValueError(f"{expected}. {error}") from error
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{expected}; got the dtype {array.dtype}.")
    return array


def check_option(value: Any, name: str, options: tuple[Any, ...]) -> None:
    """Raise unless `value` is one of `options`."""
    if is_sequence(value) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_mode(mode: Any, order: int, name: str = "mode") -> int:
    """Return the non-negative form of a mode of a tensor of the given order."""
    message = (
        f"{name} must be an integer from {-order} to {order - 1}, since the tensor "
        f"has {order} modes; got {mode!r}."
    )
    if not is_integer(mode):
        raise TypeError(message)
    if not -order <= mode < order:
        raise ValueError(message)
    return int(mode) % order


def check_modes(modes: Any, order: int, name: str) -> tuple[int, ...]:
    """Return a non-empty sequence of distinct modes in non-negative form."""
    if not is_sequence(modes):
        raise TypeError(
            f"{name} must be a sequence of modes, such as (0, 1); got {modes!r}."
        )
    checked = tuple(check_mode(mode, order, f"Each mode in {name}") for mode in modes)
    if not checked or len(set(checked)) < len(checked):
        raise ValueError(
            f"{name} must list at least one mode, and none twice; got {modes!r}."
        )
    return checked


def check_shared_modes(
    shared_modes: Any, shape: tuple[int, ...]
) -> list[tuple[int, ...]]:
    """Partition all modes into groups that index the same things.

    A mode that is not shared is a group of one. Groups are sorted.
    """
    if shared_modes is not None and not is_sequence(shared_modes):
        raise TypeError(
            "shared_modes must be None, a group of modes such as (0, 1), or a list "
            f"of such groups; got {shared_modes!r}."
        )
    listed = [] if shared_modes is None else list(shared_modes)
    if listed and not any(map(is_sequence, listed)):
        listed = [listed]
    groups = [
        tuple(sorted(check_modes(group, len(shape), "shared_modes")))
        for group in listed
    ]
    shared = [mode for group in groups for mode in group]
    if len(set(shared)) < len(shared):
        raise ValueError(
            f"shared_modes={shared_modes!r} puts a mode in two groups. Join them."
        )
    for group in groups:
        sizes = tuple(shape[mode] for mode in group)
        if len(set(sizes)) > 1:
            splitters = (
                " Cross-validation splitters cut axis 0 alone, so they cannot be used "
                "when it is shared."
            )
            raise ValueError(
                f"shared_modes joins the modes {group}, but their sizes {sizes} "
                "differ. Give them one common index." + splitters * (0 in group)
            )
    alone = [(mode,) for mode in range(len(shape)) if mode not in shared]
    return sorted(groups + alone)


def memory_limit() -> float:
    """Give the most 8-byte numbers that one result or workspace may hold."""
    setting = os.environ.get(_LIMIT_VARIABLE, _DEFAULT_LIMIT_GIB)
    try:
        limit = float(setting)
    except ValueError:
        limit = math.nan
    if not limit > 0:
        raise ValueError(
            f"The environment variable {_LIMIT_VARIABLE} must be a positive number "
            f"of GiB; got {setting!r}."
        )
    return limit * 2**30 / 8


def check_memory(n_numbers: float, what: str, advice: str) -> None:
    """Refuse, before allocating, `n_numbers` 8-byte numbers that pass the limit."""
    limit = memory_limit() * 8 / 2**30
    needed = min(n_numbers, 1e300) * 8 / 2**30
    if needed > limit:
        digits = 1 if needed >= 1 else 3
        raise ValueError(
            f"{what} would need {needed:,.{digits}f} GiB of memory, above the limit "
            f"of {limit:g} GiB. {advice} The environment variable {_LIMIT_VARIABLE} "
            "sets the limit."
        )
