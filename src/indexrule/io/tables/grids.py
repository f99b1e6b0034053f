"""What every format is read into, and finding the header among the rows of a sheet."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from indexrule.io.tables.arrow_columns import StoredCells, TextCells, kind_of
from indexrule.io.tables.cells import Cells, as_text, factorize, merge_equal_texts, name_key
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Bools, Ints
from indexrule.runtime.cores import together

SAMPLE_ROWS = 60
"""The header is looked for among this many rows at the top."""

_TIMESTAMP = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}[ T]\d")


class SkippedRow(NamedTuple):
    """A row that could not be split into cells: why, in a few words, and the full message."""

    reason: str
    message: str


@dataclass(frozen=True, eq=False)
class Grid:
    """Named columns of cells that have not been interpreted yet.

    `rows` holds what the user would call each row, and `row_word` what those count: "row", "line".
    `format` names a format with fields of its own, such as "xes".
    `usual_point` says that the format leaves no doubt that 1.234 is a little more than one.
    `zones` has the time zone of each column whose cells are NumPy's datetimes in UTC.
    `skipped` lists the rows of the file that were left out because they are broken.
    """

    name: str
    columns: tuple[str, ...]
    cells: tuple[StoredCells, ...]
    rows: Cells
    row_word: str = "row"
    format: str = "table"
    usual_point: bool = True
    notes: tuple[str, ...] = ()
    zones: Mapping[str, dt.tzinfo] = field(default_factory=dict)
    skipped: tuple[SkippedRow, ...] = ()


def expected_in(row: Sequence[object], expect: Set[str]) -> int:
    """Count the expected column names that the row holds."""
    return len({name_key(as_text(cell)) for cell in row} & expect) if expect else 0


def find_header(rows: Sequence[Sequence[object]], expect: Set[str]) -> int | None:
    """Return the position of the header, below any titles; None if all the rows are blank.

    It is the first row to span the table, unless another names more of the expected columns and
    is above it, or that row names none of them.
    """
    filled = {
        position: used
        for position, row in enumerate(rows)
        if (used := [column for column, cell in enumerate(row) if as_text(cell)])
    }
    if not filled:
        return None
    ends = Counter(used[-1] for used in filled.values())
    end = max(ends, key=lambda column: (ends[column], column))
    usual = max(len(used) for used in filled.values() if used[-1] == end)
    spanning = next(at for at, used in filled.items() if used[-1] >= end and 2 * len(used) > usual)
    if not expect:
        return spanning
    named = expected_in(rows[spanning], expect)
    if named > 1:
        return spanning
    # A row with a timestamp is data, even if it has a word such as "Done" that may name a column.
    untimed = (at for at in filled if not any(_TIMESTAMP.match(as_text(x)) for x in rows[at]))
    hits = {spanning: named} | {at: expected_in(rows[at], expect) for at in untimed}
    best = max(sorted(hits), key=hits.__getitem__)
    return best if hits[best] > named and (hits[best] > 1 or named == 0) else spanning


def tidy_grid(
    name: str,
    header: Sequence[object],
    cells: Sequence[StoredCells],
    rows: Ints,
    notes: Sequence[str] = (),
    *,
    usual_point: bool = True,
) -> Grid:
    """Return the grid without blank rows, blank unnamed columns, or repeats of the header."""
    names = [as_text(cell) for cell in header] + [""] * (len(cells) - len(header))
    kept = [at for at, column in enumerate(cells) if names[at] or not _is_blank(column)]
    names, cells = [names[at] for at in kept], [cells[at] for at in kept]
    blank, repeats = together(
        lambda: _rows_equal_to([""] * len(cells), cells),
        # Files joined end to end repeat their header. With one column, that could be a label.
        lambda: _rows_equal_to(names, cells) if len(cells) > 1 else np.arange(0),
        rows=len(rows),
    )
    if len(repeats):
        notes = [*notes, f"{name} repeats its header, first in row {rows[repeats[0]]}; skipped."]
    if len(dropped := np.concatenate([blank, repeats])):
        left = np.delete(np.arange(len(rows)), dropped)
        cells, rows = [column[left] for column in cells], rows[left]
    return Grid(name, tuple(names), tuple(cells), rows, usual_point=usual_point, notes=tuple(notes))


def labels_of(cells: StoredCells) -> tuple[Ints, list[str]]:
    """Return each cell's position among the distinct texts, and those, in order of appearance."""
    codes, distinct = distinct_cells(cells)
    if isinstance(cells, TextCells) and cells.encoded()[1].are_tidy():
        return codes, distinct
    if kind_of(cells) in "iu":
        return codes, list(map(str, distinct))
    return merge_equal_texts(codes, distinct)


def distinct_cells(cells: StoredCells) -> tuple[Ints, list[Any]]:
    """Return each cell's position among the distinct cells, and those, in order of appearance."""
    if isinstance(cells, TextCells):
        return cells.factorize()
    if cells.dtype.kind not in "biufmM":
        return factorize(cells.tolist())
    distinct, firsts, codes = np.unique(cells, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    distinct = distinct[order]
    return np.argsort(order)[codes], list(
        distinct
    ) if cells.dtype.kind in "mM" else distinct.tolist()


def blank_cells(cells: StoredCells) -> Bools:
    """Return which cells are empty."""
    codes, names = labels_of(cells)
    return np.array([not name for name in names], dtype=bool)[codes]


def _is_blank(cells: StoredCells) -> bool:
    return not any(map(as_text, cells[:SAMPLE_ROWS])) and bool(blank_cells(cells).all())


def _rows_equal_to(texts: Sequence[str], cells: Sequence[StoredCells]) -> Ints:
    first = cells[0]
    if isinstance(first, TextCells):
        rows = np.flatnonzero(first.could_equal(texts[0]))
    else:
        rows = np.arange(len(first))
    for text, column in zip(texts, cells, strict=True):
        if len(rows):
            codes, names = labels_of(column[rows])
            rows = rows[codes == (names.index(text) if text in names else -1)]
    return rows


def empty_file(name: str) -> ModelError:
    """Return the error for a file with nothing in it."""
    return ModelError(f"{name} is empty; a table needs a header that names its columns, and rows")
