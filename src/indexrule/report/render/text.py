"""An answer as plain text for the terminal."""

import textwrap
from collections.abc import Iterator

from rich.cells import cell_len

from indexrule.models.notes import Caveat
from indexrule.models.text.units import counted
from indexrule.report.answer import Answer
from indexrule.report.render.cells import Excerpt, excerpt, inert

_VERBOSE_ROWS = 100
_MOST_NOTES = 3
_LONGEST_CELL = 60
_LONGEST_LAST_CELL = 400
_NARROWEST_WRAP = 30


def to_text(answer: Answer, width: int | None = None, *, verbose: bool = False) -> str:
    """Return the advice, the top of each table and the notes. Prose is wrapped at `width`."""
    blocks = [_paragraph(answer.advice, width)]
    sections = [section for section in answer.sections if verbose or not section.detail]
    for section in sections:
        shown = excerpt(section.table, _VERBOSE_ROWS if verbose else section.rows)
        lines = [shown.title, *_aligned(shown, width)]
        if shown.left_out:
            pointer = "; --csv prints them all" if section.table is answer.csv_table else ""
            pointer = pointer or "; --verbose shows more" * (not verbose)
            lines.append(f"  ... and {shown.left_out:,} more rows{pointer}")
        blocks.append("\n".join(lines))
    if notes := (answer.notes if verbose else caveats(answer)):
        blocks.append("\n".join(["Notes", *(_paragraph(x, width, bullet="  - ") for x in notes)]))
    hidden = {"table": len(answer.sections) - len(sections), "note": len(answer.notes) - len(notes)}
    more = " and ".join(counted(count, f"more {noun}") for noun, count in hidden.items() if count)
    if footer := f"{answer.columns_used} {f'--verbose shows {more}.' * bool(more)}".strip():
        blocks.append(_paragraph(footer, width))
    return "\n\n".join(blocks) + "\n"


def caveats(answer: Answer) -> list[Caveat]:
    """Return the notes that a short answer shows."""
    return [note for note in answer.notes if isinstance(note, Caveat)][:_MOST_NOTES]


def _paragraph(text: str, width: int | None, bullet: str = "") -> str:
    if width is None:
        return bullet + inert(text)
    return textwrap.fill(
        inert(text),
        width,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
    )


def _aligned(table: Excerpt, width: int | None) -> Iterator[str]:
    """Yield the lines of a table. Long text in its last column is wrapped, and elsewhere cut."""
    limits = [*[_LONGEST_CELL] * (len(table.columns) - 1), _LONGEST_LAST_CELL]
    rows = [list(map(_shortened, row, limits)) for row in (table.columns, *table.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    indent = sum(widths[:-1]) + 2 * len(widths)
    for row in rows:
        rest: list[str] = []
        if width and not table.numeric[-1] and width - indent >= _NARROWEST_WRAP:
            row[-1], *rest = textwrap.wrap(row[-1], width - indent, break_on_hyphens=False) or [""]
        line = ""
        for cell, room, numeric in zip(row, widths, table.numeric, strict=True):
            padding = " " * (room - cell_len(cell))
            line += "  " + (padding + cell if numeric else cell + padding)
        yield line.rstrip()
        yield from (" " * indent + part for part in rest)


def _shortened(cell: str, limit: int) -> str:
    """Cut the middle out of a long label: it is usually the two ends that tell labels apart."""
    if len(cell) <= limit:
        return cell
    keep = (limit - 3) // 2
    return f"{cell[:keep]}...{cell[-keep:]}"
