"""Slurm's ``squeue``, whose fields have other names than those of ``sacct``."""

from dataclasses import replace

from indexrule.io.tables.cells import name_key
from indexrule.io.tables.parse.durations import split_unit
from indexrule.io.tables.table import Table
from indexrule.io.traces.sources.sacct import SACCT

NO_TIME = ("INVALID", "NOT_SET", "N/A")
"""What squeue prints for a time that it does not have, as when two clocks disagree."""

_SAME_FIELD = (
    ("Timelimit", "TimelimitRaw", "TIME_LIMI", "requested_time", "Resource_List.walltime"),
    ("ReqCPUS", "AllocCPUS", "NCPUS", "CPUS", "requested_processors", "Resource_List.ncpus"),
    ("JobName", "NAME"),
    ("NNodes", "NODES"),
)


def is_squeue(table: Table) -> bool:
    """Say whether this is Slurm's list of jobs, whose ``TIME`` is the time used so far."""
    fields = {"TIME", "ST", "TIME_LIMIT", "SUBMIT_TIME", "PARTITION"}
    return "JOBID" in table.columns and not fields.isdisjoint(table.columns)


def without_repeats(table: Table) -> Table:
    """Keep the first column of each name. ``--format %all`` gives one name to several fields."""
    grid, names = table.grid, tuple(dict.fromkeys(table.columns))
    cells = tuple(grid.cells[grid.columns.index(name)] for name in names)
    return replace(table, grid=replace(grid, columns=names, cells=cells))


def other_names(name: str) -> tuple[str, ...]:
    """Return the names under which a scheduler prints the same field."""
    return next((names for names in _SAME_FIELD if name_key(name) in map(name_key, names)), ())


def unit_of(name: str) -> float | None:
    """Return the seconds in one unit of a column of plain numbers, if its name says."""
    return SACCT.unit(name) or split_unit(name)[1]
