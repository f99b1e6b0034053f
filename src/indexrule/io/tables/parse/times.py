"""Timestamps in any usual layout, mixed layouts and UTC offsets included, at array speed.

With every digit turned to 0, a million timestamps have a handful of *shapes*, such as
``0000-00-00t00:00:00+00:00``. Each shape is matched once, which says where its fields lie, and
a compiled loop then reads those fields from every row. The calendar is consulted once for each day.
"""

import re
import string
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from indexrule.io.tables.cells import CellError, Cells, as_cells, as_text
from indexrule.io.tables.grids import labels_of
from indexrule.io.tables.parse.byte_columns import PackedCells, StoredCells, kind_of, pack, unpack
from indexrule.io.tables.parse.durations import is_duration
from indexrule.io.tables.parse.numbers import first_present, is_missing, is_number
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
_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?$")
_DAY_SECONDS = 86400
_SPANS = (
    "year",
    "month",
    "day",
    "hour",
    "minute",
    "second",
    "fraction",
    "zone_hour",
    "zone_minute",
)
# A date is the number yyyymmdd with these digits in front, which say how it was written.
_FLAGS = {
    "kind": 10**11,
    "open": 10**10,  # day and month could be either way round; they are stored as if dmy
    "dotted": 10**9,
    "short": 10**8,  # the year has two digits
}
_FIELDS = np.dtype(
    [("kind", "i1"), ("open", "?"), ("dotted", "?"), ("short", "?")]
    + [(name, "i8") for name in _SPANS[:3]]
)
_MISSING, _LOCAL, _ZONED, _NO_DATE = range(4)
_NO_PLAN = [0] * (2 * len(_SPANS) + 3)
_KINDS = {_LOCAL: "no UTC offset", _ZONED: "a UTC offset", _NO_DATE: "no date"}
_NOT_A_TIME = "is not a date and time; write it as 2024-01-31 14:05:00, or 2024-01-31 14:05+01:00"


def holds_dates(cells: StoredCells) -> bool:
    """Say whether a column holds dates or times of day, not numbers or lengths of time."""
    if kind_of(cells) in "mM":
        return kind_of(cells) == "M"
    first = first_present(cells)
    if is_number(first):  # only 20240131 and 20240131140500 are dates, if all their column is
        texts = (as_text(cell) for cell in cells if not is_missing(cell))
        return all(map(_COMPACT.fullmatch, texts))
    return first is not None and not is_duration(first)


def is_date(cell: object) -> bool:
    """Say whether the cell has the look of a date, with or without a time."""
    layout = None if is_number(cell) else _layout(as_text(cell).encode().translate(_SHAPE))
    return layout is not None and "year" in layout.groupdict()


def is_clock(cell: object) -> bool:
    """Say whether the cell is a time of day with no date."""
    layout = _layout(as_text(cell).encode().translate(_SHAPE))
    return layout is not None and "year" not in layout.groupdict()


def on_days(days: StoredCells, clocks: StoredCells) -> Cells:
    """Return a column of dates and one of times of day as one column of timestamps."""
    codes, texts = labels_of(days)
    dates = as_cells(_MIDNIGHT.sub("", text) + " " for text in texts)[codes]
    codes, texts = labels_of(clocks)
    missing = np.array([is_missing(text) for text in texts], dtype=bool)[codes]
    return np.where(missing, "", dates + as_cells(texts)[codes])


def are_serial_days(values: Floats) -> bool:
    """Say whether all are days from 2000 to 2049 as a spreadsheet counts them, with fractions."""
    known = values[~np.isnan(values)]
    return bool(len(known) and known.min() >= 36526 and known.max() < 54789 and (known % 1).any())


def unix_unit(values: Floats) -> float | None:
    """Return how many of their unit make a second, if all are Unix times from 2001 to 2096."""
    known = values[~np.isnan(values)]
    for unit in (1, 1e3, 1e6, 1e9) if len(known) else ():
        if known.min() >= 1e9 * unit and known.max() < 4e9 * unit:
            return unit
    return None


def parse_times(columns: Sequence[StoredCells], date_order: str | None) -> Floats:
    """Return the seconds since the earliest timestamp, column after column; NaN if one is missing.

    Counting from there keeps microseconds that a double loses when it counts from 1970.
    """
    if all(kind_of(cells) == "M" for cells in columns):
        moments = np.concatenate([unpack(cells) for cells in columns])
        years = moments.astype("M8[Y]").astype(np.int64) + 1970
        moments[(years <= 1) | (years == 9999)] = np.datetime64("NaT", "s")  # as `read_clocks` does
        known = moments[~np.isnat(moments)]
        since: Floats = (moments - (known.min() if len(known) else moments)) / np.timedelta64(
            1, "s"
        )
        return since
    size = len(columns[0])
    dates, seconds = np.empty((2, len(columns), size), np.int64)
    fractions = np.empty((len(columns), size))
    for at, cells in enumerate(columns):
        if (flaw := _read_column(cells, dates[at], seconds[at], fractions[at])) is not None:
            raise CellError(at * size + flaw, _NOT_A_TIME)
    dates, seconds, times = dates.ravel(), seconds.ravel(), fractions.ravel()
    if (missing := dates == _MISSING).all():
        return np.full(len(times), np.nan)
    seconds += _midnights(dates, date_order)
    seconds -= seconds.min(where=~missing, initial=seconds.max())
    times += seconds
    times[missing] = np.nan
    times -= np.fmin.reduce(times)
    return times


def _layout(shape: bytes) -> re.Match[str] | None:
    text = shape.decode("ascii", errors="replace")
    matches = (re.fullmatch(rf"\s*{layout}\s*", text) for layout in _LAYOUTS if len(text) < 100)
    return next(filter(None, matches), None)


def _read_column(cells: StoredCells, dates: Ints, seconds: Ints, fractions: Floats) -> int | None:
    """Fill in the three parts of each time, or return the first row that is not one."""
    from indexrule.io.tables.parse.scanning import read_clocks

    packed = cells if isinstance(cells, PackedCells) else _packed(cells, tidy=False)
    shapes, plans, flaw = _plan_shapes(packed)
    if flaw is not None:  # perhaps only for an odd space, or a spreadsheet's guard
        packed = _packed(cells, tidy=True)
        shapes, plans, flaw = _plan_shapes(packed)
    row = read_clocks(packed.data, packed.begin[:flaw], shapes, plans, dates, seconds, fractions)
    return flaw if row < 0 else row


def _packed(cells: StoredCells, *, tidy: bool) -> PackedCells:
    if not tidy and kind_of(cells) == "O":
        with suppress(TypeError, UnicodeError):
            if len(packed := pack(cells.tolist())) == len(cells):
                return packed
    return pack([" ".join(as_text(cell).replace("\0", "?").split()) for cell in cells])


def _plan_shapes(cells: PackedCells) -> tuple[Ints, Ints, int | None]:
    """Return each row's shape, each shape's plan, and the first row whose shape is no time's."""
    shapes, firsts = cells.distinct(_SHAPE)
    plans, flaw = [], None
    for row in firsts.tolist():
        layout = _layout(cells.written(row).translate(_SHAPE))
        if not (layout or is_missing(cells[row])):
            flaw = row
            break  # shapes come in order of appearance, so no earlier row has a later one
        plans.append(_plan(layout) if layout else _NO_PLAN)
    return shapes, np.array([*plans, _NO_PLAN]), flaw


def _plan(layout: re.Match[str]) -> list[int]:
    """Return what `indexrule.io.tables.parse.scanning.read_clocks` needs to know of a shape."""
    found = {name: text for name, text in layout.groupdict().items() if text is not None}
    names = ("year", "other", "first", *_SPANS[3:]) if "first" in found else _SPANS
    spans = [at for name in names for at in (layout.span(name) if name in found else (0, 0))]
    zoned = "utc" in found or "sign" in found
    flags = {
        "kind": _NO_DATE if "year" not in found else _ZONED if zoned else _LOCAL,
        "open": "first" in found,
        "dotted": found.get("mark") == ".",
        "short": found.get("year") == "00",
    }
    date = sum(_FLAGS[name] * value for name, value in flags.items())
    if "name" in found:
        date += 100 * (_MONTHS.split("|").index(found["name"]) + 1)
    elif "year" not in found:
        date += 19700101
    half = {"a": 0, "p": 12}.get(found.get("half", ""), -1)
    return [*spans, date, half, -1 if found.get("sign") == "-" else 1]


def _midnights(dates: Ints, date_order: str | None) -> Ints:
    """Return the seconds from 1970 to each date."""
    runs = np.flatnonzero(np.concatenate([[True], dates[1:] != dates[:-1]]))
    lengths, dates = np.diff(runs, append=len(dates)), dates[runs]
    distinct = np.unique(dates)
    codes = np.searchsorted(distinct, dates)
    firsts = np.full(len(distinct), runs[-1])
    np.minimum.at(firsts, codes, runs)
    shown = np.argsort(firsts)  # as they appear, so that a message names the first that is wrong
    shown = shown[distinct[shown] != _MISSING]

    fields, date = np.empty(len(shown), _FIELDS), distinct[shown]
    for name, place in (*_FLAGS.items(), ("year", 10**4), ("month", 100), ("day", 1)):
        fields[name], date = np.divmod(date, place)
    days = np.zeros(len(distinct), np.int64)
    try:
        _check_alike(fields["kind"], np.bincount(codes, lengths)[shown])
        days[shown] = _days(fields, date_order)
    except CellError as error:
        raise CellError(int(firsts[shown[error.position]]), error.problem) from None
    return np.repeat((days * _DAY_SECONDS)[codes], lengths)


def _check_alike(kinds: Cells, rows: Cells) -> None:
    """Refuse times that are on different clocks, by naming the first of the rarest kind."""
    if (kinds != kinds[0]).any():
        counts = np.bincount(kinds, rows)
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
    year, month, day = (fields[name].copy() for name in ("year", "month", "day"))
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
