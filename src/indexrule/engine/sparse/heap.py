"""A max-heap of states, in which a state's key can be raised.

Each node has four children, whose keys lie side by side: half a binary heap's cache misses.
"""

from typing import NamedTuple

import numpy as np

from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel


class Heap(NamedTuple):
    """``keys[place]`` belongs to ``states[place]``, and ``places[state]`` leads back."""

    keys: Floats
    states: Ints
    places: Ints


def new_heap(keys: Floats, first: int) -> Heap:
    """Return a heap of the states from `first` on. A sorted array is one."""
    states = first + keys[first:].argsort(kind="stable")[::-1]
    places = np.zeros(len(keys), np.int64)
    places[states] = np.arange(len(states))
    return Heap(keys[states], states, places)


@kernel
def raise_key(heap: Heap, state: int, key: float) -> None:
    """Give a state a key that is no less than its present one."""
    keys, states, places = heap
    place = places[state]
    while place and keys[(place - 1) >> 2] < key:
        parent = (place - 1) >> 2
        keys[place], states[place] = keys[parent], states[parent]
        places[states[place]] = place
        place = parent
    keys[place], states[place], places[state] = key, state, place


@kernel
def remove_top(heap: Heap, size: int) -> int:
    """Remove the largest of `size` states. Those above the place that is returned have risen."""
    keys, states, places = heap
    size -= 1
    key, state, place, child = keys[size], states[size], 0, 1
    while child < size:
        first = child
        for other in range(first + 1, min(first + 4, size)):
            child = other if keys[other] > keys[child] else child
        if keys[child] <= key:
            break
        keys[place], states[place] = keys[child], states[child]
        places[states[place]] = place
        place, child = child, 4 * child + 1
    keys[place], states[place], places[state] = key, state, place
    return place
