"""Splitting the rows of a CSV file into columns, with the csv module or with PyArrow.

The csv module defines the result. PyArrow splits a file past a megabyte many times faster, but
takes longer to import than a smaller file takes to read. It numbers each row of the wrong width,
and it is not used where it would read quotes differently. Each core reads one part of the file,
because PyArrow numbers no rows when it uses threads of its own.
"""

import csv
import io
import re
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from indexrule.io.tables.arrow_columns import StoredCells, TextCells, to_numpy
from indexrule.io.tables.cells import as_cells
from indexrule.io.tables.grids import SkippedRow, blank_cells
from indexrule.runtime.arrays import Ints
from indexrule.runtime.cores import map_on_cores
from indexrule.runtime.threads import thread_count

_LARGE = 2**20
_BATCH, _BLOCK = 512, 2**18
_MOST_OPEN_QUOTES = 100  # each may have the rest of the file read again
_OPEN_QUOTE = SkippedRow(
    "a quote that is not closed",
    'opens a quote that is not closed; close it, and write a quote in a cell as ""',
)


class Rows(NamedTuple):
    """The columns, how many cells each row had, and the broken rows by their position."""

    columns: list[StoredCells]
    widths: Ints
    broken: dict[int, SkippedRow]


def count_byte(data: bytes | memoryview, byte: str) -> int:
    """Return how often a character of ASCII occurs, several times as fast as `bytes.count`."""
    array = np.frombuffer(data, np.uint8)
    blocks = np.split(array, range(4 * _BLOCK, len(array), 4 * _BLOCK))
    return sum(map_on_cores(lambda block: int(np.count_nonzero(block == ord(byte))), blocks))


def split_rows(data: bytes, begin: int, delimiter: str, width: int, usual: int) -> Rows:
    """Return `width` columns of the rows from `begin` on, most of which have `usual` cells."""
    large = len(data) > _LARGE and begin < len(data) and delimiter != " "
    if large and (rows := _split_with_arrow(data, begin, delimiter, width, usual)):
        return rows
    source = io.BytesIO(data)
    source.seek(begin)
    return _as_columns(records(source, delimiter), delimiter, width)


def records(source: io.BytesIO, delimiter: str) -> Iterator[list[str] | SkippedRow]:
    """Yield the rows. A stray quote loses its own line, and does not swallow those below."""
    lines: list[bytes] = []

    def feed() -> Iterator[str]:
        for line in iter(source.readline, b""):
            lines.append(line)
            yield line.decode()
        lines.append(b"")  # a row that asks for this is still inside its quotes

    for _ in range(_MOST_OPEN_QUOTES):
        try:
            for record in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
                if len(lines) > 1:
                    text = re.sub(r'" +', '"', b"".join(lines).decode()).splitlines(keepends=True)
                    next(csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True))
                lines.clear()
                yield record
            return
        except csv.Error as error:
            long = f"has a cell of more than {csv.field_size_limit():,} characters; shorten it"
            too_long = "limit" in str(error) and len(lines) == 1
            source.seek(-sum(map(len, lines[1:])), io.SEEK_CUR)
            lines.clear()
            yield SkippedRow("a cell that is too long", long) if too_long else _OPEN_QUOTE
    yield from (
        _OPEN_QUOTE if b'"' in line else _cells(line.decode(), delimiter) for line in source
    )


def _cells(line: str, delimiter: str) -> list[str]:
    return line.rstrip("\r\n").split(delimiter)


def _too_wide(width: int, delimiter: str) -> SkippedRow:
    return SkippedRow(
        "more cells than the header",
        f"has more cells than the {width} in the header; name every column, "
        f"and put double quotes around any cell that contains {delimiter!r}",
    )


def _as_columns(found: Iterable[list[str] | SkippedRow], delimiter: str, width: int) -> Rows:
    columns: list[list[str]] = [[] for _ in range(width)]
    widths: list[int] = []
    broken: dict[int, SkippedRow] = {}
    found = iter(found)
    while batch := list(islice(found, _BATCH)):
        whole = []
        for record in batch:
            if isinstance(record, SkippedRow):
                broken[len(widths)], record = record, []
            elif len(record) > width and "".join(record[width:]).strip():
                broken[len(widths)] = _too_wide(width, delimiter)
            widths.append(len(record))
            whole.append(record if len(record) == width else (record + [""] * width)[:width])
        for column, cells in zip(columns, zip(*whole, strict=True), strict=True):
            column.extend(cells)
    return Rows([as_cells(column) for column in columns], np.array(widths, np.int64), broken)


def _split_with_arrow(
    data: bytes, begin: int, delimiter: str, width: int, usual: int
) -> Rows | None:
    """Return None if the file needs the csv module."""
    import pyarrow as pa

    quoted = data.find(b'"', begin) >= 0
    regular = not quoted or _quotes_are_regular(data, begin, delimiter)
    cuts = _cuts(data, begin, thread_count() if regular else 1, quoted)
    try:
        parts = map_on_cores(
            lambda ends: _read_csv(pa.py_buffer(data)[slice(*ends)], delimiter, usual, quoted),
            pairwise(cuts),
        )
    except pa.ArrowInvalid:  # a row that is longer than a block
        return None
    table, above = pa.concat_tables(part for part, _ in parts), 0
    odd: dict[int, str] = {}
    for part, others in parts:
        odd |= {above + row: text for row, text in others.items()}
        above += len(part) + len(others)
    if (quoted or _has_long_line(data)) and _has_long_cell(table):
        return None
    if not (regular or _quotes_are_harmless(data, begin, delimiter, above)):
        return None
    columns = [TextCells(column) for column in table.columns]
    places = np.delete(np.arange(above), list(odd)) if odd or usual > width else np.arange(0)
    widths = np.full(above, usual)
    broken: dict[int, SkippedRow] = {}
    for extra in columns[width:]:
        broken |= dict.fromkeys(places[~blank_cells(extra)].tolist(), _too_wide(width, delimiter))
    if not odd:
        return Rows([*columns[:width]], widths, broken)

    lines = io.BytesIO("".join(f"{text}\n" for text in odd.values()).encode())
    rest = _as_columns(records(lines, delimiter), delimiter, width)
    if len(rest.widths) != len(odd):
        return None
    widths[positions := list(odd)] = rest.widths
    broken |= {positions[at]: problem for at, problem in rest.broken.items()}
    order = np.argsort(np.concatenate([places, positions]), kind="stable")
    joined = (
        pa.chunked_array([*column.chunks, TextCells.of(more.tolist()).array])
        for column, more in zip(table.columns, rest.columns, strict=False)
    )
    return Rows([TextCells(column)[order] for column in joined], widths, broken)


def _cuts(data: bytes, begin: int, parts: int, quoted: bool) -> list[int]:
    """Return the bounds of about equal parts of the text, each of whole rows."""
    cuts = [begin]
    for part in range(1, parts):
        cut = data.find(b"\n", begin + (len(data) - begin) * part // parts) + 1
        inside_quotes = quoted and count_byte(memoryview(data)[cuts[-1] : cut], '"') % 2
        # PyArrow would drop a byte-order mark at the start of a part.
        if cuts[-1] < cut < len(data) and not inside_quotes and not data.startswith(BOM_UTF8, cut):
            cuts.append(cut)
    return [*cuts, len(data)]


def _read_csv(text: Any, delimiter: str, width: int, quoted: bool) -> tuple[Any, dict[int, str]]:
    """Return the rows of this width as an Arrow table of text, and the others by position."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    odd: dict[int, str] = {}

    def keep(row: Any) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    names = [str(at) for at in range(width)]
    table = arrow_csv.read_csv(
        pa.BufferReader(text),
        arrow_csv.ReadOptions(column_names=names, use_threads=False),  # or rows have no number
        arrow_csv.ParseOptions(
            delimiter=delimiter,
            quote_char='"' if quoted else False,
            newlines_in_values=quoted,
            ignore_empty_lines=False,
            invalid_row_handler=keep,
        ),
        arrow_csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
        ),
    )
    return table, odd


def _has_long_line(data: bytes) -> bool:
    """Say whether a line may be longer than the csv module allows a cell to be."""
    half = max(csv.field_size_limit() // 2, 1)
    return any(data.find(b"\n", at, at + half) < 0 for at in range(0, len(data) - half, half))


def _has_long_cell(table: Any) -> bool:
    import pyarrow.compute as pc

    limit = csv.field_size_limit()
    chunks = (chunk for column in table.columns for chunk in column.chunks if chunk.nbytes > limit)
    return any(to_numpy(pc.binary_length(chunk), np.int64).max() > limit for chunk in chunks)


def _quotes_are_harmless(data: bytes, begin: int, delimiter: str, rows: int) -> bool:
    """Say whether quotes inside cells, as in 5" disk, have joined no lines among these rows."""
    end = len(data) - data.endswith(b"\n")
    one_line_each = rows == data.count(b"\n", begin, end) + 1
    padded = re.search(rb'[%b\n] +"' % re.escape(delimiter.encode()), data)
    return one_line_each and not padded and b'"' not in data[data.rfind(b"\n", 0, end) :]


def _quotes_are_regular(data: bytes, begin: int, delimiter: str) -> bool:
    """Say whether every quote opens a cell, closes one, or is doubled inside one."""
    array, seen = np.frombuffer(data, np.uint8), 0
    edge = np.zeros(256, np.bool_)
    edge[list(f'"\r\n{delimiter}'.encode())] = True
    for at in range(begin, len(array), _BLOCK):
        quotes = at + np.flatnonzero(array[at : at + _BLOCK] == ord('"'))
        opening, closing = quotes[seen % 2 :: 2], quotes[1 - seen % 2 :: 2]
        if not (
            edge[array[opening - 1]].all() and edge[array.take(closing + 1, mode="clip")].all()
        ):
            return False
        seen += len(quotes)
    return seen % 2 == 0
