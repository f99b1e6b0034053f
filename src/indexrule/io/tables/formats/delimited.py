"""CSV and its relatives: finding the delimiter and the header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Set
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from indexrule.io.files import too_large
from indexrule.io.tables.formats.splitting import Rows, count_byte, records, split_rows
from indexrule.io.tables.grids import (
    SAMPLE_ROWS,
    Grid,
    SkippedRow,
    empty_file,
    expected_in,
    find_header,
    tidy_grid,
)
from indexrule.io.tables.parse.numbers import is_number
from indexrule.io.tables.skipped_rows import tolerated
from indexrule.models.errors import ModelError

_DELIMITERS = "\t;|,"  # a tie goes to the one least likely to be part of a cell
_ONE_COLUMN = "\x1f"  # a delimiter that no text has
_DECLARED = re.compile(rb'"?sep=([\t -!#-~])"?[,;\t]*\r?\n', re.IGNORECASE)
_SACCT = re.compile(rb"(\w+\|)*(JobID|JobIDRaw|Elapsed|ElapsedRaw)(\|\w*)*\r?\n")
_MARKDOWN_RULE = re.compile(rb"(\s*+[^\n|]*+\|[^\n]*+\n)[ :|]*+-{2}[ :|-]*+(?=\r?\n)")
_LONE_QUOTE = re.compile(rb'(?<=\|)"(?![^|\r\n]*"(\||\r?$))[^|\r\n]*', re.MULTILINE)
_FREE_TEXT = re.compile(rb"JobName|\w*Comment|Constraints|SubmitLine|Extra")


def read_delimited(
    data: bytes, name: str, expect: Set[str], limit: float, delimiter: str = ""
) -> Grid:
    """Return the table in UTF-8 text. Rows are numbered as a spreadsheet would number them."""
    if b"\r" in data and re.search(rb"\r(?!\n)", data):
        data = re.sub(rb"\r\r\n|\r\n?", b"\n", data)
    if fields := _SACCT.match(data):
        data = _quoted_sacct(data, fields[0].rstrip().split(b"|"))
    if ruled := _MARKDOWN_RULE.match(data):
        data = ruled[1] + data[ruled.end() :]
    source = io.BytesIO(data)
    declared = _DECLARED.match(data)
    top = source.seek(declared.end() if declared else 0)
    delimiter = declared[1].decode() if declared else delimiter or _find_delimiter(source, expect)
    source.seek(top)
    sample = _sample(source, delimiter)
    position = find_header(sample, expect)
    source.seek(top)
    first_row = 1 + bool(declared)
    wanted = None if position is None else position + 1
    for row, header in enumerate(islice(records(source, delimiter), wanted), first_row):
        if isinstance(header, SkippedRow):
            raise ModelError(f"{name}, row {row} {header.message}")
    if position is None:
        raise empty_file(name)
    header = sample[position]

    widths, lines = Counter(map(len, sample[position:])), count_byte(data, "\n") + 1
    if 8 * ((width := max(widths)) * lines - len(data)) > limit:  # rows far shorter than the header
        size = f"has {width:,} columns and {lines:,} lines, {8 * width * lines:,} bytes as a table"
        raise too_large(name, size, limit)
    usual = max(widths.most_common(1)[0][0], len(header))
    rows = split_rows(data, source.tell(), delimiter, len(header), usual)
    return _as_grid(name, header, rows, first_row + position + 1, delimiter, data.endswith(b"\n"))


def _quoted_sacct(data: bytes, fields: list[bytes]) -> bytes:
    """Quote the cells that hold a quote or a bar, since sacct itself quotes nothing.

    A line's extra bars belong to its field of free text, if it has only one.
    """
    if b'"' in data:
        data = _LONE_QUOTE.sub(lambda cell: b'"%b"' % cell[0].replace(b'"', b'""'), data)
    free = [at for at, name in enumerate(fields) if _FREE_TEXT.fullmatch(name)]
    bars = len(fields) - 1
    unended = not data.endswith(b"\n")
    if len(free) != 1 or count_byte(data, "|") <= bars * (count_byte(data, "\n") + unended):
        return data
    lines = data.split(b"\n")
    for row, line in enumerate(lines):
        if 0 < (extra := line.count(b"|") - bars) < bars and b'"' not in line:
            cells, text = line.rstrip(b"\r").split(b"|"), slice(free[0], free[0] + extra + 1)
            if cells[text.stop - 1] and (cells[-1] or not fields[-1]):  # else bars may pad the line
                cells[text] = [b'"%b"' % b"|".join(cells[text])]
                lines[row] = b"|".join(cells)
    return b"\n".join(lines)


def _as_grid(
    name: str, header: list[str], rows: Rows, first: int, delimiter: str, ends_line: bool
) -> Grid:
    """Return the rows that are whole, the first of which has the number `first`."""
    cells, broken, numbers = rows.columns, dict(rows.broken), np.arange(len(rows.widths))
    named = max(at for at, cell in enumerate(header) if cell.strip()) + 1
    short = numbers[rows.widths < named]
    alone = [at for at in short[-2:].tolist() if rows.widths[at]] == [len(numbers) - 1]
    if alone and not ends_line and tolerated(len(broken) + 1, len(numbers)):
        message = "has fewer cells than the header and no line end, so the file looks cut off"
        broken.setdefault(len(numbers) - 1, SkippedRow("a cut-off last line", message))
    if broken:
        numbers = np.delete(numbers, list(broken))
        cells = [column[numbers] for column in cells]
    grid = tidy_grid(name, header, cells, numbers + first, usual_point=delimiter not in "\t;")
    notes = grid.notes
    if len(short) and len(short := short[np.isin(short + first, grid.rows)]):
        notes += (
            f"{name} has rows with fewer cells than the header ({len(short):,}, first row "
            f"{short[0] + first}); their last columns were read as blank.",
        )
    skipped = (
        SkippedRow(reason, f"{name}, row {at + first} {message}")
        for at, (reason, message) in sorted(broken.items())
    )
    return replace(grid, notes=notes, skipped=tuple(skipped))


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
    """Return the delimiter that shows most expected names, then that gives the most even rows."""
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
        padded = even == 1 and b"  " in head.partition(b"\n")[0].strip()
        if delimiter != " " or (named + padded > 1 and not expected_in([" ".join(header)], expect)):
            scores[delimiter] = (named, even, len(header))
    return max(scores, key=scores.__getitem__, default=_ONE_COLUMN)
