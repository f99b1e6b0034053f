"""Replay of recorded jobs on servers that always work on those of highest priority.

Every kernel here and in `sharing` takes jobs in order of arrival, fills in when each
finishes, and returns early once ``stop[0]`` is set. Whatever finishes or arrives at an instant
does so before the servers choose. Between equal priorities the earlier arrival goes first.
"""

from typing import NamedTuple

import numpy as np

from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.jit import inline_kernel, kernel
from indexrule.simulation.networks.non_preemptive import pop, push

INSTANT = 1 + 2.0**-46
"""Times within this factor are one instant. Otherwise a job that should end just as another
arrives could be interrupted with nothing but a rounding error left to do."""

BY_TABLE, BY_REMAINING, BY_AGE, BY_TURN = range(4)


class Jobs(NamedTuple):
    """The work to be replayed, and the servers to do it."""

    arrivals: Floats
    sizes: Floats
    servers: int


class Rows(NamedTuple):
    """Job j starts in row ``first[j]``, and moves to the next at the age ``until[row]``.

    Its key is ``offsets[j] + keys[row]``, and the smallest goes first. The last row of each curve
    lasts for ever.
    """

    first: Ints
    offsets: Floats
    until: Floats
    keys: Floats


class _Servers(NamedTuple):
    """Each server's job, when that job's age was 0, its next event, and its key; idle is infinite.

    `soonest` and `weakest` are tournament trees over the servers, with the winner at position 1.
    """

    job: Ints
    origin: Floats
    due: Floats
    key: Floats
    soonest: Ints
    weakest: Ints


@inline_kernel
def _replay_matches(servers: _Servers, server: int) -> None:
    job, _, due, key, soonest, weakest = servers
    node = (server + len(job)) >> 1
    while node:
        one, other = soonest[2 * node], soonest[2 * node + 1]
        soonest[node] = one if due[one] <= due[other] else other
        one, other = weakest[2 * node], weakest[2 * node + 1]
        weakest[node] = one if (key[one], job[one]) > (key[other], job[other]) else other
        node >>= 1


@kernel
def _idle_servers(count: int) -> _Servers:
    leaves = np.empty(2 * count, np.int64)
    for node in range(2 * count - 1, -1, -1):
        leaves[node] = node - count if node >= count else leaves[2 * node + 1]
    never = np.full(count, np.inf)
    return _Servers(np.full(count, -1), never.copy(), never.copy(), never, leaves, leaves.copy())


@inline_kernel
def _key(rows: Rows, row: int, job: int) -> float:
    return float(rows.offsets[job] + rows.keys[row])


@inline_kernel
def _last_safe_row(rows: Rows, row: int, job: int, calm: float, rival: tuple[float, int]) -> int:
    """Skip the rows, begun before the age `calm`, in which the job outranks the best that waits.

    Until the next arrival no better job can come to wait, so these need no events of their own.
    """
    if (_key(rows, row, job), job) < rival:
        while rows.until[row] < calm and (_key(rows, row + 1, job), job) < rival:
            row += 1
    return row


@kernel
def preempt_freely(jobs: Jobs, rows: Rows, rule: int, finish: Floats, stop: Bools) -> None:
    """Serve `BY_TABLE` or `BY_REMAINING`, interrupting a job as soon as another outranks it."""
    arrivals, sizes, count = jobs
    servers = _idle_servers(count)
    row, age, key = rows.first.copy(), np.zeros(len(sizes)), np.empty(len(sizes))
    waiting, queued, arrived, now = np.empty(len(sizes), np.int64), 0, 0, arrivals[0]
    by_table = rule == BY_TABLE
    while now < np.inf and not stop[0]:
        server, weakest = servers.soonest[1], servers.weakest[1]
        arrival = arrivals[arrived] if arrived < len(sizes) else np.inf
        held = servers.key[weakest] - (0.0 if by_table else now)
        if servers.due[server] <= now * INSTANT:
            job = servers.job[server]
            if sizes[job] <= rows.until[row[job]]:
                finish[job], job = servers.due[server], -1
            else:
                row[job] += 1
        elif arrival <= now * INSTANT:
            key[arrived] = _key(rows, row[arrived], arrived) if by_table else sizes[arrived]
            queued, arrived = push(waiting, queued, arrived, key, key), arrived + 1
            continue
        elif queued and (key[waiting[0]], waiting[0]) < (held, servers.job[weakest]):
            server, job, ousted = weakest, waiting[0], servers.job[weakest]
            queued = pop(waiting, queued, key, key)
            if ousted >= 0:
                age[ousted], key[ousted] = now - servers.origin[server], held
                queued = push(waiting, queued, ousted, key, key)
            servers.origin[server] = now - age[job]
        else:
            now = min(arrival, servers.due[server])
            continue
        servers.job[server], servers.due[server], servers.key[server] = job, np.inf, np.inf
        if job >= 0:
            rival = (key[waiting[0]], waiting[0]) if queued else (np.inf, 0)
            calm = min(sizes[job], arrival - servers.origin[server])
            row[job] = _last_safe_row(rows, row[job], job, calm, rival)
            servers.due[server] = servers.origin[server] + min(sizes[job], rows.until[row[job]])
            servers.key[server] = _key(rows, row[job], job) if by_table else servers.due[server]
        _replay_matches(servers, server)


@kernel
def preempt_by_quantum(
    jobs: Jobs, rows: Rows, rule: int, quantum: float, finish: Floats, stop: Bools
) -> None:
    """Serve `BY_TABLE`, `BY_AGE` or `BY_TURN`, choosing again after each quantum of service.

    In turns, a job that has had its quantum goes behind one that arrives at that instant.
    """
    arrivals, sizes, servers = jobs
    row, turns = rows.first.copy(), np.zeros(len(sizes))
    key, due = np.empty(len(sizes)), np.empty(len(sizes))
    waiting, busy = np.empty(len(sizes), np.int64), np.empty(servers, np.int64)
    queued, serving, arrived, joined, now = 0, 0, 0, 0, arrivals[0]
    while now < np.inf and not stop[0]:
        arrival = arrivals[arrived] if arrived < len(sizes) else np.inf
        release = due[busy[0]] if serving else np.inf
        if arrival <= now * INSTANT:
            job, arrived = arrived, arrived + 1
        elif release <= now * INSTANT:
            job = busy[0]
            serving = pop(busy, serving, due, due)
            if sizes[job] <= turns[job] * quantum * INSTANT:
                finish[job] = release
                continue
        elif queued and serving < servers:
            job = waiting[0]
            queued = pop(waiting, queued, key, key)
            due[job] = now + min(quantum, sizes[job] - turns[job] * quantum)
            turns[job] += 1
            serving = push(busy, serving, job, due, due)
            continue
        else:
            now = min(arrival, release)
            continue
        while rows.until[row[job]] <= turns[job] * quantum * INSTANT:
            row[job] += 1
        key[job] = (
            _key(rows, row[job], job)
            if rule == BY_TABLE
            else turns[job]
            if rule == BY_AGE
            else joined
        )
        queued, joined = push(waiting, queued, job, key, key), joined + 1
