"""The one table reader: any usual file, or a DataFrame, as named and checked columns."""

import os
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias, TypedDict, Unpack

from indexrule.io.files import FilePath, chunks_of, read_chunks, size_limit
from indexrule.io.logs import formats as log_formats
from indexrule.io.tables.cells import as_text, name_key
from indexrule.io.tables.formats.archives import is_zip, only_table
from indexrule.io.tables.formats.delimited import read_delimited
from indexrule.io.tables.formats.json_lines import is_json, read_json_lines
from indexrule.io.tables.formats.parquet import is_parquet, read_parquet
from indexrule.io.tables.formats.source import Format, Source
from indexrule.io.tables.formats.workbooks import read_workbook
from indexrule.io.tables.grids import Grid
from indexrule.io.tables.skipped_rows import refusal, set_aside_note, tolerated
from indexrule.io.tables.table import Table
from indexrule.io.traces import formats as trace_formats
from indexrule.models.errors import ModelError

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "FilePath | pd.DataFrame | Table"

_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password",
    b"ARROW1\0": "an Arrow or Feather file",
    b"PARE\x15": "an encrypted Parquet file",
    b"7z\xbc\xaf": "a 7z archive",
    b"%PDF-": "a PDF file",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}


class ReadOptions(TypedDict, total=False):
    """How to read a file whose content leaves a doubt; see `read_table`."""

    encoding: str | None
    decimal: str | None
    date_order: str | None
    sheet: str | int | None
    max_file_size: float | None


_FORMATS = (
    Format(lambda source: is_zip(source.head), lambda source: _read_zip(source)),
    Format(
        lambda source: is_parquet(source.head),
        lambda source: read_parquet(source.data, source.name, source.limit),
    ),
    *log_formats.FORMATS,
    *trace_formats.FORMATS,
    Format(
        lambda source: is_json(source.text),
        lambda source: read_json_lines(
            source.text.decode(), source.name, source.limit, source.expect
        ),
    ),
    Format(
        lambda source: True,
        lambda source: read_delimited(source.text, source.name, source.expect, source.limit),
    ),
)
"""The first format that recognises a file reads it."""


def read_table(
    source: TableSource,
    *,
    expect: Iterable[str | None] = (),
    every_row: bool = False,
    **options: Unpack[ReadOptions],
) -> Table:
    """Read a table from a file in any supported format, compressed or not, or from a DataFrame.

    The content decides the format. Titles above the header, blank rows and columns, and the
    padding of cells are dropped. A `Table` is returned as it is.

    Parameters
    ----------
    source : path, DataFrame or Table
    expect : iterable of str
        Names that columns are likely to have. They help to find the header, the delimiter and the
        sheet, and say which further attributes of an XES file to keep. None of them is required.
    every_row : bool, default False
        Refuse a file with a broken row, as is right for a model. Otherwise a few are set aside.
    encoding : str, optional
        The encoding of text that is not UTF-8 and has no byte-order mark.
    decimal : {".", ","}, optional
        The decimal mark, where 1.234 or 1,234 leaves it in doubt.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, where 01/02/2024 leaves it in doubt.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    max_file_size : int, optional
        The limit on the size after decompression, in bytes; 1 GiB by default.

    Raises
    ------
    ModelError
        If the file cannot be read as a table, or is past the limit.
    """
    if unknown := sorted(options.keys() - ReadOptions.__optional_keys__):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    if isinstance(source, Table):
        if every_row and source.grid.skipped:
            raise ModelError(source.grid.skipped[0].message)
        return source
    decimal, date_order = options.get("decimal"), options.get("date_order")
    if decimal is not None and decimal not in _MARKS:
        raise ModelError(f"{decimal!r} is not a decimal mark; pass decimal='.' or decimal=','")
    if date_order is not None and str(date_order).lower() not in ("dmy", "mdy", "ymd"):
        raise ModelError(f"{date_order!r} is not an order; give date_order= dmy, mdy or ymd")
    if isinstance(source, str | os.PathLike):
        keys = {name_key(as_text(name)) for name in expect if name}
        grid = _with_skipped_noted(_read_file(source, keys, options), every_row)
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        from indexrule.io.tables.formats.frames import read_frame

        grid = read_frame(source)
    else:
        raise ModelError(f"a table is a path or a pandas DataFrame, not a {type(source).__name__}")
    return Table(grid, decimal and _MARKS[decimal], date_order and date_order.lower())


def _with_skipped_noted(grid: Grid, every_row: bool) -> Grid:
    """Return the grid with a note on each kind of broken row, or refuse it if they are too many."""
    if not grid.skipped:
        return grid
    bad, rows = len(grid.skipped), len(grid.skipped) + len(grid.rows)
    if every_row:
        raise ModelError(grid.skipped[0].message)
    if not tolerated(bad, rows):
        raise refusal(grid.skipped[0].message, bad, rows)
    counts, firsts = Counter(row.reason for row in grid.skipped), dict(reversed(grid.skipped))
    notes = (set_aside_note(firsts[reason], count) for reason, count in counts.items())
    return replace(grid, notes=(*grid.notes, *notes))


def _read_file(path: FilePath, expect: set[str], options: ReadOptions) -> Grid:
    name, limit = os.fspath(path), size_limit(options.get("max_file_size"))
    with closing(read_chunks(path, max_file_size=limit)) as chunks:
        encoding, sheet = options.get("encoding"), options.get("sheet")
        return _read(Source(name, next(chunks, b""), chunks, expect, limit, encoding, sheet))


def _read(source: Source) -> Grid:
    for signature, kind in _OTHER_FORMATS.items():
        if source.head.startswith(signature) and not source.head[:512].isascii():
            raise ModelError(f"{source.name} is {kind}; save the table as CSV, xlsx or Parquet")
    grid = next(each for each in _FORMATS if each.recognises(source)).read(source)
    return replace(grid, notes=(*source.notes, *grid.notes))


def _read_zip(source: Source) -> Grid:
    """Read a workbook, which is a zip archive too, or else the one table in an archive."""
    if (found := only_table(source.data, source.name, source.limit)) is None:
        return read_workbook(source.data, source.name, source.expect, source.sheet, source.limit)
    if source.in_archive:
        raise ModelError(f"{source.name} is a zip archive inside another; unpack it first")
    name = f"{source.name}, file {found[0]!r}"
    chunks = chunks_of(found[1], name, source.limit)
    del found
    head = next(chunks, b"")
    return _read(replace(source, name=name, head=head, _rest=chunks, in_archive=True))
