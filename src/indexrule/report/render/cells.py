"""Cells as people read them, in the terminal and on the page: aligned numbers and inert text."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from indexrule.report.answer import Cell, OutputTable

# Controls would drive a terminal, bidirectional overrides reorder the text around them, and lone
# surrogates (from undecodable file names) cannot be written at all.
_ACTIVE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_MOST_DECIMALS = 9
_FEWEST_DIGITS = 3
_HUGE = 1e12


def inert(text: str) -> str:
    r"""Return the text with each control character spelt out, as in ``\x1b``."""
    return _ACTIVE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


@dataclass(frozen=True)
class Excerpt:
    """The first rows of a table, as text; which columns hold numbers; how many rows are left."""

    title: str
    columns: Sequence[str]
    numeric: Sequence[bool]
    rows: Sequence[Sequence[str]]
    left_out: int


def excerpt(table: OutputTable, most: int) -> Excerpt:
    """Format about `most` rows: a few more, rather than announce that a few were left out."""
    total = len(table.rows)
    shown = total if total <= most * 1.25 else most
    columns = table.by_column(slice(shown))
    return Excerpt(
        title=inert(table.title),
        columns=[inert(name) for name in table.columns],
        numeric=[not all(isinstance(cell, str | None) for cell in cells) for cells in columns],
        rows=list(zip(*(_column_text(cells, table.digits) for cells in columns), strict=True)),
        left_out=total - shown,
    )


def _column_text(cells: Sequence[Cell], digits: int) -> list[str]:
    reals = [cell for cell in cells if not isinstance(cell, str | Integral | None)]
    decimals = _decimals([abs(x) for x in reals if x and math.isfinite(x)], digits)
    return [_cell_text(cell, decimals, digits) for cell in cells]


def _cell_text(cell: Cell, decimals: int, digits: int) -> str:
    if cell is None:
        return ""
    if isinstance(cell, str):
        return inert(cell)
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, Integral):
        return f"{cell:,}"
    too_small = abs(cell) < 10.0 ** (_FEWEST_DIGITS - 1 - decimals) and not _fits(cell, decimals)
    if too_small or abs(cell) >= _HUGE:
        return f"{cell:.{digits}g}"
    return f"{cell + 0.0:,.{decimals}f}"  # adding zero drops the sign of -0.0


def _decimals(sizes: Sequence[float], digits: int) -> int:
    """Choose one number of decimals for a column, so that its points line up.

    The largest number gets its digits, with up to two more for the sake of the smallest, and
    round numbers get no needless zeros.
    """
    sizes = [size for size in sizes if size < _HUGE]
    if not sizes:
        return 0
    largest, smallest = (math.floor(math.log10(size)) for size in (max(sizes), min(sizes)))
    enough = max(0, digits - 1 - largest)
    most = min(max(enough, _FEWEST_DIGITS - 1 - smallest), enough + 2, _MOST_DECIMALS)
    return next((n for n in range(most) if all(_fits(size, n) for size in sizes)), most)


def _fits(number: float, decimals: int) -> bool:
    return math.isclose(round(number, decimals), number, rel_tol=1e-12)
