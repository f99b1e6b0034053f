"""Numbers as people write them: either decimal mark, thousands marks, percentages, fractions."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from numbers import Real

import numpy as np

from indexrule.io.tables.cells import HALF_WIDTH, MISSING, CellError, as_text, factorize
from indexrule.io.tables.parse.byte_columns import PackedCells, StoredCells
from indexrule.runtime.arrays import Floats

EVIDENCE_ROWS = 2000
"""How many rows at the top of a column are looked at for a first sign of its decimal mark."""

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


def first_present(cells: Iterable[object]) -> object:
    """Return the first cell that is not missing, or None."""
    return next((cell for cell in cells if not is_missing(cell)), None)


def mark_shown(cells: Iterable[object]) -> str | None:
    """Return the decimal mark of the first cell that is a number under one mark only."""
    for cell in cells:
        if (
            isinstance(cell, str)
            and ("." in cell or "," in cell)
            and len(marks := _marks(_tidy(cell))) == 1
        ):
            return marks[0]
    return None


def parse_numbers(
    cells: StoredCells, decimal: str | None, settle: Callable[[str], str | None]
) -> Floats:
    """Return a column as finite numbers, with NaN where one is missing.

    Parameters
    ----------
    cells : ndarray or PackedCells
    decimal : {".", ",", None}
        The decimal mark, if the user named it. Otherwise the column shows it, as 0,5 or 1,234.5
        does. In a column that does not, 1.234 has two readings.
    settle : callable
        Given such a text, returns the decimal mark by what else is known of the file, or None.
    """
    if isinstance(cells, PackedCells):
        return _packed_numbers(cells, decimal, settle)
    values = None
    if cells.dtype.kind in "biuf":
        values = cells.astype(np.float64)
    elif cells.dtype.kind != "O":
        raise CellError(0, "is a time, not a number")
    else:
        items = cells.tolist()
        if set(map(type, items)) <= {int, float}:  # as from JSON or a workbook
            with suppress(OverflowError):
                return parse_numbers(cells.astype(np.float64), decimal, settle)
        mark = decimal or mark_shown(items) or _settled(items, settle)
        values = _plain_numbers(items, mark)
        if values is None:
            codes, distinct = factorize(items)
            values = np.empty(len(distinct))
            for code, cell in enumerate(distinct):
                try:
                    values[code] = _number(cell, mark)
                except (ValueError, OverflowError) as error:
                    raise CellError(int(np.argmax(codes == code)), str(error)) from None
            values = values[codes]
    if np.isinf(values).any():
        raise CellError(int(np.argmax(np.isinf(values))), "is not a finite number; mend it")
    return values


def _packed_numbers(
    cells: PackedCells, decimal: str | None, settle: Callable[[str], str | None]
) -> Floats:
    """Read the plain numbers where they lie, and only the others as text."""
    mark = decimal or mark_shown(cells[:EVIDENCE_ROWS])
    values = cells.decimals(mark)
    if len(others := np.flatnonzero(np.isnan(values))):
        try:
            values[others] = parse_numbers(cells[others].unpacked, mark, settle)
        except CellError as error:
            raise CellError(int(others[error.position]), error.problem) from None
    return values


def all_numbers(cells: StoredCells) -> bool:
    """Say whether a column has numbers, and nothing else but missing values."""
    if not isinstance(cells, PackedCells) and cells.dtype.kind != "O":
        return cells.dtype.kind in "biuf"
    if not is_number(first_present(cells)):
        return False
    if isinstance(cells, PackedCells):
        cells = cells[np.isnan(cells.decimals(mark_shown(cells[:EVIDENCE_ROWS])))]
    return all(is_number(cell) or is_missing(cell) for cell in set(cells.tolist()))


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
