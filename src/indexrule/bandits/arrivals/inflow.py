"""How arrivals act on an arm: as a heavier discount (§3.4, Remark 3.2).

While one operation runs, arms arrive that must be cleared before the next. To the arm, the wait
for them is so much more discounting. One number, the *leak* ``x``, holds it all::

    discrete time       x = 1 - a G(1 - u)      an operation loses  e[i] = x
    continuous time     x = d + rates . u       an operation loses  e[i] = 1 - E exp(-x S[i])

``u[j]`` is ``1 - E a^tau`` for the time ``tau`` that an arrival in state ``j`` adds, ``G`` is the
generating function of one period's arrivals, and ``S`` is the duration of an operation. Both
``x(u)`` and ``e(x)`` are concave and rising.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from indexrule.bandits.reduction import leak_rate
from indexrule.models.arms.arrivals import Arrivals, BatchArrivals, rates_by_state
from indexrule.models.arms.classical import Arm, ContinuousArm, MarkovArm
from indexrule.models.discount import Discount
from indexrule.models.durations.duration import Duration
from indexrule.runtime.arrays import Floats

_DEGREE = 21  # the error on an octave falls by 3 + sqrt(8) with each degree
_BELOW_ONE = 1 - 2.0**-53


@dataclass(frozen=True, eq=False)
class Inflow:
    """The two halves of the fixed point, each with its derivative.

    Attributes
    ----------
    least
        The leak without arrivals: ``1 - a`` or ``d``.
    leak
        From ``u`` to ``x`` and its gradient.
    loss
        From ``x`` to ``e`` and its slope.
    """

    least: float
    leak: Callable[[Floats], tuple[float, Floats]]
    loss: Callable[[float], tuple[Floats, Floats]]


def inflow_of(arm: Arm, discount: Discount, arrivals: Arrivals) -> Inflow:
    """Return how these arrivals discount this arm."""
    least, a, ones = leak_rate(arm, discount), discount.factor, np.ones(len(arm.states))

    def period(leak: float) -> tuple[Floats, Floats]:
        return leak * ones, ones

    if isinstance(arrivals, BatchArrivals):
        return Inflow(least, _batch_leak(arrivals, arm, least, a), period)
    rates = rates_by_state(arrivals, arm.states)

    def poisson_period(delays: Floats) -> tuple[float, Floats]:
        mean = float(rates @ delays)
        return least - a * math.expm1(-mean), a * math.exp(-mean) * rates

    def poisson_stream(delays: Floats) -> tuple[float, Floats]:
        return least + float(rates @ delays), rates

    if isinstance(arm, MarkovArm):
        return Inflow(least, poisson_period, period)
    if isinstance(arm, ContinuousArm):
        return Inflow(least, poisson_stream, _exponential_loss(-arm.generator.diagonal()))
    return Inflow(least, poisson_stream, _interpolated_loss(arm.durations))


def _batch_leak(
    arrivals: BatchArrivals, arm: Arm, least: float, a: float
) -> Callable[[Floats], tuple[float, Floats]]:
    chances, counts = arrivals.probabilities, arrivals.counts.astype(np.float64)
    positions = np.array([arm.states.position(state) for state in arrivals.states], dtype=np.int64)

    def leak(delays: Floats) -> tuple[float, Floats]:
        own = np.minimum(delays[positions], _BELOW_ONE)
        logs = counts @ np.log1p(-own)
        gradient = np.zeros(len(delays))
        gradient[positions] = a * ((chances * np.exp(logs)) @ counts) / (1 - own)
        return least - a * float(chances @ np.expm1(logs)), gradient

    return leak


def _exponential_loss(speeds: Floats) -> Callable[[float], tuple[Floats, Floats]]:
    def loss(leak: float) -> tuple[Floats, Floats]:
        time = 1 / (speeds + leak)
        return leak * time, speeds * time * time

    return loss


def _interpolated_loss(durations: Sequence[Duration]) -> Callable[[float], tuple[Floats, Floats]]:
    """Return ``e(x)`` for all states at once, from a polynomial for ``e / x`` on each octave.

    The solver asks for every state's transform at thousands of nearby points, and a transform may
    be a quadrature. It is analytic for ``Re x > 0``, so the polynomial is exact to rounding.
    """
    numbers = {duration: k for k, duration in enumerate(dict.fromkeys(durations))}
    owners = np.array([numbers[duration] for duration in durations])
    nodes = chebyshev.chebpts1(_DEGREE + 1)

    @cache
    def octave(power: int) -> tuple[Floats, Floats]:
        leaks = np.ldexp((nodes + 3) / 4, power).tolist()
        times = [[duration.discounted_time(leak) for duration in numbers] for leak in leaks]
        series = np.linalg.solve(chebyshev.chebvander(nodes, _DEGREE), times).astype(np.float64)
        return series, chebyshev.chebder(series).astype(np.float64)

    def loss(leak: float) -> tuple[Floats, Floats]:
        fraction, power = math.frexp(leak)
        series, derivative = octave(power)
        basis = np.cos(np.arange(_DEGREE + 1) * math.acos(4 * fraction - 3))
        time = basis @ series
        slope = time + 4 * fraction * (basis[:-1] @ derivative)
        return np.minimum(leak * time, 1)[owners], np.maximum(slope, 0)[owners]

    return loss
