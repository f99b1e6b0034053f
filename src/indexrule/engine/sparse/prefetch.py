"""Asking for memory before it is needed.

The pivots of a large sparse chain lie anywhere, and each reads a chain of addresses that depend on
one another: its spans, their entries, its neighbours' spans, and their entries. Waiting for each in
turn takes most of the time. But the queue knows most pivots well in advance, so one link of
that chain can be fetched at each of four earlier steps.
"""

from typing import Any

from numpy.typing import NDArray

from indexrule.engine.sparse.lists import COLUMN, END, ROW, START, Lists
from indexrule.engine.sparse.queue import NEXT, Queue
from indexrule.runtime.compiler import Build
from indexrule.runtime.jit import borrowing_kernel, compiled_as

_LEAD = 3  # pivots, which take about as long as a read from memory
_FEW = 6  # neighbours; those of a longer list are not worth fetching


def _compiled_fetch(build: Build) -> Any:
    """Return LLVM's prefetch instruction, or a function that does nothing if it cannot be used."""
    import numba.extending

    if build is Build.PUBLIC:
        return numba.njit(lambda array, row: None)
    return numba.extending.intrinsic(_lower)


def _lower(_: Any, array: Any, row: Any) -> Any:
    from llvmlite import ir
    from numba import types

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        view = context.make_array(array)(context, builder, arguments[0])
        place = context.cast(builder, arguments[1], signature.args[1], types.intp)
        offset = builder.mul(place, builder.extract_value(view.strides, 0))
        byte, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        address = builder.gep(builder.bitcast(view.data, byte), [offset])
        kind = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        builder.call(function, [address, flag(0), flag(3), flag(1)])  # to read, to keep, as data

    return types.void(array, row), emit


@compiled_as(_compiled_fetch)
def _fetch(array: NDArray[Any], row: int) -> None:
    """Start to load that row into the processor's cache. It is a hint, safe at any address."""


@borrowing_kernel
def fetch_ahead(lists: Lists, queue: Queue) -> None:
    """Fetch one link each for four states that are further on in the band."""
    band, at = queue.band, queue.counts[NEXT]
    if at + 4 * _LEAD >= len(band):
        return
    _fetch_record(lists, queue, band[at + 4 * _LEAD])
    for side, facing in ((ROW, COLUMN), (COLUMN, ROW)):
        _fetch_list(lists, band[at + 3 * _LEAD], side)
        for entry in range(*_first_few(lists, band[at + 2 * _LEAD], side)):
            _fetch_record(lists, queue, lists.states[entry])
        for entry in range(*_first_few(lists, band[at + _LEAD], side)):
            _fetch_list(lists, lists.states[entry], facing)


@borrowing_kernel
def _fetch_record(lists: Lists, queue: Queue, state: int) -> None:
    _fetch(lists.spans, state)
    _fetch(lists.marks, state)
    _fetch(queue.ratios, state)


@borrowing_kernel
def _fetch_list(lists: Lists, state: int, side: int) -> None:
    for entry in (lists.spans[state, side + START], lists.spans[state, side + END]):
        _fetch(lists.states, entry)
        _fetch(lists.values, entry)


@borrowing_kernel
def _first_few(lists: Lists, state: int, side: int) -> tuple[int, int]:
    start = lists.spans[state, side + START]
    return start, start + min(lists.spans[state, side + END] - start, _FEW)
