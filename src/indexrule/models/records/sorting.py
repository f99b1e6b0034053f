"""Sorting the rows of a log by group and time, faster than `numpy.lexsort` does."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.cores import map_on_cores

_BLOCK = 2**15  # rows that stay in the cache
_FEWEST_BITS = 12  # for the time; with fewer, most rows would be tied


def order_by(group: Ints, time: Floats, *others: NDArray[Any]) -> Ints:
    """Return the order of the rows by group, then time, then the other keys, then position.

    One sort of a single number does nearly all the work: it packs the group, the rounded time and
    the position. Rounding can make two times equal, but never puts them the wrong way round, so
    only its ties need a closer look.
    """
    if not len(group):
        return np.arange(0)
    low, lowest = len(group).bit_length(), int(group.min())
    spare = min(63 - low - (int(group.max()) - lowest).bit_length(), 52)
    if spare < _FEWEST_BITS:
        return _order_closely(group, time, *others)
    earliest = time.min()
    span, keys = (time.max() - earliest) or 1, np.empty(len(group), np.int64)

    def pack(begin: int) -> None:
        at = slice(begin, begin + _BLOCK)
        rough = ((time[at] - earliest) / span * (2**spare - 1)).astype(np.int64)
        rough |= (group[at].astype(np.int64) - lowest) << spare
        keys[at] = rough << low | np.arange(begin, begin + len(rough))

    map_on_cores(pack, range(0, len(keys), _BLOCK), len(keys))
    keys.sort()
    order: Ints = keys & (2**low - 1)
    keys >>= low
    if len(rows := order[tied := _tied(keys)]):
        order[tied] = rows[_order_closely(*(key[rows] for key in (group, time, *others)))]
    return order


def order_of_rows(rows: Ints) -> Ints:
    """Return what a stable `numpy.argsort` does for positions in a table, several times as fast."""
    low = len(rows).bit_length()
    order: Ints = np.sort(rows << low | np.arange(len(rows))) & (2**low - 1)
    return order


def _tied(keys: NDArray[Any]) -> Bools:
    tied = np.zeros(len(keys), dtype=bool)
    tied[1:] = keys[1:] == keys[:-1]
    tied[:-1] |= tied[1:]
    return tied


def _order_closely(group: Ints, time: Floats, *others: NDArray[Any]) -> Ints:
    """Return the same order from one double a row, whose ties need the keys themselves."""
    rough = time - time.min()
    rough /= 2 * rough.max() or 1
    rough += group
    # A merge sort gains from rows that are nearly in order, as most logs are.
    mixed = 4 * np.count_nonzero(group[1:] < group[:-1]) > len(group)
    order = np.argsort(rough, kind="quicksort" if mixed else "stable")
    rows = order[tied := _tied(rough[order])]
    order[tied] = rows[np.lexsort((rows, *(key[rows] for key in (*others[::-1], time, group))))]
    return order
