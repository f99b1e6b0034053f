"""Kernels on every core, with progress, and a prompt stop on Ctrl-C."""

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias, TypeVar

import numpy as np

from indexrule.runtime import budget
from indexrule.runtime.arrays import Bools

Progress: TypeAlias = Callable[[int, int], object]
T = TypeVar("T")

_BRIEF = 1e7  # steps: a few milliseconds when compiled, which threads would not shorten


def thread_count() -> int:
    """Return ``NUMBA_NUM_THREADS``, or else the number of cores that this process may use."""
    chosen = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    if chosen.isdecimal() and int(chosen) > 0:
        return int(chosen)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_pool() -> ThreadPoolExecutor:
    """Return a pool of `thread_count` threads."""
    return ThreadPoolExecutor(thread_count(), "indexrule")


def run_all(
    work: Callable[[T, Bools], int],
    tasks: Iterable[T],
    effort: float = math.inf,
    progress: Progress | None = None,
    total: int = 0,
    *,
    weight: float = 1.0,
) -> None:
    """Call ``work(task, halt)`` for each task; it returns how many of `total` it has done.

    `effort` is about how many steps of inner loops all the tasks will run. It decides whether
    threads are used, and whether kernels are compiled. `weight` is what one such step costs when
    interpreted, as a multiple of an ordinary line of Python.

    Python cannot interrupt compiled code, so the calling thread only waits, and sets ``halt[0]``
    when it leaves for any reason. Kernels check that flag regularly.
    """
    halt = np.zeros(1, np.bool_)
    brief = effort <= _BRIEF
    steps = max(effort * weight, budget.stated_effort())  # these tasks may be part of a longer job
    done = 0

    def run(task: T) -> int:
        with budget.effort(steps):
            return work(task, halt)

    with thread_pool() as pool:
        try:
            for count in (map if brief else pool.map)(run, tasks):
                done += count
                if progress is not None:
                    progress(done, total)
        finally:
            halt[0] = True
            pool.shutdown(cancel_futures=True)
