"""Several heaps of rows ``(first, second, item)``, each known by the row at its top.

Compiled, they are parts of one array. Interpreted, they are lists kept by the standard library's
``heapq``, which is several times as fast there. No two rows are equal, so the order is the same.
"""

from collections import defaultdict
from heapq import heappop, heappush
from typing import Any

import numpy as np

from indexrule.runtime.arrays import Floats
from indexrule.runtime.jit import borrowing_kernel, interpreted_as, kernel


def _push_on_list(heaps: Any, top: int, size: int, *row: float) -> int:
    heappush(heaps[top], row)
    return size + 1


def _pop_from_list(heaps: Any, top: int, size: int) -> int:
    heappop(heaps[top])
    return size - 1


@interpreted_as(lambda rows: defaultdict(list))
@kernel
def new_heaps(rows: int) -> Floats:
    """Return empty heaps, with room for this many rows in all."""
    return np.empty((rows, 3))


@interpreted_as(lambda heaps, top: heaps[top][0])
@borrowing_kernel
def least(heaps: Floats, top: int) -> tuple[float, float, int]:
    """Return the least row of the heap that begins at row `top`."""
    return heaps[top, 0], heaps[top, 1], int(heaps[top, 2])


@borrowing_kernel
def _before(heaps: Floats, row: int, first: float, second: float, item: float) -> bool:
    """Say whether a row of the heaps comes before these three values."""
    at = np.uint64(row)  # an unsigned index needs no check for counting from the end
    if heaps[at, 0] != first:
        return bool(heaps[at, 0] < first)
    if heaps[at, 1] != second:
        return bool(heaps[at, 1] < second)
    return bool(heaps[at, 2] < item)


@borrowing_kernel
def _move(heaps: Floats, source: int, target: int) -> None:
    old, new = np.uint64(source), np.uint64(target)
    heaps[new, 0], heaps[new, 1], heaps[new, 2] = heaps[old, 0], heaps[old, 1], heaps[old, 2]


@interpreted_as(_push_on_list)
@borrowing_kernel
def push(heaps: Floats, top: int, size: int, first: float, second: float, item: float) -> int:
    """Add a row to the heap that begins at row `top`, and return its new size."""
    place = size
    while place and not _before(heaps, top + ((place - 1) >> 1), first, second, item):
        parent = (place - 1) >> 1
        _move(heaps, top + parent, top + place)
        place = parent
    heaps[top + place, 0], heaps[top + place, 1], heaps[top + place, 2] = first, second, item
    return size + 1


@interpreted_as(_pop_from_list)
@borrowing_kernel
def pop(heaps: Floats, top: int, size: int) -> int:
    """Remove the least row of the heap that begins at row `top`, and return its new size."""
    last, row, child = top + size - 1, top, top + 1
    while child < last:
        if child + 1 < last:
            at = np.uint64(child)
            # Adding the comparison, which is as good as random, avoids a mispredicted branch.
            child += _before(heaps, child + 1, heaps[at, 0], heaps[at, 1], heaps[at, 2])
        _move(heaps, child, row)
        row, child = child, 2 * child - top + 1
    # The gap is now at the bottom, where the last row most likely belongs.
    push(heaps, top, row - top, heaps[last, 0], heaps[last, 1], heaps[last, 2])
    return size - 1
