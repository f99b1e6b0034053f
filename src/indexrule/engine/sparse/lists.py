"""Growing lists of (state, value) entries in one pool: the rows and columns of a sparse chain.

An update only appends. Repeats are merged and removed states are dropped when a list is read or is
full, so an update costs constant time on average however long its row or column is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel

START, END, LIMIT = range(3)
UNSEEN, REMOVED = -1, -2
ENTRY_BYTES = 12
_SLACK = 2


class Lists(NamedTuple):
    """List ``i`` holds the entries from ``spans[i, START]`` up to ``spans[i, END]`` of the pool.

    It may grow to ``spans[i, LIMIT]``. The last span is the pool's unused tail. `marks` has
    `REMOVED` for a state that is gone and, between calls, `UNSEEN` for the others.
    """

    spans: Ints
    states: NDArray[np.int32]
    values: Floats
    marks: Ints


def pool_size(lengths: Ints, spare: int) -> int:
    """Return the entries that `packed` allocates."""
    return int(lengths.sum()) + _SLACK * int(np.count_nonzero(lengths)) + spare


def packed(lists: Lists, spare: int) -> Lists:
    """Return the same lists side by side in a new pool, with `spare` unused entries at its end."""
    size = pool_size(lists.spans[:-1, END] - lists.spans[:-1, START], spare)
    states, values = np.empty(size, np.int32), np.empty(size)
    _pack(lists, states, values)
    return Lists(lists.spans, states, values, lists.marks)


@kernel
def _pack(lists: Lists, states: NDArray[np.int32], values: Floats) -> None:
    spans, used = lists.spans, 0
    for i in range(len(spans) - 1):
        start = used
        for entry in range(spans[i, START], spans[i, END]):
            states[used], values[used] = lists.states[entry], lists.values[entry]
            used += 1
        spans[i, START], spans[i, END] = start, used
        used += _SLACK * (used > start)
        spans[i, LIMIT] = used
    spans[-1, START], spans[-1, END], spans[-1, LIMIT] = used, used, len(values)


@kernel
def tidy(lists: Lists, i: int) -> int:
    """Merge a list's repeats, drop its removed states, and return its length."""
    spans, states, values, marks = lists
    start = end = spans[i, START]
    for entry in range(start, spans[i, END]):
        state = states[entry]
        if marks[state] == UNSEEN:
            marks[state], states[end], values[end] = end, state, values[entry]
            end += 1
        elif marks[state] != REMOVED:
            values[marks[state]] += values[entry]
    for entry in range(start, end):
        marks[states[entry]] = UNSEEN
    spans[i, END] = end
    return end - start  # type: ignore[no-any-return]


@kernel
def make_room(lists: Lists, i: int, extra: int) -> int:
    """Let a list take `extra` more entries. Return 0, or the entries that the pool lacks."""
    spans, states, values, _ = lists
    length = tidy(lists, i)
    start, free = spans[i, START], spans[-1, END]
    if start + length + length // 2 + extra <= spans[i, LIMIT]:
        return 0
    capacity = 2 * (length + extra)
    if free + capacity > spans[-1, LIMIT]:
        return capacity
    for entry in range(length):
        states[free + entry], values[free + entry] = states[start + entry], values[start + entry]
    spans[i, START], spans[i, END], spans[i, LIMIT] = free, free + length, free + capacity
    spans[-1, END] = free + capacity
    return 0
