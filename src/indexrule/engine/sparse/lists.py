"""Growing lists of (state, value) entries in one pool: the rows and columns of a sparse chain.

An update only appends. Repeats are merged and removed states are dropped when a list is read or is
full, so an update costs constant time on average however long its row or column is.

Pivots lie anywhere in memory, so the time goes into cache misses. Each state therefore has one
record of 64 bytes, which is one cache line, and its row and column start side by side in the pool.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexrule.runtime.arrays import Floats, Ints, read_only
from indexrule.runtime.jit import borrowing_kernel, kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Ints32 = NDArray[np.int32]

ROW, COLUMN, PLACE = 8, 11, 14
"""Where a record, read as integers, has each list's span and the state's place in the heap."""

START, END, LIMIT = range(3)
UNSEEN, REMOVED = -1, -2
ENTRY_BYTES = 12
_SLACK = 2
_LINE = 64


class Lists(NamedTuple):
    """The records of the states, and the pool of entries.

    `accounts` and `spans` are the same records, read as doubles and as integers. The row of state
    ``i`` is the entries from ``spans[i, ROW + START]`` up to ``spans[i, ROW + END]``, and may grow
    to ``spans[i, ROW + LIMIT]``. The pool is free from ``used[0]`` on. `marks` has `REMOVED` for a
    state that is gone and, between calls, `UNSEEN` for the others.
    """

    accounts: Floats
    spans: Ints32
    states: Ints32
    values: Floats
    marks: Ints32
    used: Ints


def load(matrix: "csr_array[np.float64]", scale: Floats, accounts: Floats, starts: Ints) -> Lists:
    """Return the lists of ``Q``. Observers come first, and the last of them lead to `starts`."""
    size = len(accounts)
    memory = np.zeros(_LINE * (size + 1), np.uint8)
    records = memory[-memory.ctypes.data % _LINE :][: _LINE * size].reshape(size, _LINE)
    entries = 2 * (matrix.nnz + len(starts))
    pool = _new_pool(2 * entries + (2 * _SLACK + 1) * size)  # with room for each list to move
    marks, used = np.full(size, UNSEEN, np.int32), np.zeros(1, np.int64)
    lists = Lists(records.view(np.float64), records.view(np.int32), *pool, marks, used)
    bounds, targets = (read_only(np.asarray(x, np.int32)) for x in (matrix.indptr, matrix.indices))
    _fill(lists, bounds, targets, read_only(matrix.data), read_only(scale), accounts, starts)
    return lists


def lengths_of(lists: Lists) -> Ints32:
    """Return the length of each state's row and column."""
    return lists.spans[:, [ROW + END, COLUMN + END]] - lists.spans[:, [ROW + START, COLUMN + START]]


def pool_size(lengths: Ints32, spare: int) -> int:
    """Return the entries that lists of these lengths need, with `spare` free ones after them."""
    return int(lengths.sum()) + _SLACK * int(np.count_nonzero(lengths)) + spare


def packed(lists: Lists, size: int) -> Lists:
    """Return the same lists side by side in a new pool of this size."""
    states, values = _new_pool(size)
    _pack(lists, states, values)
    return lists._replace(states=states, values=values)


def _new_pool(size: int) -> tuple[Ints32, Floats]:
    if size > (most := np.iinfo(np.int32).max):
        raise MemoryError(f"a sparse chain needs {size:,} entries, and can hold only {most:,}")
    return np.empty(size, np.int32), np.empty(size)


@kernel
def _fill(
    lists: Lists,
    bounds: Ints32,
    targets: Ints32,
    chances: Floats,
    scale: Floats,
    accounts: Floats,
    starts: Ints,
) -> None:
    """Count each list's entries in its `LIMIT`, give it that much room, and fill it."""
    spans, observers = lists.spans, len(accounts) - len(scale)
    for k in range(len(starts)):
        spans[observers - len(starts) + k, ROW + LIMIT] = 1
        spans[observers + starts[k], COLUMN + LIMIT] += 1
    for i in range(len(scale)):
        for entry in range(bounds[i], bounds[i + 1]):
            if targets[entry] != i:
                spans[observers + i, ROW + LIMIT] += 1
                spans[observers + targets[entry], COLUMN + LIMIT] += 1
    for i in range(len(accounts)):
        for figure in range(accounts.shape[1]):
            lists.accounts[i, figure] = accounts[i, figure]
        _allot(lists, i, ROW, spans[i, ROW + LIMIT])
        _allot(lists, i, COLUMN, spans[i, COLUMN + LIMIT])
    for k in range(len(starts)):
        append(lists, observers - len(starts) + k, observers + starts[k], 1.0)
    for i in range(len(scale)):
        for entry in range(bounds[i], bounds[i + 1]):
            if targets[entry] != i and scale[i] * chances[entry] > 0:
                append(lists, observers + i, observers + targets[entry], scale[i] * chances[entry])


@kernel
def _pack(lists: Lists, states: Ints32, values: Floats) -> None:
    spans = lists.spans
    lists.used[0] = 0
    for i in range(len(spans)):
        for side in (ROW, COLUMN):
            start, end = spans[i, side + START], spans[i, side + END]
            _allot(lists, i, side, end - start)
            for entry in range(start, end):
                at = spans[i, side + END]
                states[at], values[at] = lists.states[entry], lists.values[entry]
                spans[i, side + END] = at + 1


@borrowing_kernel
def _allot(lists: Lists, i: int, side: int, length: int) -> None:
    """Give a list an empty span, with room for `length` entries and a few more."""
    lists.spans[i, side + START] = lists.spans[i, side + END] = lists.used[0]
    lists.used[0] += length + _SLACK if length else 0
    lists.spans[i, side + LIMIT] = lists.used[0]


@borrowing_kernel
def append(lists: Lists, source: int, target: int, value: float) -> None:
    """Add to ``Q[source, target]``. Its row and its column must have room."""
    across, down = lists.spans[source, ROW + END], lists.spans[target, COLUMN + END]
    lists.states[np.uint32(across)], lists.values[np.uint32(across)] = target, value
    lists.states[np.uint32(down)], lists.values[np.uint32(down)] = source, value
    lists.spans[source, ROW + END], lists.spans[target, COLUMN + END] = across + 1, down + 1


@borrowing_kernel
def tidy(lists: Lists, i: int, side: int) -> int:
    """Merge a list's repeats, drop its removed states, and return its length."""
    _, spans, states, values, marks, _ = lists
    start = end = int(spans[i, side + START])
    for entry in range(start, spans[i, side + END]):
        state = states[entry]
        if marks[state] == UNSEEN:
            marks[state], states[end], values[end] = end, state, values[entry]
            end += 1
        elif marks[state] != REMOVED:
            values[marks[state]] += values[entry]
    for entry in range(start, end):
        marks[states[entry]] = UNSEEN
    spans[i, side + END] = end
    return end - start


@borrowing_kernel
def make_room(lists: Lists, i: int, side: int, extra: int) -> int:
    """Let a list take `extra` more entries. Return 0, or the entries that the pool lacks."""
    _, spans, states, values, _, used = lists
    length = tidy(lists, i, side)
    start, free = spans[i, side + START], used[0]
    if length + length // 2 + extra <= spans[i, side + LIMIT] - start:
        return 0
    capacity = 2 * (length + extra)
    if free + capacity > len(values):
        return capacity
    for entry in range(length):
        states[free + entry], values[free + entry] = states[start + entry], values[start + entry]
    spans[i, side + START], spans[i, side + END] = free, free + length
    spans[i, side + LIMIT] = used[0] = free + capacity
    return 0
