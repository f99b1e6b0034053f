"""Reading an event log: choose its columns, find its steps, and check what was found."""

from typing import Any, cast

import numpy as np

from indexrule.io.columns import takes_columns
from indexrule.io.logs import checks
from indexrule.io.logs.columns import CASE, CHANGED_FIELD, COLUMNS, STATUS, STEP_STATUS
from indexrule.io.logs.columns import LOG_COLUMNS as LOG_COLUMNS
from indexrule.io.logs.local_time import wall_clock
from indexrule.io.logs.open_cases import find_open_cases, open_cases_note, without_running
from indexrule.io.logs.roles import Roles, choose_roles
from indexrule.io.logs.samples import sample_of
from indexrule.io.logs.service_times import (
    ServiceTimes,
    given_times,
    measured_service,
    with_given_times,
)
from indexrule.io.logs.shapes.detection import find_steps
from indexrule.io.logs.shapes.joined_names import with_lifecycle_apart
from indexrule.io.logs.shapes.steps import Rows, Steps
from indexrule.io.logs.shapes.words import Meaning, Statuses, is_skipped, read_statuses
from indexrule.io.logs.workers import read_workers
from indexrule.io.reading import ReadOptions, TableSource, read_table
from indexrule.io.tables.cells import name_key
from indexrule.io.tables.moments import Moments
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.tables.table import Table
from indexrule.models.checks import settle
from indexrule.models.errors import ModelError
from indexrule.models.records.event_log import DistinctNames, EventLog
from indexrule.models.records.working_hours import WorkingHours, as_working_hours
from indexrule.runtime.arrays import Floats

_MOST_STATUSES = 100  # a column with more values holds something else


class LogOptions(ReadOptions, total=False):
    """The options of `read_event_log`, for functions that pass them on.

    Type checkers need the keywords of `COLUMNS` written out. A test keeps the two alike.
    """

    case: str | None
    activity: str | None
    start: str | None
    end: str | None
    duration: str | None
    lifecycle: str | None
    resource: str | None
    instance: str | None
    service_times: "ServiceTimes | None"
    working_hours: "str | WorkingHours | None"
    statuses: "Statuses | None"
    drop_open_cases: bool


def is_event_log(table: Table, *, case: str | None = None, activity: str | None = None) -> bool:
    """Say whether a table is meant as an event log: it has a column of cases, or one of dates."""
    return bool(case or activity or table.find(CASE.usual) or table.dated_columns())


@takes_columns(COLUMNS)
def read_event_log(
    source: TableSource,
    *,
    service_times: "ServiceTimes | None" = None,
    working_hours: "str | WorkingHours | None" = None,
    statuses: "Statuses | None" = None,
    drop_open_cases: bool = False,
    **options: Any,
) -> EventLog:
    """Read an event log from a table in any usual format, from XES or MXML, or from a DataFrame.

    A step is a row with a start and an end, a row with one time and a duration, rows such as
    ``start`` and ``complete``, a stay in a status such as ``In Progress``, or a row with one
    timestamp. Rows may be in any order. Each row that is not used is counted, with its reason, in
    the result's ``set_aside``, and ``notes`` says what was assumed.

    Parameters
    ----------
    source : path or DataFrame
        The log. Columns with usual names are found without help.
    {columns}
    service_times : path, DataFrame or mapping, optional
        The mean service time of each step, for a log that does not measure it. A step that is
        listed takes this time in place of a measured one.
    working_hours : str, optional
        Count service only in these hours of local time: ``"Mon-Fri 09:00-12:00, 13:00-17:00"``.
        Work that is recorded outside them counts as none, and a note says so.
    statuses : mapping or list of str, optional
        What statuses or lifecycle words mean: ``{"In Review": "work"}`` or ``["In Review=work"]``.
        The meanings are ``work``, ``waiting``, ``done``, ``aborted`` and ``ignore``.
    drop_open_cases : bool
        Leave out the cases that look unfinished when the log ends.
    encoding, decimal, date_order, sheet : optional
        For a file that can be read in several ways: ``"cp1250"``, ``","``, ``"dmy"``, ``"Log"``.
    max_file_size : int, optional
        The limit on the size after decompression, in bytes; 1 GiB by default.

    Returns
    -------
    EventLog

    Raises
    ------
    ModelError
        If a column is missing, more than one row in 20 is bad, or the times belong to the cases
        and not to their steps.

    References
    ----------
    IEEE Std 1849-2016, Standard for eXtensible Event Stream (XES).

    Examples
    --------
    >>> import pandas as pd
    >>> rows = [["C1", "check", "2024-03-04 16:55", "2024-03-05 09:05", "Ana"]]
    >>> frame = pd.DataFrame(rows, columns=["case", "activity", "start", "end", "clerk"])
    >>> log = ir.read_event_log(frame, working_hours="Mon-Fri 09:00-17:00")
    >>> log.service.tolist(), log.workers
    ([600.0], ('Ana',))
    """
    named = {column.keyword: options.pop(column.keyword, None) for column in COLUMNS}
    hours = as_working_hours(working_hours)
    meanings = read_statuses(statuses)
    table = read_table(source, expect=(*LOG_COLUMNS, *named.values()), **options)
    rows = _labelled_rows(
        table, named, meanings, as_named=bool(meanings) or service_times is not None
    )
    moments = rows.sieve.moments(*rows.roles.times)
    given = given_times(rows, service_times, moments.in_seconds, cast("ReadOptions", options))
    steps = without_running(rows, find_steps(rows, moments, given))
    lost = list(checks.lost_work(rows, steps))

    log = _log_of(rows, steps, moments, given, hours)
    is_open = find_open_cases(rows, steps, log)
    open_note = open_cases_note(rows, is_open, len(log.cases), drop_open_cases)
    if drop_open_cases and is_open.any():
        steps = rows.without(steps, is_open[steps.pick(rows.case)], "an open case")
        log = _log_of(rows, steps, moments, given, hours)
    notes = [*rows.sieve.notes, *table.notes, *rows.notes, *log.notes, *lost, *open_note]
    settle(log, notes=(*notes, *checks.doubles(log)))  # `replace` would sort the log again
    return log


def _labelled_rows(
    table: Table, named: dict[str, str | None], meanings: dict[str, Meaning], *, as_named: bool
) -> Rows:
    """Return the rows that have a case and an activity, with their workers.

    `as_named` says that the user refers to activities by name, so that no name may be split.
    """
    sieve = Sieve(table)
    sieve.shrink()  # a table with no rows is refused here
    roles, notes = choose_roles(table, named)
    table.prepare((roles.case, roles.activity, roles.resource, roles.lifecycle), roles.times)
    if not as_named:
        table, roles = with_lifecycle_apart(table, roles)
        sieve.table = table
    _only_changes_of_status(sieve, roles.activity)
    _only_steps_taken(sieve, roles, meanings)
    case, case_ids = table.labels(roles.case, blank=True)
    kind, step_names = table.labels(roles.activity, blank=True)
    for codes, names, reason in ((case, case_ids, "no case id"), (kind, step_names, "no activity")):
        if "" in names:
            sieve.set_aside(codes == names.index(""), reason)
    if not (kept := sieve.shrink()).all():
        case, kind = case[kept], kind[kept]
    unfinished = np.full(len(sieve.table), np.nan)
    rows = Rows(sieve, roles, case, case_ids, kind, step_names, meanings, unfinished, notes)
    rows.worker, rows.workers = read_workers(rows)
    return rows


def _only_changes_of_status(sieve: Sieve, activity: str) -> None:
    """Set aside the changes of assignee, priority and so on, in the history of a ticket."""
    if (column := sieve.table.find(CHANGED_FIELD)) and column != activity:
        codes, fields = sieve.table.labels(column, blank=True)
        of_status = np.array([field.lower() in ("status", "state") for field in fields])
        if of_status.any() and name_key(activity) in map(name_key, STATUS):
            sieve.set_aside(~of_status[codes], "a change of another field")


def _only_steps_taken(sieve: Sieve, roles: Roles, meanings: dict[str, Meaning]) -> None:
    """Set aside the rows that a column such as ``status`` calls skipped."""
    explained = set(map(name_key, meanings))
    for usual in STEP_STATUS:
        if (column := sieve.table.find([usual])) and column not in roles.used.values():
            if len(sample_of(sieve.table, column)) > _MOST_STATUSES:
                continue
            codes, words = sieve.table.labels(column, blank=True)
            skipped = np.array([is_skipped(x) and name_key(x) not in explained for x in words])
            if skipped.any():
                sieve.set_aside(skipped[codes], "a skipped step")


def _log_of(
    rows: Rows, steps: Steps, moments: Moments, given: Floats, hours: WorkingHours | None
) -> EventLog:
    """Return the steps as a log whose first start is 0, with notes on any doubts about them."""
    if not len(steps.first):
        rows.sieve.set_aside(rows.sieve.kept, "an open case")
        rows.sieve.shrink()  # which raises, with the reasons
    zero = float(steps.start.min())
    steps = steps.counted_from(zero)
    clock, notes = wall_clock(moments, zero, hours)
    if hours and not clock:
        raise ModelError(
            f"working_hours= needs dates and times of day, but column {rows.roles.times[0]!r} of "
            f"{rows.sieve.table.name} has no full dates; add them, or leave out working_hours="
        )
    measured = measured_service(steps, clock, hours, moments.in_seconds)
    notes += checks.times_of_cases(rows, steps)
    if measured is not None and np.isnan(given)[steps.pick(rows.kind)].any():
        notes += checks.one_long_step(rows, steps, measured, moments.in_seconds)
        if clock and steps.recorded is None:
            notes += (
                checks.outside_hours(rows, steps, hours, measured)
                if hours
                else checks.nights(rows, steps, clock)
            )
    if not steps.timed.any():
        notes += checks.other_times(rows)
    worker = rows.worker
    if worker is not None:  # the one who started the step, if the log says
        worker = np.where(worker[steps.first] < 0, worker[steps.last], worker[steps.first])
    return EventLog(
        case=steps.pick(rows.case),
        step=steps.pick(rows.kind),
        start=steps.start,
        end=steps.end,
        service=with_given_times(rows, steps, measured, given),
        cases=DistinctNames(rows.case_ids),
        steps=tuple(rows.step_names),
        measured=bool(np.isnan(given).all()),
        in_seconds=moments.in_seconds,
        set_aside=rows.sieve.reasons,
        notes=tuple(notes),
        worker=worker,
        workers=tuple(rows.workers),
        columns=rows.roles.used,
        working_hours=hours,
        clock=clock,
    )
