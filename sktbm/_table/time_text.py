"""Times that are written as text, and the forms that they may have.

A form is `ISO`, `CLOCK`, `LOOSE`, or a date's order and separator, such as "d.m.y".
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import chain
from typing import Any

from sktbm._table.times import Times, from_objects, load

ISO = "iso"
# A time of day alone, which is put on the first day of 1970.
CLOCK = "clock"
# All that Python takes for ISO 8601, as it does the id "2024-03-01_0007". Only bins
# that were asked for read so, and those that release 0.3.0 stored.
LOOSE = None

# Python also reads 20130101 as a date, but that may as well be an id.
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_ISO = re.compile(_ISO_DATE.pattern + r"($|[T _]\d\d:\d\d|T\d\d(Z|[+-]\d\d:\d\d)?$)")
_TIME = (
    r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s?(?:([AP])\.?M\.?)?"
    r" ?(Z|UTC|[+-]\d\d:?\d\d)?"
)
_CLOCK = re.compile(_TIME, re.IGNORECASE)
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})([./ -])(\d\d?|[a-z]{3,9}),?\2(\d{1,4})"
    rf"(?:,?[\sT]+{_TIME})?",
    re.IGNORECASE,
)
# In English whatever the locale, so that a model reads alike on every machine.
_MONTH_NAMES = (
    "january february march april may june july august september october november "
    "december"
)
_MONTHS = {
    name[:length]: month
    for month, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, None)
}


def forms_of(text: str) -> list[str | None]:
    """List the forms that one text fits."""
    if parse_time(text, ISO):
        return [ISO]
    forms: list[str | None] = [CLOCK, LOOSE]
    if date := _DATE.fullmatch(text.strip()):
        forms += [date[2].join(order) for order in ("dmy", "mdy", "ymd")]
    return [form for form in forms if parse_time(text, form)]


def read_text(texts: Sequence[str]) -> dict[str | None, Times]:
    """Read the texts in each form that all of them fit."""
    if not forms_of(texts[0]):
        return {}
    if times := from_text(texts, ISO):
        return {ISO: times}
    # ISO 8601 may stand among dates of any form, so it tells nothing of that form.
    telling = next((text for text in texts if not parse_time(text, ISO)), texts[0])
    found = {form: from_text(texts, form) for form in forms_of(telling)}
    return {form: times for form, times in found.items() if times}


def find_odd(texts: Any) -> Any:
    """Give the first that is not in the commonest form, or else None."""
    sample = (text for text in texts[:: len(texts) // 100 + 1] if isinstance(text, str))
    forms = Counter(chain.from_iterable(map(forms_of, sample)))
    form = max(forms, key=forms.__getitem__, default=ISO)
    return next((text for text in texts if parse_time(text, form) is None), None)


def from_text(texts: Sequence[str], form: str | None) -> Times | None:
    """Read texts of one form; None if any is something else."""
    parsed = []
    for text in texts:
        if (time := parse_time(text, form)) is None:
            return None
        parsed.append(time)
    times = from_objects(parsed)
    if times and all(text.endswith(("Z", "UTC")) for text in texts):
        return Times(times.ticks, "UTC")
    return times


def parse_time(text: Any, form: str | None) -> datetime | None:
    """Read one text, or give None."""
    if not isinstance(text, str):
        return None
    text = text.strip()
    try:
        if form == CLOCK:
            clock = _CLOCK.fullmatch(text)
            return clock and _assemble(1970, 1, 1, *clock.groups()[:-1], None)
        if (_ISO_DATE if form is LOOSE else _ISO).match(text):
            with suppress(ValueError):
                return datetime.fromisoformat(text.replace(" UTC", "Z"))
        return None if form in (ISO, LOOSE) else _parse_date(text, str(form))
    except ValueError:
        return None


def _parse_date(text: str, form: str) -> datetime | None:
    found = _DATE.fullmatch(text)
    if not found or found[2] != form[1]:
        return None
    fields = dict(zip(form[::2], found.group(1, 3, 4), strict=True))
    year, month, day = fields["y"], fields["m"], fields["d"]
    # Without its century, a date must be told from a version such as 1.2.10.
    is_plain = form[1] == "/" or found[5] or min(len(day), len(month)) > 1
    if len(day) > 2 or not (len(year) == 4 or (len(year) == 2 and is_plain)):
        return None
    if form[1] == " " and month.isdigit():
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # As in POSIX.
    number = _MONTHS.get(month.lower()) or int(month)
    return _assemble(century + int(year), number, int(day), *found.groups()[4:])


def _assemble(year: int, month: int, day: int, *time: Any) -> datetime:
    """Join a date and the groups of `_TIME`; a ValueError if there is no such time."""
    hour, minute, second = (int(field or 0) for field in time[:3])
    fraction, half, zone = time[3:]
    if half:
        if hour > 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * (half in "Pp")
    microsecond = int(f"{fraction or '':0<6.6}")
    tzinfo = zone and load("UTC" if zone.isalpha() else zone)
    return datetime(year, month, day, hour, minute, second, microsecond, tzinfo)
