"""The column that gives each job's state, and what stands in the times of unfinished jobs."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indexrule.io.tables.arrow_columns import unpack
from indexrule.io.tables.cells import name_key
from indexrule.io.tables.named_columns import BadCells
from indexrule.io.tables.parse.numbers import is_missing
from indexrule.io.tables.table import Table
from indexrule.io.traces.roles import Roles
from indexrule.io.traces.states import (
    State,
    are_flags,
    is_unfinished,
    may_say_how_far,
    read_states,
    says_how_far,
    shows_progress,
    unfinished_by_numbers,
)
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Bools, Ints

_A_STATUS = "(status|state|phase|stage|result|outcome|conclusion)"
_OF_THE_JOB = re.compile(
    "(job|task|run|build|workflow|execution|query|batch|process|request|lifecycle|current|final|"
    "completion|slurm|)"
    f"{_A_STATUS}|stat|st"
)
# A word, -1 or 0, or the first or last date that a language or a database can hold.
_PLACEHOLDER = re.compile(r"\D+|(-1|0)(\.0*)?|(000[01]|1899|1900|1970|9999)-\d\d-\d\d.*")
_NO_END = re.compile(r"(?i)(-1|0)(\.0*)?|[-\u2013\u2014?.]+|n\.a\.?|tb[ad]|not yet|inf(inity)?")

_MOST_WORDS = 20


class Status(NamedTuple):
    """Each row's `State`, and the column that gave it, if any did."""

    states: Ints
    column: str | None

    def unknown_words(self, table: Table) -> list[str]:
        """Return a note on the states that are not known, if there are any."""
        if self.column is None or self.states.all():
            return []
        words = _words(table.take(self.states == State.UNKNOWN), self.column)
        return [Caveat(f"Jobs whose {self.column!r} is {words} were taken as finished.")]


def read_status(roles: Roles) -> Status:
    """Read the usual columns of states. If none has any, look for one like ``build_status``."""
    table, given = roles.table, "status" in roles.given
    single = [column for column in table.columns if table.columns.count(column) == 1]
    status = _read(roles, [each for each in roles.candidates("status") if given or each in single])
    if status.column or "status" in roles.dialect.usual:
        return status
    free = [column for column in single if column not in roles.found.values()]
    flags = [x for x in free if (says_how_far(x) or may_say_how_far(x)) and _varies(table, x)]
    if sure := list(filter(says_how_far, flags)):
        return _read(roles, sure)
    doubtful = flags.copy()
    for column in single:
        own = _OF_THE_JOB.fullmatch(key := name_key(column))
        if own or re.search(f"{_A_STATUS}$", key):
            labels = table.labels(column, blank=True)[1]
            if own and shows_progress(labels):
                return _read(roles, [column])
            if shows_progress([label for label in labels if label]):
                doubtful.append(column)
            elif own and "stat" in key and key != "state" and "end" not in roles.found:
                _note_unknown(table, column, labels)
    for column in free if "end" not in roles.found else ():
        if (rows := unfinished_by_numbers(table, column)) is not None and 0 < rows.mean() < 1:
            doubtful.append(column)
    for column in doubtful[:1]:  # it may be the state of something else, such as a payment
        note = f"If {column!r} says which jobs have finished, pass it as status=; it was not used."
        table.note(Caveat(note))
    return status


def _varies(table: Table, column: str) -> bool:
    """Say whether a column has both true and false, and nothing else."""
    labels = table.labels(column, blank=True)[1]
    return len(labels) > 1 and are_flags(labels)


def _note_unknown(table: Table, column: str, labels: list[str]) -> None:
    """Warn of a column of statuses in which no word is known, as in another language."""
    words = [label for label in labels[:_MOST_WORDS] if len(label) > 2 and label[0].isalpha()]
    if len(words) > 1 and len(labels) < _MOST_WORDS:
        note = (
            f"Every job was taken as finished, whether its {column!r} is {some(words)}. If some "
            "had not finished, add a column 'finished' of true and false."
        )
        table.note(Caveat(note))


def _read(roles: Roles, columns: list[str]) -> Status:
    table, given = roles.table, "status" in roles.given
    states, used = np.full(len(table), State.UNKNOWN, dtype=np.int64), None
    for column in columns:
        read = read_states(table, column, roles.dialect.states, certain=given)
        if read is None and given:
            raise ModelError(
                f"column {column!r} of {table.name} holds {_words(table, column)}, which do not "
                "say whether a job has finished; write true and false, or 'completed' and 'running'"
            )
        if read is not None:
            if used is None or (read > State.FINISHED).any():
                used = column
            states = np.maximum(states, read)  # any column may show that a job has not finished
    return Status(states, used)


def _words(table: Table, column: str) -> str:
    return some(table.labels(column, blank=True)[1])


def without_placeholders(roles: Roles, status: Status) -> Table:
    """Return the table with a blank where an unfinished job has an end such as 0 or "running"."""
    table, waiting = roles.table, status.states == State.WAITING
    unfinished = waiting | (status.states == State.RUNNING)
    for role, rows in (("size", unfinished), ("start", waiting), ("end", unfinished)):
        if role in roles.found and rows.any():
            table = _cleared(table, roles.found[role], rows, keep="0" * (role == "size"))
    return table


def wrong_ends(roles: Roles, status: Status, bad: BadCells) -> BadCells:
    """Return the bad cells, without the ends such as 0 or "running" of jobs that have no state."""
    table = roles.table
    if bad.column != roles.found.get("end"):
        return bad
    codes, texts = table.take(bad.rows).labels(bad.column, blank=True)
    worded = np.array([is_unfinished(text) for text in texts], bool)
    marked = np.array([bool(_NO_END.fullmatch(text)) for text in texts], bool)
    no_end = (worded | marked)[codes] & (status.states[bad.rows] == State.UNKNOWN)
    if no_end.any():
        first = table.error(int(bad.rows[no_end][0]), bad.column, "stands for no end")
        note = f"{first}. Such values ({no_end.sum():,}) were read as blank."
        table.note(Caveat(note) if marked[codes][no_end].any() else note)
    return bad._replace(rows=bad.rows[~no_end])


def _cleared(table: Table, column: str, rows: Bools, keep: str) -> Table:
    codes, texts = table.take(rows).labels(column, blank=True)
    stands_in = [x != keep and not is_missing(x) and bool(_PLACEHOLDER.fullmatch(x)) for x in texts]
    if not any(stands_in):
        return table
    at, columns = table.columns.index(column), list(table.grid.cells)
    cells = unpack(columns[at])
    cells = cells.astype(float) if cells.dtype.kind in "iub" else cells.copy()
    cells[np.flatnonzero(rows)[np.array(stands_in)[codes]]] = None
    columns[at] = cells
    return replace(table, grid=replace(table.grid, cells=tuple(columns)))
