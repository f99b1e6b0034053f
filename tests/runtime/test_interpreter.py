"""Interpreted kernels give what compiled ones give, at the edges of arithmetic too."""

import itertools
import math
import warnings

import numpy as np
import pytest

FLOATS = [0.0, -0.0, 0.3, -1.0, 2.0, 800.0, -1e308, 1e308, 5e-324, math.inf, -math.inf, math.nan]
INTEGERS = [0, 1, -7, 3, 2**62, 2**63 - 1]
ON_FLOATS = """
@kernel
def inverse(x):
    return 1 / x

@kernel
def f(x, y):
    zero = 0.0
    return (
        x / y, x * y, x + y, x - y, 2.0**x, float(len((x, y))) / zero, 1.0 / zero, x < y,
        inverse(x), abs(x),
        min(x, y), max(x, y), math.exp(x), math.expm1(x), math.log(x), math.log1p(x),
        math.sqrt(x), math.cos(x), math.tanh(x), math.erfc(x), math.copysign(x, y),
        math.ldexp(x, 2000), math.inf / zero, y / math.exp(x), np.floor(x), TINY / zero,
    )
"""
ON_INTEGERS = """
@kernel
def f(i, j):
    return i + j, i * j, i - j, i / j, i // j, i % j, i << 3, i >> 1, (i ^ j) * 2654435761, i == j
"""
RANDOM = """
@kernel
def f(rng, n):
    return rng.random(), int(n * rng.random())
"""


def both_ways(function, make_arguments, monkeypatch):
    """Return the text of the results, which shows each one's type and every bit of its value."""
    found = []
    for mode in ("never", "always"):
        monkeypatch.setenv("INDEXRULE_JIT", mode)
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            found.append([f"{each[-2:]} {function(*each)}" for each in make_arguments()])
    return found


@pytest.mark.parametrize(
    ("source", "values"), [(ON_FLOATS, FLOATS), (ON_INTEGERS, INTEGERS)], ids=["floats", "integers"]
)
def test_arithmetic(define, monkeypatch, source, values):
    function = define(source, TINY=1e-300)["f"]
    interpreted, compiled = both_ways(
        function, lambda: itertools.product(values, values), monkeypatch
    )
    assert interpreted == compiled


def test_seeded_random_streams(define, monkeypatch):
    function, found = define(RANDOM)["f"], []
    for mode in ("never", "always"):
        monkeypatch.setenv("INDEXRULE_JIT", mode)
        rng = np.random.default_rng(5)
        found.append([function(rng, n) for n in range(1, 2000, 7)])
    assert found[0] == found[1]
