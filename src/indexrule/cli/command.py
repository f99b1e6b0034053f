"""What surrounds every command: checks before the work, and a short message if it fails."""

import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperCommand

from indexrule.cli.error_hints import using_flags
from indexrule.cli.options import OUTPUTS
from indexrule.cli.progress import announcing_compilation, notice
from indexrule.models.errors import ConvergenceError, ModelError

REFUSED = 2
PIPE_CLOSED = 141


class Command(TyperCommand):
    """A command that ends in a message and exit status 2, not a traceback, on bad input."""

    def invoke(self, ctx: Any) -> Any:
        """Check the options that concern output, and run the command."""
        flags = {}
        for option in self.params:
            for flag in (name for name in option.opts if name.startswith("--")):
                flags[str(option.name)] = flags[flag[2:].replace("-", "_")] = flag
        with using_flags(flags, [str(value) for value in ctx.params.values()]):
            try:
                _check_outputs(ctx.params, ctx.meta.get(OUTPUTS, {}))
                return self.work(ctx)
            except BrokenPipeError:  # as after `| head`: the reader has what it wanted
                raise typer.Exit(PIPE_CLOSED) from None
            except (ModelError, ConvergenceError, OSError, MemoryError) as error:
                notice(f"Error: {describe(error)}")
                raise typer.Exit(REFUSED) from error

    def work(self, ctx: Any) -> Any:
        """Call the command's function."""
        result = super().invoke(ctx)
        sys.stdout.flush()  # here, where a full disk can still be reported
        return result


class Calculation(Command):
    """A command that may have to compile its kernels first, and says so."""

    def work(self, ctx: Any) -> Any:
        """Call the command's function, listening for the compiler."""
        with announcing_compilation():
            return super().work(ctx)


def describe(error: Exception) -> str:
    """Return an expected failure in a line."""
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return f"out of memory{detail}; use a smaller input or a larger machine"
    if isinstance(error, OSError) and error.strerror:
        return f"{str(error.filename)!r}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def _check_outputs(given: Mapping[str, Any], outputs: Mapping[str, tuple[Path, bool]]) -> None:
    if given.get("json") and given.get("csv"):
        raise ModelError("--json and --csv both print to standard output; choose one")
    for name, (path, document) in outputs.items():
        if path.is_char_device() or path.is_fifo():
            continue
        others = (value for other, value in given.items() if other != name)
        if problem := _unwritable(path) or _taken(path, others):
            raise ModelError(f"{name}= cannot write {str(path)!r}: {problem}")
        if document:
            from indexrule.io.documents.reading import check_name

            check_name(path)


def _unwritable(path: Path) -> str | None:
    folder = Path(os.path.realpath(path)).parent
    if path.is_dir():
        return "it is a folder; name a file"
    if not folder.is_dir():
        return f"there is no folder {str(path.parent)!r}; make it first"
    if path.exists() and not os.access(path, os.W_OK):
        return "the file is read-only; choose another name"
    if not os.access(folder, os.W_OK | os.X_OK):
        return "its folder is read-only; choose another"
    return None


def _taken(path: Path, arguments: Iterable[Any]) -> str | None:
    for other in (Path(value) for value in arguments if isinstance(value, str | Path)):
        try:
            same = path.samefile(other)  # sees through links, and case where names ignore it
        except OSError:
            same = os.path.realpath(path) == os.path.realpath(other)
        if same:
            return "this command also uses that file; choose another name"
    return None
