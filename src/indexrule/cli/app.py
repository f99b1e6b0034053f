"""The ``indexrule`` program: its commands, and its manners as a process."""

import gc
import io
import os
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated, NoReturn

import typer

from indexrule import __version__
from indexrule.cli.command import Calculation, Command
from indexrule.cli.commands.design import design
from indexrule.cli.commands.examples import examples
from indexrule.cli.commands.export import export
from indexrule.cli.commands.index import index
from indexrule.cli.commands.jobs import jobs
from indexrule.cli.commands.next import next_
from indexrule.cli.commands.queue import queue
from indexrule.cli.commands.table import table
from indexrule.cli.commands.trial import trial
from indexrule.cli.interrupts import exiting_on_interrupt

_CALCULATIONS = (index, queue, jobs, trial, design, table, next_)
_COMMANDS = {each.__name__.rstrip("_"): each for each in (*_CALCULATIONS, export, examples)}


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"indexrule {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """With many things waiting and one to be worked on at a time, which goes next?"""  # noqa: D400


def program(names: Iterable[str] = _COMMANDS) -> typer.Typer:
    """Return the program with these commands."""
    # Plain help: Rich's boxes would read "[red]" in a file's name as markup, and are slow to load.
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback(epilog="To start: indexrule examples, then indexrule COMMAND --help.")(_options)
    for name in names:
        command = _COMMANDS[name]
        app.command(name, cls=Calculation if command in _CALCULATIONS else Command)(command)
    return app


app = program()


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command line in this process, and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    named = [name for name in arguments[:1] if name in _COMMANDS]  # the others take time to build
    try:
        typer.main.get_command(program(named) if named else app).main(
            arguments, prog_name="indexrule"
        )
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


def main() -> NoReturn:
    """Run the program as a process of its own."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for labels that the terminal lacks
    # A report looks the same, and needs no LaTeX or screen, whatever the user's own plots use.
    os.environ |= {"MATPLOTLIBRC": os.devnull, "MPLBACKEND": "svg"}
    with exiting_on_interrupt():
        status = run()
        try:
            sys.stdout.flush()
        except OSError:  # already dealt with, but Python flushes again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()  # collecting Numba's and SciPy's objects on the way out would take 0.2 s
    sys.exit(status)
