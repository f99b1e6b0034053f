"""Event logs: from rows of any usual shape to the steps that each case went through."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from indexrule.io.columns import takes_columns
from indexrule.io.logs.columns import (
    ACTIVITY,
    CASE,
    COLUMNS,
    END,
    INSTANCE,
    LIFECYCLE,
    PERHAPS_LIFECYCLE,
    RESOURCE,
    START,
)
from indexrule.io.logs.columns import LOG_COLUMNS as LOG_COLUMNS
from indexrule.io.logs.lifecycle import pair_events
from indexrule.io.logs.service_times import ServiceTimes, read_service_times
from indexrule.io.reading import ReadOptions, TableSource, read_table
from indexrule.io.tables.cells import name_key, near_twins
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.tables.table import Table
from indexrule.models.checks import frozen
from indexrule.models.errors import ModelError, some
from indexrule.models.records.event_log import EventLog
from indexrule.runtime.arrays import Bools, Floats, Ints

_CASE, _ACTIVITY, _START, _END = CASE.usual, ACTIVITY.usual, START.usual, END.usual
_LIFECYCLE, _INSTANCE, _RESOURCE = LIFECYCLE.usual, INSTANCE.usual, RESOURCE.usual
_PERHAPS_LIFECYCLE = PERHAPS_LIFECYCLE
_STARTS = {"start", "started", "begin"}
_COMPLETES = {"complete", "completed", "end", "ended", "finish", "finished", ""}
_FIRST = {"start", "artificialstart", "startevent", "\u25b6"}
_LAST = {"end", "artificialend", "endevent", "\u25a0"}


@dataclass(frozen=True, eq=False)
class _Steps:
    """Steps as the rows that start and end them; a step with one row has it as both."""

    first: Ints
    last: Ints
    start: Floats
    end: Floats
    timed: Bools  # whether the log gives the step a start apart from its end

    def rows(self, which: Bools, size: int) -> Bools:
        rows = np.zeros(size, dtype=bool)
        rows[self.first[which]] = rows[self.last[which]] = True
        return rows

    def take(self, which: Bools | Ints) -> "_Steps":
        return _Steps(*(values[which] for values in vars(self).values()))


def is_event_log(table: Table, *, case: str | None = None, activity: str | None = None) -> bool:
    """Say whether a table is meant as an event log: it has a column of cases, or one of dates."""
    return bool(case or activity or table.find(_CASE) or table.dated_columns())


@takes_columns(COLUMNS)
def read_event_log(
    source: TableSource,
    *,
    service_times: "ServiceTimes | None" = None,
    **options: Any,
) -> EventLog:
    """Read an event log from CSV, TSV, xlsx, JSON Lines or XES, compressed or not, or a DataFrame.

    A step is a row with a start and an end, a ``start`` row and a ``complete`` row, or a row with
    one timestamp. Rows may be in any order. Each row that is not used is counted, with its reason,
    in the result's ``set_aside``.

    Parameters
    ----------
    source : path or DataFrame
    {columns}
    service_times : path, DataFrame or mapping, optional
        The mean service time of each step, for a log that does not measure it. A step that is
        listed takes this time in place of a measured one.
    encoding, decimal, date_order, sheet : optional
        Settle a file that is in doubt: ``"cp1250"``, ``","``, ``"dmy"``, ``"Log"``.
    max_file_size : int, optional
        The limit on the size after decompression, in bytes; 1 GiB by default.

    Raises
    ------
    ModelError
        If a column is missing, a time cannot be read, or a step ends before it starts.
    """
    named = {column.keyword: options.pop(column.keyword, None) for column in COLUMNS}
    case, activity, start, end, lifecycle = map(
        named.get, ("case", "activity", "start", "end", "lifecycle")
    )
    table = read_table(source, expect=(*LOG_COLUMNS, *named.values()), **options)
    if table.grid.format == "xes":  # the standard outranks an attribute that has a usual name
        case = case or table.find(["case:concept:name"])
        activity = activity or table.find(["concept:name"])
    case = table.require(_CASE, case, "case=")
    activity = table.require(_ACTIVITY, activity, "activity=")
    start = table.find(_START, start, "start=")
    end = table.find(_END, end, "end=") or start or table.require(_END, None, "end=")
    lifecycle = table.find(_LIFECYCLE, lifecycle, "lifecycle=")

    resource = table.find(_RESOURCE, named["resource"], "resource=")
    used = {
        "case": case,
        "activity": activity,
        "start": start,
        "end": end,
        "lifecycle": lifecycle,
        "resource": resource,
    }

    sieve = Sieve(table)
    cases, case_names = _named_rows(sieve, case, "no case id")
    kinds, step_names = _named_rows(sieve, activity, "no activity")
    kept = sieve.shrink()
    cases, kinds = cases[kept], kinds[kept]
    steps, in_seconds = _find_steps(sieve, cases * len(step_names) + kinds, start, end, lifecycle)

    notes = list(sieve.table.notes)
    given = _given_times(service_times, in_seconds, ReadOptions(**options), notes)  # type: ignore[typeddict-item]
    listed = np.array([given.get(name, np.nan) for name in step_names])
    steps = _without_artificial(sieve, steps, cases, kinds, step_names, listed)
    if measured := bool(steps.timed.any()):
        steps = _without_untimed(sieve, steps, kinds, step_names, listed, notes)
    elif end in (dated := table.dated_columns()) and (unused := [c for c in dated if c != end]):
        notes.append(
            f"Only {end!r} was read as a time; if {unused[0]!r} is another time of each step, "
            "name both columns with start= and end=."
        )
    if measured and "lifecycle 'suspend'" in sieve.reasons:
        notes.append("The time that a step spent suspended was counted as part of its service.")
    worker, workers = None, [""]
    if resource:
        codes, workers = sieve.table.labels(resource, blank=True)
        worker = np.where(codes == (workers.index("") if "" in workers else -1), -1, codes)
    sieve.shrink()

    steps = steps.take(np.argsort(steps.first, kind="stable"))
    log = EventLog(
        case=cases[steps.last],
        step=kinds[steps.last],
        start=steps.start - steps.start.min(),
        end=steps.end - steps.start.min(),
        service=None,
        cases=tuple(case_names),
        steps=tuple(step_names),
        in_seconds=in_seconds,
        worker=None if worker is None else worker[steps.last],
        workers=tuple(workers),
        columns={role: name for role, name in used.items() if name},
    )
    log = _with_service(log, given, measured, table.name, notes)
    notes += near_twins(log.steps, "steps") + _repeats(log)
    return replace(log, set_aside=dict(sieve.reasons), notes=tuple(notes))


def _given_times(
    source: "ServiceTimes | None", in_seconds: bool, options: ReadOptions, notes: list[str]
) -> dict[str, float]:
    if source is None:
        return {}
    options = options.copy()
    options["sheet"] = None  # that is the log's
    given, has_unit, assumed = read_service_times(source, **options)
    notes += assumed
    if in_seconds != has_unit:
        bare = "The service times that were given" if in_seconds else "The times in the log"
        notes.append(f"{bare} have no unit; they were taken as seconds.")
    return given


def _named_rows(sieve: Sieve, column: str, reason: str) -> tuple[Ints, list[str]]:
    codes, names = sieve.table.labels(column, blank=True)
    if "" in names:
        sieve.set_aside(codes == names.index(""), reason)
    return codes, names


def _find_steps(
    sieve: Sieve, group: Ints, start: str | None, end: str, lifecycle: str | None
) -> tuple[_Steps, bool]:
    """Tell the shape of the log from its times and its lifecycle, and return its steps."""
    table = sieve.table
    times, in_seconds = table.times(*dict.fromkeys([start or end, end]))
    began, ended = times[0], times[-1]
    if (ended < began).any():
        raise table.error(
            int(np.argmax(ended < began)),
            end,
            f"is before its start in column {start!r}; mend or remove the row, "
            "or add UTC offsets if the clocks went back",
        )
    if (ended > began).any():
        if lifecycle is not None and _stage_names(table, lifecycle) & (_COMPLETES - {""}):
            _stages(sieve, lifecycle, starts=set())
        sieve.set_aside(np.isnan(ended), "no end time")
        rows = np.flatnonzero(sieve.kept)
        timed = ~np.isnan(began[rows])
        return _Steps(rows, rows, np.fmin(began, ended)[rows], ended[rows], timed), in_seconds

    time = np.fmin(began, ended)
    sieve.set_aside(np.isnan(time), "no time")
    lifecycle = lifecycle or _unnamed_lifecycle(table)
    is_start = np.zeros(len(table), dtype=bool)
    if lifecycle is not None:
        is_start = _stages(sieve, lifecycle, starts=_STARTS)
    first, last = _pairs(sieve, group, time, is_start)
    lone = sieve.kept.copy()
    lone[first] = lone[last] = False
    sieve.set_aside(lone & is_start, "a start with no completion")
    rows = np.flatnonzero(lone & ~is_start)
    first, last = np.concatenate([first, rows]), np.concatenate([last, rows])
    return _Steps(first, last, time[first], time[last], first != last), in_seconds


def _stage_names(table: Table, column: str) -> set[str]:
    return {name_key(name) for name in table.labels(column, blank=True)[1]}


def _unnamed_lifecycle(table: Table) -> str | None:
    """Return a column such as ``status``, if it holds both starts and completions."""
    for usual in _PERHAPS_LIFECYCLE:
        if column := table.find([usual]):
            stages = _stage_names(table, column) - {""}
            if stages & _STARTS and stages & _COMPLETES and column != table.find(_ACTIVITY):
                return column
    return None


def _stages(sieve: Sieve, column: str, starts: set[str]) -> Bools:
    """Return which rows are starts, and set aside those that are neither that nor completions."""
    codes, names = sieve.table.labels(column, blank=True)
    written, names = names, [name_key(name) for name in names]
    if (starts | _COMPLETES).isdisjoint(names):
        raise sieve.table.error(
            0, column, "is not a lifecycle stage; write start or complete, or rename the column"
        )
    others = [name for name in dict.fromkeys(names) if name not in starts | _COMPLETES]
    for name in others[:12]:  # the standard model has eleven more
        reason = f"lifecycle {written[names.index(name)].casefold()!r}"
        sieve.set_aside(np.array([each == name for each in names])[codes], reason)
    sieve.set_aside(np.isin(names, others)[codes], "another lifecycle stage")
    paired = not _COMPLETES.isdisjoint(names)  # a log of starts alone has one timestamp a step
    return np.array([paired and name in starts for name in names])[codes]


def _pairs(sieve: Sieve, group: Ints, time: Floats, is_start: Bools) -> tuple[Ints, Ints]:
    """Pair the rows in order of time or, where that is in doubt, by instance or by resource."""
    rows = np.flatnonzero(sieve.kept & is_start.any())
    first, last = (rows[at] for at in pair_events(group[rows], time[rows], is_start[rows]))
    doubtful = sieve.kept & is_start.any()
    doubtful[first] = doubtful[last] = False
    paired = group[first]
    overlap = (paired[1:] == paired[:-1]) & (time[first[1:]] < time[last[:-1]])
    doubtful[first[1:][overlap]] = True
    groups = np.unique(group[doubtful])
    for column in filter(None, map(sieve.table.find, (_INSTANCE, _RESOURCE))):
        rows = np.flatnonzero(sieve.kept & np.isin(group, groups))
        codes, names = sieve.table.take(rows).labels(column, blank=True)
        finer = pair_events(group[rows] * len(names) + codes, time[rows], is_start[rows])
        starts, ends = (rows[at] for at in finer)
        # A step that one person starts and another completes must not lose its pair.
        fits = _counts(group[starts], groups) == _counts(group[first], groups)
        old, new = ~np.isin(group[first], groups[fits]), np.isin(group[starts], groups[fits])
        first, last = np.append(first[old], starts[new]), np.append(last[old], ends[new])
        groups = groups[~fits]
    return first, last


def _counts(values: Ints, wanted: Ints) -> Ints:
    """Return how often each of the sorted `wanted` is among the values."""
    found = np.searchsorted(wanted, values[np.isin(values, wanted)])
    return np.bincount(found, minlength=len(wanted))


def _without_artificial(
    sieve: Sieve, steps: _Steps, cases: Ints, kinds: Ints, names: list[str], listed: Floats
) -> _Steps:
    """Drop the ``Start`` and ``End`` that tools put round each case, and that take no time."""
    for kind, key in enumerate(map(name_key, names)):
        if key in _FIRST | _LAST and np.isnan(listed[kind]):
            which = kinds[steps.last] == kind
            case, time = cases[steps.last], steps.start if key in _FIRST else -steps.start
            edge = np.full(len(cases) and cases.max() + 1, np.inf)
            np.minimum.at(edge, case, time)
            instant = (steps.start == steps.end)[which].all()
            if instant and (steps.timed.any() or (time == edge[case])[which].all()):
                sieve.set_aside(steps.rows(which, len(cases)), "an artificial Start or End")
                steps = steps.take(~which)
    return steps


def _without_untimed(
    sieve: Sieve, steps: _Steps, kinds: Ints, names: list[str], listed: Floats, notes: list[str]
) -> _Steps:
    """Drop the steps with no start in a log where others have one, unless their time is given."""
    kind = kinds[steps.last]
    untimed = ~steps.timed & np.isnan(listed[kind])
    if not untimed.any():
        return steps
    sieve.set_aside(steps.rows(untimed, len(kinds)), "a completion with no start")
    if len(lost := np.setdiff1d(kind[untimed], kind[~untimed])):
        notes.append(
            f"These steps never have a start, and were left out: {some(names[k] for k in lost)}. "
            "To keep them, give their times with service_times=."
        )
    return steps.take(~untimed)


def _with_service(
    log: EventLog, given: dict[str, float], timed: bool, name: str, notes: list[str]
) -> EventLog:
    if not (timed or given):
        return replace(log, measured=False)
    unlisted = [step for step in log.steps if step not in given]
    if given and unlisted and (not timed or len(unlisted) == len(log.steps)):
        guesses = "".join(f". {note[:-1]}" for note in notes if "encoding=" in note)
        raise ModelError(
            f"the service times have no row for these steps of {name}: {some(unlisted)}; add them"
            + guesses
        )
    service = log.end - log.start
    if log.in_seconds:  # so that equal lengths are equal, whatever the subtraction rounded
        service = service.round(6)
    listed = np.array([given.get(step, np.nan) for step in log.steps])[log.step]
    service = np.where(np.isnan(listed), service, listed)
    return replace(log, service=frozen(service), measured=not given)


def _repeats(log: EventLog) -> list[str]:
    same = [values[1:] == values[:-1] for values in (log.case, log.step, log.start, log.end)]
    count = np.count_nonzero(np.logical_and.reduce(same))
    if not count:
        return []
    return [f"Steps with the case, activity and times of the one before ({count:,}) were kept."]
