"""Excel workbooks (xlsx): measuring one before it is opened, and reading a sheet."""

import io
import re
import zipfile
import zlib
from collections.abc import Set
from dataclasses import replace

import numpy as np

from indexrule.io.files import too_large
from indexrule.io.tables.cells import as_cells, as_text, name_key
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


def read_workbook(
    data: bytes, name: str, expect: Set[str], sheet: str | int | None, limit: float
) -> Grid:
    """Return the table on a sheet: the one named, or else the one with the expected columns."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(_checked(data, name, limit))
        titles = book.sheet_names
        if sheet is None:
            shown = SheetVisibleEnum.Visible
            titles = [each.name for each in book.sheets_metadata if each.visible == shown]
        else:
            titles = [_named_sheet(titles, sheet, name)]
        sheets = {t: book.get_sheet_by_name(t).to_python(skip_empty_area=False) for t in titles}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        # Of XML that ends too soon, Calamine says only the name of the open tag.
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
    mended: dict[str, bytes] = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ModelError(
                f"{name} is a zip archive but not an xlsx workbook; unpack it, "
                "or save the sheet as xlsx or CSV"
            )
        size = sum(member.file_size for member in archive.infolist())
        if size > limit:
            raise too_large(name, f"comes to {size:,} bytes when unpacked", limit)
        for member in archive.namelist():
            if member.startswith("xl/") and member.endswith(".xml"):
                xml = archive.read(member)
                if b"<!DOCTYPE" in xml[:_BLOCK]:  # a cell that used an entity would be misread
                    raise ModelError(
                        f"{name} has a DOCTYPE, which could define XML entities and is not read; "
                        "save it again from a spreadsheet"
                    )
                _measure_sheet(xml, name, limit)
                if (shown := _with_failures_shown(xml)) != xml:
                    mended[member] = shown
        if not mended:
            return io.BytesIO(data)
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as rewritten:
            for member in dict.fromkeys(archive.namelist()):
                rewritten.writestr(member, mended.pop(member, b"") or archive.read(member))
    copy.seek(0)
    return copy


def _with_failures_shown(xml: bytes) -> bytes:
    if b't="e"' in xml:
        xml = _ERROR.sub(rb'\1str"', xml)
    if b"</f>" in xml:
        xml = _UNCALCULATED.sub(rb'<c \1 t="str"><v>#FORMULA NOT CALCULATED</v></c>', xml)
    return xml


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
