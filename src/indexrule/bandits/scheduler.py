"""The index rule as a priority queue, for use inside a running program."""

import itertools
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

from indexrule.models.errors import ModelError, UnknownLabelError
from indexrule.models.indices import Indices

# An entry is [-index, -tiebreak, turn, place in the heap, item, state]. Turns differ, so lists
# compare on their first three fields, and the least goes next.
_TURN, _PLACE, _ITEM, _STATE = 2, 3, 4, 5
_Entry = list[Any]


class Scheduler:
    """Keeps waiting items, and says which has the largest index.

    `add`, `update` and `remove` take O(log n) time at worst, and `next` takes constant time.
    Among equals the item that was added first goes first. Threads may share a scheduler.

    Parameters
    ----------
    indices
        An `Indices`, a mapping from state to index, or a function of the state such as the one
        that `job_index` returns. For items of several types, index the arm from `join_arms`.

    Examples
    --------
    >>> scheduler = Scheduler({"new": 2.0, "worn": 0.5})
    >>> scheduler.add("press", "new")
    >>> scheduler.add("lathe", "new")
    >>> scheduler.next()
    'press'
    >>> scheduler.update("press", "worn")
    >>> scheduler.next()
    'lathe'
    """

    def __init__(self, indices: Indices | Mapping[Any, float] | Callable[[Any], Any]) -> None:
        if isinstance(indices, Mapping):
            indices = Indices(list(indices.values()), indices)
        if not (isinstance(indices, Indices) or callable(indices)):
            raise ModelError(
                f"indices is of type {type(indices).__name__}; give the result of gittins_index "
                "or tax_index, a mapping from state to index, or a function"
            )
        self._indices = indices
        self._heap: list[_Entry] = []
        self._entries: dict[Hashable, _Entry] = {}
        self._turns = itertools.count()
        self._lock = threading.Lock()

    def add(self, item: Hashable, state: Any) -> None:
        """Take in a new item."""
        key = self._key(state)
        with self._lock:
            if item in self._entries:
                raise ModelError(
                    f"item {item!r} is waiting already; use update to change its state"
                )
            entry = self._entries[item] = [*key, next(self._turns), len(self._heap), item, state]
            self._heap.append(entry)
            self._settle(entry, entry[_PLACE])

    def update(self, item: Hashable, state: Any) -> None:
        """Record an item's new state. It keeps its seniority among equals."""
        key = self._key(state)
        with self._lock:
            entry = self._entry(item)
            entry[:_TURN], entry[_STATE] = key, state
            self._settle(entry, entry[_PLACE])

    def remove(self, item: Hashable) -> None:
        """Forget an item."""
        with self._lock:
            entry, last = self._entry(item), self._heap.pop()
            del self._entries[item]
            if last is not entry:
                self._settle(last, entry[_PLACE])

    def next(self) -> Any:
        """Return the item to work on, which stays until it is removed."""
        with self._lock:
            if not self._heap:
                raise ModelError("no item is waiting; check len(scheduler) first")
            return self._heap[0][_ITEM]

    def state(self, item: Hashable) -> Any:
        """Return the state last given for an item."""
        return self._entry(item)[_STATE]

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, item: Hashable) -> bool:
        return item in self._entries

    def __iter__(self) -> Iterator[Any]:
        """Yield the items as they stand now, best first."""
        with self._lock:
            return iter([entry[_ITEM] for entry in sorted(self._heap)])

    def __repr__(self) -> str:
        return f"<Scheduler with {len(self):,} waiting>"

    def _entry(self, item: Hashable) -> _Entry:
        try:
            return self._entries[item]
        except KeyError:
            raise UnknownLabelError(f"item {item!r} is not waiting; add it first") from None

    def _key(self, state: Any) -> tuple[float, float]:
        if isinstance(self._indices, Indices):
            position = self._indices.states.position(state)
            return -self._indices.values.item(position), -self._indices.tiebreak.item(position)
        index = float(self._indices(state))
        if math.isnan(index):
            raise ModelError(f"the index of state {state!r} is not a number")
        return -index, 0.0

    def _settle(self, entry: _Entry, place: int) -> None:
        """Put an entry into the heap's gap at `place`, moving the gap up or down as needed."""
        heap, size = self._heap, len(self._heap)
        while place and entry < (parent := heap[(place - 1) >> 1]):
            heap[place], parent[_PLACE] = parent, place
            place = (place - 1) >> 1
        while (below := 2 * place + 1) < size:
            if below + 1 < size and heap[below + 1] < heap[below]:
                below += 1
            if entry < (child := heap[below]):
                break
            heap[place], child[_PLACE] = child, place
            place = below
        heap[place], entry[_PLACE] = entry, place
