"""The ways to write a timestamp, and reading its fields from every row at array speed.

With every digit turned to 0, a million timestamps have a handful of *shapes*, such as
``0000-00-00t00:00:00+00:00``. Each shape is matched once, which says where its fields lie. Those
fields are then read from all the rows of that shape together.
"""

import re
import string
from collections.abc import Iterator
from contextlib import suppress
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from indexrule.io.tables.arrow_columns import StoredCells, TextCells, distinct_texts
from indexrule.io.tables.cells import CellError, Cells, as_text, too_many_bad
from indexrule.io.tables.parse.numbers import is_missing, is_number
from indexrule.runtime.arrays import Bools, Floats, Ints

_SHAPE = bytes.maketrans(
    f'{string.digits}{string.ascii_uppercase}"'.encode(),
    f"0000000000{string.ascii_lowercase} ".encode(),
)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH = rf"(?P<name>{_MONTHS})[a-z]{{0,6}}\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}[.,]* +)?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>0000|00)"
_SIXTIETHS = r"00|(?<=:)0"
_TIME = (
    rf"(?P<hour>00?)(?P<colon>[:.]?)(?P<minute>{_SIXTIETHS})"
    rf"(?:(?P=colon)(?P<second>{_SIXTIETHS})(?:[.,:](?P<fraction>0{{1,12}}))?)?"
    r"(?: *(?P<half>[ap])\.?m\.?)?"
)
_CLOCK = rf"(?=00?:){_TIME}"
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "msk": 3, "sast": 2, "sgt": 8, "hkt": 8, "awst": 8},
    **{"jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "brt": -3, "hst": -10},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
# IST is the time of India, Ireland and Israel, so it gives no offset.
_ZONE = (
    rf" *(?:(?P<zone>{'|'.join(_ZONE_HOURS)})|ist)?"
    r"(?: ?(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
    r"(?(sign)(?: ?(?:\[[\w/+-]+\]|[a-z]{3,5}|\([a-z ]+\)))?)"
)
_DATES = [
    r"(?P<year>0000)(?P<mark>[-/.]) ?(?P<month>00?)(?P=mark) ?(?P<day>00?)\.?",
    rf"(?P<first>00?)(?P<mark>[-/.]) ?(?P<other>00?)(?P=mark) ?{_YEAR}\.?",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    rf"{_DAY}[-/. ]*{_MONTH}[-/, ]*{_YEAR}",
    rf"{_MONTH}[-/ ]+{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_MONTH}[-/ ]{_DAY}",
    # Chinese, Japanese and Korean put a character of three bytes after each part.
    r"(?P<year>0000)\ufffd{3} ?(?P<month>00?)\ufffd{3} ?(?P<day>00?)\ufffd{3}",
]
_DATES_WITHOUT_YEAR = [
    rf"{_MONTH}[-/ ]+{_DAY},?(?: +| at |-)",
    rf"{_DAY}[-/. ]*{_MONTH},?(?: +| at )",
    r"(?P<first>00?)(?P<mark>[-/.])(?P<other>00?)(?:\.?,? +|(?<=/00)-|t)",
]
# Those without a year come first, or the hour of "Mar 02 08:10:10" would be taken for its year.
_LAYOUTS = [
    *(rf"{_WEEKDAY}{date}{_CLOCK}{_ZONE}" for date in _DATES_WITHOUT_YEAR),
    *(rf"{_WEEKDAY}{date}(?:(?:[-t_:, ]+|,? at | @ ){_TIME})?{_ZONE}" for date in _DATES),
    rf"{_DATES[2]}(?=0000){_TIME}{_ZONE}",
    rf"{_WEEKDAY}{_MONTH} +{_DAY} {_TIME}{_ZONE} (?P<year>0000)",  # as `date` prints it
    _CLOCK,
    *(rf"{_CLOCK},? +{date}" + _ZONE for date in _DATES[:2]),
]
_BLOCK = 2**14  # rows whose bytes stay in the cache while their fields are read

NOT_A_TIME = "is not a date and time; write it as 2024-01-31 14:05:00, or 2024-01-31 14:05+01:00"


class Kind(IntEnum):
    """How much of a moment a timestamp gives."""

    MISSING = 0
    LOCAL = 1
    ZONED = 2
    NO_DATE = 3
    NO_YEAR = 4


PLACES = {
    "kind": 10**11,
    "open": 10**10,  # day and month could be either way round; they are stored as if dmy
    "dotted": 10**9,
    "short": 10**8,  # the year has two digits
    "year": 10**4,
    "month": 100,
    "day": 1,
}
"""A date is stored as the number yyyymmdd, after four digits that say how it was written."""


class Fields(NamedTuple):
    """Timestamps, taken apart. A missing one has the date 0."""

    dates: Ints
    seconds: Ints
    """The whole seconds since the date's midnight, by the local clock."""
    fractions: Floats
    offsets: Ints
    """The seconds by which the local clock is ahead of UTC."""


def is_date(cell: object) -> bool:
    """Say whether the cell has the look of a date, with or without a time."""
    layout = None if is_number(cell) else _layout(as_text(cell).encode().translate(_SHAPE))
    return layout is not None and _kind(layout) != Kind.NO_DATE


def is_clock(cell: object) -> bool:
    """Say whether the cell is a time of day with no date."""
    layout = _layout(as_text(cell).encode().translate(_SHAPE))
    return layout is not None and _kind(layout) == Kind.NO_DATE


def read_fields(cells: StoredCells, into: Fields) -> Bools:
    """Fill in the fields, which start as zeros, and return which cells are not timestamps."""
    bad = _read_packed(cells, into)
    if len(again := np.flatnonzero(bad)):  # perhaps for an odd space, or a spreadsheet's guard
        tidy = np.array([" ".join(as_text(cell).split()) for cell in cells[again]], dtype=object)
        part = Fields(*(np.zeros(len(again), each.dtype) for each in into))  # type: ignore[arg-type]
        bad[again] = _read_packed(tidy, part)
        for whole, values in zip(into, part, strict=True):
            whole[again] = values
    return bad


def _read_packed(cells: StoredCells, into: Fields) -> Bools:
    data, begins, codes, shapes = _shapes(cells)
    bad, unknown = np.zeros(len(cells), np.bool_), 0
    for shape, rows in zip(shapes, _groups(codes, len(shapes)), strict=True):
        if (layout := _layout(shape)) is None:
            if not is_missing(shape.decode()):
                bad[rows] = True
                if too_many_bad(unknown := unknown + 1, len(cells)):
                    raise CellError(int(np.argmax(bad)), NOT_A_TIME)
            continue
        windows = sliding_window_view(np.frombuffer(data, np.uint8), len(shape))
        for block in np.split(rows, range(_BLOCK, len(rows), _BLOCK)):
            *fields, valid = _read_shape(np.ascontiguousarray(windows[begins[block]].T), layout)
            at = slice(block[0], block[-1] + 1) if len(shapes) == 1 else block
            bad[at] = ~valid
            for whole, values in zip(into, fields, strict=True):
                whole[at] = values
    into.dates[bad] = 0
    return bad


def _shapes(cells: StoredCells) -> tuple[bytes, Ints, Ints, list[bytes]]:
    """Return the cells' bytes, where each cell begins, the number of its shape, and the shapes."""
    if isinstance(cells, TextCells):
        data, bounds = cells.packed()
        return data, bounds, *distinct_texts(data.translate(_SHAPE), bounds)
    data = b""
    with suppress(TypeError, UnicodeError):
        data = "\0".join([*cells.tolist(), ""]).encode()
    if data.count(0) != len(cells):
        data = "".join(as_text(cell).replace("\0", "?") + "\0" for cell in cells).encode()
    begins = np.append(0, np.flatnonzero(np.frombuffer(data, np.uint8) == 0) + 1)
    codes, shapes = distinct_texts(data.translate(_SHAPE), begins)
    return data, begins, codes, [shape[:-1] for shape in shapes]


def _groups(codes: Ints, count: int) -> Iterator[Ints]:
    """Yield the rows that have each code."""
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    begin = 0
    for size in np.bincount(codes, minlength=count).tolist():
        yield order[begin : (begin := begin + size)]


@lru_cache(1024)
def _layout(shape: bytes) -> re.Match[str] | None:
    text = shape.decode("ascii", errors="replace")
    if len(text) >= 100 or "0" not in text:
        return None
    matches = (re.fullmatch(rf"\s*\[?{layout}\]?\s*", text) for layout in _LAYOUTS)
    return next(filter(None, matches), None)


def _kind(layout: re.Match[str]) -> Kind:
    found = layout.groupdict()
    if "year" not in found:
        return Kind.NO_YEAR if "day" in found or "first" in found else Kind.NO_DATE
    return Kind.ZONED if found["zone"] or found["sign"] else Kind.LOCAL


def _read_shape(text: Cells, layout: re.Match[str]) -> tuple[Ints, Ints, Floats, Ints, Bools]:
    """Return the fields of some timestamps, and which are valid. `text[k]` has their byte k."""
    found = {name: part for name, part in layout.groupdict().items() if part is not None}

    def number(*names: str) -> Ints:
        begin, end = next((layout.span(name) for name in names if name in found), (0, 0))
        value: Ints = np.zeros(text.shape[1] if end else 1, "i8" if end - begin > 9 else "i4")
        for digit in text[begin:end]:
            value *= 10
            value += digit & 15
        return value

    kind = _kind(layout)
    written = {
        "kind": int(kind),
        "open": "first" in found,
        "dotted": found.get("mark") == ".",
        "short": found.get("year") == "00",
        "month": _MONTHS.split("|").index(found["name"]) + 1 if "name" in found else 0,
    }
    start = sum(PLACES[name] * value for name, value in written.items())
    start += 19700101 * (kind == Kind.NO_DATE)
    date = (number("year") * 100 + number("month", "other")) * 100 + number("day", "first")

    hour, minute, second = number("hour"), number("minute"), number("second")
    zone_hour, zone_minute = number("zone_hour"), number("zone_minute")
    valid = (minute < 60) & (second <= 60) & (zone_hour < 24) & (zone_minute < 60)
    if "half" in found:
        valid, hour = valid & (hour <= 12), hour % 12 + 12 * (found["half"] == "p")
    seconds = (hour * 60 + minute) * 60 + second
    if "sign" not in found:
        zone_hour += _ZONE_HOURS[found.get("zone", "z")]
    return (
        start + date.astype(np.int64),
        seconds,
        number("fraction") / 10.0 ** len(found.get("fraction", "")),
        (zone_hour * 60 + zone_minute) * (-60 if found.get("sign") == "-" else 60),
        valid & (seconds <= 86400),
    )
