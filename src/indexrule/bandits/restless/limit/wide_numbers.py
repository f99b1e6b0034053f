"""Numbers that cannot overflow or underflow, and that know how much of them may be rounding.

A queue of 1,000 places can take 10^778 periods to fill, so a double's exponent is too short. A wide
number is ``(value, terms, exponent)``. It stands for ``value * 2**exponent``, and `terms` is what
the value would be if nothing in it had been subtracted. An array of them has a last axis of 3.
"""

import math
from typing import TypeAlias

import numpy as np

from indexrule.runtime.arrays import Floats
from indexrule.runtime.jit import kernel

Wide: TypeAlias = tuple[float, float, float]
Position: TypeAlias = int | np.int64

ZERO, ONE = (0.0, 0.0, 0.0), (1.0, 1.0, 0.0)
ROUNDING = 2.0**-46
"""A value that is less than this share of its terms counts as 0."""

_SMALL, _LARGE = 2.0**-300, 2.0**300
_INPUT_ROUNDING = 2.0**-50 / ROUNDING


@kernel
def wide(value: float, terms: float, exponent: float) -> Wide:
    """Return a wide number whose terms can be multiplied by another's without overflow."""
    if _SMALL < terms < _LARGE or terms == 0:
        return value, terms, exponent
    terms, shift = math.frexp(terms)
    return math.ldexp(value, -shift), terms, exponent + shift


@kernel
def gap(one: float, other: float) -> Wide:
    """Return the difference of two of the user's numbers, each of which may have been rounded."""
    value = one - other
    terms = abs(value) + _INPUT_ROUNDING * max(abs(one), abs(other))
    return ZERO if abs(value) <= ROUNDING * terms else wide(value, terms, 0.0)


@kernel
def load(numbers: Floats, at: Position) -> Wide:
    """Return one number of an array."""
    return numbers[at, 0], numbers[at, 1], numbers[at, 2]


@kernel
def store(numbers: Floats, at: Position, x: Wide) -> None:
    """Set one number of an array."""
    numbers[at, 0], numbers[at, 1], numbers[at, 2] = x


@kernel
def plus(x: Wide, y: Wide) -> Wide:
    """Return ``x + y``."""
    if x[2] == y[2] or y[1] == 0:
        return x[0] + y[0], x[1] + y[1], x[2]
    if x[1] == 0:
        return y
    if x[2] < y[2]:
        x, y = y, x
    scale = 2.0 ** (y[2] - x[2])
    return x[0] + scale * y[0], x[1] + scale * y[1], x[2]


@kernel
def minus(x: Wide, y: Wide) -> Wide:
    """Return ``x - y``."""
    return plus(x, (-y[0], y[1], y[2]))


@kernel
def times(x: Wide, y: Wide) -> Wide:
    """Return ``x * y``."""
    return wide(x[0] * y[0], x[1] * y[1], x[2] + y[2])


@kernel
def over(x: Wide, y: Wide) -> Wide:
    """Return ``x / y``, where `y` is not 0 and its own rounding can be ignored."""
    return wide(x[0] / y[0], x[1] / abs(y[0]), x[2] - y[2])


@kernel
def is_zero(x: Wide) -> bool:
    """Tell whether rounding could explain all of a value."""
    return abs(x[0]) <= ROUNDING * x[1]


@kernel
def fewer_terms(x: Wide, y: Wide) -> bool:
    """Tell whether the terms of `x` are less than those of `y`."""
    return minus((x[1], x[1], x[2]), (y[1], y[1], y[2]))[0] < 0


@kernel
def narrow(x: Wide) -> tuple[float, float]:
    """Return the value and its terms as doubles. Past 2^600, only their ratio is kept."""
    scale: float = 2.0 ** min(x[2], 600.0)
    return x[0] * scale, x[1] * scale
