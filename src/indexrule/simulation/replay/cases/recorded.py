"""An office in which each step keeps its worker and its outside delay, and only the order changes.

A step is *released* when its outside delay is over. It then waits for its own worker. A worker with
room for another step takes the released step with the least key, and never interrupts it.
"""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.jit import inline_kernel, kernel


class Office(NamedTuple):
    """All that stays the same under every policy.

    Attributes
    ----------
    firsts, arrivals
        Each case's first step, and when it is released, in ascending order.
    case
        Each step's case. The steps of a case are adjacent, and start in this order.
    worker
        Each step's worker, or -1 for a step that starts as soon as it is released.
    delay, overlaps
        A later step is released `delay` after all the earlier steps of its case have ended. If it
        `overlaps` them, the delay counts from the start of the previous step instead.
    length, hold
        The time from a step's start to its end, and the part of that which occupies its worker.
    capacity
        For each worker, how many steps can be in progress at once.
    """

    firsts: Ints
    arrivals: Floats
    case: Ints
    worker: Ints
    delay: Floats
    overlaps: Bools
    length: Floats
    hold: Floats
    capacity: Ints


@kernel
def replay_office(office: Office, keys: Floats) -> Floats:
    """Return, for each step, the time by which it and all the earlier steps of its case have ended.

    Of steps with equal keys, the one released first goes first, and then the earlier case's.
    Whatever is released at an instant joins its queue before a worker chooses.
    """
    size = len(office.case)
    done = np.empty(size)
    idle = office.capacity.copy()
    queues = [[(0.0, 0.0, 0)][:0] for _ in idle]  # empty, with a type that Numba can see
    # An event below `size` releases that step. Event `size + w` lets worker w choose a step.
    events = [(office.arrivals[0], 0)]
    arrived = 0
    while events:
        now, event = heappop(events)
        if arrived + 1 < len(office.firsts) and event == office.firsts[arrived]:
            arrived += 1  # one arrival at a time keeps the heap small
            heappush(events, (office.arrivals[arrived], office.firsts[arrived]))
        worker = event - size if event >= size else office.worker[event]
        if worker < 0:
            _start(office, event, now, done, events)
        elif event < size:
            heappush(queues[worker], (keys[event], now, event))
            if idle[worker]:
                idle[worker] -= 1
                heappush(events, (now, size + worker))
        elif queues[worker]:
            step = heappop(queues[worker])[2]
            _start(office, step, now, done, events)
            heappush(events, (now + office.hold[step], event))
        else:
            idle[worker] += 1
    return done


@kernel
def replay_without_queues(office: Office) -> Floats:
    """Return the same times if no step ever waited for its worker."""
    done = np.empty(len(office.case))
    events = [(0.0, 0)][:0]
    for case in range(len(office.firsts)):
        _start(office, office.firsts[case], office.arrivals[case], done, events)
        while events:
            now, step = events.pop()
            _start(office, step, now, done, events)
    return done


@inline_kernel
def _start(
    office: Office, step: int, now: float, done: Floats, events: list[tuple[float, int]]
) -> None:
    """Start a step. That fixes its end, and so the release of the next step of its case."""
    case, following = office.case, step + 1
    done[step] = now + office.length[step]
    if step and case[step - 1] == case[step]:
        done[step] = max(done[step], done[step - 1])
    if following < len(case) and case[following] == case[step]:
        since = now if office.overlaps[following] else done[step]
        heappush(events, (since + office.delay[following], following))
