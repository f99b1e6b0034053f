"""CSV and its relatives: finding the delimiter and the header, and splitting the rows."""

import csv
import io
import re
from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from indexrule.io.files import too_large
from indexrule.io.tables.cells import Cells, as_cells
from indexrule.io.tables.grids import (
    SAMPLE_ROWS,
    Grid,
    blank_cells,
    empty_file,
    expected_in,
    find_header,
    tidy_grid,
)
from indexrule.io.tables.parse.byte_columns import StoredCells, count_lines, split_packed
from indexrule.io.tables.parse.numbers import is_number
from indexrule.models.errors import ModelError

_DELIMITERS = "\t;|,"  # a tie goes to the one least likely to be part of a cell
_ONE_COLUMN = "\x1f"  # a delimiter that no text has
_DECLARED = re.compile(rb'"?sep=([\t -!#-~])"?[,;\t]*\r?\n', re.IGNORECASE)
_SACCT = re.compile(rb"(\w+\|)*(JobID|JobIDRaw|Elapsed|ElapsedRaw)(\|\w*)*\r?\n")
_LONE_QUOTE = re.compile(rb'(?<=\|)"(?![^|\r\n]*"(\||\r?$))[^|\r\n]*', re.MULTILINE)
_LARGE = 2**20  # the csv module reads a smaller file in less time than Numba takes to load
_BATCH = 512

_Split = tuple[Sequence[StoredCells], Cells]
"""The columns, and how many cells each row had."""


def read_delimited(data: bytes, name: str, expect: Set[str], limit: float) -> Grid:
    """Return the table in UTF-8 text. Rows are numbered as a spreadsheet would number them."""
    if b"\r" in data and re.search(rb"\r(?!\n)", data):
        data = re.sub(rb"\r\r\n|\r\n?", b"\n", data)
    if _SACCT.match(data) and b'|"' in data:  # sacct quotes nothing, so a quote is part of a name
        data = _LONE_QUOTE.sub(lambda cell: b'"%b"' % cell[0].replace(b'"', b'""'), data)
    source = io.BytesIO(data)
    declared = _DECLARED.match(data)
    top = source.seek(declared.end() if declared else 0)
    delimiter = declared[1].decode() if declared else _find_delimiter(source, expect)
    source.seek(top)
    sample = _sample(source, delimiter)
    position = find_header(sample, expect)
    if position is None:
        source.seek(top)
        for _ in _records(source, delimiter, name, 1):  # raises if that is why there are no rows
            pass
        raise empty_file(name)
    header_row = position + 1 + bool(declared)
    source.seek(top)
    *_, header = islice(_records(source, delimiter, name, 1 + bool(declared)), position + 1)

    width, lines = max(map(len, sample[position:])), count_lines(data)
    if 8 * (width * lines - len(data)) > limit:  # rows far shorter than the header
        size = f"has {width:,} columns and {lines:,} lines, {8 * width * lines:,} bytes as a table"
        raise too_large(name, size, limit)
    split: _Split | None = None
    if len(data) > _LARGE and delimiter != " ":
        split = split_packed(data, source.tell(), delimiter, width, lines)
    cells, widths = split or _split(source, delimiter, name, header_row + 1, len(header))
    rows = np.arange(header_row + 1, header_row + 1 + len(widths))
    filled = [~blank_cells(extra) for extra in cells[len(header) :]]
    if np.any(filled):
        raise _too_wide(name, rows[np.argmax(np.any(filled, axis=0))], len(header), delimiter)
    point = delimiter not in "\t;"
    grid = tidy_grid(name, header, cells[: len(header)], rows, usual_point=point)
    named = max(at for at, cell in enumerate(header) if cell.strip()) + 1
    short = rows[widths < named]
    short = short[np.isin(short, grid.rows, kind="table")] if len(short) else short
    if len(short):
        note = (
            f"{name} has rows with fewer cells than the header ({len(short):,}, first row "
            f"{short[0]}); their last columns were read as blank."
        )
        return replace(grid, notes=(*grid.notes, note))
    return grid


def _too_wide(name: str, row: int, width: int, delimiter: str) -> ModelError:
    return ModelError(
        f"{name}, row {row} has more cells than the {width} in the header; name every column, "
        f"and put double quotes round any cell that contains {delimiter!r}"
    )


def _sample(source: io.BytesIO, delimiter: str) -> list[list[str]]:
    """Return the first rows, or as many as this delimiter can make sense of."""
    reader = csv.reader(map(bytes.decode, source), delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    with suppress(csv.Error):
        for row in reader:
            rows.append(row)
            if row and (reader.line_num >= SAMPLE_ROWS + _blank_top(rows)):
                break
    return rows


def _blank_top(rows: list[list[str]]) -> int:
    return next((at for at, row in enumerate(rows) if row), len(rows))


def _find_delimiter(source: io.BytesIO, expect: Set[str]) -> str:
    """Return the delimiter that shows most expected names, then that gives the evenest rows."""
    scores: dict[str, tuple[int, float, int]] = {}
    head = b"".join(islice((line for line in source if line.strip()), SAMPLE_ROWS))
    for delimiter in _DELIMITERS + " ":
        if delimiter.encode() not in head or (delimiter == " " and scores):
            continue
        rows = _sample(io.BytesIO(head), delimiter)
        position = find_header(rows, expect)
        if position is None:
            return delimiter  # the file has nothing else
        if len(header := rows[position]) < 2:
            continue
        if position and len(rows[position - 1]) == 1 and is_number(delimiter.join(header)):
            continue  # one column, of numbers such as 1,5
        named = expected_in(header, expect)
        even = sum(len(row) == len(header) for row in rows[position:]) / len(rows)
        if delimiter != " " or (named > 1 and not expected_in([" ".join(header)], expect)):
            scores[delimiter] = (named, even, len(header))
    return max(scores, key=scores.__getitem__, default=_ONE_COLUMN)


def _records(source: io.BytesIO, delimiter: str, name: str, first: int) -> Iterator[list[str]]:
    """Yield the rows, refusing a stray quote that would swallow the lines after it."""
    lines: list[str] = []

    def feed() -> Iterator[str]:
        for line in iter(source.readline, b""):
            lines.append(line.decode())
            yield lines[-1]
        lines.append("")  # a row that asks for this is still inside its quotes

    row = first
    try:
        for record in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
            if len(lines) > 1:
                unpadded = re.sub(r'" +', '"', "".join(lines)).splitlines(keepends=True)
                next(csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=True))
            lines.clear()
            yield record
            row += 1
    except csv.Error as error:
        long = "limit" in str(error) and len(lines) == 1
        problem = (
            f"has a cell of more than {csv.field_size_limit():,} characters; remove that column"
            if long
            else 'opens a quote that is not closed; close it, and write a quote in a cell as ""'
        )
        raise ModelError(f"{name}, row {row} {problem}") from None


def _split(source: io.BytesIO, delimiter: str, name: str, first: int, width: int) -> _Split:
    columns: list[list[str]] = [[] for _ in range(width)]
    widths: list[int] = []
    records = _records(source, delimiter, name, first)
    while batch := list(islice(records, _BATCH)):
        for at, record in enumerate(batch):
            if len(record) > width and "".join(record[width:]).strip():
                raise _too_wide(name, first + len(widths) + at, width, delimiter)
        widths.extend(map(len, batch))
        padded = [row if len(row) == width else (row + [""] * width)[:width] for row in batch]
        for column, cells in zip(columns, zip(*padded, strict=True), strict=True):
            column.extend(cells)
    return [as_cells(column) for column in columns], np.array(widths, dtype=np.int64)
