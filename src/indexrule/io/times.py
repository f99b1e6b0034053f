"""Timestamps in any usual layout, mixed layouts and UTC offsets included, at array speed.

With every digit turned to 0, a million timestamps have a handful of *shapes*, such as
``0000-00-00t00:00:00+00:00``. Each shape is matched once, which says where its fields lie, and
array arithmetic then reads those fields from all the rows that have it.
"""

import re
import string
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from indexrule.engine.arrays import Bools, Floats, Ints
from indexrule.io.cells import CellError, Cells, as_text, factorize
from indexrule.io.numbers import first_present, is_missing, is_number
from indexrule.io.spans import is_duration

_SHAPE = bytes.maketrans(
    (string.digits + string.ascii_uppercase).encode(), (10 * "0" + string.ascii_lowercase).encode()
)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH = rf"(?P<name>{_MONTHS})[a-z]{{0,6}}\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}[.,]* +)?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>0000|00)"
_TIME = (
    r"(?P<hour>00?)(?P<colon>[:.]?)(?P<minute>00)"
    r"(?:(?P=colon)(?P<second>00)(?:[.,:](?P<fraction>0{1,12}))?)?(?: *(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r" *(?P<utc>z|utc|gmt)?(?: ?(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
    r"(?(sign)(?: ?(?:\[[\w/+-]+\]|[a-z]{3,5}))?)"
)
_DATES = [
    r"(?P<year>0000)(?P<mark>[-/.]) ?(?P<month>00?)(?P=mark) ?(?P<day>00?)\.?",
    rf"(?P<first>00?)(?P<mark>[-/.]) ?(?P<other>00?)(?P=mark) ?{_YEAR}\.?",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    rf"{_DAY}[-/. ]*{_MONTH}[-/, ]*{_YEAR}",
    rf"{_MONTH}[-/ ]+{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_MONTH}[-/ ]{_DAY}",
]
_LAYOUTS = [
    *(rf"{_WEEKDAY}{date}(?:(?:[-t_:, ]+|,? at ){_TIME})?{_ZONE}" for date in _DATES),
    rf"{_DATES[2]}(?=0000){_TIME}{_ZONE}",
    rf"{_WEEKDAY}{_MONTH} +{_DAY} {_TIME}{_ZONE} (?P<year>0000)",  # as `date` prints it
    rf"(?=00?:){_TIME}",
]
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[012])([012]\d|3[01])([012]\d([0-5]\d){1,2})?")
_BLOCK = 2**16
_DAY_SECONDS = 86400
_FIELDS = np.dtype(
    [
        ("kind", "i1"),
        ("open", "?"),  # day and month could be either way round; they are stored as if dmy
        ("dotted", "?"),
        ("short", "?"),  # the year has two digits
        ("year", "i2"),
        ("month", "i1"),
        ("day", "i1"),
        ("second", "i4"),  # since midnight, less the offset
        ("fraction", "f8"),
    ]
)
_MISSING, _LOCAL, _ZONED, _NO_DATE = range(4)
_KINDS = {_LOCAL: "no UTC offset", _ZONED: "a UTC offset", _NO_DATE: "no date"}
_NOT_A_TIME = "is not a date and time; write it as 2024-01-31 14:05:00, or 2024-01-31 14:05+01:00"


def holds_dates(cells: Cells) -> bool:
    """Say whether a column holds dates or times of day, not numbers or lengths of time."""
    if cells.dtype.kind in "mM":
        return cells.dtype.kind == "M"
    first = first_present(cells)
    if is_number(first):  # only 20240131 and 20240131140500 are dates, if all their column is
        texts = (as_text(cell) for cell in cells if not is_missing(cell))
        return all(map(_COMPACT.fullmatch, texts))
    return first is not None and not is_duration(first)


def is_date(cell: object) -> bool:
    """Say whether the cell has the look of a date, with or without a time."""
    layout = None if is_number(cell) else _layout(as_text(cell).encode().translate(_SHAPE))
    return layout is not None and "year" in layout.groupdict()


def unix_unit(values: Floats) -> float | None:
    """Return how many of their unit make a second, if all are Unix times from 2001 to 2096."""
    known = values[~np.isnan(values)]
    for unit in (1, 1e3, 1e6, 1e9) if len(known) else ():
        if known.min() >= 1e9 * unit and known.max() < 4e9 * unit:
            return unit
    return None


def parse_times(cells: Cells, date_order: str | None) -> Floats:
    """Return the seconds since the earliest of the timestamps, with NaN where one is missing.

    Counting from there keeps microseconds that a double loses when it counts from 1970.
    """
    if cells.dtype.kind == "M":
        known = cells[~np.isnat(cells)]
        seconds: Floats = (cells - (known.min() if len(known) else cells)) / np.timedelta64(1, "s")
        return seconds
    fields = np.zeros(len(cells), _FIELDS)
    for begin in range(0, len(cells), _BLOCK):
        try:
            _read_block(cells[begin : begin + _BLOCK].tolist(), fields[begin : begin + _BLOCK])
        except CellError as error:
            raise CellError(begin + error.position, error.problem) from None
    times = np.full(len(cells), np.nan)
    present = np.flatnonzero(fields["kind"] != _MISSING)
    if len(present):
        fields = fields if len(present) == len(cells) else fields[present]
        try:
            _check_alike(fields["kind"])
            whole = _days(fields, date_order) * _DAY_SECONDS + fields["second"]
        except CellError as error:
            raise CellError(int(present[error.position]), error.problem) from None
        since = (whole - whole.min()) + fields["fraction"]
        times[present] = since - since.min()
    return times


def _layout(shape: bytes) -> re.Match[str] | None:
    text = shape.decode("ascii", errors="replace")
    matches = (re.fullmatch(rf"\s*{layout}\s*", text) for layout in _LAYOUTS if len(text) < 100)
    return next(filter(None, matches), None)


def _read_block(cells: list[str], fields: Cells) -> None:
    flaws = []
    for shape, rows, characters in _by_shape(cells):
        if layout := _layout(shape):
            bad = _read_shape(layout, characters, fields, rows)
            flaws.extend(rows[bad][:1])
        elif not is_missing(cells[rows[0]]):
            flaws.append(rows[0])
            break  # shapes come in order of appearance, so no later one has an earlier flaw
    if flaws:
        raise CellError(int(min(flaws)), _NOT_A_TIME)


def _by_shape(cells: list[str]) -> Iterator[tuple[bytes, Ints, NDArray[np.uint8]]]:
    """Yield each shape, the rows that have it, and their characters as a matrix."""
    try:
        text = "\0".join(cells)
    except TypeError:
        text = "\0"
    if not text.isascii() or text.count("\0") != len(cells) - 1 or "'" in text:
        text = "\0".join(" ".join(as_text(cell).replace("\0", "?").split()) for cell in cells)
    data = text.encode() + b"\0"
    characters, shapes = np.frombuffer(data, np.uint8), data.translate(_SHAPE)
    first = shapes[: shapes.index(0) + 1]
    if len(shapes) == len(first) * len(cells) and shapes == first * len(cells):
        yield first[:-1], np.arange(len(cells)), characters.reshape(len(cells), -1)
        return
    codes, distinct = factorize(shapes.split(b"\0")[:-1])
    ends = np.flatnonzero(characters == 0)
    for code, shape in enumerate(distinct):
        rows = np.flatnonzero(codes == code)
        windows = np.lib.stride_tricks.sliding_window_view(characters, len(shape) + 1)
        yield shape, rows, windows[ends[rows] - len(shape)]


def _read_shape(
    layout: re.Match[str], characters: NDArray[np.uint8], fields: Cells, rows: Ints
) -> Bools:
    """Fill in these rows of `fields`, and return which of them have an impossible time."""
    found = {name: text for name, text in layout.groupdict().items() if text is not None}

    def number(name: str, default: int = 0) -> Ints:
        value = np.full(len(rows), 0 if name in found else default)
        for column in range(*layout.span(name)) if name in found else ():
            value *= 10
            value += characters[:, column] - ord("0")
        return value

    part = np.zeros(len(rows), _FIELDS)
    zoned = "utc" in found or "sign" in found
    part["kind"] = _NO_DATE if "year" not in found else _ZONED if zoned else _LOCAL
    part["open"], part["dotted"] = "first" in found, found.get("mark") == "."
    part["year"], part["short"] = number("year", 1970), found.get("year") == "00"
    part["day"] = number("first" if "first" in found else "day", 1)
    month = _MONTHS.split("|").index(found.get("name", "jan")) + 1
    part["month"] = number("other" if "other" in found else "month", month)

    hour, minute, second = number("hour"), number("minute"), number("second")
    zone_hour, zone_minute = number("zone_hour"), number("zone_minute")
    bad: Bools = (minute > 59) | (second > 60) | (zone_hour > 23) | (zone_minute > 59)
    if "half" in found:
        bad |= hour > 12
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    clock = (hour * 60 + minute) * 60 + second
    offset = (zone_hour * 60 + zone_minute) * (-60 if found.get("sign") == "-" else 60)
    part["second"] = clock - offset
    part["fraction"] = number("fraction") / 10 ** len(found.get("fraction", ""))
    fields[rows if len(rows) < len(fields) else slice(None)] = part
    return bad | (clock > _DAY_SECONDS)


def _check_alike(kinds: Cells) -> None:
    """Refuse times that are on different clocks, by naming the first of the rarest kind."""
    if (kinds != kinds[0]).any():
        counts = np.bincount(kinds)
        rare = min(np.flatnonzero(counts).tolist(), key=counts.__getitem__)
        raise CellError(
            int(np.argmax(kinds == rare)),
            f"has {_KINDS[rare]}, unlike the other times, so they cannot be compared; "
            "write them all alike",
        )


def _days(fields: Cells, date_order: str | None) -> Ints:
    """Return the days since 1970, taking day and month in the one order that fits every row."""
    readings = {order: _days_if(fields, order) for order in _orders(fields, date_order)}
    fitting = {order: days for order, (days, valid) in readings.items() if valid.all()}
    if not fitting:
        order = max(readings, key=lambda each: readings[each][1].sum())
        position = int(np.argmin(readings[order][1]))
        problem = "is not a day of the calendar; mend it"
        if fields["open"][position]:
            problem = f"is not a date in the order {order}; mend it, or give date_order= another"
        raise CellError(position, problem)
    (order, days), *rivals = fitting.items()
    for rival, other in rivals:
        # Only the gaps between times matter, so a log of a single day is never in doubt.
        if np.ptp(days - other) and not (order == "dmy" and rival == "mdy" and _dotted(fields)):
            position = int(np.argmax(days != other))
            one, another = (np.datetime64(int(each[position]), "D") for each in (days, other))
            raise CellError(
                position,
                f"could be {one} or {another}; pass date_order={order!r} for the first, "
                f"or date_order={rival!r} for the second",
            )
    return days


def _dotted(fields: Cells) -> bool:
    """Say whether the doubtful dates are all like 01.02.2024, which nowhere has the month first."""
    return bool(fields["dotted"][fields["open"]].all())


def _orders(fields: Cells, date_order: str | None) -> list[str]:
    doubtful = fields["open"]
    if date_order or not doubtful.any():
        return [date_order or "dmy"]
    # 24-01-31 could have its year first, if that number changes less than the last.
    if fields["short"][doubtful].all():
        first, last = (len(np.unique(fields[name][doubtful])) for name in ("day", "year"))
        if first < last:
            return ["dmy", "mdy", "ymd"]
    return ["dmy", "mdy"]


def _days_if(fields: Cells, order: str) -> tuple[Ints, Bools]:
    year, month, day = (fields[name].astype(np.int64) for name in ("year", "month", "day"))
    doubtful = fields["open"]
    if order == "mdy":
        day, month = np.where(doubtful, month, day), np.where(doubtful, day, month)
    elif order == "ymd":
        day, year = np.where(doubtful, year, day), np.where(doubtful, day, year)
    if fields["short"].any():
        year += fields["short"] * np.where(year < 69, 2000, 1900)  # the POSIX rule
    months = (year - 1970) * 12 + month - 1
    lowest = months.min()
    firsts = np.arange(lowest, months.max() + 2).astype("M8[M]").astype("M8[D]").astype(np.int64)
    days = firsts[months - lowest] + day - 1
    return days, (month >= 1) & (month <= 12) & (day >= 1) & (days < firsts[months - lowest + 1])
