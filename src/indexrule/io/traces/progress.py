"""How far each job has come: finished, still running, or spread over several rows."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.tables.table import Table
from indexrule.io.traces.dialect import Links, columns_named
from indexrule.io.traces.roles import Roles
from indexrule.io.traces.states import State
from indexrule.io.traces.status import Status
from indexrule.io.traces.timing import Timing
from indexrule.models.errors import some
from indexrule.models.notes import Caveat
from indexrule.models.text.units import counted
from indexrule.runtime.arrays import Bools, Floats

_JOB_IDS = ("job id", "job", "run id", "id")
_TOP_ROWS = 10_000  # that are searched for repeated ids
_ATTEMPTS = ("attempt", "attempt number", "attempt id", "run attempt", "try number", "try")


def finished_jobs(
    sieve: Sieve,
    roles: Roles,
    status: Status,
    timing: Timing,
    links: Sequence[Links],
    widths: Floats | None,
) -> Bools:
    """Return which rows are finished jobs.

    The sizes of the others become their work so far. Linked rows are added to their job's first
    row and set aside, as are jobs that never started.
    """
    states = status.states
    start, end = timing.moments.get("start"), timing.moments.get("end")
    finished: Bools = (states <= State.FINISHED) | (states == State.SKIPPED)
    by_ends = end is not None and _ends_are_kept(roles, timing)
    if end is not None and by_ends:
        finished &= ~(np.isnan(end) & (states == State.UNKNOWN))
    elif end is not None and not status.column and not np.isnan(end).all():
        note = (
            f"Most jobs have no {roles.found['end']!r}, and were taken as finished. If they had "
            "not finished, pass that column as end=."
        )
        sieve.notes.append(Caveat(note))
    if status.column:
        timing.columns["status"] = status.column
    if "status" in roles.given or not (by_ends or roles.dialect.states):
        sieve.notes += status.unknown_words(sieve.table)
    if "size" not in roles.found and start is not None and end is not None:
        now = np.fmax.reduce(np.concatenate(list(timing.moments.values())))
        running = ~finished & np.isnan(end)
        timing.sizes[running] = (now - start[running]).round(6)
    timing.sizes[states == State.WAITING] = 0
    unstarted = states == State.SKIPPED
    if start is not None:
        unstarted |= np.isnan(start) & (finished | (states == State.STOPPED)) & ~(timing.sizes > 0)
    timing.sizes[unstarted] = 0
    for each in links:
        _join(each, timing, finished, widths)
        sieve.set_aside(np.bincount(each.rows, minlength=len(states)) > 0, each.reason)
    sieve.set_aside(unstarted & (timing.sizes == 0), "never started")
    if not links:
        sieve.notes += _attempts(sieve.table) or _repeated_ids(sieve, roles)
    return finished


def _ends_are_kept(roles: Roles, timing: Timing) -> bool:
    """Say whether a blank end means an unfinished job, and not a column that is seldom filled."""
    if "end" in timing.columns or roles.dialect.name == "sacct":
        return True
    return bool(np.isnan(timing.moments["end"]).mean() < 0.5)


def _attempts(table: Table) -> list[str]:
    """Return a note if the table numbers the attempts of jobs, and gives each attempt a row."""
    for attempt in columns_named(table, _ATTEMPTS)[:1]:
        for job in columns_named(table, _JOB_IDS)[:1]:
            jobs, attempts = (table.labels(each, blank=True)[0] for each in (job, attempt))
            one = np.zeros(len(table), dtype=np.int64)
            one[jobs] = attempts
            if count := len(np.unique(jobs[attempts != one[jobs]])):
                return [
                    Caveat(
                        f"Each row was taken as a job, but {attempt!r} shows several attempts for "
                        f"{counted(count, 'value')} of {job!r}. If a job waits for its last "
                        "attempt, add its attempts up in one row."
                    )
                ]
    return []


def _repeated_ids(sieve: Sieve, roles: Roles) -> list[str]:
    """Return a note if rows share both a job's id and its arrival, as reruns and copies do."""
    table, arrival = sieve.table, roles.found.get("arrival")
    if roles.dialect.name != "table" or not arrival or not (job := table.find(["job id"])):
        return []
    top = table.take(np.flatnonzero(sieve.kept)[:_TOP_ROWS])
    pairs = zip(top.text(job, blank=True), top.text(arrival, blank=True), strict=True)
    counts = Counter(pair for pair in pairs if all(pair))
    if not (repeated := [name for (name, _), count in counts.items() if count > 1]):
        return []
    note = (
        f"Each row was taken as a job, but some rows have the same {job!r} and {arrival!r} "
        f"({some(repeated, 3)}). Remove any copies, and add up the runs of one job in one row."
    )
    return [Caveat(note)]


def _join(links: Links, timing: Timing, finished: Bools, widths: Floats | None) -> None:
    rows, firsts = links.rows, links.firsts
    if timing.arrivals is not None:
        np.fmin.at(timing.arrivals, firsts, timing.arrivals[rows])
    if links.at_once:
        np.fmax.at(timing.sizes, firsts, timing.sizes[rows])
        np.logical_and.at(finished, firsts, finished[rows])
        if widths is not None:
            np.add.at(widths, firsts, np.nan_to_num(widths[rows]))
        return
    np.add.at(timing.sizes, firsts, timing.sizes[rows])
    if timing.waits is not None:
        np.add.at(timing.waits, firsts, np.nan_to_num(timing.waits[rows]))
    job, last = np.unique(firsts[::-1], return_index=True)
    finished[job] = finished[rows[::-1][last]]
