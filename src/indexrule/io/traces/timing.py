"""Each row's size, arrival and wait, from whichever of its times and lengths the table has."""

from contextlib import suppress
from dataclasses import dataclass, field
from operator import methodcaller

import numpy as np

from indexrule.io.tables.cells import name_key
from indexrule.io.tables.named_columns import BadCells
from indexrule.io.tables.skipped_rows import Sieve, tolerated
from indexrule.io.tables.table import Table
from indexrule.io.traces.columns import VAGUE_TIMES
from indexrule.io.traces.dialect import EVIDENCE_ROWS, Dialect
from indexrule.io.traces.roles import Roles
from indexrule.models.errors import ModelError
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Floats, Ints

_MOMENTS = ("arrival", "start", "end")
_DAY = 86400.0
_YEAR = 366 * _DAY
_FEWEST_JOBS = 10  # among which one can stand out
_CLOSE = 0.05  # as a share of a run time
_FAR = 10  # times as long, or as short


@dataclass
class Timing:
    """The times of every row, with NaN where one is missing.

    `moments` holds the columns of arrivals, starts and ends that could be read, by role. Those that
    the sizes or the arrivals rest on share one clock.
    """

    sizes: Floats
    size_column: str
    sizes_in_seconds: bool
    moments: dict[str, Floats]
    clock_in_seconds: bool
    arrivals: Floats | None = None
    arrival_column: str | None = None
    waits: Floats | None = None
    columns: dict[str, str] = field(default_factory=dict)


def read_timing(sieve: Sieve, roles: Roles) -> Timing:
    """Return the times. Rows whose size or arrival cannot be right are set aside."""
    found = roles.found
    needed = {"arrival", *roles.given} if "size" in found else set(_MOMENTS)
    if "arrival" not in found and roles.candidates("stay"):
        needed.add("end")
    wanted = [role for role in _MOMENTS if role in needed and role in found]
    moments, in_seconds = _clean_dates(sieve.table, found) or _moments(sieve, roles, wanted)
    used = {role: found[role] for role in wanted}
    if column := found.get("size"):
        sizes, timed = lengths(sieve, column, roles.dialect)
        problem = "is a negative size; correct it, or leave it blank to set the job aside"
        sieve.reject(sizes < 0, column, problem, "a negative size")
        timing = Timing(sizes, column, timed, moments, in_seconds, columns={"size": column, **used})
    else:
        name, sizes = f"{found['end']} - {found['start']}", _run_times(sieve, roles, moments)
        sizes = sizes.round(6) if in_seconds else sizes
        timing = Timing(sizes, name, in_seconds, moments, in_seconds, columns=used)
    timing.arrivals, timing.arrival_column = moments.get("arrival"), found.get("arrival")
    timing.waits = _recorded_waits(sieve.table, roles, timing)
    _add_guessed_moments(sieve, roles, timing)
    if "size" in found:
        _blank_early_ends(sieve, roles, moments)
    if "size" in found and not timing.sizes_in_seconds:
        timing.sizes_in_seconds = _are_seconds(roles, timing)
    if "size" in found and "size" not in roles.given:
        sieve.notes += _doubts_about_sizes(roles, timing)
    if timing.arrivals is not None:
        sieve.notes += _whole_days(timing)
        _check_arrivals(sieve, roles, timing)
    if timing.arrivals is None:
        _derive_arrivals(sieve, roles, timing)
    elif "arrival" not in roles.given and len(moments) == 1:
        sieve.notes += _doubts_about_stamps(roles, timing)
    return timing


def lengths(reader: Sieve | Table, column: str, dialect: Dialect) -> tuple[Floats, bool]:
    """Return a column of lengths of time, and whether they are known to be seconds."""
    values, timed = reader.durations(column, blank=np.nan, minutes_first=dialect.minutes_first)
    if not timed and (unit := dialect.unit(column)):
        return values * unit, True
    return values, timed


def _clean_dates(table: Table, found: dict[str, str]) -> tuple[dict[str, Floats], bool] | None:
    """Read all the moments in one pass, which works if they are dates and every cell is good."""
    columns = {role: found[role] for role in _MOMENTS if role in found}
    if len(columns) > 1 and set(table.dated_columns()).issuperset(columns.values()):
        with suppress(ModelError):
            values, bad = table.lenient(lambda each: each.times(*columns.values()))
            return None if bad else (dict(zip(columns, values[0], strict=True)), True)
    return None


def _moments(sieve: Sieve, roles: Roles, wanted: list[str]) -> tuple[dict[str, Floats], bool]:
    columns = [roles.found[role] for role in wanted]
    if not columns:
        return {}, False
    if all(map(roles.dialect.unit, columns)):
        values, in_seconds = [lengths(sieve, each, roles.dialect)[0] for each in columns], True
    else:
        values, in_seconds = sieve.times(*columns)
    return dict(zip(wanted, values, strict=True)), in_seconds


def _run_times(sieve: Sieve, roles: Roles, moments: dict[str, Floats]) -> Floats:
    _blank_early_ends(sieve, roles, moments)
    sizes = moments["end"] - moments["start"]
    problem = "is before the job's start; correct it, or leave it blank to set the job aside"
    sieve.reject(sizes < 0, roles.found["end"], problem, "an end before the start")
    for column in roles.candidates("paused")[:1]:
        sizes = np.maximum(sizes - np.nan_to_num(lengths(sieve, column, roles.dialect)[0]), 0)
    return sizes


def _blank_early_ends(sieve: Sieve, roles: Roles, moments: dict[str, Floats]) -> None:
    """Blank the ends that precede their jobs because they stand for none, as 0 may."""
    earlier = moments.get("start", moments.get("arrival"))
    if earlier is not None and "end" in moments:
        rows = np.flatnonzero(moments["end"] < earlier)
        if len(rows):
            wrong = sieve.excuse(BadCells(rows, roles.found["end"], "")).rows
            moments["end"][np.setdiff1d(rows, wrong)] = np.nan


def _add_guessed_moments(sieve: Sieve, roles: Roles, timing: Timing) -> None:
    """Read the starts and ends that nothing rests on. They cost no row and raise no error."""
    extra = [role for role in _MOMENTS[1:] if role in roles.found and role not in timing.moments]
    for wanted in ([extra] if len(extra) > 1 else []) + [[role] for role in extra]:
        if timing.moments.keys() & wanted:
            continue
        together = [*timing.moments, *wanted]
        columns = [roles.found[role] for role in together]
        with suppress(ModelError):
            (values, in_seconds), bad = sieve.lenient(methodcaller("times", *columns))
            # An implausible date, such as an end of 0, stands for none, however many there are.
            unreadable = sum(len(cells.rows) for cells in bad if not cells.implausible)
            if not tolerated(unreadable, len(sieve.table)):
                continue
            shift = _shift(values[0], timing.moments.get(together[0]))
            for role, each in list(zip(together, values, strict=True))[-len(wanted) :]:
                timing.moments[role] = each + shift
            timing.clock_in_seconds = in_seconds


def _shift(values: Floats, same: Floats | None) -> float:
    """Return what moves one reading of a column on to the clock of another."""
    if same is None or not len(known := np.flatnonzero(~np.isnan(values + same))):
        return 0.0
    return float(same[known[0]] - values[known[0]])


def _recorded_waits(table: Table, roles: Roles, timing: Timing) -> Floats | None:
    for column in roles.candidates("wait"):
        try:
            waits, timed = lengths(table, column, roles.dialect)
        except ModelError:
            if "wait" in roles.given:
                raise
            continue
        # Beside sizes in milliseconds, a wait with no unit could be in either unit.
        if (timed or not timing.sizes_in_seconds or "wait" in roles.given) and (waits >= 0).any():
            timing.columns["wait"] = column
            return np.where(waits >= 0, waits, np.nan)
    return None


def _check_arrivals(sieve: Sieve, roles: Roles, timing: Timing) -> None:
    """Compare the arrivals with the starts, or else the ends. The starts give the waits."""
    role = next((role for role in ("start", "end") if role in timing.moments), None)
    if role is None:
        return
    arrival, later = roles.found["arrival"], roles.found[role]
    gaps = timing.moments[role] - timing.moments["arrival"]
    wrong = gaps < 0 if role == "start" else gaps <= 0
    if 2 * np.count_nonzero(wrong) > np.count_nonzero(~np.isnan(gaps)):
        if "arrival" not in roles.given and name_key(arrival) in VAGUE_TIMES:
            note = f"Column {arrival!r} is too late beside {later!r} to be the arrival."
            sieve.notes.append(Caveat(note))
            timing.arrivals = timing.arrival_column = None
            del timing.columns["arrival"]
        elif role == "start":
            note = f"Most jobs start ({later!r}) before they arrive ({arrival!r}); check both."
            sieve.notes.append(Caveat(note))
    elif role == "start" and timing.waits is None and arrival != later:
        longest = _YEAR if timing.clock_in_seconds else np.inf
        timing.waits = np.where((gaps >= 0) & (gaps < longest), gaps.round(6), np.nan)
        timing.columns["start"] = later


def _derive_arrivals(sieve: Sieve, roles: Roles, timing: Timing) -> None:
    """Count back from a start by the recorded wait, or from an end by the job's duration."""
    found, moments = roles.found, timing.moments
    if "start" in moments:
        # A web server's start is when it received the request.
        if timing.waits is None and roles.dialect.name != "access log":
            sieve.notes += map(Caveat, roles.arrival_hint())
            return
        role, arrivals, name = "start", moments["start"], found["start"]
    elif "end" in moments and (stay := _stays(sieve, roles, timing)):
        role, arrivals, name = "end", moments["end"] - stay[0], f"{found['end']} - {stay[1]}"
    else:
        sieve.notes += map(Caveat, roles.arrival_hint())
        return
    if timing.waits is not None:
        arrivals, name = (
            arrivals - np.nan_to_num(timing.waits),
            f"{name} - {timing.columns['wait']}",
        )
    elif role == "end":
        sieve.notes.append(
            f"Each arrival is {name}: {found['end']!r} was taken as the time when a job ended, "
            "and no job was taken to wait before it started."
        )
    timing.arrivals, timing.arrival_column = arrivals.round(9), name
    timing.columns[role] = found[role]


def _stays(sieve: Sieve, roles: Roles, timing: Timing) -> tuple[Floats, str] | None:
    """Return how long before its end each job began, and the column that says so."""
    for column in roles.candidates("stay")[:1]:
        same = column == timing.size_column
        return timing.sizes if same else lengths(sieve, column, roles.dialect)[0], column
    size, end = timing.size_column, roles.found["end"]
    if timing.sizes_in_seconds == timing.clock_in_seconds:
        if not timing.clock_in_seconds and "end" not in roles.given and "complet" in end.lower():
            return None  # a completion time in plain numbers often counts from the job's arrival
        if timing.sizes_in_seconds or roles.size_is_time or name_key(size) == "size":
            return timing.sizes, size
    elif roles.size_is_time or "end" in roles.given:
        unitless = end if timing.sizes_in_seconds else size
        note = (
            f"To find the arrivals, {unitless!r} was taken to be in seconds; if it is not, end "
            "its name with the unit, such as (ms)."
        )
        sieve.notes.append(Caveat(note))
        return timing.sizes, size
    note = f"Column {end!r} is when jobs ended, and {size!r} is no length of time to count back."
    sieve.notes.append(Caveat(note))
    return None


def one_long_job(table: Table, timing: Timing, rows: Ints) -> list[str]:
    """Return a note if one of these jobs has most of the work, and dwarfs every other."""
    if len(rows) < _FEWEST_JOBS:
        return []
    sizes = timing.sizes[rows]
    longest = int(sizes.argmax())
    size, sizes[longest] = sizes[longest], 0
    if size / _FAR**2 <= sizes.max() or (sizes / size).sum() > 1:
        return []
    note = (
        f"{table.where(int(rows[longest]))}: this job has most of the work, and is over "
        f"{_FAR**2} times the size of any other. If its time or unit is wrong, correct the row."
    )
    return [Caveat(note)]


def _whole_days(timing: Timing) -> list[str]:
    """Return a note if jobs share their arrivals because these are dates with no time of day."""
    arrivals = timing.moments["arrival"][:EVIDENCE_ROWS]
    arrivals = arrivals[~np.isnan(arrivals)]
    days = np.unique(arrivals)
    if not timing.clock_in_seconds or len(days) == len(arrivals) or (np.diff(days) % _DAY).any():
        return []
    if len(days) == 1 and np.nanmax(timing.moments["arrival"]) > days[0]:
        return []  # the first jobs are one batch
    note = (
        f"Column {timing.arrival_column!r} has one time a day, so the jobs of a day were taken to "
        "arrive together. If another column has the times of day, pass that as arrival=."
    )
    return [Caveat(note)]


def _are_seconds(roles: Roles, timing: Timing) -> bool:
    """Say whether sizes with no unit are the seconds from each dated start to its end."""
    dated = timing.clock_in_seconds and {"start", "end"} <= timing.moments.keys()
    if not (dated and (roles.size_is_time or name_key(timing.size_column) == "size")):
        return False
    every = slice(None, None, len(timing.sizes) // EVIDENCE_ROWS + 1)
    runs = timing.moments["end"][every] - timing.moments["start"][every]
    errors = abs(timing.sizes[every] / np.where(runs > 0, runs, np.nan) - 1)
    return bool(np.count_nonzero(errors < _CLOSE) > np.count_nonzero(errors >= _CLOSE))


def _doubts_about_sizes(roles: Roles, timing: Timing) -> list[str]:
    """Return a note if the sizes that were guessed do not agree with the starts and the ends."""
    size, found = timing.size_column, roles.found
    could_be_time = roles.size_is_time or name_key(size) == "size"
    if not (could_be_time and {"start", "end"} <= timing.moments.keys()):
        return []
    every = slice(None, None, len(timing.sizes) // EVIDENCE_ROWS + 1)
    sizes, ends = timing.sizes[every], timing.moments["end"][every]
    runs = ends - timing.moments["start"][every]
    stays = ends - timing.moments.get("arrival", timing.moments["start"])[every]
    known = (sizes > 0) & (runs > 0) & (stays > 0)
    if not known.any():
        return []
    sizes, runs, stays = sizes[known], runs[known], stays[known]
    start, end = found["start"], found["end"]
    if _FAR * abs(sizes - stays).sum() < abs(sizes - runs).sum():
        doubt = f"equals {end!r} less {found['arrival']!r}, and so includes the wait"
    elif not 1 / _FAR < np.median(sizes / runs) < _FAR or (
        name_key(size) == "size" and timing.clock_in_seconds and not timing.sizes_in_seconds
    ):
        doubt = f"is far from {end!r} less {start!r}: it may have another unit, or be no run time"
    else:
        return []
    fix = f"To use the time from start to end, pass start={start!r} and end={end!r}."
    return [Caveat(f"The sizes are from {size!r}, which {doubt}. {fix}")]


def _doubts_about_stamps(roles: Roles, timing: Timing) -> list[str]:
    """Return a note if the column that was taken as arrivals could be when a line was logged."""
    column = roles.found["arrival"]
    defined = len(roles.dialect.usual.get("arrival", ())) == 1
    if defined or name_key(column) not in VAGUE_TIMES or not roles.size_is_time:
        return []
    note = (
        f"Column {column!r} was taken as the arrival. If it is when a job ended, pass it as end=."
    )
    return [Caveat(note) if roles.dialect.name == "access log" else note]
