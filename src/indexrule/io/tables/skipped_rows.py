"""Setting rows aside, each counted under its reason, and the rule for how many may be bad."""

from collections import Counter
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from indexrule.io.tables.moments import Moments
from indexrule.io.tables.named_columns import BadCells, Column
from indexrule.io.tables.table import Table
from indexrule.models.errors import ModelError
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Bools, Floats

T = TypeVar("T")

_ROWS_PER_BAD_ROW = 20


def tolerated(bad: int, rows: int) -> bool:
    """Say whether so many bad rows may be set aside.

    More than one in twenty suggests a wrong column or format. In a file of under twenty rows, one
    row is a large part of the data and is easy to correct.
    """
    return bad * _ROWS_PER_BAD_ROW <= rows


def refusal(first: object, bad: int, rows: int) -> ModelError:
    """Return the error for a file with too many bad rows, given the message about the first."""
    if bad == 1 or rows < _ROWS_PER_BAD_ROW:
        return ModelError(str(first))
    return ModelError(f"{first} ({bad:,} of {rows:,} rows are bad, too many to set aside)")


def set_aside_note(first: object, count: int) -> Caveat:
    """Return the note about some bad rows, given the message about the first."""
    rows = "That row was" if count == 1 else f"That row and {count - 1:,} more like it were"
    return Caveat(f"{first}. {rows} set aside.")


class Sieve:
    """Which rows of a table are still in use, and why the others are not.

    Its methods for reading a column return what the table's do, but a bad cell becomes NaN and
    its row is set aside. If that makes too many bad rows, they raise the table's error.

    Attributes
    ----------
    table : Table
    kept : ndarray of bool
        Which rows of `table` are in use.
    reasons : Counter
        How many rows were set aside for each reason.
    notes : list of str
        A note for each kind of bad row, naming the first.
    excuse : callable
        Given bad cells, returns those that do not stand for a blank. By default that is all.
    """

    def __init__(self, table: Table) -> None:
        self.table = table
        self.kept = np.ones(len(table), dtype=bool)
        self.reasons: Counter[str] = Counter(row.reason for row in table.grid.skipped)
        self.notes: list[str] = []
        self.excuse: Callable[[BadCells], BadCells] = lambda bad: bad
        self._bad = len(table.grid.skipped)
        self._rows = len(table) + self._bad

    def set_aside(self, rows: Bools, reason: str) -> None:
        """Count those of the rows that are still in use under the reason, and drop them."""
        if count := int(np.count_nonzero(rows & self.kept)):
            self.reasons[reason] += count
            self.kept &= ~rows

    def reject(
        self, rows: Bools, column: Column, problem: str, reason: str, *, limited: bool = True
    ) -> None:
        """Set aside rows whose cell in the column is wrong; `problem` is as in `Table.error`.

        Raises
        ------
        ModelError
            If the rows are `limited`, and with them the file has too many bad rows.
        """
        if not len(found := np.flatnonzero(rows & self.kept)):
            return
        first = self.table.error(int(found[0]), column, problem)
        self._bad += limited * len(found)
        if not tolerated(self._bad, self._rows):
            raise refusal(first, self._bad, self._rows)
        self.notes.append(set_aside_note(first, len(found)))
        self.set_aside(rows, reason)

    def numbers(self, column: Column, *, blank: float = np.nan) -> Floats:
        """Read a column as `Table.numbers` does."""
        return self._read(lambda table: table.numbers(column, blank=blank))

    def durations(
        self,
        column: Column,
        *,
        blank: float = np.nan,
        minutes_first: bool = False,
        unlimited: float | None = None,
    ) -> tuple[Floats, bool]:
        """Read a column as `Table.durations` does."""
        return self._read(
            lambda table: table.durations(
                column, blank=blank, minutes_first=minutes_first, unlimited=unlimited
            )
        )

    def moments(self, *columns: Column) -> Moments:
        """Read columns as `Table.moments` does. Implausible dates are set aside too."""
        return self._read(lambda table: table.moments(*columns))

    def times(self, *columns: Column) -> tuple[list[Floats], bool]:
        """Read columns as `Table.times` does. Implausible dates are set aside too."""
        return self._read(lambda table: table.times(*columns))

    def lenient(self, read: Callable[[Table], T]) -> tuple[T, list[BadCells]]:
        """Read as `Table.lenient` does, and leave out the bad cells that `excuse` accepts."""
        result, found = self.table.lenient(read)
        return result, [bad for bad in map(self.excuse, found) if len(bad.rows)]

    def _read(self, read: Callable[[Table], T]) -> T:
        result, found = self.lenient(read)
        for bad in found:
            rows = np.zeros(len(self.table), dtype=bool)
            rows[bad.rows] = True
            reason = "an implausible date" if bad.implausible else "an unreadable value"
            self.reject(rows, bad.column, bad.problem, reason, limited=not bad.implausible)
        return result

    def shrink(self) -> Bools:
        """Cut `table` down to the rows in use, and return which those were.

        Raises
        ------
        ModelError
            If no row is left.
        """
        kept = self.kept
        if not kept.any():
            why = "; ".join(f"{count:,} for {reason}" for reason, count in self.reasons.items())
            raise ModelError(
                f"every row of {self.table.name} was set aside ({why}); check the columns named"
                if why
                else f"{self.table.name} has a header but no rows; add some"
            )
        if not kept.all():
            self.table = self.table.take(kept)
        self.kept = np.ones(len(self.table), dtype=bool)
        return kept
