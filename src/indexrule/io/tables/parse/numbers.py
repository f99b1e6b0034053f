"""Numbers as people write them: either decimal mark, thousands marks, percentages, fractions."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from numbers import Real

import numpy as np

from indexrule.io.tables.arrow_columns import StoredCells, TextCells
from indexrule.io.tables.cells import (
    HALF_WIDTH,
    MISSING,
    CellError,
    Problems,
    as_text,
    too_many_bad,
)
from indexrule.io.tables.grids import distinct_cells
from indexrule.runtime.arrays import Floats

EVIDENCE_ROWS = 2000
"""How many rows at the top of a column are looked at for a first sign of its decimal mark."""

_FEW = 25
_SPACES = " '\u2019\u2009\u202f"


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    )
    return re.compile(
        rf"(?P<sign>[-+]?)\s*(?=[{mark}]?\d)(?P<whole>\d*|{grouped})(?:[{mark}](?P<part>\d*))?"
        r"(?:[eE](?P<power>[-+]?\d{1,4}))?\s*(?:(?P<percent>%)|/\s*(?P<over>[1-9]\d{0,17}))?"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = str.maketrans("\u2212\u2013", "--", "$€£¥") | HALF_WIDTH


def _tidy(cell: object) -> str:
    text = as_text(cell).translate(_PLAIN).strip()
    return f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else text  # an accountant's minus


def _marks(text: str) -> list[str]:
    """Return the decimal marks under which the text is a number."""
    return [mark for mark, number in _NUMBER.items() if number.fullmatch(text)]


def is_number(cell: object) -> bool:
    """Say whether the cell is a number under either decimal mark."""
    return bool(_marks(_tidy(cell))) if isinstance(cell, str) else isinstance(cell, Real | Decimal)


def is_missing(cell: object) -> bool:
    """Say whether the cell stands for no number or time at all."""
    return as_text(cell).lower() in MISSING


def first_few(cells: StoredCells) -> list[object]:
    """Return the first cells that are not missing. Most of them show what the column holds."""
    few = list(islice((cell for cell in cells[:EVIDENCE_ROWS] if not is_missing(cell)), _FEW))
    if few or len(cells) <= EVIDENCE_ROWS:
        return few
    return list(islice((cell for cell in distinct_cells(cells)[1] if not is_missing(cell)), _FEW))


def first_present(cells: StoredCells) -> object:
    """Return the first cell that is not missing, or None."""
    return next(iter(first_few(cells)), None)


def parse_distinct(
    cells: StoredCells, parse: Callable[[object], float], problems: Problems
) -> Floats:
    """Parse each distinct cell once. One for which `parse` raises `ValueError` becomes NaN."""
    codes, distinct = distinct_cells(cells)
    values, count = np.full(len(distinct), np.nan), 0
    failed: dict[str, list[int]] = {}
    for code, cell in enumerate(distinct):
        try:
            values[code] = parse(cell)
        except ValueError as error:
            failed.setdefault(str(error), []).append(code)
            if too_many_bad(count := count + 1, len(codes)):
                problem, (first, *_) = next(iter(failed.items()))
                raise CellError(int(np.argmax(codes == first)), problem) from None
    for problem, bad in failed.items():
        problems.add(np.flatnonzero(np.isin(codes, bad)), problem)
    return values[codes]


def mark_shown(cells: Iterable[object]) -> str | None:
    """Return the decimal mark of most of the first cells that are numbers under one mark only."""
    texts = (cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))
    telling = (marks[0] for text in texts if len(marks := _marks(_tidy(text))) == 1)
    shown = list(islice(telling, _FEW))
    return max(shown, key=shown.count, default=None)


def parse_numbers(
    cells: StoredCells,
    decimal: str | None,
    settle: Callable[[str], str | None],
    problems: Problems,
) -> Floats:
    """Return a column as finite numbers, with NaN where one is missing or bad.

    Parameters
    ----------
    cells : ndarray or TextCells
    decimal : {".", ",", None}
        The decimal mark, if the user named it. Otherwise the column shows it, as 0,5 or 1,234.5
        does. In a column that does not, 1.234 has two readings.
    settle : callable
        Given such a text, returns the decimal mark by what else is known of the file, or None.
    problems : Problems
        Receives the bad cells.
    """
    if isinstance(cells, TextCells):
        return _from_text(cells, decimal, settle, problems)
    if cells.dtype.kind in "biuf":
        values = cells.astype(np.float64)
    elif cells.dtype.kind != "O":
        raise CellError(0, "is a time, not a number")
    else:
        items = cells.tolist()
        if set(map(type, items)) <= {int, float, type(None)}:  # as from JSON or a workbook
            with suppress(OverflowError):
                return parse_numbers(cells.astype(np.float64), decimal, settle, problems)
        mark = decimal or mark_shown(items) or _settled(items, settle)
        plain = _plain_numbers(items, mark)
        if plain is None:
            plain = parse_distinct(cells, lambda cell: _number(cell, mark), problems)
        values = plain
    problems.add(infinite := np.flatnonzero(np.isinf(values)), "is not a finite number; correct it")
    values[infinite] = np.nan
    return values


def _from_text(
    cells: TextCells, decimal: str | None, settle: Callable[[str], str | None], problems: Problems
) -> Floats:
    """Let PyArrow read the plain numbers, and read only the others in Python."""
    mark = decimal or mark_shown(cells[:EVIDENCE_ROWS])
    values = cells.decimals(mark)
    if len(others := np.flatnonzero(np.isnan(values))):
        try:
            values[others] = parse_numbers(
                cells[others].unpacked, mark, settle, found := Problems()
            )
        except CellError as error:
            raise CellError(int(others[error.position]), error.problem) from None
        for problem, positions in found.items():
            problems.add(others[positions], problem)
    return values


def all_numbers(cells: StoredCells, also: Callable[[object], bool] = is_missing) -> bool:
    """Say whether a column has numbers, and nothing else but cells that `also` accepts."""
    if not isinstance(cells, TextCells) and cells.dtype.kind != "O":
        return cells.dtype.kind in "biuf"
    if not all(is_number(cell) or also(cell) for cell in first_few(cells)):
        return False
    plain = False
    if isinstance(cells, TextCells):
        others = np.isnan(cells.decimals(mark_shown(cells[:EVIDENCE_ROWS])))
        cells, plain = cells[others], not others.all()
    distinct = set(cells.tolist())
    numbers = set(filter(is_number, distinct))
    return bool(plain or numbers) and all(map(also, distinct - numbers))


def _settled(items: list[object], settle: Callable[[str], str | None]) -> str:
    for position, cell in enumerate(items):
        if isinstance(cell, str) and ("." in cell or "," in cell) and is_number(cell):
            if mark := settle(cell):
                return mark
            raise CellError(
                position,
                f"could be {_number(cell, '.'):.15g} or {_number(cell, ','):.15g}; "
                "pass decimal='.' for the first, or decimal=',' for the second",
            )
    return "."


def _plain_numbers(items: list[str], mark: str) -> Floats | None:
    """Convert at full speed if every cell is a bare number, as nearly all long columns are."""
    with suppress(ValueError, TypeError, OverflowError):
        joined = "\0".join(items)
        if "_" in joined:  # which `float` would skip
            return None
        if mark == ",":
            if "." in joined or joined.count("\0") != len(items) - 1:
                return None
            items = joined.replace(",", ".").split("\0")
        return np.fromiter(map(float, items), np.float64, len(items))
    return None


def _number(cell: object, mark: str) -> float:
    if isinstance(cell, Real | Decimal):
        try:
            return float(cell)
        except OverflowError:
            return math.inf
    if is_missing(cell):
        return math.nan
    text = _tidy(cell)
    if not (found := _NUMBER[mark].fullmatch(text)):
        if _marks(text):
            raise ValueError(
                f"is not a number where the decimal mark is {mark!r}; use one mark throughout"
            )
        raise ValueError("is not a number; write it in digits, with no unit")
    whole = re.sub(r"\D", "", found["whole"])
    power = int(found["power"] or 0) - (2 if found["percent"] else 0)
    return float(f"{found['sign']}0{whole}.{found['part'] or 0}e{power}") / int(found["over"] or 1)
