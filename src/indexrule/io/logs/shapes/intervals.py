"""Logs with one row a step: a start and an end, or one of them and a duration."""

from dataclasses import replace

import numpy as np

from indexrule.io.logs.shapes.lifecycle import keep_completions
from indexrule.io.logs.shapes.steps import Rows, Steps, same_in_each_case
from indexrule.models.notes import Caveat
from indexrule.models.records.sorting import order_by
from indexrule.runtime.arrays import Floats


def from_start_and_end(rows: Rows, start: Floats, end: Floats, worked: Floats | None) -> Steps:
    """Return a step for each row. `worked` is the column of durations, if there is one."""
    keep_completions(rows)
    rows.set_aside_unfinished(np.isnan(end), start, "no end time")
    if worked is not None:
        rows.sieve.set_aside(np.isnan(worked), "no duration")
    kept = np.flatnonzero(rows.sieve.kept)
    if len(kept) < len(start):
        start, end = start[kept], end[kept]
    steps = Steps(kept, kept, np.fmin(start, end), end, ~np.isnan(start))
    return steps if worked is None else replace(steps, recorded=worked[kept])


def read_durations(rows: Rows, column: str, in_seconds: bool) -> Floats | None:
    """Return each row's duration, or None if a column that was only guessed belongs to cases."""
    sieve = rows.sieve
    lengths, has_unit = sieve.durations(column, blank=np.nan)
    known = sieve.kept & ~np.isnan(lengths)
    if "duration" not in rows.roles.named and (
        not known.any()
        or (
            np.ptp(lengths[known]) > 0
            and same_in_each_case(rows.case[known], rows.kind[known], lengths[known])
        )
    ):
        rows.notes.append(
            Caveat(
                f"Column {column!r} does not differ between the steps of a case, so it is not "
                "their service time and was not used."
            )
        )
        return None
    problem = "is not a possible duration; correct or remove the row"
    sieve.reject((lengths < 0) | (lengths > 1e100), column, problem, "an impossible duration")
    if in_seconds != has_unit:
        bare = column if in_seconds else rows.roles.times[0]
        rows.notes.append(
            Caveat(
                f"Column {bare!r} has no unit, and was read as seconds. If that is wrong, put "
                f"the unit in its name, such as {bare + ' (min)'!r}."
            )
        )
    return lengths


def from_duration(rows: Rows, time: Floats, lengths: Floats) -> Steps:
    """Return a step for each row that has one time and a duration."""
    keep_completions(rows)
    rows.sieve.set_aside(np.isnan(time), "no time")
    rows.set_aside_unfinished(np.isnan(lengths), time, "no duration")
    kept = np.flatnonzero(rows.sieve.kept)
    time, lengths, timed = time[kept], lengths[kept], np.ones(len(kept), dtype=bool)
    if rows.roles.start or (rows.roles.time_is_unclear and _are_starts(rows, time, lengths)):
        return Steps(kept, kept, time, time + lengths, timed)
    return Steps(kept, kept, time - lengths, time, timed)


def _are_starts(rows: Rows, time: Floats, lengths: Floats) -> bool:
    """Say whether fewer steps of a case overlap if the times are starts than if they are ends."""
    case = rows.case[rows.sieve.kept]
    order = order_by(case, time)
    gaps = np.where(np.diff(case[order]) == 0, np.diff(time[order]), np.inf)
    as_starts, as_ends = (np.count_nonzero(lengths[at] > gaps) for at in (order[:-1], order[1:]))
    column = rows.roles.times[0]
    read, other = ("start", "end") if as_starts < as_ends else ("end", "start")
    rows.notes.append(
        Caveat(
            f"Column {column!r} was read as the {read} of each step. If it is the {other}, "
            f"pass {other}={column!r}."
        )
    )
    if read == "start":
        rows.roles = replace(rows.roles, start=column, end=None)
    return read == "start"
