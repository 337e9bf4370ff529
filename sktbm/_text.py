"""Users' values as text, for names, reports and pictures."""

import re
from datetime import datetime, timedelta
from typing import Any

import numpy as np

MISSING = "(missing)"
_NULLS = ("nan", "NaT", "<NA>")
# Controls, marks that turn the direction of what follows, and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def spell(value: Any) -> str:
    """Write a value on one line, with no more digits than it has."""
    if value is None or (not isinstance(value, str) and str(value) in _NULLS):
        return MISSING
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "auto")).replace("T", " ")
    if isinstance(value, datetime):
        is_round = not (value.second or value.microsecond)
        text = value.isoformat(" ", "minutes" if is_round else "auto")
        return text.replace("+00:00", " UTC").removesuffix(" 00:00")
    if isinstance(value, np.timedelta64) and value == value.astype("m8[us]"):
        value = value.astype("m8[us]").item()
    if isinstance(value, timedelta):
        return "-" * (value < timedelta()) + timedelta.__str__(abs(value))
    if isinstance(value, float | np.floating):
        return str(value).removesuffix(".0")
    text = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(value))
    return text if text.strip() else f'"{text}"'


def shorten(text: str, most: int) -> str:
    """Cut out the middle of a long text, since ids often differ only at one end."""
    if len(text) <= most:
        return text
    n_last = (most - 1) // 3
    head, tail = text[: most - 1 - n_last], text[-n_last:]
    # Leave words whole, unless that would lose most of what is kept.
    if text[len(head)] != " " and head.rfind(" ") > len(head) // 3:
        head = head[: head.rfind(" ") + 1]
    if text[-n_last - 1] != " " and " " in tail[:-1]:
        tail = tail[tail.index(" ") :]
    return f"{head}…{tail}"


def counted(count: int, noun: str) -> str:
    """Spell out a number of things."""
    return f"{count:,} {noun}" + "s" * int(count != 1)


def times(lift: float) -> str:
    """Write a ratio to two digits, or whole."""
    return f"{lift:,.0f}×" if lift >= 9.95 else f"{lift:#.2g}×"
