"""The Standard Workload Format (version 2.2) of the Parallel Workloads Archive."""

import io
import re
from dataclasses import dataclass

import numpy as np

from indexrule.io.tables.grids import Grid
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.tables.table import Table
from indexrule.io.traces.dialect import Dialect, Links
from indexrule.io.traces.sources.lines import with_bad_lines
from indexrule.io.traces.states import State
from indexrule.runtime.arrays import Floats

FIELDS = (
    *("job_number", "submit_time", "wait_time", "run_time", "allocated_processors"),
    *("average_cpu_time", "used_memory", "requested_processors", "requested_time"),
    *("requested_memory", "status", "user_id", "group_id", "executable", "queue", "partition"),
    *("preceding_job", "think_time"),
)

_FIRST_JOB = re.compile(rb"(?:\s++|;[^\r\n]*+)*+([^;\r\n]*)")
_NUMBER = rb"[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_JOB = re.compile(rb"%b(?:[ \t]++%b){%d}(?!\S)" % (_NUMBER, _NUMBER, len(FIELDS) - 1))
_PARTS = (2, 3, 4)  # the status of one stretch of a job: to be continued, completed, failed


@dataclass(frozen=True, eq=False)
class _Workload(Grid):
    """The jobs, with the numbers of processors and of nodes that the header states."""

    processors: int | None = None
    nodes: int | None = None


def is_swf(data: bytes, name: str) -> bool:
    """Say whether the first line past the comments is a row of numbers with no header above it."""
    found = _FIRST_JOB.match(data)
    fields = found[1].split() if found else []
    numeric = all(re.fullmatch(rb"-?[\d.]+", field) for field in fields[: len(FIELDS)])
    declared = data[:4096].lstrip()[:1] == b";" or ".swf" in name.lower()
    whole = len(fields) == len(FIELDS) or (len(fields) > len(FIELDS) and b"-1" in fields)
    return numeric and len(fields) > 1 and (whole or declared)


def read_swf(data: bytes, name: str) -> Grid:
    """Return a row for each job, with NaN for the -1 that stands for a missing value."""
    first = _FIRST_JOB.match(data)
    assert first is not None  # the pattern matches any text
    header, body = data[: first.start(1)], data[first.start(1) :].rstrip()
    top = len((header + b".").splitlines())
    lines, bad = np.arange(top, top + body.count(b"\n") + 1), {}
    values = _numbers(body)
    if values is None or len(values) != len(lines):
        jobs = {}
        for number, line in enumerate(body.splitlines(), top):
            job = line.partition(b";")[0].strip()
            if found := _JOB.match(job):
                jobs[number] = found[0]
            elif job:
                bad[number] = _fault(job)
        lines = np.array(list(jobs), dtype=np.int64)
        values = _numbers(b"\n".join(jobs.values())) if jobs else None
    columns = np.empty((len(FIELDS), 0)) if values is None else np.ascontiguousarray(values.T)
    columns[columns == -1] = np.nan
    extra = len(first[1].split()) > len(FIELDS)
    grid = _Workload(
        name,
        FIELDS,
        tuple(columns),
        lines,
        "line",
        "swf",
        notes=(f"Only the {len(FIELDS)} standard fields of {name} were read.",) * extra,
        processors=_stated(header, b"MaxProcs"),
        nodes=_stated(header, b"MaxNodes"),
    )
    return with_bad_lines(grid, bad)


def _numbers(text: bytes) -> Floats | None:
    try:
        return np.loadtxt(io.BytesIO(text), comments=";", usecols=range(len(FIELDS)), ndmin=2)
    except ValueError:
        return None


def _fault(line: bytes) -> str:
    count = len(line.split())
    problem = "a field that is not a number" if count >= len(FIELDS) else f"{count} fields"
    return (
        f"has {problem}; the Standard Workload Format has {len(FIELDS)} numbers a line, "
        "with -1 for one that is missing"
    )


def _stated(header: bytes, key: bytes) -> int | None:
    found = re.search(rb"(?im)^[ \t]*;[ \t]*%b[ \t]*:[ \t]*([1-9]\d{0,11})\b" % key, header)
    return int(found[1]) if found else None


def _capacity(table: Table) -> int | None:
    """Return MaxProcs; or MaxNodes, unless wider jobs show that a node has several processors."""
    grid = table.grid
    assert isinstance(grid, _Workload)
    if grid.processors or not grid.nodes:
        return grid.processors
    return None if (table.cells("allocated_processors") > grid.nodes).any() else grid.nodes


def _join_parts(sieve: Sieve) -> list[Links]:
    """Use the line for a whole job where there is one, and otherwise add up its parts."""
    parts = np.isin(sieve.table.cells("status"), _PARTS)
    if not parts.any():
        return []
    jobs = sieve.table.cells("job_number")
    sieve.set_aside(parts & np.isin(jobs, jobs[~parts]), "a part of a job")
    kept = sieve.shrink()
    rows = np.flatnonzero(parts[kept])
    _, first, job = np.unique(
        jobs[kept][rows], return_index=True, return_inverse=True, equal_nan=False
    )
    firsts = rows[first][job]
    return [Links(rows[rows != firsts], firsts[rows != firsts], "a part of a job")]


SWF = Dialect(
    "swf",
    lambda table: table.grid.format == "swf",
    "cluster",
    usual={"width": ("requested_processors", "allocated_processors"), "status": ("status",)},
    units=dict.fromkeys((*FIELDS[1:4], "average_cpu_time", "requested_time"), 1.0),
    states={"2": State.RUNNING},
    features=(
        *("user_id", "requested_processors|allocated_processors", "requested_time"),
        *("queue", "partition", "executable"),
    ),
    labels=FIELDS[10:16],
    afterwards="waittime|runtime|averagecputime|usedmemory|status",
    prepare=_join_parts,
    capacity=_capacity,
)
