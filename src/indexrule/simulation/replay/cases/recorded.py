"""An office in which each step keeps its worker and its outside delay, and only the order changes.

A step is *released* when its outside delay is over. It then waits for its own worker. A worker with
room for another step takes the released step with the least key, and never interrupts it.
"""

from typing import NamedTuple

import numpy as np

from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.jit import borrowing_kernel, kernel
from indexrule.simulation.replay.cases.heaps import least, new_heaps, pop, push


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

    def since(self, case: int) -> "Office":
        """Return the office without the cases before this one."""
        first = self.firsts[case]
        by_step = (each[first:] for each in self[2:-1])
        return Office._make(
            [self.firsts[case:] - first, self.arrivals[case:], *by_step, self.capacity]
        )


def replay_office(office: Office, keys: Floats) -> Floats:
    """Return, for each step, the time by which it and all the earlier steps of its case have ended.

    Of steps with equal keys, the one released first goes first, and then the earlier case's.
    Whatever is released at an instant joins its queue before a worker chooses.
    """
    # A worker's queue holds at most one step of a case, and only the worker's own steps.
    room = np.minimum(
        np.bincount(office.worker + 1, minlength=len(office.capacity) + 1), len(office.firsts)
    )
    room[0] = len(office.firsts) + office.capacity.sum()  # the heap of events comes first
    return _replay(*office, keys, int(room.sum()), np.cumsum(room)[:-1])


def replay_without_queues(office: Office) -> Floats:
    """Return the same times if no step ever waited for its worker."""
    return _unhindered(office.arrivals, office.case, office.delay, office.overlaps, office.length)


@kernel
def _replay(
    firsts: Ints,
    arrivals: Floats,
    case: Ints,
    worker: Ints,
    delay: Floats,
    overlaps: Bools,
    length: Floats,
    hold: Floats,
    capacity: Ints,
    keys: Floats,
    rows: int,
    queue_at: Ints,
) -> Floats:
    """Run the events in order. One below `size` releases that step; `size + w` lets w choose.

    The heaps have `rows` rows: ``(time, 0, event)`` from 0, and worker w's ``(key, release, step)``
    from ``queue_at[w]``.
    """
    size, heaps = len(case), new_heaps(rows)
    done, idle, queued = np.empty(size), capacity.copy(), np.zeros(len(capacity), np.int64)
    events, arrived, arrival = 0, 0, arrivals[0]
    while events or arrived < len(firsts):
        if events and (arrival == np.inf or least(heaps, 0) < (arrival, 0.0, firsts[arrived])):
            now, _, event = least(heaps, 0)
            events = pop(heaps, 0, events)
        else:
            now, event, arrival = arrival, firsts[arrived], np.inf
            arrived += 1
            if arrived < len(firsts):
                arrival = arrivals[arrived]

        step = event
        if event >= size:
            who = event - size
            if not queued[who]:
                idle[who] += 1
                continue
            step = least(heaps, queue_at[who])[2]
            queued[who] = pop(heaps, queue_at[who], queued[who])
            events = push(heaps, 0, events, now + hold[step], 0.0, event)
        elif worker[step] >= 0:
            who = worker[step]
            # An idle worker has a choice only if something else happens at the same instant.
            if not idle[who] or arrival == now or (events and least(heaps, 0)[0] == now):
                queued[who] = push(heaps, queue_at[who], queued[who], keys[step], now, step)
                if idle[who]:
                    idle[who] -= 1
                    events = push(heaps, 0, events, now, 0.0, size + who)
                continue
            idle[who] -= 1
            events = push(heaps, 0, events, now + hold[step], 0.0, size + who)

        release = _start(case, delay, overlaps, length, done, step, now)
        if release < np.inf:
            events = push(heaps, 0, events, release, 0.0, step + 1)
    return done


@borrowing_kernel
def _start(
    case: Ints, delay: Floats, overlaps: Bools, length: Floats, done: Floats, step: int, now: float
) -> float:
    """Start a step, and return when the next of its case is released: never, after the last."""
    done[step] = now + length[step]
    if step and case[step - 1] == case[step]:
        done[step] = max(done[step], done[step - 1])
    if step + 1 == len(case) or case[step + 1] != case[step]:
        return np.inf
    return float(delay[step + 1] + (now if overlaps[step + 1] else done[step]))


@kernel
def _unhindered(
    arrivals: Floats, case: Ints, delay: Floats, overlaps: Bools, length: Floats
) -> Floats:
    done, now = np.empty(len(case)), np.inf
    for step in range(len(case)):
        if now == np.inf:
            now = arrivals[case[step] - case[0]]
        now = _start(case, delay, overlaps, length, done, step, now)
    return done
