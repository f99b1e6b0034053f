"""The Standard Workload Format (version 2.2) of the Parallel Workloads Archive."""

import io
import re

import numpy as np

from indexrule.io.tables.grids import Grid
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats

FIELDS = (
    "job_number",
    "submit_time",
    "wait_time",
    "run_time",
    "allocated_processors",
    "average_cpu_time",
    "used_memory",
    "requested_processors",
    "requested_time",
    "requested_memory",
    "status",
    "user_id",
    "group_id",
    "executable",
    "queue",
    "partition",
    "preceding_job",
    "think_time",
)
CATEGORIES = FIELDS[10:16]
"""The fields whose numbers are names, with no order."""

_FIRST_JOB = re.compile(rb"(?:\s++|;[^\r\n]*+)*+([^;\r\n]*)")


def is_swf(data: bytes, name: str) -> bool:
    """Say whether the first line past the comments is a row of numbers with no header above it."""
    found = _FIRST_JOB.match(data)
    fields = found[1].split() if found else []
    numeric = len(fields) > 1 and all(re.fullmatch(rb"-?[\d.]+", field) for field in fields)
    declared = data.lstrip()[:1] == b";" or ".swf" in name.lower()
    return numeric and (len(fields) == len(FIELDS) or declared)


def read_swf(data: bytes, name: str) -> Grid:
    """Return a row for each job, with NaN for the -1 that stands for a missing value."""
    jobs = {
        number: job
        for number, line in enumerate(data.splitlines(), 1)
        if (job := line.partition(b";")[0].strip())
    }
    values = _numbers(list(jobs.values()))
    if values is None:
        number = next(number for number, job in jobs.items() if _numbers([job]) is None)
        count = len(jobs[number].split())
        problem = "a field that is not a number" if count == len(FIELDS) else f"{count} fields"
        raise ModelError(
            f"{name}, line {number} has {problem}; the Standard Workload Format has "
            f"{len(FIELDS)} numbers a line, with -1 for one that is missing"
        )
    values[values == -1] = np.nan
    return Grid(name, FIELDS, tuple(values.T), np.array(list(jobs)), "line", "swf")


def _numbers(lines: list[bytes]) -> Floats | None:
    try:
        values = np.loadtxt(io.BytesIO(b"\n".join(lines)), comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == len(FIELDS) else None
