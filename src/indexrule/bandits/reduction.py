"""Each kind of arm, for rewards and for taxes, as the engine's ``(Q, R, T, E)``.

======================  ======================  =====================  ==============
Arm                     ``Q[i, j]``             ``T[i]``               ``E[i]``
======================  ======================  =====================  ==============
Markov (§4.1)           ``a P[i, j]``           1                      ``1 - a``
semi-Markov (§4.2)      ``b[i] P[i, j]``        ``(1 - b[i]) / d``     ``d T[i]``
continuous (§3.2)       ``G[i, j] T[i]``        ``1 / (q[i] + d)``     ``d T[i]``
======================  ======================  =====================  ==============

Here ``d = -log a``, ``b = E exp(-d S)`` for the duration ``S``, and ``q`` is the rate of leaving.
A bandit has ``R = r T``, and a tax problem ``R = c - Q c`` (§4.3).

Discount 1 is the limit as ``a`` rises to 1. The engine never subtracts, so it can take that limit
directly: we leave ``Q`` undiscounted and let a rate of `FAINT` leak out. Nothing then divides by
0 or overflows, and the terms of order `FAINT` settle the ties that matter (§2.6).
"""

import math
from dataclasses import replace

import numpy as np

from indexrule.engine.drift import expected_fall
from indexrule.engine.problem import Reduced
from indexrule.engine.reach import first_reached
from indexrule.models.arms.classical import (
    Arm,
    ContinuousArm,
    MarkovArm,
    SemiMarkovArm,
    moves_of,
    payoffs_of,
)
from indexrule.models.discount import Discount
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats, Matrix

FAINT = 2.0**-332
"""The rate of discounting that stands for none: about 1e-100."""

ENDLESS = FAINT**-0.5
"""A time this long, or a total this many times the payoffs, is infinite at discount 1."""

_SLOW_LEAK = 1e-3
_LONGEST = 1e30  # a duration that the rate `FAINT` leaves undiscounted, with room to spare


def leak_rate(arm: Arm, discount: Discount) -> float:
    """Return ``E / T``: ``1 - a`` in discrete time and ``d`` in continuous time."""
    return usable_rate(discount, discrete=isinstance(arm, MarkovArm))


def usable_rate(discount: Discount, *, discrete: bool) -> float:
    """Return ``1 - a`` or ``d``, with `FAINT` for 0 and its inverse for infinity."""
    rate = discount.complement if discrete else discount.rate
    if 0 < rate < FAINT or 1 / FAINT < rate < math.inf:
        raise ModelError(
            f"discount_rate is {discount.rate:g}; it must be 0, or between {FAINT:.2g} and "
            f"{1 / FAINT:.2g}, so use another unit of time"
        )
    return min(max(rate, FAINT), 1 / FAINT)


def reduce_arm(arm: Arm, discount: Discount, *, operated_pays: bool = False) -> Reduced:
    """Return the arm's bandit problem, or the one that its tax problem is equivalent to (§2.3)."""
    rate = leak_rate(arm, discount)
    if isinstance(arm, MarkovArm):
        scale, time = np.full(len(arm.states), discount.factor), np.ones(len(arm.states))
    elif arm.costs is not None and math.isinf(discount.rate):
        raise ModelError(
            "at discount 0 the tax index in continuous time is infinite; use a discount above 0"
        )
    elif isinstance(arm, ContinuousArm):
        scale = time = 1 / (rate - arm.generator.diagonal())
    else:
        scale, time = _transform_durations(arm, rate if discount.rate else 0.0)

    matrix, payoffs, exit_ = moves_of(arm), payoffs_of(arm), rate * time
    if arm.costs is None:
        ratio = np.where(time > 0, payoffs, -np.inf)
        return Reduced(matrix, scale, payoffs * time, time, exit_, ratio)
    untaxed = np.zeros_like(exit_) if operated_pays else exit_
    return Reduced(matrix, scale, tax_rewards(matrix, scale, untaxed, payoffs), time, exit_)


def tax_rewards(matrix: Matrix, scale: Floats, exit_: Floats, costs: Floats) -> Floats:
    """Return ``c - Q c``, as ``E c`` plus the expected fall in cost."""
    return exit_ * costs + scale * expected_fall(matrix, costs)


def exact_traps(reduced: Reduced, costs: Floats, rate: float) -> Reduced:
    """Return the same tax problem with each state that leads to none cheaper made absorbing.

    Its index is ``rate * cost`` and none that follows has less, so no other index depends on its
    row. Near discount 1 the elimination would find so small an index only as the difference of
    large falls and rises in cost, and the least tax divides it by ``rate ** 2``.
    """
    if reduced.exit.min() > _SLOW_LEAK:
        return reduced
    cheapest = costs[first_reached(reduced.matrix, costs.argsort())] == costs
    return replace(
        reduced,
        scale=np.where(cheapest, 0.0, reduced.scale),
        reward=np.where(cheapest, costs, reduced.reward),
        time=np.where(cheapest, 1 / rate, reduced.time),
        exit=np.where(cheapest, 1.0, reduced.exit),
    )


def _transform_durations(arm: SemiMarkovArm, rate: float) -> tuple[Floats, Floats]:
    """Return ``b`` and ``T``, working out each distinct duration once."""
    found: dict[int, tuple[float, float]] = {}
    for state, duration in zip(arm.states, arm.durations, strict=True):
        if id(duration) in found:
            continue
        if not rate and math.isinf(duration.mean):
            raise ModelError(
                f"the duration of state {state!r} has an infinite mean, which discount 1 cannot "
                "weigh; use a discount below 1, or a lighter tail"
            )
        if not rate and duration.mean > _LONGEST:
            raise ModelError(
                f"the duration of state {state!r} has the mean {duration.mean:g}, past the limit "
                f"of {_LONGEST:g} at discount 1; use a larger unit of time"
            )
        found[id(duration)] = duration.laplace(rate), duration.discounted_time(rate)
    scale, time = np.array([found[id(duration)] for duration in arm.durations]).T.copy()
    return scale, time
