"""Identical workers. A job takes one of them, and is never paused."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from indexrule.models.checks import as_count, settle
from indexrule.runtime import budget
from indexrule.runtime.arrays import Bools, Floats
from indexrule.runtime.jit import kernel
from indexrule.simulation.replay.runner import Timings
from indexrule.simulation.replay.systems.queue import (
    FIRST_JOB,
    FIRST_QUEUE,
    NO_JOB,
    Nodes,
    Priorities,
    add,
    empty_queues,
    first,
    remove,
    root_of,
)
from indexrule.simulation.replay.systems.system import Workload


@dataclass(frozen=True)
class Workers:
    """A pool of `servers` workers with one queue; see `System`."""

    name: ClassVar[str] = "workers"
    demand: ClassVar[str | None] = None
    options: ClassVar[tuple[str, ...]] = ("speed", "levels")
    judged_by_wait: ClassVar[bool] = False

    servers: int = 1

    def __post_init__(self) -> None:
        settle(self, servers=as_count(self.servers, "servers", at_least=1))

    @property
    def title(self) -> str:
        """What the system is."""
        return "one worker" if self.servers == 1 else f"{self.servers:,} workers"

    def fits(self, sizes: Floats, demands: Floats) -> Bools:
        """Return True for every job."""
        return np.ones(len(sizes), np.bool_)

    def work(self, sizes: Any, demands: Any) -> Floats:
        """Return each size over the number of workers."""
        return np.asarray(sizes * demands / float(self.servers))

    def replay(self, jobs: Workload, priorities: Priorities, stop: Bools) -> Timings:
        """Serve the jobs. All that arrive at one instant join the queue before a worker chooses."""
        waits = np.full(len(jobs.sizes), np.nan)
        free_at = np.zeros(min(self.servers, len(waits)))
        with budget.effort(500 * len(waits)):
            _serve(jobs.arrivals, jobs.sizes, empty_queues(priorities, 1), free_at, waits, stop)
        return Timings(waits, waits + jobs.sizes)


@kernel
def _replace_least(heap: Floats, value: float) -> None:
    place, child = 0, 1
    while child < len(heap):
        if child + 1 < len(heap) and heap[child + 1] < heap[child]:
            child += 1
        if value <= heap[child]:
            break
        heap[place], place, child = heap[child], child, 2 * child + 1
    heap[place] = value


@kernel
def _serve(
    arrivals: Floats, sizes: Floats, nodes: Nodes, free_at: Floats, waits: Floats, stop: Bools
) -> None:
    """Fill in the waits. `free_at` is a heap of the times at which the workers become free."""
    arrived, now = FIRST_JOB, 0.0
    for _ in range(len(sizes)):
        if stop[0]:
            return
        now = max(now, free_at[0])
        if root_of(nodes, FIRST_QUEUE) == NO_JOB:
            now = max(now, arrivals[arrived])
        while arrived < len(sizes) and arrivals[arrived] <= now:
            add(nodes, FIRST_QUEUE, arrived, now)
            arrived += 1
        job = first(nodes, FIRST_QUEUE, now)
        remove(nodes, job, now)
        waits[job] = now - arrivals[job]
        _replace_least(free_at, now + sizes[job])
