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
from indexrule.runtime.arrays import Floats, Ints

_Leak = Callable[[Floats], tuple[Floats, Floats]]
_Loss = Callable[[Floats, Ints], tuple[Floats, Floats]]

_DEGREE = 21  # the error on an octave falls by 3 + sqrt(8) with each degree
_BELOW_ONE = 1 - 2.0**-53


@dataclass(frozen=True, eq=False)
class Inflow:
    """The two halves of the fixed point, each with its derivative.

    Attributes
    ----------
    least
        The leak without arrivals: ``1 - a`` or ``d``.
    states
        The positions of the states in which arms can arrive.
    leak
        From rows of ``u`` on those states, to each row's ``x`` and its gradient.
    loss
        From several ``x`` and some states, to a row of ``e`` for each ``x``, and its slope. A row
        has one entry if that holds for all states.
    """

    least: float
    states: Ints
    leak: _Leak
    loss: _Loss


def inflow_of(arm: Arm, discount: Discount, arrivals: Arrivals) -> Inflow:
    """Return how these arrivals discount this arm."""
    least, a = leak_rate(arm, discount), discount.factor
    if isinstance(arrivals, BatchArrivals):
        states = np.array([arm.states.position(state) for state in arrivals.states], np.int64)
        return Inflow(least, states, _batch_leak(arrivals, least, a), _period_loss)
    rates = rates_by_state(arrivals, arm.states)
    states, rates = np.flatnonzero(rates), rates[rates != 0]

    def poisson_period(delays: Floats) -> tuple[Floats, Floats]:
        mean = (rates * delays).sum(axis=1)
        return least - a * np.expm1(-mean), a * np.exp(-mean)[:, None] * rates

    def poisson_stream(delays: Floats) -> tuple[Floats, Floats]:
        return least + (rates * delays).sum(axis=1), rates[None]

    if isinstance(arm, MarkovArm):
        return Inflow(least, states, poisson_period, _period_loss)
    if isinstance(arm, ContinuousArm):
        return Inflow(least, states, poisson_stream, _exponential_loss(-arm.generator.diagonal()))
    return Inflow(least, states, poisson_stream, _interpolated_loss(arm.durations))


def _batch_leak(arrivals: BatchArrivals, least: float, a: float) -> _Leak:
    chances, counts = arrivals.probabilities, arrivals.counts.astype(np.float64)

    def leak(delays: Floats) -> tuple[Floats, Floats]:
        own = np.minimum(delays, _BELOW_ONE)
        logs = np.log1p(-own) @ counts.T
        gradient = a * ((chances * np.exp(logs)) @ counts) / (1 - own)
        return least - a * (np.expm1(logs) @ chances), gradient

    return leak


def _period_loss(leaks: Floats, _: Ints) -> tuple[Floats, Floats]:
    return leaks[:, None], np.ones((len(leaks), 1))


def _exponential_loss(speeds: Floats) -> _Loss:
    def loss(leaks: Floats, states: Ints) -> tuple[Floats, Floats]:
        time = 1 / (speeds[states] + leaks[:, None])
        return leaks[:, None] * time, speeds[states] * time * time

    return loss


def _interpolated_loss(durations: Sequence[Duration]) -> _Loss:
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

    def at(leak: float) -> tuple[Floats, Floats]:
        fraction, power = math.frexp(leak)
        series, derivative = octave(power)
        basis = np.cos(np.arange(_DEGREE + 1) * math.acos(4 * fraction - 3))
        time = basis @ series
        return leak * time, time + 4 * fraction * (basis[:-1] @ derivative)

    def loss(leaks: Floats, states: Ints) -> tuple[Floats, Floats]:
        lost, slope = np.array([at(leak) for leak in leaks.tolist()]).transpose(1, 0, 2)
        which = owners[states]
        return np.minimum(lost, 1).take(which, axis=1), np.maximum(slope, 0).take(which, axis=1)

    return loss
