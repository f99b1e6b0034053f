"""Independent replications, on this machine's cores or on any executor."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeAlias, TypeVar

from indexrule.models.errors import ModelError
from indexrule.runtime.threads import Progress, thread_pool

R = TypeVar("R")
Report: TypeAlias = Callable[[int], None]

_GLANCE = 0.1  # seconds between looks at progress, and so at Ctrl-C


def replicate(
    tasks: Sequence[Callable[[Report], R]],
    sizes: Sequence[int],
    executor: Executor | None,
    progress: Progress | None,
) -> Iterator[R]:
    """Yield each task's result in the order given, so that no total depends on who ran what.

    A task is picklable, and calls its argument now and then with how much of its size it has done.
    On threads that feeds `progress`, and stops the task once its result is no longer wanted. In
    another process it does nothing, and progress moves a task at a time. `progress` is called in
    the caller's thread. An executor that was passed in is left running.
    """
    done, total, stop = [0] * len(tasks), sum(sizes), threading.Event()
    pending: deque[Future[R]] = deque()

    def report(number: int, amount: int) -> None:
        if stop.is_set():
            raise CancelledError
        done[number] = min(amount, sizes[number])

    with ExitStack() as stack:
        pool = stack.enter_context(thread_pool()) if executor is None else _as_executor(executor)
        stack.callback(_abandon, pending, stop)
        local = isinstance(pool, ThreadPoolExecutor)
        for number, task in enumerate(tasks):
            pending.append(pool.submit(task, partial(report, number) if local else _unheard))
        for number, size in enumerate(sizes):
            while wait([pending[0]], _GLANCE).not_done:
                if progress:
                    progress(sum(done), total)
            result, done[number] = pending.popleft().result(), size
            if progress:
                progress(sum(done), total)
            yield result


def _as_executor(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise ModelError(
            f"executor is {executor!r:.60}; it must be a concurrent.futures.Executor or a "
            "Dask client"
        )
    return executor


def _abandon(pending: "deque[Future[Any]]", stop: threading.Event) -> None:
    stop.set()
    for future in pending:
        future.cancel()


def _unheard(amount: int) -> None:
    """Take a report that cannot reach the caller."""
