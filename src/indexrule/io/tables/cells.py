"""Cells as a file or a DataFrame holds them, and their reading as text."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from indexrule.runtime.arrays import Ints

Cells: TypeAlias = NDArray[Any]
"""A column. Its cells are text, or already numbers or times where the format has such types."""

_Key = TypeVar("_Key", bound=Hashable)

MISSING = frozenset(
    {"", "-", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "unknown", "\\n"}
    | {"<none>", "<nil>", "<unknown>", "(null)"}  # as kubectl and Slurm write it
)
"""How a number or a time is left out, in lower case. As labels, all but the first are labels."""

TRUTH = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "x", "\u2713", "\u2714"), True),
    **dict.fromkeys(("ja", "oui", "si", "s\xed", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), False),
    **dict.fromkeys(("nein", "nee", "non", "falsch", "faux", "falso"), False),
}
"""How true and false are written, in lower case."""

HALF_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
"""For `str.translate`: the full-width letters and digits of East Asian keyboards, as ASCII."""

_INVISIBLE = "\ufeff\u200b\u200e\u200f"
# The two ways to keep a spreadsheet from computing a cell: '=1+1 and ="007".
_GUARDED = re.compile(r"""'('*[=+\-@\t\r].*)|="([^"]*)\"""", re.DOTALL)


class CellError(Exception):
    """A cell that stops its column from being read. The table adds its place and its value."""

    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position
        self.problem = problem


class Problems(dict[str, Ints]):
    """The positions of bad cells in a column, by what is wrong with them."""

    def add(self, positions: Ints, problem: str) -> None:
        """Record the problem for these positions, if there are any."""
        if len(positions):
            self[problem] = np.union1d(self[problem], positions) if problem in self else positions


def too_many_bad(distinct: int, rows: int) -> bool:
    """Say whether a column has so many different bad cells that reading on would waste time."""
    return distinct > max(rows // 20, 1000)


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
    if isinstance(cell, float | np.floating) and cell.is_integer() and abs(float(cell)) < 1e21:
        return str(int(cell))
    return str(cell)


def name_key(name: str) -> str:
    """Return what is left of a column's name when case, spaces and punctuation are ignored."""
    return re.sub(r"[\W_]+", "", name.translate(HALF_WIDTH).casefold()) or name


def words_in(name: str) -> list[str]:
    """Return the words of a name such as ``runTime (min)``, in lower case."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def is_total(cell: object) -> bool:
    """Say whether a label is one that spreadsheets give to a row of sums."""
    return name_key(as_text(cell)) in ("total", "totals", "grandtotal", "sum")


def near_twins(names: Iterable[str], what: str) -> list[str]:
    """Return a note if two labels differ only in letter case or a final full stop."""
    seen: dict[str, str] = {}
    for name in names:
        twin = seen.setdefault(name.translate(HALF_WIDTH).casefold().rstrip("."), name)
        if twin != name:
            return [f"{twin!r} and {name!r} were taken as two {what}; spell them alike if not."]
    return []


def factorize(values: list[_Key]) -> tuple[Ints, list[_Key]]:
    """Return each value's position among the distinct ones, and those, in order of appearance."""
    distinct = list(dict.fromkeys(values))
    position = dict(zip(distinct, range(len(distinct)), strict=True))
    return np.fromiter(map(position.__getitem__, values), np.int64, len(values)), distinct


def merge_equal_texts(codes: Ints, distinct: list[Any]) -> tuple[Ints, list[str]]:
    """Return what `factorize` gave with each cell as text, merging those that then are equal."""
    if _clean(distinct):
        return codes, distinct
    merged, names = factorize([as_text(cell) for cell in distinct])
    return merged[codes], names


def _clean(cells: list[Any]) -> bool:
    """Say quickly whether `as_text` would change none of the cells."""
    try:
        text = "\0".join(cells)
    except TypeError:
        return False
    plain = text.isascii() and "'" not in text and "=" not in text
    return plain and list(map(str.strip, cells)) == cells
