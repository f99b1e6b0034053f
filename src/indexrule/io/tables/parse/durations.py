"""Lengths of time as they are written: ``1-02:03:04``, ``90 min``, ``PT1H30M``."""

import datetime as dt
import math
import re
from collections.abc import Iterable

import numpy as np

from indexrule.io.tables.cells import CellError, Cells, as_text, factorize, name_key
from indexrule.io.tables.parse.numbers import is_missing
from indexrule.runtime.arrays import Floats

_UNITS = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nanoseconds",
        1e-6: "us \xb5s \u03bcs microseconds",
        1e-3: "ms msec millis millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "m min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
        604800.0: "w week weeks",
    }.items()
    for name in names.split()
}
# Slurm writes 1-02:03:04, Python "1 day, 2:03:04" and pandas "1 days 02:03:04".
_CLOCK = re.compile(
    r"(?:(\d{1,9})(?:-| days?,? ))?(?:(\d{1,9}):)?(\d{1,9}):([0-5]\d(?:[.,]\d{1,12})?)"
)
_TERM = re.compile(r"(\d{1,15}(?:\.\d{1,15}|,\d\d?)?) *([^\W\d]+),? *")
_ISO = re.compile(r"p(?=.)(\d+[wd])?(?:t(.+))?")


def split_unit(name: str) -> tuple[str, float | None]:
    """Split a column's name, such as ``run time (min)``, into the rest and its unit in seconds."""
    *stem, last = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()) or [""]
    if last not in _UNITS or (
        not stem and not last.endswith(("seconds", "minutes", "hours", "days"))
    ):
        return name, None
    return " ".join(stem[:-1] if stem[-1:] == ["in"] else stem), _UNITS[last]


def named_like(columns: Iterable[str], usual: Iterable[str]) -> list[str]:
    """Return the columns that have a usual name once any unit is taken off, as ``age (s)`` does."""
    keys = set(map(name_key, usual))
    return [column for column in columns if name_key(split_unit(column)[0]) in keys]


def is_duration(cell: object) -> bool:
    """Say whether the cell is a length of time with a unit. ``09:30`` is not: it may be a clock."""
    try:
        return not math.isnan(_seconds(cell, minutes_first=False))
    except ValueError:
        return False


def parse_durations(cells: Cells, minutes_first: bool) -> Floats:
    """Return lengths of time in seconds, with NaN where one is missing."""
    if cells.dtype.kind == "m":
        seconds: Floats = cells / np.timedelta64(1, "s")
        return seconds
    codes, distinct = factorize(list(cells))
    values = np.empty(len(distinct))
    for code, cell in enumerate(distinct):
        try:
            values[code] = _seconds(cell, minutes_first)
        except ValueError as error:
            raise CellError(int(np.argmax(codes == code)), str(error)) from None
    return values[codes]


def _seconds(cell: object, minutes_first: bool) -> float:
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    if is_missing(cell):
        return math.nan
    text = as_text(cell).lower()
    sign, text = (-1, text[1:]) if text.startswith("-") else (1, text)
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = clock.groups("0")
        if clock[2] is None and (clock[1] or not (minutes_first or len(seconds) > 2)):
            raise ValueError("could be hours and minutes, or minutes and seconds; write h:mm:ss")
        whole = ((int(days) * 24 + int(hours)) * 60 + int(minutes)) * 60
        return sign * (whole + float(seconds.replace(",", ".")))
    if iso := _ISO.fullmatch(text):
        text = "".join(iso.groups(""))
    terms = _TERM.findall(text)
    if terms and not _TERM.sub("", text) and all(unit in _UNITS for _, unit in terms):
        return sign * sum(float(number.replace(",", ".")) * _UNITS[unit] for number, unit in terms)
    if text == "0":
        return 0.0
    raise ValueError(
        "is not a length of time; write all as plain numbers, or like 1:30:00 or 90 min"
    )
