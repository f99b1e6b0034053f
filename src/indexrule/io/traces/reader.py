"""Traces: from a table of jobs to their sizes, arrivals and features."""

from collections.abc import Collection, Iterable
from functools import partial
from typing import Any

import numpy as np

from indexrule.io.columns import takes_columns, usual_names
from indexrule.io.reading import TableSource, read_table
from indexrule.io.tables.cells import is_total
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.tables.table import Table
from indexrule.io.traces.columns import ARRIVAL, COLUMNS, END, SIZE, START, STATUS
from indexrule.io.traces.demands import read_demands
from indexrule.io.traces.features import chosen_features, other_features
from indexrule.io.traces.formats import DIALECTS
from indexrule.io.traces.progress import finished_jobs
from indexrule.io.traces.roles import Roles
from indexrule.io.traces.status import read_status, without_placeholders, wrong_ends
from indexrule.io.traces.timing import Timing, one_long_job, read_timing
from indexrule.models.records.trace import NOT_FINISHED, Trace
from indexrule.runtime.arrays import Bools, Ints

SAMPLE = 4000
"""The most jobs in `Trace.sample`."""

# These show which row is the header, so a word that cells hold too, like 'completed', is left out.
_EXPECTED = {"JobID", *usual_names([SIZE, ARRIVAL, START, END])} - set(STATUS.usual)


@takes_columns(COLUMNS)
def read_trace(source: TableSource, **options: Any) -> Trace:
    """Read jobs from a table, a DataFrame, SWF, Slurm's sacct, PBS records or vLLM's results.

    A column needs to be named only if its name is not a usual one. With no column of sizes, a
    job's size is its end less its start. With no column of arrivals, a job arrives at its end less
    its size, if it has an end and no start. Every row that is not used as a finished job is
    counted, with the reason, in the result's ``set_aside``.

    Parameters
    ----------
    source : path or DataFrame
        A row for each job. A file may be compressed.
    {columns}
    encoding, decimal, date_order, sheet : optional
        How to read a file that is in doubt: ``"cp1250"``, ``","``, ``"dmy"``, ``"Jobs"``.
    max_file_size : int, optional
        The limit on the size after decompression, in bytes; 1 GiB by default.

    Raises
    ------
    ModelError
        If a column is missing, if more than one row in 20 cannot be read, or if `by` names a column
        that is known only after a job has run.

    Examples
    --------
    >>> trace = ir.read_trace("ci_jobs.csv", by="kind")
    >>> trace
    <Trace: 2,000 jobs sized by 'duration_s', 0 rows set aside>
    >>> trace.sizes[:2].tolist(), trace.by[:2]
    ([5.0, 7.0], ('lint', 'lint'))
    """
    named = {column.keyword: options.pop(column.keyword, None) for column in COLUMNS}
    by = _listed(named.pop("by"))
    table = read_table(source, expect=(*_EXPECTED, *named.values(), *by), **options)
    dialect = next(each for each in DIALECTS if each.recognises(table))
    sieve = Sieve(table)
    sieve.set_aside(_totals(table), "a row of totals")
    links = dialect.prepare(sieve) if len(table) else ()
    roles = Roles(sieve.table, dialect, named)
    sieve.shrink()
    roles.table = sieve.table
    status = read_status(roles)
    table = roles.table = sieve.table = without_placeholders(roles, status)
    sieve.excuse = partial(wrong_ends, roles, status)

    timing = read_timing(sieve, roles)
    demands = read_demands(sieve, roles, timing)
    finished = finished_jobs(sieve, roles, status, timing, links, demands.get("width"))
    features, notes = chosen_features(table, by, roles, timing)
    rows = slice(None) if sieve.kept.all() else np.flatnonzero(sieve.kept)
    usable = _usable(sieve, timing, finished)
    notes = [*notes, *roles.other_sizes(), *roles.other_arrivals(), *roles.doubts_about_start()]
    notes += one_long_job(table, timing, usable)
    capacity = dialect.capacity(table)
    per_job: dict[str, Any] = {"arrival": timing.arrivals, "wait": timing.waits, **demands}
    return Trace(
        sizes=timing.sizes[rows],
        **{f"{role}s": each[rows] for role, each in per_job.items() if each is not None},
        finished=finished[rows],
        features={name: feature.take(rows) for name, feature in features.items()},
        **_units(timing),
        arrival_unit=None if timing.clock_in_seconds else dialect.arrival_unit,
        set_aside=dict(sieve.reasons),
        notes=(*sieve.notes, *table.notes, *notes),
        capacity=capacity,
        source=dialect.name,
        system=_system(roles, timing, demands),
        columns=timing.columns | ({"by": tuple(features)} if features else {}),
        sample=None if by else _sample(roles, timing, usable),
    )


def _listed(by: object) -> list[Any]:
    if by is None:
        return []
    return list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]


def _totals(table: Table) -> Bools:
    """Return which row, if any, is a spreadsheet's ``Total`` under the jobs."""
    rows = np.zeros(len(table), dtype=bool)
    if len(table) and table.columns and is_total(table.grid.cells[0][-1]):
        codes, _ = table.labels(0, blank=True)
        rows[-1] = np.count_nonzero(codes == codes[-1]) == 1
    return rows


def _usable(sieve: Sieve, timing: Timing, finished: Bools) -> Ints:
    """Return the rows of the finished jobs, or say why there are none."""
    usable = sieve.kept & finished & (timing.sizes > 0)
    if timing.arrivals is not None:
        usable &= ~np.isnan(timing.arrivals)
    if not usable.any():
        sieve.set_aside(~finished, NOT_FINISHED)
        sieve.set_aside(np.isnan(timing.sizes), "no size")
        sieve.set_aside(timing.sizes == 0, "size 0")
        sieve.set_aside(~usable, "no arrival time")
        sieve.shrink()
    return np.flatnonzero(usable)


def _units(timing: Timing) -> dict[str, Any]:
    return {
        "size_column": timing.size_column,
        "arrival_column": timing.arrival_column,
        "sizes_in_seconds": timing.sizes_in_seconds,
        "arrivals_in_seconds": timing.clock_in_seconds and timing.arrivals is not None,
    }


def _system(roles: Roles, timing: Timing, demands: Collection[str]) -> str | None:
    """Return the system that the columns point to, if they are enough to replay it."""
    counted = "prompt" in roles.given or not roles.size_is_time
    if "prompt" in demands and counted and not timing.sizes_in_seconds:
        return "llm"
    if "width" in roles.given or ("width" in demands and "limit" in demands):
        return "cluster"
    return roles.dialect.system


def _sample(roles: Roles, timing: Timing, rows: Ints) -> Trace | None:
    rows = rows[:: (len(rows) - 1) // SAMPLE + 1]
    if not (features := other_features(roles.table.take(rows), roles, timing)):
        return None
    arrivals = None if timing.arrivals is None else timing.arrivals[rows]
    return Trace(sizes=timing.sizes[rows], arrivals=arrivals, features=features, **_units(timing))
