"""A table whose columns are read on demand as labels, numbers, durations or times."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from indexrule.io.tables.cells import CellError, Cells, as_text, name_key
from indexrule.io.tables.grids import Grid, blank_cells, labels_of
from indexrule.io.tables.parse.byte_columns import StoredCells, kind_of, unpack
from indexrule.io.tables.parse.durations import parse_durations, split_unit
from indexrule.io.tables.parse.numbers import (
    EVIDENCE_ROWS,
    all_numbers,
    first_present,
    is_number,
    mark_shown,
    parse_numbers,
)
from indexrule.io.tables.parse.times import (
    are_serial_days,
    holds_dates,
    is_clock,
    is_date,
    on_days,
    parse_times,
    unix_unit,
)
from indexrule.models.errors import ModelError, some
from indexrule.runtime.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    pass

Column: TypeAlias = str | int


@dataclass(frozen=True, eq=False)
class Table:
    """Rows under a header. Each method reads a column one way, and names the cell that it cannot.

    A column is given by its name as `columns` has it, or by its position. Rows count from 0.
    """

    grid: Grid
    decimal: str | None = None
    date_order: str | None = None
    _assumed: dict[str, None] = field(default_factory=dict, repr=False)  # as columns are read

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
            cure = f"give {flag} one of" if flag else "its columns are"
            raise ModelError(f"{self.name} has no column {given!r}; {cure} {self._listed}")
        return None

    def require(self, usual: Iterable[str], given: str | None = None, flag: str = "") -> str:
        """Return what `find` does, but raise `ModelError` in place of None."""
        usual = list(usual)
        if (found := self.find(usual, given, flag)) is None:
            others = f" (or {some(usual[1:], 4)})" if usual[1:] else ""
            cure = f"name the right one with {flag}" if flag else "add it, or rename one"
            raise ModelError(
                f"{self.name} has no column {usual[0]!r}{others}: its columns are "
                f"{self._listed}; {cure}"
            )
        return found

    def labels(self, column: Column, *, blank: bool = False) -> tuple[Ints, list[str]]:
        """Return each row's position among the column's distinct texts, and those texts.

        They are in order of first appearance. ``NA`` and ``007`` are labels like any other. An
        empty cell is refused, unless `blank`.
        """
        codes, names = labels_of(self._stored(column))
        if not blank and "" in names:
            raise self.error(int(np.argmax(codes == names.index(""))), column, "is blank")
        return codes, names

    def text(self, column: Column, *, blank: bool = False) -> list[str]:
        """Return the column as a list of texts; see `labels`."""
        codes, names = self.labels(column, blank=blank)
        return [names[code] for code in codes.tolist()]

    def blank(self, column: Column) -> Bools:
        """Return which cells of the column are empty."""
        return blank_cells(self._stored(column))

    def numbers(self, column: Column, *, blank: float | None = None) -> Floats:
        """Return the column as finite numbers.

        A cell that is empty, or says ``NA``, ``NaN``, ``null`` or the like, is refused unless
        `blank` gives the value to put there.
        """
        with self._naming(column):
            values = parse_numbers(self._stored(column), self.decimal, self._settle_mark)
        return self._filled(values, column, blank)

    def durations(
        self, column: Column, *, blank: float | None = None, minutes_first: bool = False
    ) -> tuple[Floats, bool]:
        """Return a column of lengths of time, and whether they are known to be seconds.

        ``1-02:03:04``, ``90 min`` and ``PT90M`` become seconds, as do plain numbers under a name
        such as ``time (min)``. Other plain numbers are returned as `numbers` returns them.
        `minutes_first` says that ``12:30`` is minutes and seconds; otherwise it is refused.
        """
        cells = self._stored(column)
        telling = (cell for cell in cells if as_text(cell) != "0")  # 0 needs no unit
        kind = kind_of(cells)  # NumPy takes a timedelta for an integer
        if kind in "biuf" or (kind != "m" and is_number(first_present(telling) or 0)):
            unit = split_unit(self.columns[self._position(column)])[1]
            return self.numbers(column, blank=blank) * (unit or 1), unit is not None
        with self._naming(column):
            values = parse_durations(unpack(cells), minutes_first)
        return self._filled(values, column, blank), True

    def times(self, *columns: Column) -> tuple[list[Floats], bool]:
        """Return columns of moments on one clock, and whether that is known to count seconds.

        The earliest moment is 0, and a missing one is NaN. Dates may have any usual layout, and
        UTC offsets are converted. Plain numbers are times in their own unit, unless the column's
        name gives a unit or they are Unix times or a spreadsheet's day numbers. Times of day take
        their dates from another column, if there is one.
        """
        parts = [self._with_dates(column) for column in columns]
        if not any(map(holds_dates, parts)):
            values, in_seconds = self._numeric_times(columns)
            return list(values - np.fmin.reduce(values, axis=None, initial=np.inf)), in_seconds
        with self._naming(*columns):
            values = parse_times(parts, self.date_order)
        return np.split(values, len(columns)), True

    def _with_dates(self, column: Column) -> StoredCells:
        cells, name = self._stored(column), self.columns[self._position(column)]
        if kind_of(cells) != "O" or not is_clock(first_present(cells)):
            return cells
        dated = self.dated_columns()
        days = self.find([name_key(name).replace("time", "date"), "date", "day"])
        if days not in dated:
            if dated:
                self._assumed[f"{name!r} has no dates, so all its times are on one day."] = None
            return cells
        return on_days(self._stored(days), cells)

    def _numeric_times(self, columns: tuple[Column, ...]) -> tuple[Floats, bool]:
        read = [self.durations(column, blank=np.nan) for column in columns]
        values = np.array([each for each, _ in read])
        with self._naming(*columns):
            if (huge := np.abs(values) > 1e100).any():
                raise CellError(int(np.argmax(huge)), "is too large to be a time; mend it")
        units = {known for each, known in read if not np.isnan(each).all()}
        if len(units) > 1:
            raise ModelError(
                f"in {self.name}, only one of the columns {some(columns)} has a unit; "
                "give a unit to both or to neither"
            )
        in_seconds = True in units
        if not in_seconds and are_serial_days(values):
            note = (
                f"The times in {self.name} were read as a spreadsheet's day numbers (45292.5 is "
                "noon on 1 January 2024); if they are not, end their columns' names with a unit, "
                "such as (s)."
            )
            self._assumed[note] = None
            return (values * 86400).round(3), True
        unit = None if in_seconds else unix_unit(values)
        return values / (unit or 1), in_seconds or unit is not None

    def _filled(self, values: Floats, column: Column, blank: float | None) -> Floats:
        if (missing := np.isnan(values)).any():
            if blank is None:
                raise self.error(int(np.argmax(missing)), column, "is not a number; fill it in")
            values[missing] = blank
        return values

    def is_numeric(self, column: Column) -> bool:
        """Say whether the column has numbers, and nothing else but missing values."""
        return all_numbers(self._stored(column))

    def dated_columns(self) -> list[str]:
        """Return the columns whose first cell has the look of a date."""
        named = zip(self.columns, self.grid.cells, strict=True)
        return [name for name, cells in named if is_date(first_present(cells[:100]))]

    def take(self, rows: Bools | Ints) -> "Table":
        """Return the table of these rows, which keep their numbers in messages."""
        cells = tuple(column[rows] for column in self.grid.cells)
        return replace(self, grid=replace(self.grid, cells=cells, rows=self.grid.rows[rows]))

    def where(self, row: int) -> str:
        """Return the file and the row as the user would find them: ``log.csv, row 7``."""
        return f"{self.name}, {self.grid.row_word} {self.grid.rows[row]}"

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
        return unpack(self._stored(column))

    def _stored(self, column: Column) -> StoredCells:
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
    def _naming(self, *columns: Column) -> Iterator[None]:
        """Give a place to an error in the cells of these columns, taken end to end."""
        try:
            yield
        except CellError as error:
            which, row = divmod(error.position, len(self))
            raise self.error(row, columns[which], error.problem) from None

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
    def _listed(self) -> str:
        return some((column[:40] for column in self.columns if column), 20)
