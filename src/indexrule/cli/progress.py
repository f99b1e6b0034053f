"""Progress and notices, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from indexrule.cli.error_hints import with_flags
from indexrule.report.render.cells import inert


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
    """Say, once, why the first run is slow. Numba sends no event for what it finds in its cache."""
    from numba.core import event

    class FirstCompilation(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _: object) -> None:
            if not self.announced:
                self.announced = True
                notice("Compiling for this machine; later runs reuse the result.")

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", FirstCompilation()):
        yield
