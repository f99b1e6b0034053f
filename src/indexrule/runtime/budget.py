"""Whether a kernel's call should be interpreted or compiled.

A process interprets until it has spent about as long as compiled code would have taken to get
ready, and compiles from then on. So a small problem never waits for the compiler, and a loop over
many small problems loses only that much time. A call that looks too long by itself is compiled at
once. ``INDEXRULE_JIT=always`` or ``never`` overrides the choice.
"""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from indexrule.runtime import compiler

# Rough times in seconds. An error in one of them costs time, and does not change a result.
_TO_COMPILE = 3.0
_TO_START_NUMBA = 0.3
_TO_LOAD = 0.01  # one kernel from the cache, once Numba has started
_PER_ELEMENT = 3e-5  # to interpret a call, for each element of its arguments
_PER_STEP = 3e-7  # to interpret one step of an inner loop

_MODES = ("auto", "always", "never")
_stated: ContextVar[float | None] = ContextVar("effort", default=None)
_spent = 0.0


@contextmanager
def effort(steps: float) -> Iterator[None]:
    """State about how many steps of inner loops the kernels in this block and thread will run.

    Use it where the work can be much greater than the size of the arguments. An inner block
    replaces an outer one. Large arguments lead to compiling whatever is stated.
    """
    token = _stated.set(steps)
    try:
        yield
    finally:
        _stated.reset(token)


def stated_effort() -> float:
    """Return the effort that this thread has stated, or 0."""
    return _stated.get() or 0.0


def allows(arguments: tuple[Any, ...], is_cached: Callable[[], bool]) -> bool:
    """Return whether a call with these arguments should be interpreted."""
    if (mode := _mode()) != "auto":
        return mode == "never"
    steps = _stated.get()
    expected = _PER_ELEMENT * _size(arguments, steps is None) + _PER_STEP * (steps or 0)
    seconds = max(expected, _spent)
    if seconds <= (_TO_LOAD if compiler.has_started() else _TO_START_NUMBA):
        return True
    return seconds <= _TO_COMPILE and not is_cached()


@contextmanager
def spending() -> Iterator[None]:
    """Count this thread's processor time in the block as time spent interpreting."""
    global _spent
    began = time.thread_time()
    try:
        yield
    finally:
        seconds = time.thread_time() - began
        _spent += seconds


def _mode() -> str:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return "never"
    mode = os.environ.get("INDEXRULE_JIT") or "auto"
    if mode not in _MODES:
        raise ValueError(f"INDEXRULE_JIT is {mode!r}; set it to auto, always or never")
    return mode


def _size(value: Any, cautious: bool) -> float:
    """Count the elements of an argument.

    With no stated effort we are `cautious`: an integer may be a number of steps, and a random
    generator belongs to a simulation, which may be of any length.
    """
    if isinstance(value, np.ndarray):
        return value.size
    if isinstance(value, tuple):
        return sum(_size(item, cautious) for item in value)
    if cautious and isinstance(value, int | np.integer):
        return abs(int(value))
    return math.inf if cautious and isinstance(value, np.random.Generator) else 0
