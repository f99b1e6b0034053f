"""Servers that take one step of one job at a time, and never interrupt it.

Simulated networks and replayed event logs both come down to this: jobs whose arrivals, steps and
durations are all drawn or known beforehand, so that every policy meets just the same work.
"""

import numpy as np

from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import borrowing_kernel, kernel


def start_times(
    arrivals: Floats, bounds: Ints, durations: Floats, keys: Floats, servers: int
) -> Floats:
    """Return when each step's service begins.

    Parameters
    ----------
    arrivals
        When each job arrives, in ascending order.
    bounds
        Job j's steps, at least one, are ``bounds[j]`` up to ``bounds[j + 1]``.
    durations, keys
        One for each step. A free server takes the waiting step with the smallest key; among
        those, the one that has waited longest, and then the earliest job's. Whatever finishes or
        arrives at an instant joins its queue before the server chooses.
    servers
        How many steps may be in service at once.
    """
    began = np.full(len(durations), np.nan)
    resume(
        np.require(arrivals, np.float64, ["C", "W"]),
        np.require(bounds, np.int64, ["C", "W"]),
        np.require(durations, np.float64, ["C", "W"]),
        np.require(keys, np.float64, ["C", "W"]),
        min(int(servers), len(arrivals)),
        began,
        -np.inf,
        np.inf,
    )
    return began


@kernel
def resume(
    arrivals: Floats,
    bounds: Ints,
    durations: Floats,
    keys: Floats,
    servers: int,
    began: Floats,
    now: float,
    until: float,
) -> None:
    """Fill in `began`, NaN for a step not yet begun, for the times from `now` to before `until`.

    The steps already begun are the whole state of the system, so a long run can go a stretch at a
    time and forget the jobs that have left.
    """
    jobs = len(arrivals)
    step = bounds[:-1].copy()  # each job's present step,
    since = arrivals.copy()  # when it joined that queue or, in service, when it will finish,
    key = np.empty(jobs)  # and that step's key
    waiting, busy = np.empty(jobs, np.int64), np.empty(jobs, np.int64)
    queued = serving = arrived = 0

    while arrived < jobs and arrivals[arrived] < now:
        job, arrived = arrived, arrived + 1
        while step[job] < bounds[job + 1] and not np.isnan(began[step[job]]):
            since[job] = began[step[job]] + durations[step[job]]
            step[job] += 1
        if since[job] >= now:
            serving = push(busy, serving, job, since, since)
        elif step[job] < bounds[job + 1]:
            key[job] = keys[step[job]]
            queued = push(waiting, queued, job, key, since)

    while now < until:
        finish = since[busy[0]] if serving else np.inf
        arrival = arrivals[arrived] if arrived < jobs else np.inf
        if min(finish, arrival) > now and queued and serving < servers:
            job = waiting[0]
            queued = pop(waiting, queued, key, since) if queued > 1 else 0
            began[step[job]] = now
            since[job] = now + durations[step[job]]
            step[job] += 1
            busy[serving] = job  # a heap of one needs no call, which saves a lone server much
            serving = push(busy, serving, job, since, since) if serving else 1
            continue
        now = max(now, min(finish, arrival))
        if now >= until:
            break
        if finish <= arrival:
            job = busy[0]
            serving = pop(busy, serving, since, since) if serving > 1 else 0
        else:
            job, arrived = arrived, arrived + 1
        if step[job] < bounds[job + 1]:
            key[job] = keys[step[job]]
            queued = push(waiting, queued, job, key, since)


@borrowing_kernel
def _before(one: int, other: int, first: Floats, second: Floats) -> bool:
    if first[one] != first[other]:
        return bool(first[one] < first[other])
    if second[one] != second[other]:
        return bool(second[one] < second[other])
    return one < other


@borrowing_kernel
def push(heap: Ints, size: int, item: int, first: Floats, second: Floats) -> int:
    """Add to a heap ordered by ``(first[item], second[item], item)``, and return its new size."""
    place = size
    while place and _before(item, heap[(place - 1) // 2], first, second):
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = item
    return size + 1


@borrowing_kernel
def pop(heap: Ints, size: int, first: Floats, second: Floats) -> int:
    """Remove the least item, ``heap[0]``, and return the heap's new size."""
    size -= 1
    item, place, child = heap[size], 0, 1
    while child < size:
        if child + 1 < size and _before(heap[child + 1], heap[child], first, second):
            child += 1
        if not _before(heap[child], item, first, second):
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = item
    return size
