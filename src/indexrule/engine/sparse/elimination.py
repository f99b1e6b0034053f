"""State elimination on lists of entries, for as long as that is cheaper than a dense block."""

import math

import numpy as np
from scipy import sparse

from indexrule.engine import dense
from indexrule.engine.problem import EXIT, RATIO, REWARD, TIME, Reduced, TooLargeError, raised_ratio
from indexrule.engine.sparse import proxy
from indexrule.engine.sparse.lists import (
    COLUMN,
    END,
    ENTRY_BYTES,
    LIMIT,
    REMOVED,
    ROW,
    START,
    Lists,
    append,
    lengths_of,
    load,
    make_room,
    packed,
    pool_size,
    tidy,
)
from indexrule.engine.sparse.prefetch import fetch_ahead
from indexrule.engine.sparse.proxy import CEILING, PROXY, can_wait, withdraw
from indexrule.engine.sparse.queue import (
    EMPTY,
    Queue,
    best_state,
    new_queue,
    next_band,
    raise_ratio,
    remove_best,
)
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import borrowing_kernel, kernel

# Dropping the entry Q[i, j] moves an index by at most Q[i, j] / E[i] of the rewards' range. Fill
# below this share of E[i] is dropped, so that it cannot spread for ever.
_NEGLIGIBLE = 2.0**-64
_SLICE = 4_000_000  # updates between looks at Ctrl-C
_STATE_BYTES = 160
_LONG_COLUMN = 4096  # sources, from which a proxy is worth setting up
_PAUSED, _FILLED_IN, _CROWDED, _BAND_DONE = 0, -1, -2, -3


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
    lists = load(matrix, arm.scale, accounts, starts)
    queue = next_band(new_queue(accounts[:, RATIO], observers))
    left, pace, bounds, seen = size - observers, 0.0, proxy.unused(), PROXY
    while left:
        fitting = _most_that_fit(room - ENTRY_BYTES * len(lists.values)) - observers
        left, pace, outcome, pivot = _run_slice(
            lists, queue, spent, bounds, left, pace, fitting, _LONG_COLUMN, seen
        )
        if outcome == _FILLED_IN:
            break
        if outcome == _BAND_DONE:
            queue = next_band(queue)
        elif outcome == _CROWDED:
            seen, bounds = pivot, proxy.interpose(lists, observers, pivot)
        elif outcome != _PAUSED:
            lists = _grown(lists, outcome, room, max_bytes, left)
    accounts[:] = lists.accounts[:, : RATIO + 1]
    return _hand_over(lists, accounts, spent) if left else None


def _most_that_fit(room: float) -> float:
    """Return the states of the largest dense block that fits, with its panel, in so many bytes."""
    return math.sqrt(max(0, room) / 8) - 200


def _grown(lists: Lists, lacking: int, room: float, max_bytes: float, left: int) -> Lists:
    lengths = lengths_of(lists)
    # Packing takes each list's room away, and a pivot may ask for all of it back at once.
    size = pool_size(lengths, spare=2 * (int(lengths.sum()) + lacking) + lengths.size)
    needed = ENTRY_BYTES * (len(lists.values) + size)
    if needed > room:
        raise TooLargeError(
            needed + max_bytes - room, f"the fill-in of a sparse chain with {left:,} states to go"
        )
    return packed(lists, size)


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
        for entry in range(lists.spans[i, ROW + START], lists.spans[i, ROW + END]):
            if places[lists.states[entry]] >= 0:
                matrix[places[i], places[lists.states[entry]]] += lists.values[entry]


@borrowing_kernel
def _run_slice(
    lists: Lists,
    queue: Queue,
    spent: Floats,
    bounds: Floats,
    left: int,
    pace: float,
    fitting: float,
    crowd: int,
    seen: int,
) -> tuple[int, float, int, int]:
    """Remove states until there is a reason to stop.

    Return the states left, the recent updates per pivot, the reason, and the last pivot. The reason
    is `_PAUSED`, `_BAND_DONE`, `_FILLED_IN` (only once no more than `fitting` states are left),
    `_CROWDED` (the pivot has `crowd` sources or more, and is not the one already `seen`), or the
    entries that the pool lacks. In the last case the pivot may be marked as removed, and the next
    slice finishes it.
    """
    accounts, done, pivot = lists.accounts, 0, EMPTY
    while left and done < _SLICE:
        pivot = best_state(queue, lists)
        if pivot == EMPTY:
            return left, pace, _BAND_DONE, pivot
        targets, sources = tidy(lists, pivot, ROW), tidy(lists, pivot, COLUMN)
        done += 4 + (1 + targets) * (1 + sources)
        if lists.marks[pivot] != REMOVED and pivot != seen:
            pace += (targets * sources - pace) / 8
            filled = left <= fitting and pace > _dense_cost(left)
            waiting = bounds[CEILING] > -np.inf
            if waiting and (filled or not can_wait(accounts, bounds, accounts[pivot, RATIO])):
                pivot, targets, sources = PROXY, tidy(lists, PROXY, ROW), tidy(lists, PROXY, COLUMN)
                done += (1 + targets) * sources
            elif filled:
                return left, pace, _FILLED_IN, pivot
            elif sources >= crowd and not waiting:
                return left, pace, make_room(lists, pivot, COLUMN, 1) or _CROWDED, pivot
        if pivot != PROXY:
            lists.marks[pivot] = REMOVED  # before room is made, so that its entries are dropped
        lacking = _reserve(lists, pivot, targets, sources)
        if lacking:
            return left, pace, lacking + 2 * targets * sources, pivot
        if pivot == PROXY:
            withdraw(lists, bounds)
        else:
            remove_best(queue, lists, pivot)
            fetch_ahead(lists, queue)
            left, accounts[PROXY, RATIO] = left - 1, accounts[pivot, RATIO]
        _share_out(lists, queue, spent, bounds, pivot)
    return left, pace, _PAUSED, pivot


@borrowing_kernel
def _dense_cost(live: int) -> float:
    """Return what one dense pivot costs, counted in sparse updates."""
    return 200 + live * (1 + live / 400)


@borrowing_kernel
def _reserve(lists: Lists, pivot: int, targets: int, sources: int) -> int:
    """Make room in each source's row and each target's column; return what the pool lacks."""
    spans = lists.spans
    for side, facing, extra in ((COLUMN, ROW, targets), (ROW, COLUMN, sources)):
        for entry in range(spans[pivot, side + START], spans[pivot, side + END]):
            i = lists.states[entry]
            if extra > spans[i, facing + LIMIT] - spans[i, facing + END]:
                lacking = make_room(lists, i, facing, extra)
                if lacking:
                    return lacking
    return 0


@borrowing_kernel
def _share_out(lists: Lists, queue: Queue, spent: Floats, bounds: Floats, pivot: int) -> None:
    """Give each state that leads to the pivot its share of the pivot's account and row."""
    accounts, spans, states, values, _, _ = lists
    first, last = spans[pivot, ROW + START], spans[pivot, ROW + END]
    leaving = accounts[pivot, EXIT]
    for entry in range(first, last):
        leaving += values[entry]
    for source in range(spans[pivot, COLUMN + START], spans[pivot, COLUMN + END]):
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
            if after > before:
                raise_ratio(queue, lists, i, after)
            if -np.inf < before <= bounds[CEILING] < after:  # it may be behind the proxy
                bounds[CEILING] = after
        least = _NEGLIGIBLE * accounts[i, EXIT]
        for entry in range(first, last):
            if states[entry] != i and share * values[entry] > least:
                append(lists, i, states[entry], share * values[entry])
    spans[pivot, ROW + END], spans[pivot, COLUMN + END] = first, spans[pivot, COLUMN + START]
