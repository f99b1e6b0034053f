"""The part of a table that does not depend on what its cells mean: names, places and notes."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from indexrule.io.tables.arrow_columns import StoredCells, unpack
from indexrule.io.tables.cells import CellError, Cells, Problems, as_text, name_key
from indexrule.io.tables.grids import Grid
from indexrule.io.tables.parse.layouts import is_date
from indexrule.io.tables.parse.numbers import (
    first_few,
)
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Bools, Ints

Column: TypeAlias = str | int
T = TypeVar("T")

_MOST_LISTED = 200


class BadCells(NamedTuple):
    """Cells of one column with the same problem. An `implausible` date could be read."""

    rows: Ints
    column: Column
    problem: str
    implausible: bool = False


@dataclass(frozen=True, eq=False)
class NamedColumns:
    """Rows under a header. It finds columns, names a bad cell, and collects notes.

    A column is given by its name as `columns` has it, or by its position. Rows count from 0.
    """

    grid: Grid
    decimal: str | None = None
    date_order: str | None = None
    _assumed: dict[str, None] = field(default_factory=dict, repr=False)  # as columns are read
    _bad: list[BadCells] | None = field(default=None, repr=False)  # None: refuse a bad cell

    @property
    def name(self) -> str:
        """The file as the user named it, for messages."""
        return self.grid.name

    @property
    def columns(self) -> tuple[str, ...]:
        """The names in the header; ``""`` for a column with none, such as a matrix's first."""
        return self.grid.columns

    @property
    def notes(self) -> tuple[str, ...]:
        """What has been assumed in reading so far, a sentence each, to be shown to the user."""
        return (*self.grid.notes, *self._assumed)

    def __len__(self) -> int:
        return len(self.grid.rows)

    def find(self, usual: Iterable[str], given: str | None = None, flag: str = "") -> str | None:
        """Return the column that the user has `given`, else the first of the `usual` ones, or None.

        Case, spaces and punctuation are ignored. `flag` is the argument that names this column,
        such as ``"size="``, for the message if the given column is not there.
        """
        for name in usual if given is None else [as_text(given)]:
            found = [column for column in self._keys.get(name_key(name), []) if column]
            if found:
                return name if name in found else found[0]
        if given is not None:
            fix = f"give {flag} one of" if flag else "its columns are"
            raise ModelError(f"{self.name} has no column {given!r}; {fix} {self.listed}")
        return None

    def require(self, usual: Iterable[str], given: str | None = None, flag: str = "") -> str:
        """Return what `find` does, but raise `ModelError` in place of None."""
        usual = list(usual)
        if (found := self.find(usual, given, flag)) is None:
            others = f" (or {some(usual[1:], 4)})" if usual[1:] else ""
            fix = f"name the right one with {flag}" if flag else "add it, or rename one"
            raise ModelError(
                f"{self.name} has no column {usual[0]!r}{others}: its columns are "
                f"{self.listed}; {fix}"
            )
        return found

    def lenient(self, read: Callable[[Self], T]) -> tuple[T, list[BadCells]]:
        """Return what `read` gives if each bad cell is NaN and no error, and the bad cells."""
        found: list[BadCells] = []
        return read(replace(self, _bad=found)), found

    def dated_columns(self) -> list[str]:
        """Return the columns whose first cells mostly have the look of a date."""
        tops = zip(self.columns, (first_few(cells[:100]) for cells in self.grid.cells), strict=True)
        return [name for name, few in tops if 2 * sum(map(is_date, few[:5])) > len(few[:5])]

    def take(self, rows: Bools | Ints) -> Self:
        """Return the table of these rows, which keep their numbers in messages."""
        cells = tuple(column[rows] for column in self.grid.cells)
        return replace(self, grid=replace(self.grid, cells=cells, rows=self.grid.rows[rows]))

    def where(self, row: int) -> str:
        """Return the file and the row as the user would find them: ``log.csv, row 7``."""
        return f"{self.name}, {self.grid.row_word} {self.grid.rows[row]}"

    def title(self, column: Column) -> str:
        """Return the name of a column."""
        return self.columns[self._position(column)]

    def note(self, text: str) -> None:
        """Add a sentence to `notes`, unless it is there already."""
        self._assumed[text] = None

    def error(self, row: int, column: Column, problem: str) -> ModelError:
        """Return an error about a cell; `problem` follows its value: ``"is negative; ..."``."""
        position = self._position(column)
        title = repr(self.columns[position]) if self.columns[position] else position + 1
        value = as_text(self.grid.cells[position][row])
        if not value:
            return ModelError(f"{self.where(row)}: column {title} is blank; fill it in")
        shown = value if len(value) <= 60 else value[:57] + "..."
        return ModelError(f"{self.where(row)}: {shown!r} in column {title} {problem}")

    def cells(self, column: Column) -> Cells:
        """Return the column as it was read."""
        return unpack(self.stored(column))

    def stored(self, column: Column) -> StoredCells:
        """Return the column as it is held, which for a large file is not as an array."""
        return self.grid.cells[self._position(column)]

    def _position(self, column: Column) -> int:
        if not isinstance(column, str):
            return column
        first, *others = self._positions[column]
        cells = self.grid.cells
        if any(not np.array_equal(unpack(cells[first]), unpack(cells[at])) for at in others):
            raise ModelError(f"{self.name} has more than one column {column!r}; rename all but one")
        return first

    @contextmanager
    def checking(self, *columns: Column) -> Iterator[Problems]:
        """Collect the bad cells of these columns, taken end to end, and refuse the first."""
        try:
            yield (problems := Problems())
        except CellError as error:
            which, row = divmod(error.position, len(self))
            raise self.error(row, columns[which], error.problem) from None
        found = self.located(problems, columns)
        if self._bad is not None:
            self._bad.extend(found)
        elif found:
            raise self.error(int(found[0].rows[0]), found[0].column, found[0].problem)

    def located(self, problems: Problems, columns: tuple[Column, ...]) -> list[BadCells]:
        """Return the problems of these columns, taken end to end, in the order of their rows."""
        found = []
        for problem, positions in problems.items():
            which, rows = np.divmod(positions, len(self))
            found += [BadCells(rows[which == at], columns[at], problem) for at in np.unique(which)]
        return sorted(found, key=lambda bad: bad.rows[0])

    def report_implausible(self, dates: list[BadCells], *, sure: bool) -> bool:
        """Say whether the dates are to become NaN. If they stay in use, add a note about them."""
        if sure and self._bad is not None:
            self._bad.extend(bad._replace(implausible=True) for bad in dates)
            return True
        for rows, column, problem, _ in dates[:1]:
            more = f" ({len(rows) - 1:,} more rows are like it)" if len(rows) > 1 else ""
            first = self.error(int(rows[0]), column, problem)
            self.note(Caveat(f"{first}{more}. It was used as written, which may distort rates."))
        return False

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, column in enumerate(self.columns):
            positions.setdefault(column, []).append(position)
        return positions

    @cached_property
    def _keys(self) -> dict[str, list[str]]:
        keys: dict[str, list[str]] = {}
        for column in self.columns:
            keys.setdefault(name_key(column), []).append(column)
        return keys

    @property
    def listed(self) -> str:
        """The names of the columns, quoted, for a message."""
        return some((column[:60] for column in self.columns if column), _MOST_LISTED)
