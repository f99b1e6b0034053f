"""The backward pass that gives the index of a normal arm whose variance is unknown.

After ``n`` observations, let ``z`` be the mean less the charge, in sample standard deviations.
Never to stop earns ``z H``, with ``H = 1 / (1 - a)``, and the option of stopping adds ``W_n(z)``.
Write the next observation's Student variable as ``sqrt(n - 1) tan(u)``. Then

    W_n(z) = max(-z H, c_n integral cos(u)^(n - 3) W_(n+1)(A cos(u) + B sin(u)) du),

over ``|u| < pi / 2``, with ``A = z sqrt(n / (n - 1))`` and ``B = 1 / sqrt(n + 1)``. The heavy tail
has gone: the range is finite and the integrand is bounded, even at ``n = 3``.

The two branches meet at the boundary ``z = -v(n)``. Above it, ``W`` is a Chebyshev series on the
half line. The integral is taken in ``t = tan(u / 2)`` by Gauss-Legendre rules, and is split where
it crosses the boundary, so that no rule holds the kink.
"""

import math
from typing import TypeAlias

import numpy as np

from indexrule.runtime.arrays import Bools, Floats
from indexrule.runtime.jit import inline_kernel, kernel, vector_kernel

_Curve: TypeAlias = tuple[float, float, Floats]
"""``W`` above the boundary: the boundary, the length that scales the half line, and the series."""

_Step: TypeAlias = tuple[float, float, float, int, Floats]
"""``n``, ``H``, the largest ``t`` that counts, the panels of a rule, and its nodes and weights."""

_ROUGH = 64  # below this n, W has weak singular points, and needs more terms and more panels


@inline_kernel
def _angle(t: float, n: float) -> tuple[float, float, float]:
    """Return ``cos(u)``, ``sin(u)`` and ``cos(u)^(n - 3) du / dt``."""
    slope = 2 / (1 + t * t)
    drop = t * t * slope
    return 1 - drop, t * slope, slope * math.exp((n - 3) * math.log1p(-drop))


@vector_kernel
def _add_series(series: Floats, x: Floats, weights: Floats, last: Floats, older: Floats) -> float:
    """Return the weighted sum of a Chebyshev series at the points `x`, by Clenshaw's method."""
    for i in range(len(x)):
        last[i] = older[i] = 0.0
    for term in range(len(series) - 1, 0, -1):
        coefficient = series[term]
        for i in range(len(x)):
            last[i], older[i] = coefficient + 2 * x[i] * last[i] - older[i], last[i]
    total = 0.0
    for i in range(len(x)):
        total += weights[i] * (series[0] + x[i] * last[i] - older[i])
    return total


@kernel
def _piece(
    z: float, start: float, end: float, stopped: bool, step: _Step, curve: _Curve, work: Floats
) -> float:
    """Return the integral from ``t = start`` to `end`, on one side of the boundary."""
    n, time, _, panels, rule = step
    boundary, length, series = curve
    along, across = z * math.sqrt(n / (n - 1)), 1 / math.sqrt(n + 1)
    width, total = (end - start) / panels, 0.0
    for panel in range(panels if end > start else 0):
        for i in range(rule.shape[1]):
            cos, sin, weight = _angle(start + width * (panel + rule[0, i]), n)
            after, weight = along * cos + across * sin, weight * width * rule[1, i]
            if stopped:
                total -= weight * after * time
            else:
                above = max(after - boundary, 0.0)
                work[0, i], work[1, i] = (above - length) / (above + length), weight
        if not stopped:
            total += _add_series(series, work[0], work[1], work[2], work[3])
    return total


@kernel
def _integral(z: float, step: _Step, curve: _Curve, work: Floats) -> float:
    """Return the integral for ``W_n(z)``, without its factor ``c_n``."""
    n, reach, boundary = step[0], step[2], curve[0]
    along, across = z * math.sqrt(n / (n - 1)), 1 / math.sqrt(n + 1)
    # The arm stops where (along + boundary) t^2 - 2 across t - (along - boundary) > 0.
    first = second = -reach
    square = across * across + (along + boundary) * (along - boundary)
    if square > 0:
        root = across + math.sqrt(square)
        second = min(max((boundary - along) / root, -reach), reach)
        if along + boundary < 0:
            first = min(max(root / (along + boundary), -reach), second)
    total = 0.0
    for part, (start, end) in enumerate(((-reach, first), (first, second), (second, reach))):
        total += _piece(z, start, end, part == 1, step, curve, work)
    return total


@inline_kernel
def _factor(step: _Step, a: float) -> float:
    """Return ``c_n``: the discount times ``sqrt((n - 1) / n)``, over Student's constant."""
    n, _, reach, _, rule = step
    half = 0.0
    for i in range(rule.shape[1]):
        cos, _, weight = _angle(reach * rule[0, i], n)
        half += cos * weight * reach * rule[1, i]
    return a * math.sqrt((n - 1) / n) / (2 * half)


@inline_kernel
def _find_boundary(factor: float, step: _Step, curve: _Curve, work: Floats) -> float:
    """Return the root of ``z H + c_n integral``, which is convex and rises, by secants."""
    n, time = step[0], step[1]
    z, change = curve[0], -0.1 / n
    surplus = z * time + factor * _integral(z, step, curve, work)
    for _ in range(50):
        z, before = z + change, surplus
        surplus = z * time + factor * _integral(z, step, curve, work)
        change = -surplus / max((surplus - before) / change, 1.0)  # the true slope is at least 1
        if abs(change) < 1e-9 / n:
            break
    return z + change


@inline_kernel
def _add_node(series: Floats, x: float, value: float) -> None:
    """Add to a series what its `value` at the Chebyshev node `x` contributes."""
    value *= 2 / len(series)
    series[0] += value / 2
    older, last = 1.0, x
    for term in range(1, len(series)):
        series[term] += value * last
        older, last = last, 2 * x * last - older


@kernel
def bonuses(
    first: float, count: int, depth: int, a: float, terms: int, rule: Floats, halt: Bools
) -> Floats:
    """Return ``v(first), ..., v(first + count - 1)``, from a pass that starts `depth` past them.

    `terms` is the length of a series, and `rule` holds Gauss-Legendre nodes and weights on (0, 1).
    """
    time, found, work = 1 / (1 - a), np.zeros(count), np.empty((4, rule.shape[1]))
    tail = min(0.9 * rule.shape[1], 40.0)  # weights below exp(-tail) are left out
    curve = (0.0, 1.0, np.zeros(1))
    for k in range(count + depth - 1, -1, -1):
        if halt[0]:
            break
        n = first + k
        finer = int(max(_ROUGH / n, 1.0))
        reach = math.sqrt(math.tanh(tail / (2 * (n - 3)))) if n > 3 else 1.0
        step = (n, time, reach, finer, rule)
        factor = _factor(step, a)
        boundary = _find_boundary(factor, step, curve, work)
        if k < count:
            found[k] = -boundary
        if k > 0:
            length = 3 / math.sqrt(n * (1 + n / time)) - boundary  # about the range of W
            series = np.zeros(terms * finer)
            for node in range(len(series)):
                x = math.cos(math.pi * (node + 0.5) / len(series))
                z = boundary + length * (1 + x) / (1 - x)
                _add_node(series, x, factor * _integral(z, step, curve, work))
            curve = (boundary, length, series)
    return found
