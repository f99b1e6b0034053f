"""Lengths of time as they are written: ``1-02:03:04``, ``90 min``, ``PT1H30M``."""

import datetime as dt
import math
import re
from collections.abc import Iterable

import numpy as np

from indexrule.io.tables.arrow_columns import StoredCells, kind_of, unpack
from indexrule.io.tables.cells import MISSING, Problems, as_text, name_key, words_in
from indexrule.io.tables.grids import distinct_cells
from indexrule.io.tables.parse.numbers import first_few, is_missing, is_number, parse_distinct
from indexrule.models.text.times import UNITS, is_unlimited, seconds_in
from indexrule.runtime.arrays import Bools, Floats

# A shortcut for sacct's form, since a large log has it in tens of thousands of different cells.
_PLAIN_CLOCK = re.compile(r"(?:(\d{1,4})-)?(\d\d):(\d\d):([0-5]\d)")
_CLOCK_LAYOUT = re.compile(r"(?i)[ _(\[]+(?:h?h:mm(?::ss)?|m?m:ss)[)\]]?$")
_PLURAL_UNITS = ("seconds", "secs", "minutes", "mins", "hours", "hrs", "days")
_AFTER_A_UNIT = ("spent", "taken", "worked")  # as in "hours worked"


def split_unit(name: str) -> tuple[str, float | None]:
    """Split a column's name, such as ``run time (min)``, into the rest and its unit in seconds."""
    if layout := _CLOCK_LAYOUT.search(name):
        return name[: layout.start()], None
    *stem, last = words_in(name) or [""]
    if len(stem) == 1 and stem[0].endswith(_PLURAL_UNITS) and last in _AFTER_A_UNIT:
        stem, last = ["time", last], stem[0]
    if last not in UNITS or (not stem and not last.endswith(_PLURAL_UNITS)):
        return name, None
    return " ".join(stem[:-1] if stem[-1:] == ["in"] else stem), UNITS[last]


def named_like(columns: Iterable[str], usual: Iterable[str]) -> list[str]:
    """Return the columns that have a usual name once any unit is taken off, as ``age (s)`` does."""
    keys = set(map(name_key, usual))
    return [column for column in columns if name_key(split_unit(column)[0]) in keys]


def as_seconds(cell: object, *, minutes_first: bool = True) -> float | None:
    """Return a cell that is a length of time in seconds, infinity for ``UNLIMITED``, else None."""
    if is_unlimited(as_text(cell)):
        return math.inf
    try:
        seconds = _seconds(cell, minutes_first)
    except ValueError:
        return None
    return None if math.isnan(seconds) else seconds


def is_duration(cell: object) -> bool:
    """Say whether the cell is a length of time with a unit. ``09:30`` is not: it may be a clock."""
    seconds = as_seconds(cell, minutes_first=False)
    return seconds is not None and math.isfinite(seconds) and not isinstance(cell, dt.date)


def all_durations(cells: StoredCells) -> bool:
    """Say whether a column has lengths of time, and nothing else but missing or unlimited ones."""
    if kind_of(cells) != "O" or any(as_seconds(cell) is None for cell in first_few(cells)):
        return kind_of(cells) == "m"
    seconds = [as_seconds(cell) for cell in distinct_cells(cells)[1] if not is_missing(cell)]
    return None not in seconds and any(each not in (0, math.inf) for each in seconds)


def unlimited_cells(cells: StoredCells) -> Bools:
    """Return which cells say that there is no limit."""
    if kind_of(cells) != "O":
        return np.zeros(len(cells), np.bool_)
    codes, distinct = distinct_cells(cells)
    return np.array([is_unlimited(as_text(cell)) for cell in distinct], dtype=bool)[codes]


def are_plain_numbers(cells: StoredCells) -> bool:
    """Say whether a column of lengths of time has numbers with no unit."""
    if kind_of(cells) != "O":
        return kind_of(cells) in "biuf"
    for sample in (first_few, lambda column: distinct_cells(column)[1]):
        telling = [cell for cell in sample(cells) if as_text(cell) != "0"]  # 0 needs no unit
        votes = [is_number(cell) for cell in telling if is_number(cell) or _has_unit(cell)]
        if votes:
            return max(votes, key=votes.count)
    return all(is_missing(cell) or is_unlimited(as_text(cell)) for cell in telling)


def _has_unit(cell: object) -> bool:
    return as_seconds(cell) not in (None, math.inf)


def parse_durations(
    cells: StoredCells, minutes_first: bool, problems: Problems, name: str = ""
) -> Floats:
    """Return lengths of time in seconds, with NaN where one is missing or bad.

    The column's `name` may say what ``12:30`` means, as ``duration (hh:mm)`` does.
    """
    if kind_of(cells) == "m":
        seconds: Floats = unpack(cells) / np.timedelta64(1, "s")
        return seconds
    layout = found[0].lower() if (found := _CLOCK_LAYOUT.search(name)) else ""
    if layout and "ss" not in layout:
        return parse_distinct(cells, lambda cell: _seconds(_with_seconds(cell), False), problems)
    minutes_first = minutes_first or (bool(layout) and "h" not in layout)
    return parse_distinct(cells, lambda cell: _seconds(cell, minutes_first), problems)


def _with_seconds(cell: object) -> object:
    return f"{cell.strip()}:00" if isinstance(cell, str) and cell.count(":") == 1 else cell


def _seconds(cell: object, minutes_first: bool) -> float:
    if isinstance(cell, str) and (clock := _PLAIN_CLOCK.fullmatch(cell)):
        days, hours, minutes, seconds = map(int, clock.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60.0 + seconds
    if isinstance(cell, dt.date) and cell.year in (1900, 1904):
        cell = _since_day_zero(cell)
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    text = as_text(cell)
    return math.nan if text.lower() in MISSING else seconds_in(text, minutes_first=minutes_first)


def _since_day_zero(cell: dt.date) -> dt.timedelta:
    """Return the length of a workbook's cell of over 24 hours, which is read as a date."""
    moment = dt.datetime(*cell.timetuple()[:6], getattr(cell, "microsecond", 0))
    if cell.year == 1904:
        return moment - dt.datetime(1904, 1, 1)
    return moment - dt.datetime(1899, 12, 31 if cell.month < 3 else 30)  # Excel has a 1900-02-29
