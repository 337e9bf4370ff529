"""Times, as microseconds since 1970 and the offset of their own zone."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from sktbm._table.index import factorize_integers

SECOND = 10**6
HOUR = 3600 * SECOND
DAY = 24 * HOUR
# The zone of times that each state their offset, as ISO 8601 text does.
STATED = ""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)
# Python's datetime cannot go beyond these in every zone.
_REACH = -719_160 * DAY, 2_932_894 * DAY


class Times(NamedTuple):
    """`ticks` are in UTC; where `zone` is None, they are what a clock showed."""

    ticks: np.ndarray
    zone: str | None = None
    offsets: Any = 0

    def on_the_clock(self, zone: str | None = None) -> np.ndarray:
        """Give the local times in a named `zone`, or else in their own."""
        if zone and zone != self.zone:
            return self.ticks + _offsets(self.ticks, load(zone))
        return self.ticks + self.offsets


def from_array(array: np.ndarray, zone: tzinfo | str | None = None) -> Times:
    """Take `datetime64` values, which are in UTC if they have a `zone`."""
    ticks = array.astype("datetime64[us]", copy=False).view(np.int64)
    if zone is None:
        return Times(ticks)
    zone = load(zone) if isinstance(zone, str) else zone
    return Times(ticks, _name(zone), _offsets(ticks, zone))


def from_objects(times: Sequence[datetime]) -> Times | None:
    """Take Python's datetimes; None if only some have a zone."""
    offsets = [time.utcoffset() for time in times]
    if None in offsets:
        is_naive = set(offsets) == {None}
        return from_array(np.array(times, "datetime64[us]")) if is_naive else None
    ticks = np.array([(time - _EPOCH) // _TICK for time in times], dtype=np.int64)
    names = {getattr(time.tzinfo, "key", None) for time in times}
    zone = (names.pop() if len(names) == 1 else None) or STATED
    return Times(ticks, zone, np.array(offsets, "m8[us]").view(np.int64))


def to_datetime(tick: int, zone: str) -> datetime:
    """Show an instant in a named zone, or else in UTC."""
    return (_EPOCH + tick * _TICK).astimezone(load(zone or "UTC"))


def load(zone: str) -> tzinfo:
    """Find a zone by its name in the IANA database, or by its offset."""
    if zone == "UTC":
        return UTC
    if zone[0] in "+-":
        return datetime.strptime(zone, "%z").tzinfo or UTC
    return ZoneInfo(zone)


def _name(zone: tzinfo) -> str:
    """Name a zone of zoneinfo or pytz, or a fixed offset."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if (offset := zone.utcoffset(None)) is None:
        return STATED
    return f"{_EPOCH.astimezone(zone):%z}" if offset else "UTC"


def _offsets(ticks: np.ndarray, zone: tzinfo) -> Any:
    """Give the zone's offset at each instant, asking it only about each day."""
    if (fixed := zone.utcoffset(None)) is not None:
        return fixed // _TICK

    def offset_at(tick: int) -> int:
        time = _EPOCH + min(max(tick, _REACH[0]), _REACH[1]) * _TICK
        return (time.astimezone(zone).utcoffset() or timedelta()) // _TICK

    changes = {}
    for start in (factorize_integers(ticks // DAY).keys * DAY).tolist():
        before, after = start, start + DAY
        changes[start] = offset_at(start)
        if offset_at(after) != changes[start]:
            while after - before > 1:
                middle = (before + after) // 2
                is_changed = offset_at(middle) != changes[start]
                before, after = (before, middle) if is_changed else (middle, after)
            changes[after] = offset_at(after)
    starts, offsets = np.array([*changes.items()], dtype=np.int64).reshape(-1, 2).T
    is_new = np.diff(offsets, prepend=DAY) != 0
    return offsets[is_new][np.searchsorted(starts[is_new], ticks, side="right") - 1]
