"""Sorting the rows of a log by group and time, faster than `numpy.lexsort` does."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexrule.runtime.arrays import Floats, Ints


def order_by(group: Ints, time: Floats, *others: NDArray[Any]) -> Ints:
    """Return the order of the rows by group, then time, then the other keys, then position.

    One sort of a single number does nearly all the work. Rounding can make two such numbers equal,
    but never puts them the wrong way round, so only its ties need the keys themselves.
    """
    if not len(group):
        return np.arange(0)
    rough = time - time.min()
    rough /= 2 * rough.max() or 1
    rough += group
    # A merge sort gains from rows that are nearly in order, as most logs are.
    mixed = 4 * np.count_nonzero(group[1:] < group[:-1]) > len(group)
    order = np.argsort(rough, kind="quicksort" if mixed else "stable")
    rough = rough[order]
    tied = np.zeros(len(order), dtype=bool)
    tied[1:] = rough[1:] == rough[:-1]
    tied[:-1] |= tied[1:]
    rows = order[tied]
    order[tied] = rows[np.lexsort((rows, *(key[rows] for key in (*others[::-1], time, group))))]
    return order
