"""Progress and notices, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial

from indexrule.cli.error_hints import with_flags
from indexrule.report.render.cells import inert
from indexrule.runtime.compiler import when_compiling


def notice(text: str) -> None:
    """Write one line to standard error."""
    sys.stderr.write(inert(with_flags(text)) + "\n")
    sys.stderr.flush()


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float, float], None]]:
    """Yield a ``progress(done, total)`` callback that draws a bar, if a terminal is watching."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return

    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, markup=False, highlight=False)
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say, once, why this run is slow, if it has to compile a kernel."""
    announce = cache(partial(notice, "Compiling for this machine; later runs reuse the result."))
    with when_compiling(announce):
        yield
