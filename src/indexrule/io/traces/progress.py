"""How far each job has come: finished, still running, or spread over several rows."""

from collections.abc import Sequence

import numpy as np

from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.traces.dialect import Links
from indexrule.io.traces.roles import Roles
from indexrule.io.traces.states import State, read_states
from indexrule.io.traces.timing import Timing
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Bools, Floats, Ints


def finished_jobs(
    sieve: Sieve, roles: Roles, timing: Timing, links: Sequence[Links], widths: Floats | None
) -> Bools:
    """Return which rows are finished jobs.

    The sizes of the others become their work so far. Linked rows are added to their job's first
    row and set aside, as are jobs that never started.
    """
    states = _states(sieve, roles, timing)
    start, end = timing.moments.get("start"), timing.moments.get("end")
    finished: Bools = (states <= State.FINISHED) | (states == State.SKIPPED)
    if end is not None and _shows_progress(roles, timing):
        finished &= ~(np.isnan(end) & (states == State.UNKNOWN))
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
    return finished


def _shows_progress(roles: Roles, timing: Timing) -> bool:
    """Say whether a blank end means an unfinished job, and not a column that is seldom filled."""
    if "end" in timing.columns or roles.dialect.name == "sacct":
        return True
    return bool(np.isnan(timing.moments["end"]).mean() < 0.5)


def _states(sieve: Sieve, roles: Roles, timing: Timing) -> Ints:
    table, given = sieve.table, "status" in roles.given
    states = np.full(len(table), State.UNKNOWN, dtype=np.int64)
    for column in roles.candidates("status"):
        if table.columns.count(column) > 1 and not given:
            continue
        read = read_states(table, column, roles.dialect.states, certain=given)
        if given and (read is None or not read.all()):
            unknown = table if read is None else table.take(read == State.UNKNOWN)
            words = some(unknown.labels(column, blank=True)[1])
            if read is None:
                raise ModelError(
                    f"column {column!r} of {table.name} holds {words}, which do not say whether a "
                    "job has finished; write true and false, or 'completed' and 'running'"
                )
            sieve.notes.append(Caveat(f"Jobs whose {column!r} is {words} were taken as finished."))
        if read is not None:
            if "status" not in timing.columns or (read > State.FINISHED).any():
                timing.columns["status"] = column
            states = np.maximum(states, read)  # any column may show that a job has not finished
    return states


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
