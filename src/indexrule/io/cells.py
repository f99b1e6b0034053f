"""Cells as a file or a DataFrame holds them, and their reading as text."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from indexrule.engine.arrays import Ints

Cells: TypeAlias = NDArray[Any]
"""A column. Its cells are text, or already numbers or times where the format has such types."""

_Key = TypeVar("_Key", bound=Hashable)

MISSING = frozenset(
    {"", "-", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "unknown", "\\n"}
)
"""How a number or a time is left out, in lower case. As labels, all but the first are labels."""

_INVISIBLE = "\ufeff\u200b\u200e\u200f"
# The two ways to keep a spreadsheet from computing a cell: '=1+1 and ="007".
_GUARDED = re.compile(r"""'('*[=+\-@\t\r].*)|="([^"]*)\"""", re.DOTALL)


class CellError(Exception):
    """A cell that cannot be read. The table adds the file, the row, the column and the value."""

    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position
        self.problem = problem


def as_cells(values: Iterable[object]) -> Cells:
    """Return the values as a column, each as it is."""
    return np.fromiter(values, dtype=object)


def as_text(cell: object) -> str:
    """Return a cell as a label: trimmed, its accents composed, a whole number without ``.0``."""
    if isinstance(cell, str):
        text = cell.strip()
        if not text.isascii():
            text = unicodedata.normalize("NFC", text.strip(_INVISIBLE).strip())
            text = text.replace("\xa0", " ").encode(errors="replace").decode()
        if text.startswith(("'", "=")) and (guarded := _GUARDED.fullmatch(text)):
            return (guarded[1] or guarded[2]).strip()
        return text
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float | np.floating) and cell.is_integer() and abs(cell) < 1e21:
        return str(int(cell))
    return str(cell)


def name_key(name: str) -> str:
    """Return what is left of a column's name when case, spaces and punctuation are ignored."""
    return re.sub(r"[\W_]+", "", name.casefold()) or name


def factorize(values: list[_Key]) -> tuple[Ints, list[_Key]]:
    """Return each value's position among the distinct ones, and those, in order of appearance."""
    distinct = list(dict.fromkeys(values))
    position = dict(zip(distinct, range(len(distinct)), strict=True))
    return np.fromiter(map(position.__getitem__, values), np.int64, len(values)), distinct


def as_labels(cells: Cells) -> tuple[Ints, list[str]]:
    """Return `factorize` of the cells' text, cleaning each distinct cell only once."""
    codes, distinct = factorize(list(cells) if cells.dtype.kind in "mM" else cells.tolist())
    texts = [as_text(cell) for cell in distinct]
    if texts == distinct:
        return codes, texts
    merged, names = factorize(texts)
    return merged[codes], names
