"""When each worker was busy, and how many steps each does at once.

The kernels take steps in order of worker and then of start. Worker w's steps are ``bounds[w]`` up
to ``bounds[w + 1]``.
"""

from dataclasses import dataclass
from heapq import heapreplace

import numpy as np

from indexrule.models.records.sorting import order_by
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel

_REGULAR = 0.2  # the share of a worker's busy time that makes so many steps at once a habit


@dataclass(frozen=True, eq=False)
class Workload:
    """How steps occupied workers who each have room for some number of steps at once.

    Attributes
    ----------
    free_wait
        For each step, the part of its wait in which its worker had room for it.
    hold
        For each step, how long it occupied its worker. If a worker with no room starts a step, it
        takes over from the one that would end first. A step that ends even before that one was
        done on the side: it occupies no one, and its entry is NaN, as for a step with no worker.
    full
        For each worker, the total time with no room.
    """

    free_wait: Floats
    hold: Floats
    full: Floats


class Rosters:
    """Each worker's steps, in order of start. A step's `worker` is -1 if it has none."""

    def __init__(self, worker: Ints, workers: int, ready: Floats, start: Floats, end: Floats):
        counts = np.bincount(worker + 1, minlength=workers + 1)
        small = (worker + 1).astype(np.min_scalar_type(workers))  # which NumPy sorts by radix
        order = np.argsort(small, kind="stable")[counts[0] :]
        self._order = order[order_by(worker[order], start[order])]
        self._bounds = np.cumsum(counts) - counts[0]
        self._wait = np.maximum(start - ready, 0)
        self._ready, self._start, self._end = (each[self._order] for each in (ready, start, end))

    def spans(self) -> Floats:
        """Return the time from each worker's first start to their last end."""
        firsts = self._bounds[:-1]
        spans: Floats = np.maximum.reduceat(self._end, firsts) - self._start[firsts]
        return spans

    def capacities(self, busy: Floats) -> Ints:
        """Return how many steps each worker regularly has in progress, given their time `busy`."""
        capacity = np.ones(len(busy), np.int64)
        work = np.add.reduceat(self._end - self._start, self._bounds[:-1])
        for worker in np.flatnonzero((busy > 0) & (work >= (1 + _REGULAR) * busy)):
            own = slice(*self._bounds[worker : worker + 2])
            times = np.concatenate([self._start[own], self._end[own]])
            order = np.argsort(times, kind="stable")
            level = np.cumsum(np.where(order < len(times) // 2, 1, -1))
            at_least = np.bincount(level[:-1], np.diff(times[order]))[:0:-1].cumsum()
            capacity[worker] = np.count_nonzero(at_least >= _REGULAR * busy[worker])
        return capacity

    def workload(self, capacity: Ints) -> Workload:
        """Return how the steps occupied workers with these capacities."""
        held, full_until = _occupy(self._bounds, self._start, self._end, capacity)
        free, full = _free_waits(self._bounds, self._ready, self._start, full_until)
        free_wait, hold = self._wait.copy(), np.full(len(self._wait), np.nan)
        free_wait[self._order], hold[self._order] = free, held
        return Workload(np.minimum(free_wait, self._wait), hold, full)


@kernel
def _occupy(bounds: Ints, start: Floats, end: Floats, capacity: Ints) -> tuple[Floats, Floats]:
    """Return each step's hold, and when its worker next has room once that step has started."""
    hold, full_until = end - start, np.empty(len(start))
    for worker in range(len(capacity)):
        places = [(-np.inf, -1)] * capacity[worker]  # the end of the last step in each, and which
        for step in range(bounds[worker], bounds[worker + 1]):
            free, previous = places[0]
            if start[step] < free and end[step] <= free:
                hold[step] = np.nan
            else:
                if start[step] < free:
                    hold[previous] = start[step] - start[previous]
                heapreplace(places, (end[step], step))
            full_until[step] = max(places[0][0], start[step])
    return hold, full_until


@kernel
def _free_waits(
    bounds: Ints, ready: Floats, start: Floats, full_until: Floats
) -> tuple[Floats, Floats]:
    """Return the part of each wait in which the worker had room, and each worker's time without."""
    free_wait, full = np.zeros(len(start)), np.zeros(len(bounds) - 1)
    free_before = np.zeros(len(start))  # from the worker's first start until this step's
    for worker in range(len(full)):
        first, after = bounds[worker], bounds[worker + 1]
        for step in range(first, after):
            if step > first:
                gap = max(start[step] - full_until[step - 1], 0.0)
                free_before[step] = free_before[step - 1] + gap
            until = start[step + 1] if step + 1 < after else np.inf
            full[worker] += min(full_until[step], until) - start[step]
            if ready[step] < start[step]:
                later = _first_after(start, first, step, ready[step])
                since = max(ready[step], full_until[later - 1]) if later > first else ready[step]
                gap = max(start[later] - since, 0.0)
                free_wait[step] = gap + (free_before[step] - free_before[later])
    return free_wait, full


@kernel
def _first_after(start: Floats, low: int, high: int, time: float) -> int:
    """Return the first step from `low` to `high` that starts after `time`, as step `high` does."""
    reach = 1  # most waits span few steps, so the search widens from the near end
    while high - reach >= low and start[high - reach] > time:
        high -= reach
        reach *= 2
    low = max(low, high - reach + 1)
    while low < high:
        middle = (low + high) // 2
        if start[middle] > time:
            high = middle
        else:
            low = middle + 1
    return low
