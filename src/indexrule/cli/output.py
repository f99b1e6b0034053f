"""Where an answer goes: the terminal, CSV, JSON or a page."""

import io
import shutil
import sys
from dataclasses import replace
from pathlib import Path

from indexrule.cli.error_hints import with_flags
from indexrule.cli.progress import notice
from indexrule.report.answer import Answer, OutputTable
from indexrule.report.render.cells import inert
from indexrule.report.render.export import csv_pieces, to_json
from indexrule.report.render.text import to_text

_WIDEST_PROSE = 100


def emit(
    answer: Answer, *, json: bool = False, csv: bool = False, report: Path | None = None
) -> None:
    """Print the answer in the form that was asked for, and write its page if one is wanted."""
    answer = replace(
        answer, advice=with_flags(answer.advice), notes=[with_flags(x) for x in answer.notes]
    )
    if report is not None:  # first, so that it is written even if the reader of our output leaves
        from indexrule.report.render.page import write_page

        write_page(answer, report)
        notice(f"Wrote the report to {str(report)!r}.")
    if json:
        sys.stdout.write(to_json(answer))
    elif csv:
        for note in answer.notes:
            notice(f"Note: {note}")
        _print_csv(answer.csv_table)
    else:
        width = min(shutil.get_terminal_size().columns, _WIDEST_PROSE)
        sys.stdout.write(to_text(answer, width if sys.stdout.isatty() else None))


def _print_csv(table: OutputTable) -> None:
    """Give a file or a pipe the exact text, in UTF-8, and a terminal nothing that drives it."""
    terminal = sys.stdout.isatty()
    if not terminal and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
    for piece in csv_pieces(table):
        sys.stdout.write("\n".join(map(inert, piece.split("\n"))) if terminal else piece)
