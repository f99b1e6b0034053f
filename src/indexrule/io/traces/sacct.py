"""What is particular to Slurm's ``sacct --parsable2``: job steps, and jobs that have not ended."""

import re

import numpy as np

from indexrule.io.tables.cells import MISSING
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.tables.table import Table
from indexrule.runtime.arrays import Bools

SACCT_LENGTHS = {"elapsed", "cputime", "totalcpu", "usercpu", "systemcpu", "timelimit"}
"""The fields that sacct writes as ``[DD-[HH:]]MM:SS``, so that 12:30 is not in doubt."""
SACCT_SECONDS = {"elapsedraw", "cputimeraw"}
"""The fields that it writes as a number of seconds."""

_ID = ("JobID", "JobIDRaw")
_TIMES = ("Elapsed", "ElapsedRaw", "Submit", "Start")
# The Elapsed of these is only the time so far. A job that failed or timed out did use the machine.
_UNFINISHED = re.compile(r"(PENDING|RUNNING|SUSPENDED|REQUEUE|RESIZING|CONFIGURING|STOPPED)", re.I)
_NAMED_STEPS = ("batch", "extern", "interactive")


def is_sacct(table: Table) -> bool:
    """Say whether the table has columns that sacct prints."""
    return bool(table.find(_TIMES) and table.find(_ID)) or (
        "Elapsed" in table.columns and not {"State", "Submit"}.isdisjoint(table.columns)
    )


def sift_sacct(sieve: Sieve) -> list[str]:
    """Set aside the rows that are not finished jobs, and return any notes."""
    table, notes = sieve.table, []
    if len(table) and str(table.grid.cells[0][0]).startswith("---"):
        raise table.error(0, 0, "is a rule under the header; run sacct again with --parsable2")
    if column := table.find(_ID):
        sieve.set_aside(_job_steps(table, column), "a step of a job")
    else:
        notes.append(
            f"{table.name} has no JobID column to tell jobs from their steps, so each row was "
            "taken as a job; sacct --allocations prints jobs alone."
        )
    if column := table.find(["State"]):
        codes, states = table.labels(column, blank=True)
        unfinished = np.array([bool(_UNFINISHED.match(state)) for state in states], dtype=bool)
        sieve.set_aside(unfinished[codes], "not finished")
    if column := table.find(["End"]):
        sieve.set_aside(_unknown(table, column), "not finished")
    if column := table.find(["Start"]):
        sieve.set_aside(_unknown(table, column), "never started")
    return notes


def _job_steps(table: Table, column: str) -> Bools:
    """Return which rows have an id such as ``12.batch``, or ``12.0`` beside a job ``12``."""
    codes, ids = table.labels(column, blank=True)
    known = set(ids)
    parts = (each.partition(".") for each in ids)
    steps = [bool(step) and (job in known or step in _NAMED_STEPS) for job, _, step in parts]
    return np.array(steps, dtype=bool)[codes]


def _unknown(table: Table, column: str) -> Bools:
    codes, texts = table.labels(column, blank=True)
    return np.array([text.lower() in MISSING for text in texts], dtype=bool)[codes]
