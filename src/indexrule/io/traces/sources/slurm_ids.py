"""What Slurm's job ids say: which rows are steps, and which rows are one job.

Nearly every id is different, so they are searched where they lie, and only the few rows that matter
become Python strings.
"""

import re
from contextlib import suppress

import numpy as np

from indexrule.io.tables.arrow_columns import TextCells
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.tables.table import Table
from indexrule.io.traces.dialect import Links
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Bools, Floats, Ints

NAMED_STEPS = ("batch", "extern", "interactive")
BLANK_IN_STEPS = ("Partition", "User", "Timelimit", "TimelimitRaw")

_RUNS_AGAIN = re.compile(r"(?i)REQUEUE|RESIZING|PREEMPTED|NODE_FAIL|BOOT_FAIL|SPECIAL")


def like_steps(table: Table) -> Bools:
    """Return the rows that lack what every job has, or have the name of a step."""
    if (column := table.find(BLANK_IN_STEPS)) and not (blank := table.blank(column)).all():
        return blank
    if column := table.find(["JobName"]):
        codes, names = table.labels(column, blank=True)
        if "batch" in names and len(names) > 1:
            return np.isin(names, NAMED_STEPS)[codes]
    return np.zeros(len(table), dtype=bool)


def link_by_id(sieve: Sieve, column: str) -> tuple[list[Links], list[str]]:
    """Set aside steps and repeated rows, and shrink the sieve.

    Returns the links between the rows of one job, and the ids that were cut short to fit a column.
    """
    sieve.set_aside(_holding(sieve.table, column, "."), "a step of a job")
    sieve.shrink()
    table = sieve.table
    rows = np.flatnonzero(_holding(table, column, "+"))
    with_plus = dict(zip(rows.tolist(), table.take(rows).text(column), strict=True))
    cut = {row: text for row, text in with_plus.items() if text.endswith("+")}
    whole = np.ones(len(table), dtype=bool)
    if cut:
        whole[list(cut)] = False
        sieve.set_aside(~whole & like_steps(table), "a step of a job")

    jobs = _job_codes(table, column)
    rows = _in_order(table, np.flatnonzero(whole & (np.bincount(jobs)[jobs] > 1)), jobs)
    twice = np.zeros(len(table), dtype=bool)
    twice[rows[:-1][_same_run(table.take(rows), column, jobs[rows])]] = True
    sieve.set_aside(twice, "listed twice")
    rows = rows[~twice[rows]]
    firsts = rows[_first_runs(table.take(rows), jobs[rows])]
    rows, firsts = rows[rows != firsts], firsts[rows != firsts]
    whole[rows] = False
    parts, leaders = _components({k: x for k, x in with_plus.items() if whole[k] and sieve.kept[k]})
    position = np.cumsum(sieve.shrink()) - 1
    return [
        Links(position[rows], position[firsts], "another run of a requeued job"),
        Links(position[parts], position[leaders], "a part of a heterogeneous job", at_once=True),
    ], list(cut.values())


def _holding(table: Table, column: str, mark: str) -> Bools:
    """Return which cells of a column contain a character."""
    if not isinstance(cells := table.stored(column), TextCells):
        codes, texts = table.labels(column, blank=True)
        return np.array([mark in text for text in texts], dtype=bool)[codes]
    if not cells.holds(mark):
        return np.zeros(len(cells), dtype=bool)
    data, bounds = cells.packed()
    places = np.flatnonzero(np.frombuffer(data, np.uint8) == ord(mark))
    return np.bincount(np.searchsorted(bounds, places, "right") - 1, minlength=len(cells)) > 0


def _job_codes(table: Table, column: str) -> Ints:
    """Return a small number for each row, which is the same for one id on one cluster."""
    if isinstance(cells := table.stored(column), TextCells):
        rows = np.flatnonzero(cells.may_repeat())
        codes = len(rows) + np.arange(len(cells))
        codes[rows] = cells[rows].encoded()[0]
    else:
        codes, _ = table.labels(column, blank=True)
    if cluster := table.find(["Cluster"]):
        clusters, names = table.labels(cluster, blank=True)
        if len(names) > 1:
            codes = np.unique(codes * len(names) + clusters, return_inverse=True)[1]
    return codes


def _times(table: Table) -> list[str]:
    return [column for name in ("Start", "Submit") if (column := table.find([name]))]


def _in_order(table: Table, rows: Ints, jobs: Ints) -> Ints:
    """Return the rows in order of their job, and then of time."""
    keys: list[Floats] = []
    if len(rows) and (columns := _times(table)):
        with suppress(ModelError):  # the bad cell is reported when the times are read for use
            keys, _ = table.take(rows).times(*columns)
    order: Ints = np.lexsort([*keys, jobs[rows]])
    return rows[order]


def _same_run(table: Table, ids: str, jobs: Ints) -> Bools:
    """Return whether each row is the next one again, as when two periods of sacct overlap."""
    same: Bools = jobs[1:] == jobs[:-1]
    if len(table):
        same &= ~table.blank(ids)[1:]
        for at in list(map(table.columns.index, _times(table))) or range(len(table.columns)):
            codes, _ = table.labels(at, blank=True)
            same &= codes[1:] == codes[:-1]
    return same


def _first_runs(table: Table, jobs: Ints) -> Ints:
    """Return the row of each job's first run. An id that follows a job's end is a new job."""
    follows = np.zeros(len(jobs), dtype=bool)
    follows[1:] = jobs[1:] == jobs[:-1]
    if len(table) and (column := table.find(["State"])):
        codes, states = table.labels(column, blank=True)
        follows[1:] &= np.array([bool(_RUNS_AGAIN.match(each)) for each in states])[codes[:-1]]
    return np.maximum.accumulate(np.where(follows, 0, np.arange(len(jobs))))


def _components(ids: dict[int, str]) -> tuple[Ints, Ints]:
    """Return the rows such as ``12+1``, and for each the row of the job's first component."""
    first: dict[str, int] = {}
    pairs = []
    for row, text in ids.items():
        job, _, offset = text.partition("+")
        if offset.isdigit() and first.setdefault(job, row) != row:
            pairs.append((row, first[job]))
    parts, leaders = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return parts, leaders
