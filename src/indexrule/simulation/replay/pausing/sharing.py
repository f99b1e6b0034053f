"""Replay of recorded jobs on servers that are shared out evenly. No job gets more than one."""

from typing import NamedTuple

import numpy as np

from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.jit import borrowing_kernel, kernel
from indexrule.simulation.networks.non_preemptive import pop, push
from indexrule.simulation.replay.pausing.priority import INSTANT, Jobs


@kernel
def share_among_all(jobs: Jobs, finish: Floats, stop: Bools) -> None:
    """Serve by processor sharing.

    `given` is what a job present since the system was last empty would have had, so a job ends
    when that has grown by its size.
    """
    arrivals, sizes, servers = jobs
    goal, present = np.empty(len(sizes)), np.empty(len(sizes), np.int64)
    count, arrived, now, given = 0, 0, 0.0, 0.0
    while (count or arrived < len(sizes)) and not stop[0]:
        arrival = arrivals[arrived] if arrived < len(sizes) else np.inf
        stretch = max(1.0, count / servers)
        end = now + max(goal[present[0]] - given, 0.0) * stretch if count else np.inf
        if end <= arrival:
            now = finish[present[0]] = end
            given = goal[present[0]]
            count = pop(present, count, goal, goal)
        else:
            now, given = arrival, given + (arrival - now) / stretch if count else 0.0
            goal[arrived] = given + sizes[arrived]
            count, arrived = push(present, count, arrived, goal, goal), arrived + 1


class _Groups(NamedTuple):
    """A stack of groups of jobs of one age, youngest on top, with the rate at which each ages.

    A group's jobs form a skew heap by size, whose root is `smallest`; -1 stands for no job.
    """

    age: Floats
    rate: Floats
    members: Ints
    smallest: Ints
    left: Ints
    right: Ints


@borrowing_kernel
def _meld(groups: _Groups, sizes: Floats, one: int, other: int) -> int:
    root = parent = -1
    while one >= 0 or other >= 0:
        if one < 0 or (other >= 0 and sizes[other] < sizes[one]):
            one, other = other, one
        if parent < 0:
            root = one
        else:
            groups.left[parent] = one
        if other < 0:
            break
        parent, one = one, groups.right[one]
        groups.right[parent] = groups.left[parent]
    return root


@borrowing_kernel
def _allot(groups: _Groups, sizes: Floats, depth: int, servers: int) -> tuple[int, float]:
    """Set the rates. Return the oldest group served, and the time until one finishes or merges."""
    age, rate, members, smallest, _, _ = groups
    group, wait = depth, np.inf
    while group and servers > 0:
        group -= 1
        rate[group] = min(1.0, servers / members[group])
        servers -= members[group]
        wait = min(wait, (sizes[smallest[group]] - age[group]) / rate[group])
    if group:
        rate[group - 1] = 0.0
    for younger in range(max(group, 1), min(group + 2, depth)):  # the rest run at full rate
        gain = rate[younger] - rate[younger - 1]
        if gain > 0:
            wait = min(wait, (age[younger - 1] - age[younger]) / gain)
    return group, wait


@kernel
def share_among_youngest(jobs: Jobs, finish: Floats, stop: Bools) -> None:
    """Serve the jobs of least attained service, sharing evenly among those that tie."""
    arrivals, sizes, servers = jobs
    total = len(sizes)
    age, rate = np.empty(total), np.empty(total)
    members, smallest = np.full(total, -1), np.full(total, -1)
    groups = _Groups(age, rate, members, smallest, np.full(total, -1), np.full(total, -1))
    depth, arrived, now = 0, 0, 0.0
    while (depth or arrived < total) and not stop[0]:
        arrival = arrivals[arrived] if arrived < total else np.inf
        oldest, wait = _allot(groups, sizes, depth, servers)
        wait, now = min(wait, arrival - now), min(now + wait, arrival)
        slack, kept = now * (INSTANT - 1), oldest
        for group in range(oldest, depth):
            reached = age[group] + wait * rate[group]
            job, count = smallest[group], members[group]
            while count and sizes[job] <= reached + slack:
                finish[job], count = now, count - 1
                job = _meld(groups, sizes, groups.left[job], groups.right[job])
            if count and kept and age[kept - 1] <= reached + slack:
                members[kept - 1] += count
                smallest[kept - 1] = _meld(groups, sizes, smallest[kept - 1], job)
            elif count:
                age[kept], members[kept], smallest[kept] = reached, count, job
                kept += 1
        depth = kept
        if now == arrival:
            age[depth], members[depth], smallest[depth] = 0.0, 1, arrived
            depth, arrived = depth + 1, arrived + 1
