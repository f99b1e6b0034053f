"""Short, independent pieces of array work on several cores."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from indexrule.runtime.threads import thread_count

T = TypeVar("T")
R = TypeVar("R")

MANY_ROWS = 50_000
"""With fewer rows than this, starting threads costs more than they save."""


def map_on_cores(work: Callable[[T], R], tasks: Iterable[T], rows: int = MANY_ROWS) -> list[R]:
    """Return ``work(task)`` for each task, or raise the error of the first that fails.

    This gains only where `work` spends its time in NumPy, PyArrow or a kernel. `rows` is the size
    of the data. Ctrl-C waits for the tasks that have begun, so each must be short.
    """
    tasks = list(tasks)
    if rows < MANY_ROWS or (threads := min(thread_count(), len(tasks))) < 2:
        return list(map(work, tasks))
    with ThreadPoolExecutor(threads, "indexrule") as pool:
        return list(pool.map(work, tasks))


def together(*calls: Callable[[], Any], rows: int = MANY_ROWS) -> list[Any]:
    """Return the result of each call; see `map_on_cores`. Put the longest first."""
    return map_on_cores(lambda call: call(), calls, rows)
