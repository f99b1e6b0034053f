"""Choosing the column for each role: the user's choice, then the XES standard's, then a guess."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from indexrule.io.columns import Column
from indexrule.io.logs.columns import (
    ACTIVITY,
    CASE,
    COLUMNS,
    DURATION,
    END,
    INSTANCE,
    LIFECYCLE,
    ONLY_TIME,
    RESOURCE,
    START,
    STATUS,
    TICKET,
)
from indexrule.io.logs.shapes.words import BEGINS, lifecycle_meaning
from indexrule.io.logs.sources.ocel import not_flat
from indexrule.io.tables.cells import MISSING, name_key
from indexrule.io.tables.grids import labels_of
from indexrule.io.tables.pairs import actual_times, named_alike
from indexrule.io.tables.parse.durations import named_like
from indexrule.io.tables.parse.numbers import is_number
from indexrule.io.tables.table import Table

_STANDARD = {
    "case": "case:concept:name",
    "activity": "concept:name",
    "resource": "org:resource",
    "instance": "concept:instance",
}
_SAMPLE = 500  # rows from which the content of a column is judged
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
    activity = find(ACTIVITY, *STATUS, "operation") or table.require(
        ACTIVITY.usual, None, "activity="
    )
    if "activity" not in given:
        activity = _by_name(table, activity, free)
    lifecycle = given.get("lifecycle") or _lifecycle(table, free)
    with_unit = named_like(free, ("", *DURATION.usual))  # "minutes" alone will do
    duration = given.get("duration") or _first_with_times(
        table, [*DURATION.usual, *with_unit], free
    )
    start, end, passed_over = _times(table, given, free, lifecycle, duration)
    if not (start or end):
        end = _only_time(table, case)
    roles = Roles(
        case, activity, start, end, duration, lifecycle, find(RESOURCE), find(INSTANCE),
        frozenset(given),
    )  # fmt: skip
    if passed_over:
        names = " and ".join(map(repr, passed_over))
        return roles, [f"The times come from the standard's field {end!r}, and not from {names}."]
    return roles, []


def _found(table: Table, usual: Iterable[str], free: list[str]) -> list[str]:
    """Return the free columns that have usual names, the likeliest first."""
    return [column for name in usual if (column := table.find([name])) and column in free]


def _by_name(table: Table, activity: str, free: list[str]) -> str:
    """Return a column such as ``step name``, if the one that was found has numbers or ids."""
    names = _found(table, (name for name in ACTIVITY.usual if name.endswith(" name")), free)
    if not names or activity == _STANDARD["activity"]:
        return activity
    numbered = name_key(activity).endswith("id") or all(map(is_number, sample_of(table, activity)))
    return names[0] if numbered else activity


def _no_cases(table: Table) -> str:
    if table.find(["ocel:activity", "ocel:eid"]):
        types = (name.split(":", 2)[2] for name in table.columns if name.startswith("ocel:type:"))
        raise not_flat(table.name, types)
    return table.require(CASE.usual, None, "case=")


def sample_of(table: Table, column: str) -> list[str]:
    """Return the distinct texts among the column's first cells that are not missing."""
    for size in (_SAMPLE, len(table)):
        texts = labels_of(table.stored(column)[:size])[1]
        if present := [text for text in texts if text.lower() not in MISSING]:
            return present
    return []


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


def _only_time(table: Table, case: str) -> str:
    """Return the one column of dates that changes within a case, whatever its name."""
    cases = labels_of(table.stored(case)[:_SAMPLE])[0].tolist()
    changing = [
        name
        for name in table.dated_columns()
        if len(set(zip(cases, labels_of(table.stored(name)[:_SAMPLE])[0].tolist(), strict=True)))
        > len(set(cases))
    ]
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
