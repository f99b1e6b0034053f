"""Independent array work on several cores. Unlike `threads`, this does not import Numba."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

MANY_ROWS = 50_000
"""With fewer rows than this, starting threads costs more than they save."""


def core_count() -> int:
    """Return how many cores this process may use, or ``NUMBA_NUM_THREADS`` if that is set."""
    if (given := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():
        return max(int(given), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_on_cores(work: Callable[[T], R], tasks: Iterable[T], rows: int = MANY_ROWS) -> list[R]:
    """Return ``work(task)`` for each task, or raise the error of the first that fails.

    This gains only where `work` spends its time in NumPy, PyArrow or a kernel. `rows` is the size
    of the data. Ctrl-C waits for the tasks that have begun, so each must be short.
    """
    tasks = list(tasks)
    if rows < MANY_ROWS or (threads := min(core_count(), len(tasks))) < 2:
        return list(map(work, tasks))
    with ThreadPoolExecutor(threads, "indexrule") as pool:
        return list(pool.map(work, tasks))


def together(*calls: Callable[[], Any], rows: int = MANY_ROWS) -> list[Any]:
    """Return the result of each call; see `map_on_cores`. Put the longest first."""
    return map_on_cores(lambda call: call(), calls, rows)
