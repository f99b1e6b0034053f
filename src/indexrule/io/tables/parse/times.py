"""Columns of timestamps, as text or already typed, read together onto one clock."""

import datetime as dt
import re
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from indexrule.io.tables.arrow_columns import StoredCells, TextCells, kind_of
from indexrule.io.tables.cells import CellError, Cells, Problems, as_cells, as_text
from indexrule.io.tables.grids import labels_of
from indexrule.io.tables.parse.calendar import count_days
from indexrule.io.tables.parse.durations import is_duration
from indexrule.io.tables.parse.layouts import (
    NOT_A_TIME,
    PLACES,
    Fields,
    Kind,
    is_clock,
    is_date,
    read_fields,
)
from indexrule.io.tables.parse.numbers import first_few, is_missing, is_number
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.cores import map_on_cores

DAY = 86400

_BLOCK = 2**16  # rows that stay in the cache
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[012])([012]\d|3[01])([012]\d([0-5]\d){1,2})?")
_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?$")
_YEAR_2, _YEAR_9999 = (np.datetime64(year, "s").astype(np.int64) for year in ("0002", "9999"))


class Timestamps(NamedTuple):
    """Moments since 1970 in UTC. Each array has a row for each column that was read.

    The fraction is kept apart, because one double cannot hold both it and the seconds since 1970.
    """

    seconds: Floats
    """Whole seconds, or NaN where the moment is missing."""
    fractions: Floats
    offsets: Ints
    kind: Kind
    dated: bool
    placeholders: Ints


def holds_dates(cells: StoredCells) -> bool:
    """Say whether a column holds dates or times of day, not numbers or lengths of time."""
    if kind_of(cells) in "mM":
        return kind_of(cells) == "M"
    few = first_few(cells)
    if few and not any(re.search(r"\d", as_text(cell)) for cell in few):  # such as "running"
        spread = cells[:: len(cells) // 100 + 1]
        few = [cell for cell in spread if re.search(r"\d", as_text(cell))][:9] or few
    dates = sum(is_date(cell) or is_clock(cell) for cell in few)
    numbers = [cell for cell in few if is_number(cell) or (is_duration(cell) > is_clock(cell))]
    if len(numbers) > dates or (numbers and len(numbers) == dates and numbers[0] is few[0]):
        if not all(_COMPACT.fullmatch(as_text(cell)) for cell in numbers):
            return False
        # 20240131 and 20240131140500 are dates only if all the numbers in their column are.
        texts = (text for text in labels_of(cells)[1] if not _COMPACT.fullmatch(text))
        return not any(map(is_number, texts))
    return bool(few)


def holds_clocks(cells: StoredCells) -> bool:
    """Say whether a column holds times of day with no date."""
    few = first_few(cells) if kind_of(cells) == "O" else []
    return sum(map(is_clock, few)) > sum(map(is_date, few))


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
    """Return how many of their unit make a second, if these are Unix times from 2001 to 2096.

    0 and -1 are how programs write that there is no time. Apart from those, one value in twenty
    may lie outside the range, if it is far from the others.
    """
    known = values[(values != 0) & (values != -1) & ~np.isnan(values)]
    for unit in (1, 1e3, 1e6, 1e9) if len(known) else ():
        inside = (known >= 1e9 * unit) & (known < 4e9 * unit)
        if len(known) == np.count_nonzero(~np.isnan(values)) and inside.all():
            return unit
        outside = len(known) - np.count_nonzero(inside)
        few = len(known) >= 5 and outside <= max(len(known) // 20, 1)
        if few and np.ptp(known[inside]) < 3e8 * unit:  # within ten years
            return unit
    return None


def parse_times(
    columns: Sequence[StoredCells],
    zones: Sequence[dt.tzinfo | None],
    date_order: str | None,
    problems: Problems,
) -> Timestamps:
    """Read the columns together, so that one can show the order of day and month in another.

    `zones` has the time zone of each column whose cells are NumPy's datetimes in UTC.
    """
    shape = (len(columns), len(columns[0]))
    typed = [cells.iso_times() if isinstance(cells, TextCells) else cells for cells in columns]
    if not any(zones) and (stamps := _from_ordinary_datetimes(typed, shape)):
        return stamps
    types = (np.int64, np.int64, np.float64, np.int32)
    fields = Fields(*(np.zeros(shape, each) for each in types))
    for at, (cells, zone) in enumerate(zip(columns, zones, strict=True)):
        part = Fields(*(each[at] for each in fields))
        if (moments := typed[at]) is not None and moments.dtype.kind == "M":
            _split_datetimes(moments, zone, part)
            continue
        try:
            problems.add(np.flatnonzero(read_fields(cells, part)) + at * shape[1], NOT_A_TIME)
        except CellError as error:
            raise CellError(error.position + at * shape[1], error.problem) from None
    seconds, kind, dated, placeholders = count_days(fields.dates, date_order, problems)
    seconds *= DAY
    seconds += fields.seconds
    seconds -= fields.offsets
    return Timestamps(seconds, fields.fractions, fields.offsets, kind, dated, placeholders)


def _from_ordinary_datetimes(columns: list[Any], shape: tuple[int, int]) -> Timestamps | None:
    """Return None unless all are datetimes, with none missing and no placeholder."""
    if not shape[1] or any(each is None or each.dtype.kind != "M" for each in columns):
        return None
    seconds, fractions = np.empty(shape), np.empty(shape)

    def split(place: tuple[int, int]) -> bool:
        at = place[0], slice(place[1], place[1] + _BLOCK)
        ticks, rate = _as_ticks(moments := columns[at[0]][at[1]])
        seconds[at] = whole = ticks // rate
        np.divide(ticks - whole * rate, rate, out=fractions[at])
        return whole.min() >= _YEAR_2 and whole.max() < _YEAR_9999 and not np.isnat(moments).any()

    if not all(map_on_cores(split, product(range(shape[0]), range(0, shape[1], _BLOCK)), shape[1])):
        return None
    offsets: Any = np.zeros(shape, np.int32)
    return Timestamps(seconds, fractions, offsets, Kind.LOCAL, True, np.arange(0))


def _as_ticks(moments: Cells) -> tuple[Ints, int]:
    """Return datetimes as whole numbers, and how many of those make a second."""
    if np.datetime_data(moments.dtype)[0] not in _TICKS:
        moments = moments.astype("M8[s]")
    return moments.view(np.int64), _TICKS[np.datetime_data(moments.dtype)[0]]


def _split_datetimes(moments: Cells, zone: dt.tzinfo | None, into: Fields) -> None:
    ticks, rate = _as_ticks(moments)
    np.floor_divide(ticks, rate, out=into.seconds)
    np.divide(ticks - into.seconds * rate, rate, out=into.fractions)
    kind = (Kind.LOCAL if zone is None else Kind.ZONED) * PLACES["kind"]
    into.dates[:] = kind + 1970_01_01
    placeholder, missing = (
        (into.seconds < _YEAR_2) | (into.seconds >= _YEAR_9999),
        np.isnat(moments),
    )
    into.dates[placeholder] = kind + 9999_01_01
    into.dates[missing] = 0
    into.seconds[placeholder | missing] = 0
    if zone is not None:
        into.offsets[:] = _offsets(into.seconds, zone)
        into.seconds[:] += into.offsets


def _offsets(seconds: Ints, zone: dt.tzinfo) -> Ints:
    """Return the zone's offset at each moment. Clocks change only on a quarter of an hour."""
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(seconds), int(fixed.total_seconds()))
    quarters, codes = np.unique(seconds // 900, return_inverse=True)
    epoch = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
    local = ((epoch + dt.timedelta(seconds=900 * at)).astimezone(zone) for at in quarters.tolist())
    offsets = [(each.utcoffset() or dt.timedelta()).total_seconds() for each in local]
    return np.array(offsets, np.int64)[codes]
