"""Asking for memory before it is needed.

The pivots of a large sparse chain lie anywhere, and each reads a chain of addresses that depend on
one another: its spans, their entries, its neighbours' spans, and their entries. Waiting for each in
turn takes most of the time. But a state rises through the heap a level at a time before it is the
pivot, so one link of that chain can be fetched at each level.
"""

from typing import Any

from numpy.typing import NDArray

from indexrule.engine.sparse.heap import Heap
from indexrule.engine.sparse.lists import END, START, Lists
from indexrule.runtime.arrays import Floats
from indexrule.runtime.compiler import Build
from indexrule.runtime.jit import compiled_as, kernel

_FEW = 3  # neighbours; those of a longer list are not worth fetching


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


@kernel
def fetch_ahead(lists: Lists, heap: Heap, accounts: Floats, place: int) -> None:
    """Fetch for the states that have just risen, on the path from `place` to the top."""
    spans, states, values, marks = lists
    size = len(marks)
    while place:
        place = (place - 1) >> 2
        if place >= 85:  # the fifth level starts here, the fourth at 21, the third at 5
            continue
        for own in (heap.states[place], size + heap.states[place]):
            if place >= 21:
                _fetch(spans, own)
                continue
            start = spans[own, START]
            if place >= 5:
                _fetch(states, start)
                _fetch(values, start)
                _fetch(accounts, heap.states[place])
                continue
            for entry in range(start, min(spans[own, END], start + _FEW)):
                other = states[entry]
                facing = other if own >= size else size + other
                if place:
                    _fetch(spans, facing)
                    _fetch(marks, other)
                    _fetch(accounts, other)
                    _fetch(heap.places, other)
                else:
                    _fetch(states, spans[facing, END])
                    _fetch(values, spans[facing, END])
                    _fetch(heap.keys, heap.places[other])
                    _fetch(heap.keys, heap.places[other] >> 2)
