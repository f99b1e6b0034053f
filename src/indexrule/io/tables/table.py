"""A table whose columns are read on demand as labels, numbers, durations or times."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from indexrule.io.tables.arrow_columns import StoredCells, unpack
from indexrule.io.tables.cells import CellError, Cells, Problems, as_text, name_key
from indexrule.io.tables.grids import Grid, blank_cells, labels_of
from indexrule.io.tables.moments import Moments, read_moments
from indexrule.io.tables.parse.durations import (
    all_durations,
    are_plain_numbers,
    parse_durations,
    split_unit,
    unlimited_cells,
)
from indexrule.io.tables.parse.layouts import is_date
from indexrule.io.tables.parse.numbers import (
    EVIDENCE_ROWS,
    all_numbers,
    first_few,
    is_missing,
    mark_shown,
    parse_numbers,
)
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.models.time_text import is_unlimited
from indexrule.runtime.arrays import Bools, Floats, Ints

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
class Table:
    """Rows under a header. Each method reads a column one way, and names the cell that it cannot.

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

    def labels(self, column: Column, *, blank: bool = False) -> tuple[Ints, list[str]]:
        """Return each row's position among the column's distinct texts, and those texts.

        They are in order of first appearance. ``NA`` and ``007`` are labels like any other. An
        empty cell is refused, unless `blank`.
        """
        codes, names = labels_of(self.stored(column))
        if not blank and "" in names:
            raise self.error(int(np.argmax(codes == names.index(""))), column, "is blank")
        return codes, names

    def text(self, column: Column, *, blank: bool = False) -> list[str]:
        """Return the column as a list of texts; see `labels`."""
        codes, names = self.labels(column, blank=blank)
        return [names[code] for code in codes.tolist()]

    def blank(self, column: Column) -> Bools:
        """Return which cells of the column are empty."""
        return blank_cells(self.stored(column))

    def numbers(self, column: Column, *, blank: float | None = None) -> Floats:
        """Return the column as finite numbers.

        A cell that is empty, or says ``NA``, ``NaN``, ``null`` or the like, is refused unless
        `blank` gives the value to put there.
        """
        with self.checking(column) as problems:
            values = parse_numbers(self.stored(column), self.decimal, self._settle_mark, problems)
            return _filled(values, blank, problems)

    def durations(
        self,
        column: Column,
        *,
        blank: float | None = None,
        minutes_first: bool = False,
        unlimited: float | None = None,
    ) -> tuple[Floats, bool]:
        """Return a column of lengths of time, and whether they are known to be seconds.

        ``1-02:03:04``, ``90 min`` and ``PT90M`` become seconds, as do plain numbers under a name
        such as ``time (min)``. Other plain numbers are returned as `numbers` returns them.
        `minutes_first` says that ``12:30`` is minutes and seconds; otherwise it is refused.
        ``UNLIMITED`` is refused unless `unlimited` gives the value to put there.
        """
        cells = self.stored(column)
        if unlimited is not None and (endless := unlimited_cells(cells)).any():
            cells = np.where(endless, np.array(None), unpack(cells))
        with self.checking(column) as problems:
            unit: float | None = 1
            if are_plain_numbers(cells):
                unit = split_unit(self.title(column))[1]
                values = parse_numbers(cells, self.decimal, self._settle_mark, problems)
                values *= unit or 1
            else:
                values = parse_durations(cells, minutes_first, problems)
            if unlimited is not None:
                values[endless] = unlimited
            return _filled(values, blank, problems), unit is not None

    def moments(self, *columns: Column) -> Moments:
        """Return columns of times on one clock.

        Dates may have any usual layout, and UTC offsets are converted. Plain numbers are times in
        their own unit, unless the column's name gives a unit or they are Unix times or a
        spreadsheet's day numbers. Times of day take their dates from another column, if there is
        one. A date that lies years from the rest is named in `notes`.
        """
        return read_moments(self, columns)

    def times(self, *columns: Column) -> tuple[list[Floats], bool]:
        """Return the `Moments.values` of the columns, and whether they are known to be seconds."""
        moments = self.moments(*columns)
        return moments.values, moments.in_seconds

    def lenient(self, read: Callable[["Table"], T]) -> tuple[T, list[BadCells]]:
        """Return what `read` gives if each bad cell is NaN and no error, and the bad cells."""
        found: list[BadCells] = []
        return read(replace(self, _bad=found)), found

    def is_numeric(self, column: Column, *, unlimited: bool = False) -> bool:
        """Say whether the column has only numbers and missing values, or also ``UNLIMITED``."""
        return all_numbers(
            self.stored(column),
            lambda cell: is_missing(cell) or (unlimited and is_unlimited(as_text(cell))),
        )

    def holds_durations(self, column: Column) -> bool:
        """Say whether the column has lengths of time, as ``30:00``, ``30m`` or ``UNLIMITED``."""
        return all_durations(self.stored(column))

    def dated_columns(self) -> list[str]:
        """Return the columns whose first cells mostly have the look of a date."""
        tops = zip(self.columns, (first_few(cells[:100]) for cells in self.grid.cells), strict=True)
        return [name for name, few in tops if 2 * sum(map(is_date, few[:5])) > len(few[:5])]

    def take(self, rows: Bools | Ints) -> "Table":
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

    def _settle_mark(self, text: str) -> str | None:
        return self._mark_shown or ("." if self.grid.usual_point and "." in text else None)

    @cached_property
    def _mark_shown(self) -> str | None:
        """The decimal mark that the table's numeric columns show, if they agree."""
        tops = (column[:EVIDENCE_ROWS] for column in self.grid.cells)
        marks = {mark for top in tops if all_numbers(top) and (mark := mark_shown(top))}
        return marks.pop() if len(marks) == 1 else None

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


def _filled(values: Floats, blank: float | None, problems: Problems) -> Floats:
    """Put `blank` where a value is missing, or record those cells as bad."""
    missing = np.isnan(values)
    for positions in problems.values():
        missing[positions] = False
    if blank is None:
        problems.add(np.flatnonzero(missing), "is not a number; fill it in")
    else:
        values[missing] = blank
    return values
