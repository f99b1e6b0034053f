"""Slurm's ``sacct``: how to recognise its output, and the meaning of its fields."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.tables.table import Table
from indexrule.io.traces.dialect import Dialect, Links, top_texts
from indexrule.io.traces.sources.slurm_ids import (
    BLANK_IN_STEPS,
    NAMED_STEPS,
    like_steps,
    link_by_id,
)
from indexrule.io.traces.states import State, state_of
from indexrule.models.notes import Caveat

COMMAND = (
    "sacct --allusers --allocations --duplicates --parsable2 --starttime now-30days --format "
    "JobID,User,JobName,Partition,Submit,Start,End,Elapsed,Timelimit,AllocCPUS,State"
)

_ID = ("JobID", "JobIDRaw")
_FIELDS = frozenset(
    {*_ID, "JobName", "Partition", "Account", "User", "QOS", "Submit", "Eligible", "Start", "End"}
    | {"Elapsed", "ElapsedRaw", "Suspended", "State", "ExitCode", "Timelimit", "TimelimitRaw"}
    | {"AllocCPUS", "NCPUS", "ReqCPUS", "NNodes", "ReqTRES", "AllocTRES", "CPUTime", "CPUTimeRAW"}
    | {"TotalCPU", "MaxRSS", "NodeList", "ReqMem"}
)
# 12, 12_3 and 12_[4-9%2] in an array, 12+1 in a heterogeneous job; then any step, or a + if cut.
_JOB_ID = re.compile(r"\d+(_\d*|_\[[-\d,%:]*\]?|\+\d+)?(\.[\w+]*)?\+?")
_OWN_STATES = {"stopped": State.RUNNING}


def is_sacct(table: Table) -> bool:
    """Say whether both the names of the columns and their values are those of sacct."""
    fields = _FIELDS.intersection(table.columns)
    words = top_texts(table, table.find(["State"]))
    states = bool(words) and all(
        word.split()[0].isupper() and state_of(word, _OWN_STATES) for word in words[:20]
    )
    if (column := table.find(_ID)) is None:
        timed = "ElapsedRaw" in fields or ("Elapsed" in fields and len(fields) > 1)
        return timed or (states and len(fields) > 2)
    ids = top_texts(table, column)
    if 2 * sum(map(bool, map(_JOB_ID.fullmatch, ids))) < len(ids):
        return False
    stepped = any(each.partition(".")[2] in NAMED_STEPS for each in ids)
    jobs = [each.partition(".")[0] for each in ids if "." in each]
    if jobs and not stepped and set(jobs).isdisjoint(ids):
        return False  # ids such as 12.1 with no job 12 are those of another scheduler
    timed = table.find(["Elapsed", "ElapsedRaw", "Submit", "Start"]) is not None
    spelt = column in _ID and bool(fields - {*_ID, "Start", "End"})
    return stepped or spelt or (timed and states) or table.find(["ElapsedRaw"]) is not None


def cut_short(table: Table, column: str, labels: Iterable[str]) -> list[str]:
    """Return a note if a label ends with the + that sacct writes where a value does not fit."""
    if cut := next((label for label in labels if label[-1:] == "+"), None):
        note = (
            f"Values of {column!r} in {table.name} were cut short, such as {cut!r}, so different "
            "ones may look alike; sacct --parsable2 prints them whole."
        )
        return [Caveat(note)]
    return []


def _with_processors(table: Table) -> Table:
    """Add ReqCPUS and AllocCPUS, where only a list such as ``cpu=4,mem=8G`` gives them."""
    for resources, name in (("ReqTRES", "ReqCPUS"), ("AllocTRES", "AllocCPUS")):
        if (column := table.find([resources])) and not table.find([name]):
            codes, lists = table.labels(column, blank=True)
            found = (re.search(r"(?:^|,)cpu=(\d{1,9})(?:,|$)", each) for each in lists)
            counts = np.array([float(each[1]) if each else np.nan for each in found])[codes]
            grid = table.grid
            grid = replace(grid, columns=(*grid.columns, name), cells=(*grid.cells, counts))
            table = replace(table, grid=grid)
    return table


def _prepare(sieve: Sieve) -> list[Links]:
    table = sieve.table = _with_processors(sieve.table)
    if (column := table.find(_ID)) is None:
        sieve.set_aside(like_steps(table), "a step of a job")
        if not table.find(BLANK_IN_STEPS):
            note = (
                f"{table.name} has no JobID column to tell jobs from their steps, so a step may "
                "have been taken as a job; sacct --allocations prints jobs alone."
            )
            sieve.notes.append(Caveat(note))
        return []
    links, cut = link_by_id(sieve, column)
    sieve.notes += cut_short(table, column, cut)
    return links


SACCT = Dialect(
    "sacct",
    is_sacct,
    "cluster",
    usual={
        "status": ("State",),
        "width": ("AllocCPUS", "NCPUS", "ReqCPUS", "cpus"),
        "limit": ("Timelimit", "TimelimitRaw"),
        "paused": ("Suspended",),
    },
    units={"ElapsedRaw": 1.0, "CPUTimeRAW": 1.0, "TimelimitRaw": 60.0},
    minutes_first=True,
    states=_OWN_STATES,
    features=(
        *("User|UID", "Account", "Partition", "QOS", "JobName", "ReqCPUS|AllocCPUS|NCPUS"),
        "Timelimit|TimelimitRaw",
    ),
    labels=("UID", "GID"),
    afterwards="(elapsed|cputime|consumedenergy|planned|reserved|resvcpu|plannedcpu)(raw)?|state"
    "|(derived)?exitcode|(total|user|system)cpu|suspended|nodelist|failednode|tresusage.*"
    "|(max|ave|min)(rss|vmsize|pages|disk|cpu).*|start|end|restarts",
    prepare=_prepare,
    no_size=f"the default fields of sacct hold no times. Print them with: {COMMAND}",
)
