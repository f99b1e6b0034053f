"""Excel workbooks (xlsx): measuring one before it is opened, and reading a sheet."""

import io
import re
import zipfile
from collections.abc import Set
from dataclasses import replace

import numpy as np

from indexrule.io.files import too_large
from indexrule.io.tables.cells import as_cells, as_text, name_key
from indexrule.io.tables.formats.archives import opened, unpacked
from indexrule.io.tables.grids import (
    SAMPLE_ROWS,
    Grid,
    empty_file,
    expected_in,
    find_header,
    tidy_grid,
)
from indexrule.models.errors import ModelError, some

_BYTES_PER_CELL = 32
_BLOCK = 2**22
# A cell that has content, as opposed to only a style.
_CELL = re.compile(rb"""[<:]c\s(?:[^<>]*\s)?r\s*=\s*["']([A-Za-z]{1,3})(\d{1,9})["'][^<>/]*>""")
# Calamine reads these two as blank: an error such as #DIV/0!, and a formula with no stored result.
_ERROR = re.compile(rb'(<(?:\w+:)?c [^<>]*\bt=")e"')
_UNCALCULATED = re.compile(
    rb'<c (?![^<>]*t="str")[^<>]*?\b(r="\w+")[^<>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)
# A style can make a number a date or a length of time, and Calamine fails on one that fits neither.
_NO_DATE = re.compile(
    rb"""(<(?:\w+:)?c\s[^<>]*?)\bs=["']\d+["']([^<>/]*>(?:<(?:\w+:)?f\b[^<]*(?:</[\w:]+>)?)?"""
    rb"<(?:\w+:)?v>)(?=-|\d{7}|[\d.]+[eE]\+?\d|[iInN])"
)


def read_workbook(
    data: bytes, name: str, expect: Set[str], sheet: str | int | None, limit: float
) -> Grid:
    """Return the table on a sheet: the one named, or else the one with the expected columns."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    checked = _checked(data, name, limit)
    try:
        book = CalamineWorkbook.from_filelike(checked)
        titles = book.sheet_names
        if sheet is None:
            shown = SheetVisibleEnum.Visible
            titles = [each.name for each in book.sheets_metadata if each.visible == shown]
        else:
            titles = [_named_sheet(titles, sheet, name)]
        sheets = {t: book.get_sheet_by_name(t).to_python(skip_empty_area=False) for t in titles}
    except (ModelError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Calamine's Rust is not an Exception
        # If the XML ends too soon, Calamine gives only the name of the open tag.
        reason = error if " " in str(error) else "it is cut short"
        raise ModelError(f"{name} is a damaged workbook ({reason}); save it again") from None

    headers = {
        title: position
        for title, rows in sheets.items()
        if (position := find_header(rows[:SAMPLE_ROWS], expect)) is not None
    }
    if not headers:
        raise empty_file(name)
    title = max(headers, key=lambda each: expected_in(sheets[each][headers[each]], expect))
    header, *body = sheets[title][headers[title] :]
    cells = [as_cells(row[at] for row in body) for at in range(len(header))]
    place = f"{name}, sheet {title!r}" if len(book.sheet_names) > 1 else name
    grid = tidy_grid(place, header, cells, np.arange(len(body)) + headers[title] + 2)
    notes = list(grid.notes)
    if len(headers) > 1:
        notes.append(
            f"Of the sheets {some(headers)} in {name}, {title!r} was read; sheet= picks another."
        )
    return replace(grid, notes=tuple(notes), usual_point=False)


def _named_sheet(titles: list[str], sheet: str | int, name: str) -> str:
    wanted = str(sheet)
    if wanted in titles:
        return wanted
    for title in titles:
        if name_key(as_text(title)) == name_key(wanted):
            return title
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise ModelError(f"{name} has no sheet {sheet!r}; give sheet= one of {some(titles, 20)}")


def _checked(data: bytes, name: str, limit: float) -> io.BytesIO:
    """Return the workbook with its failed cells as text, or refuse it if it is past the limit."""
    changed: dict[str, bytes] = {}
    with opened(data, name, limit) as archive:
        for member in archive.infolist():
            xml = unpacked(archive, member)  # which proves its declared size
            if member.filename.startswith("xl/") and member.filename.endswith(".xml"):
                if b"<!DOCTYPE" in xml[:_BLOCK]:  # a cell that used an entity would be misread
                    raise ModelError(
                        f"{name} has a DOCTYPE, which could define XML entities and is not read; "
                        "save it again from a spreadsheet"
                    )
                _measure_sheet(xml, name, limit)
                if (shown := _with_failures_shown(xml)) != xml:
                    changed[member.filename] = shown
        if not changed:
            return io.BytesIO(data)
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as rewritten:
            for title, member in {each.filename: each for each in archive.infolist()}.items():
                rewritten.writestr(title, changed.pop(title, b"") or unpacked(archive, member))
    copy.seek(0)
    return copy


def _with_failures_shown(xml: bytes) -> bytes:
    if b't="e"' in xml:
        xml = _ERROR.sub(rb'\1str"', xml)
    if b"</f>" in xml:
        xml = _UNCALCULATED.sub(rb'<c \1 t="str"><v>#FORMULA NOT CALCULATED</v></c>', xml)
    return _NO_DATE.sub(rb"\1\2", xml)


def _measure_sheet(xml: bytes, name: str, limit: float) -> None:
    """Refuse a sheet with a stray cell far away, since all the blanks up to it would be stored."""
    letters: set[bytes] = set()
    height = 0
    for at in range(0, len(xml), _BLOCK):
        if found := _CELL.findall(xml, at, at + _BLOCK + 1024):
            columns, rows = zip(*found, strict=True)
            letters.update(columns)
            height = max(height, *map(int, set(rows)))
    last = max(letters, key=lambda column: (len(column), column), default=b"").decode().upper()
    width = sum((ord(letter) - ord("@")) * 26**power for power, letter in enumerate(last[::-1]))
    if (size := _BYTES_PER_CELL * width * height) > limit:
        span = f"has a sheet that reaches cell {last}{height} (clear any stray cells)"
        raise too_large(name, f"{span}, which takes {size:,} bytes", limit)
