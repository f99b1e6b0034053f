"""The local time of a log: from its UTC offsets, or from the time zone of its working hours."""

from bisect import bisect_left
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from indexrule.io.tables.moments import Moments
from indexrule.models.records.wall_clock import WallClock
from indexrule.models.records.working_hours import DAY, MONDAY, WEEK, WorkingHours
from indexrule.runtime.arrays import Floats, Ints

_USUAL_CHANGE = MONDAY + 6 * DAY + 2 * 3600  # clocks are changed on a Sunday at about 02:00
_YEAR = 366 * DAY
_CALENDAR = (-6e10, 2.5e11)  # the seconds from 1970 that `datetime` can hold


def wall_clock(
    moments: Moments, zero: float, hours: WorkingHours | None
) -> tuple[WallClock | None, list[str]]:
    """Return the local time of a log whose time 0 is the moment `zero`, and notes on it.

    It is the time as written, unless the times have UTC offsets and the hours name a time zone.
    """
    if moments.origin is None or not moments.dated:
        return None, []
    origin, zone = moments.origin + zero, hours and hours.zone
    if not moments.zoned:
        note = f"The log's times have no UTC offset, so they were taken as local time in {zone}."
        return WallClock(origin), [note] if zone else []
    times, offsets = np.concatenate(moments.values) - zero, np.concatenate(moments.offsets)
    times, offsets = times[~np.isnan(times)], offsets[~np.isnan(times)]
    if zone:
        return _of_zone(ZoneInfo(zone), origin, times.max()), []
    clock = _of_offsets(origin, times, offsets)
    if clock is not None and (offsets.any() or not hours):
        return clock, []
    values, counts = np.unique(offsets, return_counts=True)
    usual = float(values[counts.argmax()])
    note = (
        f"The working hours were taken as UTC{usual / 3600:+g}, like most of the log's times. If "
        "that is wrong, end them with their time zone, such as Europe/Paris."
    )
    return WallClock(origin + usual), [note] if hours else []


def _of_offsets(origin: float, times: Floats, offsets: Ints) -> WallClock | None:
    """Return the clock that the offsets show, or None if they change too often for one place."""
    if offsets.min() == offsets.max():
        return WallClock(origin + float(offsets[0]))
    order = np.argsort(times, kind="stable")
    times, offsets = times[order], offsets[order]
    at = np.flatnonzero(np.diff(offsets))
    before, after, moved = times[at], times[at + 1], np.diff(offsets)[at]
    if (after[1:] - before[:-1] < WEEK).any() or np.abs(moved).max() > 3600:
        return None
    # The log shows only that the change came between two of its times.
    sunday = after - (origin + after + offsets[at] - _USUAL_CHANGE) % WEEK
    changes = zip(np.where(sunday > before, sunday, after).tolist(), moved.tolist(), strict=True)
    return WallClock(origin + float(offsets[0]), tuple(changes))


def _of_zone(zone: ZoneInfo, origin: float, span: float) -> WallClock:
    """Return the zone's clock, until a year past the log's end, since a replay may run longer."""

    def offset(moment: float) -> float:
        ahead = datetime.fromtimestamp(min(max(moment, _CALENDAR[0]), _CALENDAR[1]), zone)
        return (ahead.utcoffset() or timedelta()).total_seconds()

    changes = []
    for day in range(int(origin), int(origin + min(span, 200 * _YEAR)) + _YEAR, DAY):
        if (old := offset(day)) != (new := offset(day + DAY)):
            seconds = range(day, day + DAY + 1)
            change = seconds[bisect_left(seconds, True, key=lambda at: offset(at) != old)]
            changes.append((change - origin, new - old))
    return WallClock(origin + offset(origin), tuple(changes))
