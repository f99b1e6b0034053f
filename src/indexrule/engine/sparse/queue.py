"""The states in order of falling ratio, while their ratios rise.

One heap of all states would miss the cache at most of its levels. So the queue holds only a *band*:
the states whose ratio is at least some floor. They are sorted once, which also tells well in
advance what memory will be needed. Only a state whose ratio rises within the band, or into it, goes
into a heap, and that heap stays small. When the band is empty, one pass over the ratios finds the
next.
"""

from typing import NamedTuple

import numpy as np

from indexrule.engine.sparse.lists import PLACE, Ints32, Lists
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import borrowing_kernel

NEXT, RAISED = range(2)
EMPTY = -1

_BANDS = 32
_LEAST_BAND = 2048  # states
_SAMPLED = 64  # the states that a band's floor is estimated from


class Queue(NamedTuple):
    """A band of states.

    `ratios` has every state's ratio, or NaN for an observer and a removed state. `band` lists those
    that were at least `floor`, best first, with those ratios in `keys`; ``counts[NEXT]`` are
    gone. The heap is the first ``counts[RAISED]`` entries of `heap`, with their ratios in
    `heap_keys`. It counts from 1, and `PLACE` in a state's record leads back to it, or is 0.
    """

    ratios: Floats
    floor: float
    band: Ints
    keys: Floats
    heap: Ints32
    heap_keys: Floats
    counts: Ints


def new_queue(ratios: Floats, observers: int) -> Queue:
    """Return a queue of all states but the observers, with an empty band."""
    ratios = ratios.copy()
    ratios[:observers] = np.nan
    heap = np.empty(len(ratios) + 1, np.int32), np.empty(len(ratios) + 1)
    return Queue(ratios, np.inf, np.zeros(0, np.int64), np.zeros(0), *heap, np.zeros(2, np.int64))


def next_band(queue: Queue) -> Queue:
    """Return the queue with a new band, in place of one that is empty."""
    ratios = queue.ratios
    sample = ratios[:: max(1, max(len(ratios) // _BANDS, _LEAST_BAND) // _SAMPLED)]
    sample = np.sort(sample[~np.isnan(sample)])
    floor = float(sample[-_SAMPLED]) if len(sample) > _SAMPLED else -np.inf
    band = np.flatnonzero(ratios >= floor)
    keys = ratios[band]
    order = keys.argsort()
    if (
        (rising := keys[order])[1:] == rising[:-1]
    ).any():  # slower, but the same on every processor
        order = keys.argsort(kind="stable")
    queue.counts[NEXT] = 0
    return queue._replace(floor=floor, band=band[order[::-1]], keys=rising[::-1].copy())


@borrowing_kernel
def best_state(queue: Queue, lists: Lists) -> int:
    """Return the state with the largest ratio, or `EMPTY` if the band is."""
    at = queue.counts[NEXT]
    while at < len(queue.band) and lists.spans[queue.band[at], PLACE]:  # it went to the heap
        at += 1
    queue.counts[NEXT] = at
    if queue.counts[RAISED] and (at == len(queue.band) or queue.heap_keys[1] >= queue.keys[at]):
        return int(queue.heap[1])
    return int(queue.band[at]) if at < len(queue.band) else EMPTY


@borrowing_kernel
def raise_ratio(queue: Queue, lists: Lists, state: int, ratio: float) -> None:
    """Give a state a greater ratio than it has."""
    queue.ratios[state] = ratio
    if ratio < queue.floor:
        return
    place = int(lists.spans[state, PLACE])
    if not place:
        place = queue.counts[RAISED] = queue.counts[RAISED] + 1
    while place > 1 and queue.heap_keys[place >> 1] < ratio:
        _put(queue, lists, place, queue.heap[place >> 1], queue.heap_keys[place >> 1])
        place >>= 1
    _put(queue, lists, place, state, ratio)


@borrowing_kernel
def remove_best(queue: Queue, lists: Lists, state: int) -> None:
    """Remove the state that `best_state` returned."""
    queue.ratios[state] = np.nan
    if not lists.spans[state, PLACE]:
        queue.counts[NEXT] += 1
        return
    keys, last = queue.heap_keys, queue.counts[RAISED]
    queue.counts[RAISED] = last - 1
    place, child = 1, 2
    while child < last:
        child += keys[child + 1] > keys[child]
        if keys[child] <= keys[last]:
            break
        _put(queue, lists, place, queue.heap[child], keys[child])
        place, child = child, 2 * child
    _put(queue, lists, place, queue.heap[last], keys[last])


@borrowing_kernel
def _put(queue: Queue, lists: Lists, place: int, state: int, ratio: float) -> None:
    queue.heap[place], queue.heap_keys[place], lists.spans[state, PLACE] = state, ratio, place
