"""One loop body that is fast both compiled and interpreted.

Compiled, ``for s in positions(low, high)`` is an ordinary loop, which the compiler vectorises.
Interpreted, the body runs once, with ``s`` a slice of all the positions, so NumPy does the work.
The two agree if no position reads what an earlier position has written.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from indexrule.runtime.compiler import Build, helper
from indexrule.runtime.jit import compiled_as


def _compiled_positions(build: Build) -> Any:
    def one_at_a_time(low: int, high: int) -> range:
        return range(np.uint64(low), np.uint64(high))  # unsigned, so that the loop vectorises

    return helper(one_at_a_time, {"inline": "always"}, build)


def _compiled_following(build: Build) -> Any:
    return helper(lambda position: np.uint64(position) + np.uint64(1), {}, build)


def _compiled_number(build: Build) -> Any:
    # Processors convert several 32-bit integers at once, but few can do so with 64 bits.
    return helper(lambda position: np.float64(np.int32(position)), {}, build)


def _compiled_choose(build: Build) -> Any:
    return helper(lambda condition, yes, no: yes if condition else no, {}, build)


@compiled_as(_compiled_positions)
def positions(low: int, high: int) -> Iterable[Any]:
    """Return the positions from `low` up to `high`, one at a time or all at once."""
    return (slice(low, high),)


@compiled_as(_compiled_following)
def following(position: Any) -> Any:
    """Return the position after this one."""
    if isinstance(position, slice):
        return slice(position.start + 1, position.stop + 1)
    return position + 1


@compiled_as(_compiled_number)
def number(position: Any) -> Any:
    """Return a position, which must be below 2**31, as a float for use in arithmetic."""
    return np.arange(position.start, position.stop, dtype=np.float64)


@compiled_as(_compiled_choose)
def choose(condition: Any, yes: Any, no: Any) -> Any:
    """Return `yes` where `condition` holds, and `no` elsewhere."""
    return np.where(condition, yes, no)
