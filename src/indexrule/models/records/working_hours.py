"""The hours of the week in which work is done, and a time scale that runs in those hours only."""

import re
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from indexrule.models.checks import Immutable, frozen, settle
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats

DAY = 86_400
WEEK = 7 * DAY
MONDAY = 4 * DAY
"""The first Monday of 1970, in seconds from the start of that year."""

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"daily": range(7), "weekdays": range(5), "weekend": (5, 6), "weekends": (5, 6)}
_TO = r"\s*(?:[-\u2013\u2014]|\bto\b)\s*"
_TIME = r"(\d{1,2})(?:[:.]?(\d\d))?(?:\s*([ap])m\b)?"
_HOURS = re.compile(rf"{_TIME}{_TO}{_TIME}(?!\d)", re.IGNORECASE | re.ASCII)
_DAY_RANGE = re.compile(rf"([a-z]+)(?:{_TO}([a-z]+))?", re.IGNORECASE | re.ASCII)
_SEPARATOR = re.compile(r"(?:[\s,;:&]|and\b)*")
_ZONE = re.compile(r"\s([A-Za-z]+/[\w/+-]+|UTC)\s*$", re.ASCII)


@dataclass(frozen=True, repr=False)
class WorkingHours(Immutable):
    """The hours of each week in which work is done, as the clock on the wall shows them.

    Parameters
    ----------
    text : str
        Days, then one or more ranges of hours, and so on: ``"Mon-Thu 09:00-12:30, 13:30-17:00;
        Fri,Sat 09:00-13:00"``. A range such as ``22:00-06:00`` ends on the next day. Hours with no
        days apply to every day. A time zone may come last, such as ``Europe/Paris``.

    Attributes
    ----------
    opens, closes : ndarray of float
        The working periods, in seconds from Monday 00:00. They are in order and do not touch.
    zone : str or None
        The time zone, if the text names one.
    """

    text: str
    opens: Floats = field(init=False, compare=False)
    closes: Floats = field(init=False, compare=False)
    zone: str | None = field(init=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise _error(self.text, "it must be text")
        zone = _ZONE.search(self.text)
        opens, closes = _merged(_periods(self.text, zone.start() if zone else len(self.text)))
        settle(self, opens=opens, closes=closes, zone=zone and _checked_zone(self.text, zone[1]))

    def __repr__(self) -> str:
        return f"WorkingHours({self.text!r})"

    def __str__(self) -> str:
        return self.text

    @property
    def per_week(self) -> float:
        """The seconds of working time in a week."""
        return float((self.closes - self.opens).sum())

    def worked_by(self, local: Floats) -> Floats:
        """Return the working seconds from a Monday 00:00 until `local` seconds after it."""
        weeks, within = np.divmod(local, WEEK)
        lengths = self.closes - self.opens
        period = np.maximum(np.searchsorted(self.opens, within, side="right") - 1, 0)
        in_period = np.clip(within - self.opens[period], 0, lengths[period])
        worked: Floats = weeks * self.per_week + (np.cumsum(lengths) - lengths)[period] + in_period
        return worked

    def time_of(self, worked: Floats, *, starting: bool = False) -> Floats:
        """Invert `worked_by`. A break counts as its first moment or, if `starting`, as its last."""
        weeks, within = np.divmod(worked, self.per_week)
        if not starting:
            weeks, within = weeks - (within == 0), np.where(within == 0, self.per_week, within)
        totals = np.cumsum(self.closes - self.opens)
        period = np.searchsorted(totals[:-1], within, side="right" if starting else "left")
        local: Floats = weeks * WEEK + self.closes[period] - (totals[period] - within)
        return local


def as_working_hours(hours: str | WorkingHours | None) -> WorkingHours | None:
    """Return working hours that may have been given as text."""
    return hours if hours is None or isinstance(hours, WorkingHours) else WorkingHours(hours)


def _error(text: object, problem: str) -> ModelError:
    return ModelError(
        f"working_hours= is {text!r:.200}, but {problem}. Write it like 'Mon-Fri 09:00-17:00', or "
        "'Mon-Thu 09:00-12:00, 13:00-17:00; Fri 09:00-12:00'"
    )


def _periods(text: str, stop: int) -> list[tuple[int, int]]:
    """Return each range of hours on each of its days, in seconds from Monday 00:00."""
    periods: list[tuple[int, int]] = []
    days, waiting = list(range(7)), False  # whether the days are still waiting for their hours
    at = 0
    while (at := _SEPARATOR.match(text, at, stop).end()) < stop:  # type: ignore[union-attr]
        if found := _HOURS.match(text, at, stop):
            opens, closes = _range_of_hours(text, found)
            periods += [(day * DAY + opens, day * DAY + closes) for day in days]
            waiting = False
        elif found := _DAY_RANGE.match(text, at, stop):
            days, waiting = [*(days if waiting else ()), *_days(text, *found.groups())], True
        else:
            raise _error(text, f"{text[at:stop]!r:.40} is not a day or a range of hours")
        at = found.end()
    if waiting or not periods:
        raise _error(text, "the hours must follow the days")
    return periods


def _days(text: str, first: str, last: str | None) -> list[int]:
    if last is None and first.lower() in _GROUPS:
        return list(_GROUPS[first.lower()])
    begin, end = (_day(text, word) for word in (first, last or first))
    return [(begin + later) % 7 for later in range((end - begin) % 7 + 1)]


def _day(text: str, word: str) -> int:
    matching = [day for day, name in enumerate(_DAYS) if name.startswith(word.lower())]
    if len(matching) != 1:
        raise _error(text, f"{word!r:.40} is not a day of the week")
    return matching[0]


def _range_of_hours(text: str, found: re.Match[str]) -> tuple[int, int]:
    opens, closes = _time_of_day(text, *found.groups()[:3]), _time_of_day(text, *found.groups()[3:])
    # "9-5" and "1-5pm" are more likely to be office hours than shifts of 20 and 16 hours.
    short_close = closes < opens <= DAY / 2 and not found[6] and len(found[4]) == 1
    if short_close or bool(found[3]) != bool(found[6]):
        raise _error(text, f"{found[0]!r} can be read in two ways; use the 24-hour clock")
    if opens == DAY:
        raise _error(text, "a range cannot begin at 24:00")
    return opens, closes if closes > opens else closes + DAY


def _time_of_day(text: str, hours: str, minutes: str | None, half: str | None) -> int:
    hour, minute = int(hours), int(minutes or 0)
    if minute > 59 or hour * 60 + minute > 24 * 60 or (half and not 1 <= hour <= 12):
        raise _error(text, f"{hours}:{minute:02d} is not a time of day")
    if half:
        hour = hour % 12 + 12 * (half.lower() == "p")
    return 3600 * hour + 60 * minute


def _merged(periods: list[tuple[int, int]]) -> tuple[Floats, Floats]:
    """Return the union of the periods within one week. Sunday's night shift ends on Monday."""
    working = np.zeros(WEEK // 60, dtype=np.int8)
    for opens, closes in periods:
        working[np.arange(opens // 60, closes // 60) % len(working)] = 1
    edges = 60 * np.flatnonzero(np.diff(working, prepend=0, append=0))
    return frozen(edges[::2].astype(float)), frozen(edges[1::2].astype(float))


def _checked_zone(text: str, zone: str) -> str:
    try:
        ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise _error(text, f"{zone!r:.60} is not a time zone such as Europe/Paris") from None
    return zone
