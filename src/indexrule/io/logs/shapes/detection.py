"""Telling the shape of a log from its columns, and finding its steps."""

from dataclasses import replace

import numpy as np

from indexrule.io.logs.shapes.intervals import from_duration, from_start_and_end, read_durations
from indexrule.io.logs.shapes.lifecycle import find_lifecycle, from_lifecycle
from indexrule.io.logs.shapes.status_history import (
    from_status_history,
    has_timed_statuses,
    is_status_history,
)
from indexrule.io.logs.shapes.steps import Rows, Steps, same_in_each_case
from indexrule.io.logs.shapes.words import BEGINS, ENDS, Meaning
from indexrule.io.tables.cells import name_key
from indexrule.io.tables.moments import Moments
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Floats

_FIRST = {"start", "artificialstart", "startevent", "\u25b6"}
_LAST = {"end", "artificialend", "endevent", "\u25a0"}


def find_steps(rows: Rows, moments: Moments, listed: Floats) -> Steps:
    """Return the log's steps. `listed` is the service time given for each kind, or NaN."""
    steps = _by_shape(rows, moments, guess=bool(np.isnan(listed).all()))
    steps = _without_artificial(rows, steps, listed)
    if steps.timed.any():
        steps = _without_untimed(rows, _without_times_of_cases(rows, steps, listed), listed)
    return steps


def _by_shape(rows: Rows, moments: Moments, guess: bool) -> Steps:
    """Return the steps. Service times are taken from a guess only if `guess` allows it."""
    roles, sieve = rows.roles, rows.sieve
    start, end = moments.values[0], moments.values[-1]
    if roles.end:
        suggestion = "correct or remove the row, or add UTC offsets if the clocks went back"
        if len(end) > 1 and np.mean(end < start) > 0.5 and not (end > start).any():
            suggestion = "the two columns seem to be swapped, so name them with start= and end="
        problem = f"is before its start in column {roles.start!r}; {suggestion}"
        sieve.reject(end < start, roles.end, problem, "an end before its start")
    chosen = "duration" in roles.named
    if ((end > start) & sieve.kept).any():
        worked = _durations(rows, moments, wanted=chosen)
        if worked is None and not roles.lifecycle and (rows.given or has_timed_statuses(rows)):
            sieve.set_aside(np.isnan(start), "no time")
            return from_status_history(rows, start, end, moments.in_seconds)
        return from_start_and_end(rows, start, end, worked)

    time = np.fmin(start, end)
    sieve.set_aside(np.isnan(time), "no time")
    lifecycle = find_lifecycle(rows)
    paired = lifecycle and lifecycle.words_for(*BEGINS) and lifecycle.words_for(*ENDS)
    lengths = _durations(rows, moments, wanted=chosen or (guess and not paired))
    if lengths is not None:
        if not lifecycle and (rows.given or has_timed_statuses(rows)):
            start = time if roles.start or roles.time_is_unclear else time - lengths
            return from_status_history(rows, start, start + lengths, moments.in_seconds)
        return from_duration(rows, time, lengths)
    if lifecycle and set(lifecycle.meanings) != {Meaning.DONE}:
        return from_lifecycle(rows, lifecycle, time)
    if rows.given or (guess and is_status_history(rows)):
        return from_status_history(rows, time, None, moments.in_seconds)
    return Steps.at_one_time(np.flatnonzero(sieve.kept), time)


def _durations(rows: Rows, moments: Moments, wanted: bool) -> Floats | None:
    """Return the column of durations if it is wanted and usable. Otherwise take its role away."""
    if (column := rows.roles.duration) is None:
        return None
    if not wanted:
        rows.notes.append(
            f"Column {column!r} was not used. If it is the time worked on each step, pass "
            f"duration={column!r}."
        )
    elif (lengths := read_durations(rows, column, moments.in_seconds)) is not None:
        return lengths
    rows.roles = replace(rows.roles, duration=None)
    return None


def _without_artificial(rows: Rows, steps: Steps, listed: Floats) -> Steps:
    """Drop the ``Start`` and ``End`` that tools put round each case, and that take no time."""
    for kind, key in enumerate(map(name_key, rows.step_names)):
        if key in _FIRST | _LAST and np.isnan(listed[kind]):
            which = steps.pick(rows.kind) == kind
            case, time = steps.pick(rows.case), steps.start if key in _FIRST else -steps.start
            edge = np.full(len(rows.case_ids), np.inf)
            np.minimum.at(edge, case, time)
            instant = (steps.start == steps.end)[which].all()
            if instant and (steps.timed.any() or (time == edge[case])[which].all()):
                steps = rows.without(steps, which, "an artificial Start or End")
    return steps


def _without_times_of_cases(rows: Rows, steps: Steps, listed: Floats) -> Steps:
    """Refuse a start and an end that belong to the case, unless all service times are given."""
    case, kind = steps.pick(rows.case), steps.pick(rows.kind)
    if steps.recorded is not None or not same_in_each_case(case, kind, steps.start, steps.end):
        return steps
    if np.isnan(listed[kind]).any():
        row = steps.first[np.argmax(np.bincount(case)[case] > 1)]
        raise ModelError(
            f"{rows.sieve.table.where(row)}: every step of case {rows.case_ids[rows.case[row]]!r} "
            "has the same start and end, as in the other cases. These times belong to the case, "
            "not to its steps; give service_times= a table of step and mean time, for "
            f"{some(rows.step_names[at] for at in np.unique(kind))}"
        )
    return Steps(steps.first, steps.last, steps.start, steps.start, np.zeros(len(case), dtype=bool))


def _without_untimed(rows: Rows, steps: Steps, listed: Floats) -> Steps:
    """Drop the steps with no start in a log where others have one, unless their time is given."""
    if steps.timed.all() or steps.recorded is not None:
        return steps
    kind = steps.pick(rows.kind)
    untimed = ~steps.timed & np.isnan(listed)[kind]
    if len(lost := np.setdiff1d(kind[untimed], kind[~untimed])):
        rows.notes.append(
            Caveat(
                "These steps never have a start, and were left out: "
                f"{some(rows.step_names[at] for at in lost)}. "
                "To keep them, give their times with service_times=."
            )
        )
    return rows.without(steps, untimed, "a completion with no start")
