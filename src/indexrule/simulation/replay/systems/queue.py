"""The queue that every system uses: a kinetic tournament on a balanced tree.

At time ``t`` a job has the priority ``rate * (t - origin)``. The highest goes first, and between
equals the earlier job. A fixed key is an origin with a rate of 1. Highest response ratio next has
the arrival as origin, and one over the predicted size as rate.

Each job is a node of a treap, a search tree that a hash of the job's number keeps balanced. A node
knows the first job below it, and the time until which that stays true (Basch, Guibas and
Hershberger, "Data structures for mobile data", 1999). So nothing ever scans the queue, and the cost
of an operation grows with the logarithm of the queue's length, not with the length of the trace.

One array of nodes holds any number of queues, and a job is in one of them at most. Jobs have the
numbers from 0 up. `NO_JOB` and the queues have negative numbers: their nodes are at the end.
"""

from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from indexrule.runtime.arrays import Floats
from indexrule.runtime.jit import borrowing_kernel, kernel

Nodes: TypeAlias = NDArray[Any]

# Numba would compile a kernel again for each plain integer that it is called with.
FIRST_JOB = cast(int, np.int64(0))
NO_JOB = FIRST_JOB - 1
FIRST_QUEUE = NO_JOB - 1
"""The number of the first queue. The next is one less."""

_EARLY = 1 - 1e-12  # look again just before two priorities cross, so that rounding cannot hide it
_NODE = np.dtype(
    [
        *((link, np.int64) for link in ("left", "right", "parent", "first")),
        *((own, np.float64) for own in ("origin", "rate", "place", "width", "limit")),
        *((below, np.float64) for below in ("valid_until", "narrowest", "shortest", "total_width")),
    ]
)


class Priorities(NamedTuple):
    """At time t, job j has the priority ``rates[j] * (t - origins[j])``. Highest goes first."""

    origins: Floats
    rates: Floats


def by_key(keys: Any) -> Priorities:
    """Return the priorities that serve the least key first."""
    return Priorities(np.array(keys, dtype=np.float64), np.ones(len(keys)))


def empty_queues(priorities: Priorities, queues: int) -> Nodes:
    """Return a node for each job, and `queues` queues that hold none of them yet."""
    jobs = len(priorities.origins)
    nodes = np.zeros(jobs + queues + 1, _NODE)
    nodes["origin"][:jobs], nodes["rate"][:jobs] = priorities
    nodes["left"][jobs:] = nodes["first"][jobs:] = NO_JOB
    for field in ("valid_until", "narrowest", "shortest"):
        nodes[field][NO_JOB] = np.inf
    return nodes


@kernel
def goes_before(nodes: Nodes, job: int, other: int, now: float) -> bool:
    """Return whether `job` has the higher priority now."""
    one, two = nodes[job], nodes[other]
    mine, theirs = -one["origin"], -two["origin"]
    if one["rate"] != two["rate"]:
        mine, theirs = one["rate"] * (now + mine), two["rate"] * (now + theirs)
    return bool(mine > theirs or (mine == theirs and job < other))


@kernel
def _overtaken_at(nodes: Nodes, leader: int, other: int, now: float) -> float:
    ahead, behind = nodes[leader], nodes[other]
    gain = behind["rate"] - ahead["rate"]
    if gain <= 0:  # also for `NO_JOB`, whose rate is 0
        return np.inf
    crossing = behind["origin"] + (behind["origin"] - ahead["origin"]) * ahead["rate"] / gain
    return float(max(crossing * _EARLY, now))


@kernel
def _summarize(nodes: Nodes, job: int, now: float) -> bool:
    """Work out what a node knows from its two children. Return whether that has changed."""
    node = nodes[job]
    left, right = nodes[node["left"]], nodes[node["right"]]
    first = job
    if left["first"] != NO_JOB and goes_before(nodes, left["first"], first, now):
        first = left["first"]
    if right["first"] != NO_JOB and goes_before(nodes, right["first"], first, now):
        first = right["first"]
    until = min(
        min(left["valid_until"], _overtaken_at(nodes, first, left["first"], now)),
        min(right["valid_until"], _overtaken_at(nodes, first, right["first"], now)),
        _overtaken_at(nodes, first, job, now),
    )
    total = left["total_width"] + node["width"] + right["total_width"]
    changed = first != node["first"] or until != node["valid_until"] or total != node["total_width"]
    node["first"], node["valid_until"], node["total_width"] = first, until, total
    node["narrowest"] = min(left["narrowest"], node["width"], right["narrowest"])
    node["shortest"] = min(left["shortest"], node["limit"], right["shortest"])
    return bool(changed)


@kernel
def _height(job: int) -> int:
    """Return a hash of the job's number. A node's hash is larger than that of its children."""
    mixed = (job + 1) * 0x9E3779B1 & 0xFFFFFFFF
    return int((mixed ^ mixed >> 15) * 0x2C1B3C6D & 0xFFFFFFFF)


@kernel
def _replace_child(nodes: Nodes, parent: int, old: int, new: int) -> None:
    if nodes[parent]["left"] == old:
        nodes[parent]["left"] = new
    else:
        nodes[parent]["right"] = new
    nodes[new]["parent"] = parent


@kernel
def _rotate_up(nodes: Nodes, job: int) -> None:
    node = nodes[job]
    parent = node["parent"]
    _replace_child(nodes, nodes[parent]["parent"], parent, job)
    if nodes[parent]["left"] == job:
        inner, node["right"] = node["right"], parent
    else:
        inner, node["left"] = node["left"], parent
    _replace_child(nodes, parent, job, inner)
    nodes[parent]["parent"] = job


@kernel
def _lies_left(nodes: Nodes, job: int, other: int) -> bool:
    """Order the tree by place. Within a place, like priorities lie together and seldom cross."""
    one, two = nodes[job], nodes[other]
    if one["place"] != two["place"]:
        return bool(one["place"] < two["place"])
    if one["rate"] != two["rate"]:
        return bool(one["rate"] > two["rate"])
    return bool(one["origin"] < two["origin"])


@borrowing_kernel
def add(nodes: Nodes, queue: int, job: int, now: float) -> None:
    """Put a job in a queue. The times given to one queue must never fall."""
    parent, below, on_left = queue, nodes[queue]["left"], True
    while below != NO_JOB:
        parent, on_left = below, _lies_left(nodes, job, below)
        below = nodes[parent]["left"] if on_left else nodes[parent]["right"]
    node = nodes[job]
    node["left"], node["right"], node["parent"] = NO_JOB, NO_JOB, parent
    if on_left:
        nodes[parent]["left"] = job
    else:
        nodes[parent]["right"] = job
    while parent >= 0 and _height(job) > _height(parent):
        _rotate_up(nodes, job)
        _summarize(nodes, parent, now)
        parent = node["parent"]
    _summarize(nodes, job, now)
    while parent >= 0 and _summarize(nodes, parent, now):
        parent = nodes[parent]["parent"]


@borrowing_kernel
def remove(nodes: Nodes, job: int, now: float) -> None:
    """Take a job out of the queue that it is in."""
    node = nodes[job]
    while node["left"] != NO_JOB and node["right"] != NO_JOB:
        left, right = node["left"], node["right"]
        _rotate_up(nodes, left if _height(left) > _height(right) else right)
    parent = node["parent"]
    _replace_child(nodes, parent, job, max(node["left"], node["right"]))
    while parent >= 0:
        _summarize(nodes, parent, now)
        parent = nodes[parent]["parent"]


@kernel
def root_of(nodes: Nodes, queue: int) -> int:
    """Return the node that knows about a whole queue; `NO_JOB` if the queue is empty."""
    return int(nodes[queue]["left"])


@borrowing_kernel
def first(nodes: Nodes, queue: int, now: float) -> int:
    """Return the job of highest priority, or `NO_JOB`, and bring the queue up to date."""
    root = job = root_of(nodes, queue)
    while nodes[root]["valid_until"] < now:
        node = nodes[job]
        if nodes[node["left"]]["valid_until"] < now:
            job = node["left"]
        elif nodes[node["right"]]["valid_until"] < now:
            job = node["right"]
        else:
            _summarize(nodes, job, now)
            job = node["parent"]
    return int(nodes[root]["first"])


@kernel
def give_priority(nodes: Nodes, job: int, origin: float, rate: float) -> None:
    """Change the priority of a job that is in no queue."""
    nodes[job]["origin"], nodes[job]["rate"] = origin, rate
