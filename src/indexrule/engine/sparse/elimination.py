"""State elimination on lists of entries, for as long as that is cheaper than a dense block."""

import math

import numpy as np
from scipy import sparse

from indexrule.engine import dense
from indexrule.engine.problem import EXIT, RATIO, REWARD, TIME, Reduced, TooLargeError, raised_ratio
from indexrule.engine.sparse import proxy
from indexrule.engine.sparse.heap import Heap, new_heap, raise_key, remove_top
from indexrule.engine.sparse.lists import (
    END,
    ENTRY_BYTES,
    LIMIT,
    REMOVED,
    START,
    UNSEEN,
    Lists,
    make_room,
    packed,
    pool_size,
    tidy,
)
from indexrule.engine.sparse.prefetch import fetch_ahead
from indexrule.engine.sparse.proxy import CEILING, PROXY, can_wait, withdraw
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel

# Dropping the entry Q[i, j] moves an index by at most Q[i, j] / E[i] of the rewards' range. Fill
# below this share of E[i] is dropped, so that it cannot spread for ever.
_NEGLIGIBLE = 2.0**-64
_SLICE = 4_000_000  # updates between looks at Ctrl-C
_STATE_BYTES = 160
_LONG_COLUMN = 4096  # sources, from which a proxy is worth setting up
_PAUSED, _FILLED_IN, _CROWDED = 0, -1, -2


def eliminate(
    arm: Reduced, accounts: Floats, starts: Ints, spent: Floats, max_bytes: float
) -> dense.Block | None:
    """Remove states, settling `accounts` and `spent`; return the rest once it has filled in.

    The first observer is the proxy, and one for each start follows it.
    """
    size, observers = len(accounts), len(spent)
    matrix = sparse.csr_array(arm.matrix)
    room = max_bytes - _STATE_BYTES * size
    if (needed := 6 * ENTRY_BYTES * (matrix.nnz + size)) > room:
        what = f"a sparse chain of {size - observers:,} states"
        raise TooLargeError(needed + max_bytes - room, what)
    lists = _load(matrix, arm.scale, starts)
    heap = new_heap(accounts[:, RATIO], observers)
    left, pace, bounds, seen = size - observers, 0.0, proxy.unused(), PROXY
    while left:
        fitting = _most_that_fit(room - ENTRY_BYTES * len(lists.values)) - observers
        left, pace, outcome = _run_slice(
            lists, heap, accounts, spent, bounds, left, pace, fitting, _LONG_COLUMN, seen
        )
        if outcome == _FILLED_IN:
            return _hand_over(lists, accounts, spent)
        if outcome == _CROWDED:
            seen = int(heap.states[0])
            bounds = proxy.interpose(lists, accounts, observers, seen)
        elif outcome != _PAUSED:
            lists = _grown(lists, outcome, room, max_bytes, left)
    return None


def _most_that_fit(room: float) -> float:
    """Return the states of the largest dense block that fits, with its panel, in so many bytes."""
    return math.sqrt(max(0, room) / 8) - 200


def _load(matrix: "sparse.csr_array[np.float64]", scale: Floats, starts: Ints) -> Lists:
    """Return the rows of ``Q`` and then its columns, with the observers as the first states."""
    observers, entries = 1 + len(starts), matrix.tocoo()
    size, moves = observers + len(scale), entries.row != entries.col
    sources, targets = entries.row[moves], entries.col[moves]
    values = np.concatenate([np.ones(len(starts)), scale[sources] * entries.data[moves]])
    sources = np.concatenate([np.arange(1, observers), observers + sources])
    targets = observers + np.concatenate([starts, targets])
    rows = sparse.csr_array((values, (sources, targets)), shape=(size, size))
    del entries, sources, targets, values
    rows.eliminate_zeros()
    columns = rows.tocsc()
    bounds = np.concatenate([rows.indptr, rows.nnz + columns.indptr[1:].astype(np.int64)])
    spans = np.zeros((2 * size + 1, 3), np.int64)
    spans[:-1, START], spans[:-1, END] = bounds[:-1], bounds[1:]
    states = np.concatenate([rows.indices, columns.indices], dtype=np.int32)
    lists = Lists(spans, states, np.concatenate([rows.data, columns.data]), np.full(size, UNSEEN))
    return packed(lists, spare=2 * size)


def _grown(lists: Lists, lacking: int, room: float, max_bytes: float, left: int) -> Lists:
    lengths = lists.spans[:-1, END] - lists.spans[:-1, START]
    # Packing takes each list's room away, and a pivot may ask for all of it back at once.
    spare = 2 * (int(lengths.sum()) + lacking) + len(lengths)
    needed = ENTRY_BYTES * (len(lists.values) + pool_size(lengths, spare))
    if needed > room:
        raise TooLargeError(
            needed + max_bytes - room, f"the fill-in of a sparse chain with {left:,} states to go"
        )
    return packed(lists, spare)


def _hand_over(lists: Lists, accounts: Floats, spent: Floats) -> dense.Block:
    states = np.flatnonzero(lists.marks != REMOVED)
    places = np.full(len(accounts), -1)
    places[states] = np.arange(len(states))
    matrix = dense.new_matrix(len(states))
    _scatter(lists, states, places, matrix)
    return dense.Block(matrix, np.ascontiguousarray(accounts[states].T), states, spent)


@kernel
def _scatter(lists: Lists, states: Ints, places: Ints, matrix: Floats) -> None:
    for i in states:
        for entry in range(lists.spans[i, START], lists.spans[i, END]):
            if places[lists.states[entry]] >= 0:
                matrix[places[i], places[lists.states[entry]]] += lists.values[entry]


@kernel
def _run_slice(
    lists: Lists,
    heap: Heap,
    accounts: Floats,
    spent: Floats,
    bounds: Floats,
    left: int,
    pace: float,
    fitting: float,
    crowd: int,
    seen: int,
) -> tuple[int, float, int]:
    """Remove states until there is a reason to stop.

    Return the states left, the recent updates per pivot, and the reason: `_PAUSED`, `_FILLED_IN`
    (only once no more than `fitting` states are left), `_CROWDED` (the pivot has `crowd` sources or
    more, and is not the one already `seen` to), or the entries that the pool lacks. In the last
    case the pivot may be marked as removed, and the next slice finishes it.
    """
    size, done = len(accounts), 0
    while left and done < _SLICE:
        pivot = heap.states[0]
        targets, sources = tidy(lists, pivot), tidy(lists, size + pivot)
        done += 4 + (1 + targets) * (1 + sources)
        if lists.marks[pivot] != REMOVED and pivot != seen:
            pace += (targets * sources - pace) / 8
            filled = left <= fitting and pace > _dense_cost(left)
            waiting = bounds[CEILING] > -np.inf
            if waiting and (filled or not can_wait(accounts, bounds, heap.keys[0])):
                pivot, targets, sources = PROXY, tidy(lists, PROXY), tidy(lists, size + PROXY)
                done += (1 + targets) * sources
            elif filled:
                return left, pace, _FILLED_IN
            elif sources >= crowd and not waiting:
                return left, pace, make_room(lists, size + pivot, 1) or _CROWDED
        if pivot != PROXY:
            lists.marks[pivot] = REMOVED
        lacking = _reserve(lists, pivot, targets, sources)
        if lacking:
            return left, pace, lacking + 2 * targets * sources
        if pivot == PROXY:
            withdraw(lists, bounds)
        else:
            fetch_ahead(lists, heap, accounts, remove_top(heap, left))
            left, accounts[PROXY, RATIO] = left - 1, accounts[pivot, RATIO]
        _share_out(lists, heap, accounts, spent, bounds, pivot)
    return left, pace, _PAUSED


@kernel
def _dense_cost(live: int) -> float:
    """Return what one dense pivot costs, counted in sparse updates."""
    return 200 + live * (1 + live / 400)


@kernel
def _reserve(lists: Lists, pivot: int, targets: int, sources: int) -> int:
    """Make room in each source's row and each target's column; return what the pool lacks."""
    spans, states, _, marks = lists
    size = len(marks)
    for neighbours, offset, extra in ((size + pivot, 0, targets), (pivot, size, sources)):
        for entry in range(spans[neighbours, START], spans[neighbours, END]):
            i = offset + states[entry]
            if spans[i, END] + extra > spans[i, LIMIT]:
                lacking = make_room(lists, i, extra)
                if lacking:
                    return lacking
    return 0


@kernel
def _share_out(
    lists: Lists, heap: Heap, accounts: Floats, spent: Floats, bounds: Floats, pivot: int
) -> None:
    """Give each state that leads to the pivot its share of the pivot's account and row."""
    spans, states, values, _ = lists
    size, first, last = len(accounts), spans[pivot, START], spans[pivot, END]
    leaving = accounts[pivot, EXIT]
    for entry in range(first, last):
        leaving += values[entry]
    for source in range(spans[size + pivot, START], spans[size + pivot, END]):
        i, share = states[source], values[source] / leaving
        for figure in range(RATIO):
            accounts[i, figure] += share * accounts[pivot, figure]
        if i < len(spent):
            spent[i, pivot] = share * accounts[pivot, TIME]
        else:
            before = accounts[i, RATIO]
            accounts[i, RATIO] = after = raised_ratio(
                accounts[i, REWARD], accounts[i, TIME], before, accounts[pivot, RATIO]
            )
            raise_key(heap, i, after)
            if -np.inf < before <= bounds[CEILING] < after:  # it may be behind the proxy
                bounds[CEILING] = after
        least, end = _NEGLIGIBLE * accounts[i, EXIT], spans[i, END]
        for entry in range(first, last):
            j, value = states[entry], share * values[entry]
            if j != i and value > least:
                below = spans[size + j, END]
                states[end], values[end], states[below], values[below] = j, value, i, value
                end, spans[size + j, END] = end + 1, below + 1
        spans[i, END] = end
    spans[pivot, END], spans[size + pivot, END] = first, spans[size + pivot, START]
