"""Choosing the column for each role: the user's choice, then the XES standard's, then a guess."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from indexrule.io.columns import Column
from indexrule.io.logs.activities import choose_activity
from indexrule.io.logs.columns import (
    CASE,
    COLUMNS,
    DURATION,
    END,
    INSTANCE,
    LIFECYCLE,
    ONLY_TIME,
    RESOURCE,
    START,
    TICKET,
)
from indexrule.io.logs.samples import changes_within, sample_of
from indexrule.io.logs.shapes.words import BEGINS, lifecycle_meaning
from indexrule.io.logs.sources.ocel import not_flat
from indexrule.io.tables.cells import name_key
from indexrule.io.tables.pairs import actual_times, named_alike
from indexrule.io.tables.parse.durations import named_like, split_unit
from indexrule.io.tables.table import Table
from indexrule.models.notes import Caveat

_STANDARD = {
    "case": "case:concept:name",
    "resource": "org:resource",
    "instance": "concept:instance",
}
_WORK = ("service", "work", "worked", "handling", "processing", "actual")  # before a unit
_YES_OR_NO = ("complete", "completed", "started", "ended", "finished", "stop", "changed")


@dataclass(frozen=True)
class Roles:
    """The column for each role, or None. `named` lists the roles that the user chose."""

    case: str
    activity: str
    start: str | None
    end: str | None
    duration: str | None
    lifecycle: str | None
    resource: str | None
    instance: str | None
    named: frozenset[str]

    @property
    def used(self) -> dict[str, str]:
        """The columns by role."""
        found = {column.keyword: getattr(self, column.keyword) for column in COLUMNS}
        return {role: name for role, name in found.items() if name}

    @property
    def times(self) -> list[str]:
        """The one or two columns of times."""
        return list(dict.fromkeys(filter(None, (self.start, self.end))))

    @property
    def time_is_unclear(self) -> bool:
        """Whether the only time has a name such as ``timestamp``, and so could be a start."""
        ends = {name_key(name) for name in END.usual} - set(map(name_key, ONLY_TIME[1:]))
        return name_key(self.end or "") not in ends and not self.start and "end" not in self.named


def choose_roles(table: Table, named: Mapping[str, str | None]) -> tuple[Roles, list[str]]:
    """Return the columns to read, and notes on any that look useful but are not read."""
    given = {
        column.keyword: table.require((), named[column.keyword], f"{column.keyword}=")
        for column in COLUMNS
        if named.get(column.keyword) is not None
    }
    free = [name for name in table.columns if name and name not in given.values()]

    def find(column: Column, *others: str) -> str | None:
        usual = (_STANDARD.get(column.keyword, column.usual[0]), *column.usual, *others)
        return given.get(column.keyword) or next(iter(_found(table, usual, free)), None)

    case = find(CASE, *TICKET) or _no_cases(table)
    activity = given.get("activity") or choose_activity(table, case, free)
    lifecycle = given.get("lifecycle") or _lifecycle(table, free)
    duration, notes = (given["duration"], []) if "duration" in given else _duration(table, free)
    start, end, passed_over = _times(table, given, free, lifecycle, duration)
    if start and given.keys().isdisjoint(("start", "end")):
        start, end = _times_of_steps(table, case, lifecycle, start, end)
    if not (start or end):
        end = _only_time(table, case)
    roles = Roles(
        case, activity, start, end, duration, lifecycle, find(RESOURCE), find(INSTANCE),
        frozenset(given),
    )  # fmt: skip
    if passed_over:
        names = " and ".join(map(repr, passed_over))
        notes.append(f"The times come from the standard's field {end!r}, and not from {names}.")
    return roles, notes


def _found(table: Table, usual: Iterable[str], free: list[str]) -> list[str]:
    """Return the free columns that have usual names, the likeliest first."""
    return [column for name in usual if (column := table.find([name])) and column in free]


def _no_cases(table: Table) -> str:
    if table.find(["ocel:activity", "ocel:eid"]):
        types = (name.split(":", 2)[2] for name in table.columns if name.startswith("ocel:type:"))
        raise not_flat(table.name, types)
    return table.require(CASE.usual, None, "case=")


def _lifecycle(table: Table, free: list[str]) -> str | None:
    """Return the lifecycle column. Of a transition and a state, prefer the one with starts."""
    found = [name for name in _found(table, LIFECYCLE.usual, free) if sample_of(table, name)]
    if len(found) > 1:
        return max(found, key=lambda column: _has_starts(table, column))
    return found[0] if found else None


def _has_starts(table: Table, lifecycle: str | None) -> bool:
    words = table.labels(lifecycle, blank=True)[1] if lifecycle else []
    return any(lifecycle_meaning(word) in BEGINS for word in words)


def _first_with_times(table: Table, usual: Iterable[str], free: list[str]) -> str | None:
    """Return the first usual column whose cells could be times: not words, and not yes or no."""
    for column in _found(table, usual, free):
        texts = sample_of(table, column)
        is_flag = name_key(column) in _YES_OR_NO and set(texts) <= {"0", "1"}
        if not is_flag and re.search(r"\d", "".join(texts)):
            return column
    return None


def _duration(table: Table, free: list[str]) -> tuple[str | None, list[str]]:
    """Return the column of durations, and a warning if another could be that as well."""
    with_unit = [name for name in free if split_unit(name)[1]]
    names = [*DURATION.usual, *named_like(free, ("", *DURATION.usual))]  # "minutes" alone will do
    names += named_like(with_unit, _WORK)
    first = _first_with_times(table, names, free)
    other = _first_with_times(table, names, [name for name in free if name != first])
    doubt = f"Both {first!r} and {other!r} could be the time worked; choose one with duration=."
    return first, [Caveat(doubt)] if other and not table.find(END.usual[: -len(ONLY_TIME)]) else []


def _times(
    table: Table,
    given: dict[str, str],
    free: list[str],
    lifecycle: str | None,
    duration: str | None,
) -> tuple[str | None, str | None, list[str]]:
    """Return the columns of starts and of ends, and any that the standard's field outranked."""
    start = given.get("start") or _first_with_times(table, START.usual, free)
    # Beside a start, "date" is the day of that start. With a duration too, no end is needed.
    not_ends = (ONLY_TIME if duration else ("date",)) if start else ()
    ends = [name for name in END.usual if name not in not_ends]
    end = given.get("end") or _first_with_times(table, ends, free)
    if not given.keys().isdisjoint(("start", "end")):
        return start, end, []
    if standard := _first_with_times(table, ["time:timestamp"], free):
        guesses = [name for name in (start, end) if name and name != standard]
        if not guesses or (
            not _has_starts(table, lifecycle) and _agree(table, standard, start, end)
        ):
            return start, end or standard, []
        return None, standard, guesses
    if pair := actual_times(table) or (None if start and end else named_alike(table)):
        return *pair, []
    return start, end, []


def _times_of_steps(
    table: Table, case: str, lifecycle: str | None, start: str, end: str | None
) -> tuple[str | None, str | None]:
    """Return other times in place of a guessed start that is the case's, if the log has them."""
    if changes_within(table, case, start):
        return start, end
    if end and changes_within(table, case, end) and _has_starts(table, lifecycle):
        return None, end
    changing = {name for name in table.dated_columns() if changes_within(table, case, name)}
    columns = tuple(name if name in changing else "" for name in table.columns)
    return named_alike(replace(table, grid=replace(table.grid, columns=columns))) or (start, end)


def _only_time(table: Table, case: str) -> str:
    """Return the one column of dates that changes within a case, whatever its name."""
    changing = [name for name in table.dated_columns() if changes_within(table, case, name)]
    return changing[0] if len(changing) == 1 else table.require(END.usual, None, "end=")


def _agree(table: Table, standard: str, start: str | None, end: str | None) -> bool:
    """Say whether a guessed start and end describe the same work as ``time:timestamp`` does.

    They do if one of them repeats it, or if the start is a timestamp to go with it, as in pm4py.
    """
    if start is None or end in (standard, None):
        return start is not None and "time" in name_key(start)
    times = set(sample_of(table, standard))
    return any(
        2 * len(times.intersection(sample_of(table, name))) > len(times) for name in (start, end)
    )
