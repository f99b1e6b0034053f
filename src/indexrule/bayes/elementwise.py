"""One loop body that is fast both compiled and uncompiled.

Compiled, ``for s in positions(low, high)`` is an ordinary loop, which the compiler vectorises.
Uncompiled, the body runs once, with ``s`` an array of all the positions, so NumPy does the work.
The two agree if no position reads what an earlier position has written.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numba.extending import overload

from indexrule.runtime.jit import F, _compile


def borrowing_kernel(function: F) -> F:
    """Compile as `kernel` does, without reference counts: for a hot helper that makes no array."""
    return _compile(function, _nrt=False, forceinline=True)


def positions(low: int, high: int) -> Iterable[Any]:
    """Return the positions from `low` up to `high`, one at a time or all at once."""
    return (np.arange(low, high),)


def following(position: Any) -> Any:
    """Return the position after this one."""
    return position + 1


def choose(condition: Any, yes: Any, no: Any) -> Any:
    """Return `yes` where `condition` holds, and `no` elsewhere."""
    return np.where(condition, yes, no)


# Numba requires an implementation to repeat the signature exactly, so these have no annotations.
@overload(positions, inline="always")
def _compiled_positions(low, high):  # type: ignore[no-untyped-def]
    return lambda low, high: range(np.uint64(low), np.uint64(high))  # unsigned, to vectorise


@overload(following)
def _compiled_following(position):  # type: ignore[no-untyped-def]
    return lambda position: np.uint64(position) + np.uint64(1)


@overload(choose)
def _compiled_choose(condition, yes, no):  # type: ignore[no-untyped-def]
    return lambda condition, yes, no: yes if condition else no
