"""A table whose columns are read on demand as labels, numbers, durations or times."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from indexrule.io.tables.arrow_columns import TextCells, unpack
from indexrule.io.tables.cells import Problems, as_text
from indexrule.io.tables.grids import blank_cells, labels_of
from indexrule.io.tables.moments import Moments, read_moments
from indexrule.io.tables.named_columns import Column, NamedColumns
from indexrule.io.tables.parse.durations import (
    all_durations,
    are_plain_numbers,
    parse_durations,
    split_unit,
    unlimited_cells,
)
from indexrule.io.tables.parse.numbers import (
    EVIDENCE_ROWS,
    all_numbers,
    is_missing,
    mark_shown,
    parse_numbers,
)
from indexrule.models.text.times import is_unlimited
from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.cores import together

__all__ = ["Column", "Table"]


class Table(NamedColumns):
    """Rows under a header. Each method reads a column one way, and names a cell that is bad."""

    def labels(self, column: Column, *, blank: bool = False) -> tuple[Ints, list[str]]:
        """Return each row's position among the column's distinct texts, and those texts.

        They are in order of first appearance. ``NA`` and ``007`` are labels like any other. An
        empty cell is refused, unless `blank`.
        """
        codes, names = labels_of(self.stored(column))
        if not blank and "" in names:
            raise self.error(int(np.argmax(codes == names.index(""))), column, "is blank")
        return codes, names

    def prepare(self, labels: Iterable[str | None] = (), times: Iterable[str | None] = ()) -> None:
        """Do the slow part of reading these columns of a large file now, on all cores at once."""
        named = zip(self.columns, self.grid.cells, strict=True)
        large = {name: cells for name, cells in named if isinstance(cells, TextCells)}
        together(
            *(large[name].encoded for name in dict.fromkeys(labels) if name in large),
            *(large[name].iso_times for name in dict.fromkeys(times) if name in large),
            rows=len(self),
        )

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
                values = parse_durations(cells, minutes_first, problems, self.title(column))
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
        return read_moments(self, columns, lambda column: self.durations(column, blank=np.nan))

    def times(self, *columns: Column) -> tuple[list[Floats], bool]:
        """Return the `Moments.values` of the columns, and whether they are known to be seconds."""
        moments = self.moments(*columns)
        return moments.values, moments.in_seconds

    def is_numeric(self, column: Column, *, unlimited: bool = False) -> bool:
        """Say whether the column has only numbers and missing values, or also ``UNLIMITED``."""
        return all_numbers(
            self.stored(column),
            lambda cell: is_missing(cell) or (unlimited and is_unlimited(as_text(cell))),
        )

    def holds_durations(self, column: Column) -> bool:
        """Say whether the column has lengths of time, as ``30:00``, ``30m`` or ``UNLIMITED``."""
        return all_durations(self.stored(column))

    def _settle_mark(self, text: str) -> str | None:
        return self._mark_shown or ("." if self.grid.usual_point and "." in text else None)

    @cached_property
    def _mark_shown(self) -> str | None:
        """The decimal mark that the table's numeric columns show, if they agree."""
        tops = (column[:EVIDENCE_ROWS] for column in self.grid.cells)
        marks = {mark for top in tops if all_numbers(top) and (mark := mark_shown(top))}
        return marks.pop() if len(marks) == 1 else None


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
