"""Moments in time: what the columns of times in a table are read into."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from indexrule.io.tables.arrow_columns import StoredCells
from indexrule.io.tables.cells import Problems, name_key
from indexrule.io.tables.named_columns import Column, NamedColumns
from indexrule.io.tables.parse.cycles import count_cycles, cycles_beside
from indexrule.io.tables.parse.durations import is_duration
from indexrule.io.tables.parse.implausible import implausible_dates
from indexrule.io.tables.parse.layouts import Kind, is_clock
from indexrule.io.tables.parse.times import (
    DAY,
    Timestamps,
    are_serial_days,
    holds_clocks,
    holds_dates,
    on_days,
    parse_times,
    unix_unit,
)
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Floats, Ints

_ReadNumbers: TypeAlias = Callable[[Column], tuple[Floats, bool]]

_SERIAL_1970 = 25569  # a spreadsheet's number for 1970-01-01


@dataclass(frozen=True, eq=False)
class Moments:
    """Some columns of times, on one clock.

    Attributes
    ----------
    values
        For each column, the time since the earliest moment of all. A missing one is NaN.
    in_seconds
        Whether the values are known to count seconds.
    origin
        The earliest moment in seconds since 1970 in UTC, or None if the times are plain numbers.
        Times with no UTC offset are taken as UTC, and those with no date start on 1970-01-01.
    offsets
        For each column, the seconds by which each row's local clock is ahead of UTC.
    zoned
        Whether the file gave its UTC offsets.
    dated
        Whether the dates are known in full, and so the weekdays too.
    """

    values: list[Floats]
    in_seconds: bool
    origin: float | None
    offsets: list[Ints]
    zoned: bool = False
    dated: bool = False

    def local(self, column: int) -> Floats | None:
        """Return a column as seconds since 1970 by the local clock, or None for plain numbers.

        ``local % 86400`` is the time of day, and ``(local // 86400 + 3) % 7`` is the weekday, with
        Monday as 0.
        """
        if self.origin is None:
            return None
        return self.values[column] + self.origin + self.offsets[column]


def read_moments(
    table: NamedColumns, columns: tuple[Column, ...], as_numbers: _ReadNumbers
) -> Moments:
    """Return what `Table.moments` does. `as_numbers` reads a column that holds no dates."""
    days = [_column_of_days(table, column) for column in columns]
    parts = [
        table.stored(column) if day is None else on_days(table.stored(day), table.stored(column))
        for column, day in zip(columns, days, strict=True)
    ]
    if not any(map(holds_dates, parts)):
        return _from_numbers(table, columns, as_numbers)
    zones = [table.grid.zones.get(table.title(column)) for column in columns]
    with table.checking(*columns) as problems:
        stamps = parse_times(parts, zones, table.date_order, problems)
        if _are_lengths(parts, stamps, problems):
            problems.clear()
            return _from_numbers(table, columns, as_numbers)
    with_dates = tuple(day or column for day, column in zip(days, columns, strict=True))
    _note_placeholders(table, with_dates, stamps.placeholders)
    _complete_dates(table, columns, days, stamps)
    if stamps.kind in (Kind.LOCAL, Kind.ZONED):
        _check_dates(table, with_dates, stamps.seconds)

    values, whole = stamps.seconds, _earliest(stamps.seconds)
    values -= whole
    values += stamps.fractions
    values -= (fraction := _earliest(values))
    zoned = stamps.kind == Kind.ZONED
    return Moments(list(values), True, whole + fraction, list(stamps.offsets), zoned, stamps.dated)


def _earliest(values: Floats) -> float:
    return float(np.nan_to_num(np.fmin.reduce(values, axis=None, initial=np.nan)))


def _column_of_days(table: NamedColumns, column: Column) -> str | None:
    """Return the column that has the dates for a column of times of day."""
    if not holds_clocks(table.stored(column)):
        return None
    dated = {name_key(name): name for name in table.dated_columns()}
    usual = (name_key(table.title(column)).replace("time", "date"), "date", "day")
    return next((dated[key] for key in usual if key in dated), None)


def _are_lengths(parts: list[StoredCells], stamps: Timestamps, problems: Problems) -> bool:
    """Say whether what looked like times of day goes on past 24:00:00, so is time since a start."""
    if not problems or stamps.kind not in (Kind.NO_DATE, Kind.MISSING):
        return False
    places = (divmod(int(at), len(parts[0])) for each in problems.values() for at in each[:100])
    cells = [parts[which][row] for which, row in places]
    return all(is_duration(cell) or not is_clock(cell) for cell in cells) and any(
        map(is_duration, cells)
    )


def _complete_dates(
    table: NamedColumns, columns: tuple[Column, ...], days: list[str | None], stamps: Timestamps
) -> None:
    """Move times that have no date of their own past midnight, and say what was assumed."""
    seconds, names = stamps.seconds, some(map(table.title, columns))
    if stamps.kind == Kind.NO_DATE:
        cycles = count_cycles(seconds, DAY)
        seconds += DAY * cycles
        read = "read across midnight, in the order of the rows"
        table.note(
            Caveat(
                f"The times in {names} have no dates, so they were "
                f"{read if (cycles > 0).any() else 'all taken to be on one day'}. "
                "Add the dates, or the gaps between rows may be wrong by whole days."
            )
        )
    elif stamps.kind == Kind.NO_YEAR:
        table.note(
            f"The times in {names} have no year. The order of the rows was used to find New Year, "
            "and February was given 28 days unless the 29th appears."
        )
    for at, day in enumerate(days):
        if day is not None and (first := days.index(day)) < at:
            later = cycles_beside(seconds[first], seconds[at], DAY)
            if np.nan_to_num(later, copy=False).any():
                seconds[at] += DAY * later
                table.note(
                    f"Where {names} lie either side of midnight, {day!r} was taken as the date of "
                    f"{table.title(columns[first])!r}."
                )


def _note_placeholders(table: NamedColumns, columns: tuple[Column, ...], positions: Ints) -> None:
    (problems := Problems()).add(positions, "is how a database writes that there is no date")
    for rows, column, problem, _ in table.located(problems, columns):
        first = table.error(int(rows[0]), column, problem)
        table.note(f"{first}. Such dates ({len(rows):,}) were read as blank.")


def _check_dates(table: NamedColumns, columns: tuple[Column, ...], seconds: Floats) -> None:
    """Report the implausible dates among seconds since 1970, and blank any that are set aside."""
    for problems, sure in zip(implausible_dates(seconds), (True, False), strict=True):
        if table.report_implausible(table.located(problems, columns), sure=sure):
            for positions in problems.values():
                seconds.flat[positions] = np.nan


def _from_numbers(
    table: NamedColumns, columns: tuple[Column, ...], as_numbers: _ReadNumbers
) -> Moments:
    read = [as_numbers(column) for column in columns]
    values = np.array([each for each, _ in read])
    with table.checking(*columns) as problems:
        huge = np.abs(values) > 1e100
        problems.add(np.flatnonzero(huge), "is too large to be a time; correct it")
        values[huge] = np.nan
    units = {known for each, known in read if not np.isnan(each).all()}
    if len(units) > 1:
        raise ModelError(
            f"in {table.name}, only one of the columns {some(columns)} has a unit; "
            "give a unit to both or to neither"
        )
    in_seconds, dated = True in units, True
    if not in_seconds and are_serial_days(values):
        table.note(
            f"The times in {table.name} were read as a spreadsheet's day numbers (45292.5 is "
            "noon on 1 January 2024); if they are not, end their columns' names with a unit, "
            "such as (s)."
        )
        values = ((values - _SERIAL_1970) * DAY).round(3)
    elif (unit := unix_unit(values)) and (unit == 1 or not in_seconds):
        values /= unit
        _check_dates(table, columns, values)
    else:
        dated = False
    values -= (origin := _earliest(values))
    offsets = [np.zeros(len(table), np.int64) for _ in columns]
    return Moments(
        list(values), in_seconds or dated, origin if dated else None, offsets, False, dated
    )
