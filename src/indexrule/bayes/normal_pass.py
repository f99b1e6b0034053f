"""The backward pass that gives the normal arm's index for every number of observations.

After ``n`` observations of variance 1 the posterior mean ``m`` takes a normal step of standard
deviation ``s = 1 / sqrt(n (n + 1))``. At charge 0, never to stop earns ``m H`` with
``H = 1 / (1 - a)``, and the option of stopping adds

    W_n(m) = max(-m H, a E W_{n+1}(m + s Z)).

The two branches meet at the boundary ``m = -v(n)``. Below it the expectation has a closed form.
Above it ``W`` is analytic, and is kept at the Gauss-Legendre nodes of equal panels that start at
the boundary, so that no panel holds the kink and the quadrature is exact to rounding.
"""

import math
from typing import TypeAlias

import numpy as np

from indexrule.runtime.arrays import Bools, Floats
from indexrule.runtime.jit import inline_kernel, kernel, vector_kernel

_ORDER = 16  # nodes a panel
_WIDTH = 5.0  # of a panel, in steps s; 16 nodes integrate a Gaussian over it to 1e-16
_REACH = 8.5  # in steps s; the Gaussian beyond holds 1e-17
_REGRID = 1.1  # panels are widened once s has grown by this factor
_points, _weights = np.polynomial.legendre.leggauss(_ORDER)
_NODES, _WEIGHTS = (_points + 1) / 2, _weights / 2
_ROOT_2PI = math.sqrt(2 * math.pi)

_Curve: TypeAlias = tuple[float, float, int, Floats]
"""``W`` above the boundary: the boundary, the panels' width and count, and the nodes' values."""


@inline_kernel
def _stopped(m: float, s: float, boundary: float) -> tuple[float, float]:
    """Return ``E[-Y; Y < boundary]`` for ``Y = m + s Z``, and its derivative in `m`."""
    d = (boundary - m) / s
    below, density = math.erfc(-d / math.sqrt(2)) / 2, math.exp(-d * d / 2) / _ROOT_2PI
    return s * density - m * below, boundary / s * density - below


@inline_kernel
def _find_boundary(curve: _Curve, s: float, a: float) -> float:
    """Return the root of ``m H + a E W(m + s Z)``, a step before `curve`.

    The function is convex and rises, and the root lies below the last one, so Newton's method
    falls to it from there.
    """
    boundary, width, panels, values = curve
    m, time = boundary, 1 / (1 - a)
    while True:
        mean, slope = _stopped(m, s, boundary)
        mean, slope = mean * time, slope * time
        for node in range(_ORDER * int(min(panels, _REACH * s / width + 1))):
            z = (boundary - m + width * (node // _ORDER + _NODES[node % _ORDER])) / s
            mass = values[node] * _WEIGHTS[node % _ORDER] * width / s * math.exp(-z * z / 2)
            mean, slope = mean + mass / _ROOT_2PI, slope + mass * z / s / _ROOT_2PI
        step = (m * time + a * mean) / (time + a * slope)
        m -= step
        if not step > 1e-8 * s:  # what remains is its square
            return m


@vector_kernel
def _fill_block(block: Floats, offset: float, source: float, target: float, panels: int) -> None:
    """Set ``block[j, i]`` to the weight of node ``i`` of `panels` panels at node ``j`` of one.

    The widths, and the `offset` from the target panel's start to the sources', are in steps.
    """
    for i in range(_ORDER * panels):
        y = offset + source * (i // _ORDER + _NODES[i % _ORDER])
        weight = source * _WEIGHTS[i % _ORDER] / _ROOT_2PI
        for j in range(_ORDER):
            z = y - target * _NODES[j]
            block[j, i] = weight * math.exp(-z * z / 2) if abs(z) < _REACH else 0.0


@vector_kernel
def _step_back(curve: _Curve, start: float, s: float, a: float, cut: float, out: Floats) -> _Curve:
    """Return the curve a step before `curve`, from its boundary `start` until it is below `cut`."""
    boundary, source, panels, values = curve
    width = source if _REGRID * source > _WIDTH * s else _WIDTH * s
    span = int((width + 2 * _REACH * s) / source) + 2
    block = np.empty((_ORDER, _ORDER * span))
    count = first = 0
    while _ORDER * (count + 1) <= len(out):
        left = start + count * width
        if count == 0 or width != source:  # between equal grids, one block serves every panel
            first = math.floor((left - _REACH * s - boundary) / source)
            _fill_block(block, (boundary - left + first * source) / s, source / s, width / s, span)
        begin, end = _ORDER * max(-first, 0), _ORDER * max(min(span, panels - first), 0)
        shift = np.uint64(_ORDER * first + begin)
        for j in range(_ORDER):
            m, mean = left + width * _NODES[j], 0.0
            for i in range(np.uint64(max(end - begin, 0))):  # unsigned, so that it vectorises
                mean += block[j, np.uint64(begin) + i] * values[shift + i]
            if m - boundary < _REACH * s:
                mean += _stopped(m, s, boundary)[0] / (1 - a)
            out[_ORDER * count + j] = a * mean
        count, first = count + 1, first + 1
        if out[_ORDER * count - 1] < cut:
            break
    return start, width, count, out


@kernel
def bonuses(n: float, count: int, depth: int, a: float, tol: float, halt: Bools) -> Floats:
    """Return ``v(n), ..., v(n + count - 1)``, from a pass that starts `depth` steps past them.

    Each step drops the part of ``W`` below ``tol (1 - a) s / 4``, which costs ``v(n)`` under a
    quarter of `tol` posterior standard deviations in all.
    """
    # W falls by a factor e every sqrt(H / 2) steps or faster, and by at most e^70 before the cut.
    room = _ORDER * int(10 / math.sqrt(1 - a) + 8)
    curve, spare = (0.0, _WIDTH / (n + count + depth), 0, np.empty(room)), np.empty(room)
    found = np.zeros(count)
    for k in range(count + depth - 1, -1, -1):
        if halt[0]:
            break
        s = 1 / math.sqrt((n + k) * (n + k + 1))
        start = _find_boundary(curve, s, a)
        if k < count:
            found[k] = -start
        if k > 0:
            curve, spare = _step_back(curve, start, s, a, tol * (1 - a) * s / 4, spare), curve[3]
    return found
