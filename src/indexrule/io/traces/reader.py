"""Traces: from a row for each job to the sizes, arrivals and classes of those that finished."""

from typing import Any

import numpy as np

from indexrule.io.columns import takes_columns
from indexrule.io.reading import TableSource, read_table
from indexrule.io.tables.cells import Cells, as_cells, is_total, name_key, near_twins
from indexrule.io.tables.parse.durations import named_like
from indexrule.io.tables.parse.numbers import is_number
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.tables.table import Table
from indexrule.io.traces.columns import COLUMNS, LIMIT, PROMPT, WAIT, WIDTH
from indexrule.io.traces.sacct import SACCT_LENGTHS, SACCT_SECONDS, is_sacct, sift_sacct
from indexrule.io.traces.swf import CATEGORIES
from indexrule.models.errors import ModelError
from indexrule.models.records.feature import as_feature
from indexrule.models.records.trace import Trace
from indexrule.runtime.arrays import Bools, Floats

_SIZE = (
    *("size", "duration", "run time", "output tokens", "job size", "sizes", "service time"),
    *("GeneratedTokens", "output length", "completion tokens", "usage.completion_tokens"),
    *("usage.output_tokens", "response tokens", "num decode tokens", "ElapsedRaw", "Elapsed"),
    *("elapsed time", "execution time", "processing time"),
)
_ARRIVAL = (
    *("arrival", "arrival time", "arrivals", "arrived", "arrived at", "submit", "submit time"),
    *("submitted", "submitted at", "submission time", "timestamp", "created", "created at", "time"),
)
_START = ("start", "start time", "started", "started at")
_END = ("end", "end time", "ended at", "finish", "finish time", "finished", "finished at")
_PARTIAL = (2, 3, 4)  # in SWF, the status of one stretch of a job that has a line of its own too


@takes_columns(COLUMNS)
def read_trace(source: TableSource, **options: Any) -> Trace:
    """Read jobs from CSV, TSV, xlsx, JSON Lines, SWF or ``sacct --parsable2``, or a DataFrame.

    A file may be compressed. Job steps, unfinished jobs, jobs of size 0 and rows with no size or
    arrival are counted, with the reason, in the result's ``set_aside``.

    Parameters
    ----------
    source : path or DataFrame
    size, arrival : str, optional
        The columns, if they do not have usual names. With no column of sizes, a job's size is its
        end less its start. Arrivals may be absent.
    by : str, optional
        A column that is known when a job arrives, such as its class or the length of its prompt.
    encoding, decimal, date_order, sheet : optional
        Settle a file that is in doubt: ``"cp1250"``, ``","``, ``"dmy"``, ``"Jobs"``.
    max_file_size : int, optional
        The limit on the size after decompression, in bytes; 1 GiB by default.

    Raises
    ------
    ModelError
        If a column is missing, a value cannot be read, or a size is negative.
    """
    given = {each.keyword: options.pop(each.keyword, None) for each in COLUMNS}
    size, arrival = given["size"], given["arrival"]
    by = [given["by"]] if isinstance(given["by"], str) else list(given["by"] or ())
    expect = (*_SIZE, *_ARRIVAL, *_START, *_END, size, arrival, *by)
    table = read_table(source, expect=expect, **options)
    size = _size_column(table, size)
    arrival = _find(table, _ARRIVAL, arrival, "arrival=", taken=size)
    if by == ["auto"] and table.grid.format == "swf":
        by = ["user_id", "requested_processors", "requested_time"]
    by = [table.require((), each, "by=") for each in by]
    sieve, notes = Sieve(table), []
    swf, sacct = table.grid.format == "swf", is_sacct(table)
    if swf:
        sieve.set_aside(np.isin(table.cells("status"), _PARTIAL), "a part of a job")
    elif sacct:
        notes += sift_sacct(sieve)
    sieve.set_aside(_totals(table), "a row of totals")
    sieve.shrink()
    table = sieve.table

    sizes, in_seconds = _sizes(table, size, sacct)
    in_seconds |= (
        size in ("run_time", "average_cpu_time")
        if swf
        else sacct and name_key(size or "") in SACCT_SECONDS
    )
    sieve.set_aside(np.isnan(sizes), "no size")
    sieve.set_aside(sizes == 0, "size 0")
    arrivals, clock = None, False
    if arrival is not None:
        (arrivals,), clock = table.times(arrival)
        sieve.set_aside(np.isnan(arrivals), "no arrival time")
    elif dated := table.dated_columns():
        notes.append(f"No column is named as arrivals; if {dated[0]!r} is, pass it as arrival=.")
    classes = {each: _classes(table, each, notes) for each in by}
    found = {
        each.keyword: column
        for each in (WIDTH, LIMIT, PROMPT, WAIT)
        if (column := table.find(each.usual, given[each.keyword])) and table.is_numeric(column)
    }
    extra: dict[str, Any] = {k: table.numbers(x, blank=np.nan) for k, x in found.items()}
    rows = np.flatnonzero(sieve.shrink())
    return Trace(
        sizes=sizes[rows],
        arrivals=None if arrivals is None else arrivals[rows],
        features={name: as_feature(each[rows], name) for name, each in classes.items()},
        **{f"{role}s": values[rows] for role, values in extra.items()},
        columns=found,
        size_column=size or f"{table.find(_END)} - {table.find(_START)}",
        arrival_column=arrival,
        sizes_in_seconds=in_seconds,
        arrivals_in_seconds=clock or swf,
        set_aside=dict(sieve.reasons),
        notes=(*table.notes, *notes),
    )


def _find(
    table: Table, usual: tuple[str, ...], given: str | None, flag: str, taken: str | None = None
) -> str | None:
    """Find a column as `Table.find` does, or by a usual name and a unit, like ``duration_ms``."""
    with_unit = named_like(table.columns, usual)
    free = [name for name in (*usual, *with_unit) if name_key(name) != name_key(taken or "")]
    return table.find(free, given, flag)


def _totals(table: Table) -> Bools:
    """Return which row, if any, is a spreadsheet's ``Total`` under the jobs."""
    rows = np.zeros(len(table), dtype=bool)
    if len(table) and is_total(table.grid.cells[0][-1]):
        codes, _ = table.labels(0, blank=True)
        rows[-1] = np.count_nonzero(codes == codes[-1]) == 1
    return rows


def _size_column(table: Table, given: str | None) -> str | None:
    """Return the column of sizes, or None if they are to come from starts and ends."""
    if found := _find(table, _SIZE, given, "size="):
        return found
    if table.find(_START) and table.find(_END):
        return None
    if is_number(table.columns[0] if table.columns else ""):
        raise ModelError(f"{table.name} has no header; add a first line that names the columns")
    return table.columns[0] if len(table.columns) == 1 else table.require(_SIZE, None, "size=")


def _sizes(table: Table, column: str | None, sacct: bool) -> tuple[Floats, bool]:
    if column is None:
        column, problem = table.require(_END), "is before the job's start"
        (start, end), in_seconds = table.times(table.require(_START), column)
        sizes = (end - start).round(6) if in_seconds else end - start
    else:
        slurm_clock = sacct and name_key(column) in SACCT_LENGTHS
        sizes, in_seconds = table.durations(column, blank=np.nan, minutes_first=slurm_clock)
        problem = "is a negative size"
    if (sizes < 0).any():
        cure = "mend it, or leave it blank to set the job aside"
        raise table.error(int(np.argmax(sizes < 0)), column, f"{problem}; {cure}")
    return sizes, in_seconds


def _classes(table: Table, column: str, notes: list[str]) -> Cells:
    names_only = column in (CATEGORIES if table.grid.format == "swf" else ("UID", "GID"))
    if table.is_numeric(column) and not names_only:
        return table.numbers(column, blank=np.nan)
    codes, names = table.labels(column, blank=True)
    notes += near_twins(names, "classes")
    return as_cells(names)[codes]
