"""What is known about the traces of one source, beyond the usual names of columns."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from indexrule.io.tables.cells import as_text, name_key
from indexrule.io.tables.parse.durations import named_like
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.tables.table import Table
from indexrule.io.traces.states import State
from indexrule.runtime.arrays import Ints

EVIDENCE_ROWS = 200
"""How many rows at the top of a table are looked at to recognise it."""

_WRAPPER = re.compile(r"^(node|_source|fields|attributes|jsonPayload|httpRequest)\.|\.\$date$")


class Links(NamedTuple):
    """Rows that belong to the job of another row.

    Row ``rows[k]`` is added to row ``firsts[k]``, and is then counted under `reason`. The rows of
    one job are in order of time. They ran one after another, or else `at_once`.
    """

    rows: Ints
    firsts: Ints
    reason: str
    at_once: bool = False


@dataclass(frozen=True)
class Dialect:
    """The conventions of one source of traces.

    Attributes
    ----------
    name, system
        For `Trace.source`, and for `Trace.system` where the columns point to no other.
    recognises
        Says whether a table comes from this source.
    usual
        The names of the columns, by role. They replace the usual names of that role. Besides the
        roles that have a flag there are ``"paused"``, time between start and end that was not work,
        and ``"stay"``, the time from arrival to end.
    nested
        Whether those names may be the last part of a nested key.
    units
        The seconds in one unit of a column of plain numbers.
    arrival_unit
        The same for arrival times that are kept in their own unit.
    minutes_first
        Whether ``12:30`` is minutes and seconds.
    states
        The meaning of the source's own words for a job's state.
    features
        The columns that ``by="auto"`` takes. Of names joined by ``|`` it takes the first that it
        finds, and ``*`` stands for every column that could be known on arrival.
    labels
        The columns whose numbers are names, with no order.
    afterwards
        A pattern for the `name_key` of the columns that are known only after a job has arrived.
    prepare
        Sets aside the rows that are not jobs, shrinks the sieve, and returns the links between the
        rows that are left. It may add columns and notes.
    capacity
        Returns the number of processors or workers, if the file states it.
    no_size
        What to do if no column gives the sizes.
    """

    name: str
    recognises: Callable[[Table], bool]
    system: str | None = None
    usual: Mapping[str, Sequence[str]] = field(default_factory=dict)
    nested: bool = False
    units: Mapping[str, float] = field(default_factory=dict)
    arrival_unit: float | None = None
    minutes_first: bool = False
    states: Mapping[str, State] = field(default_factory=dict)
    features: Sequence[str] = ()
    labels: Sequence[str] = ()
    afterwards: str = ""
    prepare: Callable[[Sieve], Sequence[Links]] = lambda sieve: ()
    capacity: Callable[[Table], int | None] = lambda table: None
    no_size: str = ""

    def unit(self, column: str) -> float | None:
        """Return the seconds in one unit of a column, if the source defines it."""
        return {name_key(name): unit for name, unit in self.units.items()}.get(name_key(column))


def columns_named(table: Table, names: Sequence[str], *, nested: bool = False) -> list[str]:
    """Return the columns that have one of these names, the likeliest first.

    After the plain names come those with a unit (``duration_ms``), and then, if `nested`, those
    that end a path of keys (``metadata.creationTimestamp``). That is not safe for every name:
    ``repository.size`` is not the size of a job. It is safe under a key that only wraps a record,
    as GraphQL's ``node`` does.
    """
    found = [column for name in names if (column := table.find([name]))]
    found += named_like(table.columns, names)
    if inner := {_WRAPPER.sub("", each): each for each in table.columns if _WRAPPER.search(each)}:
        found += (inner[each] for name in names for each in named_like(inner, [name]))
    endings: dict[str, list[str]] = {}
    for column in sorted((each for each in table.columns if nested and "." in each), key=len):
        parts = column.split(".")
        for at in range(1, len(parts)):
            endings.setdefault(name_key("".join(parts[at:])), []).append(column)
    found += (column for name in names for column in endings.get(name_key(name), ()))
    return list(dict.fromkeys(found))


def has(table: Table, *choices: str) -> bool:
    """Say whether the table has a column for each of the choices, which are names joined by |."""
    return all(columns_named(table, choice.split("|"), nested=True) for choice in choices)


def top_texts(table: Table, column: str | None) -> list[str]:
    """Return the first cells of a column that are not blank, as text."""
    if column is None:
        return []
    cells: Iterable[object] = table.grid.cells[table.columns.index(column)][:EVIDENCE_ROWS]
    return [text for text in map(as_text, cells) if text]


def distinct_rows(table: Table, column: str) -> tuple[Table, Ints]:
    """Return the first row with each value of a column, and each row's position among those."""
    codes, labels = table.labels(column, blank=True)
    firsts = np.empty(len(labels), dtype=np.int64)
    firsts[codes[::-1]] = np.arange(len(codes))[::-1]
    return table.take(firsts), codes
