"""Kernels on every core, with progress, and a prompt stop on Ctrl-C."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias, TypeVar

import numba
import numpy as np

from indexrule.runtime.arrays import Bools

Progress: TypeAlias = Callable[[int, int], object]
T = TypeVar("T")

_BRIEF = 1e7  # states visited: some milliseconds, which threads would not shorten


def thread_pool() -> ThreadPoolExecutor:
    """Return a thread for each core that this process may use, or ``NUMBA_NUM_THREADS`` of them."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "indexrule")


def run_all(
    work: Callable[[T, Bools], int],
    tasks: Iterable[T],
    effort: float = math.inf,
    progress: Progress | None = None,
    total: int = 0,
) -> None:
    """Call ``work(task, halt)`` for each task; it returns how many of `total` it has done.

    `effort` is about how many states all the tasks will visit. Python cannot interrupt a kernel,
    so the calling thread only waits, and sets ``halt[0]`` when it leaves for any reason. Kernels
    look at that flag every so often.
    """
    halt = np.zeros(1, np.bool_)
    brief = effort <= _BRIEF
    done = 0
    with thread_pool() as pool:
        try:
            for count in (map if brief else pool.map)(lambda task: work(task, halt), tasks):
                done += count
                if progress is not None:
                    progress(done, total)
        finally:
            halt[0] = True
            pool.shutdown(cancel_futures=True)
