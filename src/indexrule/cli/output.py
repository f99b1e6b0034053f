"""Where an answer goes: the terminal, CSV, JSON or a page."""

import io
import shutil
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any

from indexrule.cli.error_hints import with_flags
from indexrule.cli.options import OUTPUT, with_options
from indexrule.cli.progress import notice
from indexrule.report.answer import Answer, OutputTable
from indexrule.report.render.cells import inert
from indexrule.report.render.export import csv_pieces, to_json
from indexrule.report.render.text import caveats, to_text
from indexrule.report.results import answer_for

_WIDEST_PROSE = 100


def answering(command: Callable[..., object]) -> Callable[..., None]:
    """Give a command the options for output, and print the result that it returns."""

    @with_options(OUTPUT)
    @wraps(command)
    def run(**given: Any) -> None:
        form = {name: given.pop(name) for name in OUTPUT if name in given}
        emit(answer_for(command(**given)), **form)

    return run


def emit(
    answer: Answer,
    *,
    json: bool = False,
    csv: bool = False,
    report: Path | None = None,
    verbose: bool = False,
) -> None:
    """Print the answer in the form that was asked for, and write its page if one is wanted."""
    answer = replace(answer, notes=[type(note)(with_flags(note)) for note in answer.notes])
    if report is not None:  # first, so that it is written even if the reader of our output leaves
        from indexrule.report.render.page import write_page

        write_page(answer, report)
        notice(f"Wrote the report to {str(report)!r}.")
    if json:
        sys.stdout.write(to_json(answer))
    elif csv:
        for note in (answer.columns_used, *(answer.notes if verbose else caveats(answer))):
            if note:
                notice(f"Note: {note}")
        _print_csv(answer.csv_table)
    else:
        width = min(shutil.get_terminal_size().columns, _WIDEST_PROSE)
        sys.stdout.write(to_text(answer, width if sys.stdout.isatty() else None, verbose=verbose))


def store_policy(policy: Any, path: Path, remark: str | None = None) -> None:
    """Write a policy for ``--save``, and say so."""
    from indexrule.io.documents.policy_files import save_policy

    save_policy(policy, path)
    notice(f"Wrote the policy to {str(path)!r}. {remark or ''}".rstrip())


def _print_csv(table: OutputTable) -> None:
    """Give a file or a pipe the exact text, in UTF-8, and a terminal nothing that drives it."""
    terminal = sys.stdout.isatty()
    if not terminal and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
    for piece in csv_pieces(table):
        sys.stdout.write("\n".join(map(inert, piece.split("\n"))) if terminal else piece)
