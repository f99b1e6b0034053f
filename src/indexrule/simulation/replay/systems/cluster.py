"""A batch cluster with EASY backfilling (Lifka, "The ANL/IBM SP scheduling system", 1995).

At every arrival and end, jobs start in order of priority while they fit. The first that does not
fit is promised the earliest time at which it would, by the limits of the running jobs. A later job
starts now if it fits, and either ends by its limit before that time or uses only processors that
the promised job will not need.

The waiting jobs lie in their tree by width and then by limit, so a search for one to backfill skips
every subtree that is too wide or too long. The running jobs lie in theirs by the end of their
limit, and the first of them is the one that really ends first.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from indexrule.models.checks import as_count, settle
from indexrule.runtime import budget
from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.jit import borrowing_kernel, kernel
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
    give_priority,
    goes_before,
    remove,
    root_of,
)
from indexrule.simulation.replay.systems.system import Workload

_WAITING, _RUNNING = FIRST_QUEUE, FIRST_QUEUE - 1
_ROUNDING = 1 + 1e-12  # so that ten jobs of width 0.1 fit on one processor


class _Gap(NamedTuple):
    """The processors that are `free` now. Only the `spare` ones may be held past `promised`."""

    now: float
    promised: float
    free: float
    spare: float


@dataclass(frozen=True)
class Cluster:
    """A cluster of `processors` processors; see `System`."""

    name: ClassVar[str] = "cluster"
    demand: ClassVar[str | None] = "width"
    options: ClassVar[tuple[str, ...]] = ("speed", "width", "limit")
    judged_by_wait: ClassVar[bool] = True

    processors: int

    def __post_init__(self) -> None:
        settle(self, processors=as_count(self.processors, "processors", at_least=1))

    @property
    def title(self) -> str:
        """What the system is."""
        plural = "s" * (self.processors > 1)
        return f"a cluster of {self.processors:,} processor{plural} with backfilling"

    def fits(self, sizes: Floats, demands: Floats) -> Bools:
        """Return which jobs are no wider than the cluster."""
        return demands <= float(self.processors)

    def work(self, sizes: Any, demands: Any) -> Floats:
        """Return each run time, times the share of the processors that the job takes."""
        return np.asarray(sizes * demands / float(self.processors))

    def replay(self, jobs: Workload, priorities: Priorities, stop: Bools) -> Timings:
        """Serve the jobs. A limit that is missing, or less than the size, is raised to the size."""
        count, limits = len(jobs.sizes), np.fmax(jobs.limits, jobs.sizes)
        nodes = empty_queues(priorities, 2)
        nodes["width"][:count], nodes["limit"][:count] = jobs.demands, limits
        # By width, then by limit. The order only makes the search quick, so rounding does no harm.
        nodes["place"][:count] = jobs.demands * (1 + limits / limits.max() / (2 * self.processors))
        waits, stack = np.full(count, np.nan), np.empty(count + 2, np.int64)
        with budget.effort(8000 * count):  # with the other policies, which come next
            _serve(
                jobs.arrivals, jobs.sizes, nodes, self.processors * _ROUNDING, waits, stack, stop
            )
        return Timings(waits, waits + jobs.sizes)


@kernel
def _in_use(nodes: Nodes) -> float:
    return float(nodes[root_of(nodes, _RUNNING)]["total_width"])


@borrowing_kernel
def _start(nodes: Nodes, job: int, size: float, now: float) -> None:
    remove(nodes, job, now)
    give_priority(nodes, job, now + size, 1.0)
    nodes[job]["place"] = now + nodes[job]["limit"]
    add(nodes, _RUNNING, job, now)


@kernel
def _time_to_free(nodes: Nodes, lacking: float) -> float:
    """Return the earliest time at which the running jobs' limits free `lacking` processors."""
    job, time = root_of(nodes, _RUNNING), np.inf
    while job != NO_JOB:
        node = nodes[job]
        freed = nodes[node["left"]]["total_width"] + node["width"]
        if freed >= lacking:
            time, job = node["place"], node["left"]
        else:
            lacking, job = lacking - freed, node["right"]
    return time


@kernel
def _freed_by(nodes: Nodes, time: float) -> float:
    """Return the processors of the running jobs whose limits end by a time."""
    job, freed = root_of(nodes, _RUNNING), 0.0
    while job != NO_JOB:
        node = nodes[job]
        if node["place"] <= time:
            freed, job = freed + nodes[node["left"]]["total_width"] + node["width"], node["right"]
        else:
            job = node["left"]
    return freed


@kernel
def _may_start(gap: _Gap, width: float, limit: float) -> bool:
    return width <= gap.free and (gap.now + limit <= gap.promised or width <= gap.spare)


@borrowing_kernel
def _first_to_backfill(nodes: Nodes, gap: _Gap, pending: Ints) -> int:
    """Return the first waiting job that may start in the gap. `pending` is room for a stack.

    A subtree is searched only if it may hold such a job, its own first job is not one, and that
    job goes before the best one so far.
    """
    best, depth, pending[0] = NO_JOB, 1, root_of(nodes, _WAITING)
    while depth:
        depth -= 1
        job = pending[depth]
        node = nodes[job]
        if not _may_start(gap, node["narrowest"], node["shortest"]):
            continue
        if best != NO_JOB and not goes_before(nodes, node["first"], best, gap.now):
            continue
        if _may_start(gap, nodes[node["first"]]["width"], nodes[node["first"]]["limit"]):
            best = node["first"]
            continue
        if _may_start(gap, node["width"], node["limit"]) and (
            best == NO_JOB or goes_before(nodes, job, best, gap.now)
        ):
            best = job
        pending[depth], pending[depth + 1] = node["right"], node["left"]
        depth += 2
    return best


@borrowing_kernel
def _schedule(
    nodes: Nodes, sizes: Floats, processors: float, now: float, starts: Floats, stack: Ints
) -> None:
    """Start every job that may start now."""
    head = first(nodes, _WAITING, now)
    while head != NO_JOB and nodes[head]["width"] <= processors - _in_use(nodes):
        _start(nodes, head, sizes[head], now)
        starts[head], head = now, first(nodes, _WAITING, now)
    free = processors - _in_use(nodes)
    if nodes[root_of(nodes, _WAITING)]["narrowest"] > free:
        return
    lacking = nodes[head]["width"] - free
    promised = _time_to_free(nodes, lacking)
    spare = _freed_by(nodes, promised) - lacking
    job = _first_to_backfill(nodes, _Gap(now, promised, free, spare), stack)
    while job != NO_JOB:
        free -= nodes[job]["width"]
        if now + nodes[job]["limit"] > promised:
            spare -= nodes[job]["width"]
        _start(nodes, job, sizes[job], now)
        starts[job], job = now, _first_to_backfill(nodes, _Gap(now, promised, free, spare), stack)


@kernel
def _serve(
    arrivals: Floats,
    sizes: Floats,
    nodes: Nodes,
    processors: float,
    waits: Floats,
    stack: Ints,
    stop: Bools,
) -> None:
    """Fill in the waits. Whatever ends or arrives at an instant does so before any job starts."""
    arrived, now = FIRST_JOB, arrivals[0]
    while now < np.inf and not stop[0]:
        while _next_end(nodes, now) <= now:
            remove(nodes, first(nodes, _RUNNING, now), now)
        while arrived < len(sizes) and arrivals[arrived] <= now:
            add(nodes, _WAITING, arrived, now)
            arrived += 1
        _schedule(nodes, sizes, processors, now, waits, stack)
        now = min(_next_end(nodes, now), arrivals[arrived] if arrived < len(sizes) else np.inf)
    for job in range(len(sizes)):
        waits[job] -= arrivals[job]


@borrowing_kernel
def _next_end(nodes: Nodes, now: float) -> float:
    job = first(nodes, _RUNNING, now)
    return np.inf if job == NO_JOB else float(nodes[job]["origin"])
