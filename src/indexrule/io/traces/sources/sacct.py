"""Slurm's ``sacct``: job steps, jobs in several rows, and the meaning of its fields."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.tables.table import Table
from indexrule.io.traces.dialect import Dialect, Links, top_texts
from indexrule.io.traces.states import State, state_of
from indexrule.models.errors import ModelError
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Bools, Ints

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
_NAMED_STEPS = ("batch", "extern", "interactive")
_BLANK_IN_STEPS = ("Partition", "User", "Timelimit", "TimelimitRaw")
_RUNS_AGAIN = re.compile(r"(?i)REQUEUE|RESIZING|PREEMPTED|NODE_FAIL|BOOT_FAIL|SPECIAL")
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
    stepped = any(each.partition(".")[2] in _NAMED_STEPS for each in ids)
    timed = table.find(["Elapsed", "ElapsedRaw", "Submit", "Start"]) is not None
    spelt = column in _ID and bool(fields - {*_ID, "Start", "End"})
    return stepped or spelt or (timed and states) or table.find(["ElapsedRaw"]) is not None


def cut_short(table: Table, column: str, labels: Iterable[str]) -> list[str]:
    """Return a note if a label ends with the + that sacct writes where a value does not fit."""
    if cut := next((label for label in labels if label[-1:] == "+" and "." not in label), None):
        note = (
            f"Values of {column!r} in {table.name} were cut short, such as {cut!r}, so different "
            "ones may look alike; sacct --parsable2 prints them whole."
        )
        return [Caveat(note)]
    return []


def _steps(table: Table, codes: Ints, ids: list[str]) -> Bools:
    """Return which rows are steps of a job, such as ``12.batch``, or ``12.0`` beside ``12``."""
    dotted = np.array(["." in each for each in ids], dtype=bool)
    unsure = np.array([each[-1:] == "+" for each in ids], dtype=bool) & ~dotted
    if dotted.any():
        jobs = {ids[at] for at in np.flatnonzero(~dotted).tolist()}
        for at in np.flatnonzero(dotted).tolist():
            job, _, step = ids[at].partition(".")
            if job not in jobs and step not in _NAMED_STEPS:
                dotted[at], unsure[at] = False, True
    steps: Bools = dotted[codes]
    return steps | (unsure[codes] & _like_steps(table)) if unsure.any() else steps


def _like_steps(table: Table) -> Bools:
    """Return the rows that lack what every job has, or have the name of a step."""
    if (column := table.find(_BLANK_IN_STEPS)) and not (blank := table.blank(column)).all():
        return blank
    if column := table.find(["JobName"]):
        codes, names = table.labels(column, blank=True)
        if "batch" in names and len(names) > 1:
            return np.isin(names, _NAMED_STEPS)[codes]
    return np.zeros(len(table), dtype=bool)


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
        sieve.set_aside(_like_steps(table), "a step of a job")
        if not table.find(_BLANK_IN_STEPS):
            note = (
                f"{table.name} has no JobID column to tell jobs from their steps, so a step may "
                "have been taken as a job; sacct --allocations prints jobs alone."
            )
            sieve.notes.append(Caveat(note))
        return []
    codes, ids = table.labels(column, blank=True)
    sieve.set_aside(_steps(table, codes, ids), "a step of a job")
    sieve.notes += cut_short(table, column, ids)
    jobs = codes
    if cluster := table.find(["Cluster"]):
        jobs = codes + len(ids) * table.labels(cluster, blank=True)[0]
    rows = _sharing_an_id(sieve, jobs, codes, ids)
    twice = np.zeros(len(table), dtype=bool)
    twice[rows[:-1][_same_run(table.take(rows), jobs[rows])]] = True
    sieve.set_aside(twice, "listed twice")
    rows = rows[~twice[rows]]
    runs = _runs(table.take(rows), jobs[rows])
    later, first = rows[runs != np.arange(len(rows))], rows[runs[runs != np.arange(len(rows))]]
    whole = sieve.kept.copy()
    whole[later] = False
    parts, leaders = _components(whole, codes, ids)
    position = np.cumsum(sieve.shrink()) - 1
    return [
        Links(position[later], position[first], "another run of a requeued job"),
        Links(position[parts], position[leaders], "a part of a heterogeneous job", at_once=True),
    ]


def _sharing_an_id(sieve: Sieve, jobs: Ints, codes: Ints, ids: list[str]) -> Ints:
    """Return the rows whose id is in another row too, by id and then in order of time."""
    rows = np.flatnonzero(sieve.kept)
    _, job, counts = np.unique(jobs[rows], return_inverse=True, return_counts=True)
    rows = rows[counts[job] > 1]
    rows = rows[np.array([ids[code][-1:] not in "+" for code in codes[rows].tolist()], dtype=bool)]
    keys: list[np.ndarray] = []
    if len(rows) and (
        columns := [x for name in ("Start", "Submit") if (x := sieve.table.find([name]))]
    ):
        with suppress(ModelError):  # the bad cell is reported when the times are read for use
            keys += sieve.table.take(rows).times(*columns)[0]
    return rows[np.lexsort([*keys, jobs[rows]])]


def _same_run(table: Table, jobs: Ints) -> Bools:
    """Return whether each row is the next one again, as when two periods of sacct overlap."""
    same: Bools = jobs[1:] == jobs[:-1]
    telling = [column for name in ("Submit", "Start") if (column := table.find([name]))]
    for column in (telling or range(len(table.columns))) if len(table) else ():
        codes, _ = table.labels(column, blank=True)
        same &= codes[1:] == codes[:-1]
    return same


def _runs(table: Table, jobs: Ints) -> Ints:
    """Return the row of each job's first run. An id that follows a job's end is a new job."""
    follows = np.zeros(len(jobs), dtype=bool)
    follows[1:] = jobs[1:] == jobs[:-1]
    if len(table) and (column := table.find(["State"])):
        codes, states = table.labels(column, blank=True)
        follows[1:] &= np.array([bool(_RUNS_AGAIN.match(each)) for each in states])[codes[:-1]]
    return np.maximum.accumulate(np.where(follows, 0, np.arange(len(jobs))))


def _components(rows: Bools, codes: Ints, ids: list[str]) -> tuple[Ints, Ints]:
    """Return the rows such as ``12+1``, and for each the row of the job's first component."""
    mixed = np.array(["+" in each for each in ids], dtype=bool)
    first: dict[str, int] = {}
    pairs = []
    for row in np.flatnonzero(rows & mixed[codes]).tolist():
        job, _, offset = ids[codes[row]].partition("+")
        if offset.isdigit() and first.setdefault(job, row) != row:
            pairs.append((row, first[job]))
    parts, leaders = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return parts, leaders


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
