"""The reservation value of a box whose prize is learnt by paying to open it (Weitzman, 1979)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from indexrule.bayes.arguments import as_array
from indexrule.models.checks import as_number
from indexrule.models.durations.duration import Distributed, standard_member
from indexrule.models.durations.random_variables import as_frozen
from indexrule.models.errors import ConvergenceError, ModelError
from indexrule.runtime.arrays import Floats

_MOST_VALUES = 2**22  # of a discrete distribution
_FARTHEST = 600  # the logarithm of the distance, in spreads, to which a tail is followed
_MOST_STEPS = 2000


def reservation_value(prize: Any, cost: float) -> float:
    """Return the prize in hand at which it is as good to stop as to pay and open a box.

    It is the ``z`` that solves ``E max(X - z, 0) = cost``, and the index of the box in Pandora's
    problem (the paper's reference 18). At no cost it is the largest possible prize.

    Parameters
    ----------
    prize
        ``X``: a number, equally likely observations, or a ``scipy.stats`` distribution such as
        ``stats.norm(10, 2)`` or ``stats.Normal(mu=10, sigma=2)``.
    cost
        What it costs to open the box, 0 or more.

    References
    ----------
    Weitzman (1979), Optimal search for the best alternative.

    Examples
    --------
    >>> reservation_value([0, 100], cost=10)
    80.0
    """
    return solve_reservation(prize, as_number(cost, "cost", at_least=0), "prize")


@np.errstate(all="ignore")
def solve_reservation(prize: Any, cost: float, name: str) -> float:
    """Return `reservation_value` for a checked cost; `name` is the prize's, for messages."""
    prize = as_frozen(prize, name)
    if not hasattr(prize, "sf"):
        values = as_array(prize, name, -1e300, 1e300)
        if values.ndim > 1 or not values.size:
            raise ModelError(
                f"{name} has shape {values.shape}; observations must be a flat list of at least one"
            )
        return _of_atoms(np.sort(values, axis=None), np.ones(values.size), cost)
    law = _frozen(prize, name)
    if hasattr(law.dist, "pdf"):
        return _of_continuous(law, cost, name) if cost else float(law.support()[1])
    shapes = dict(Distributed(law, name).parameters)
    shift = shapes.pop("loc", 0.0)  # set apart, since SciPy drops its fractional part in places
    if hasattr(law.dist, "xk"):
        possible = law.dist.pk > 0
        return shift + _of_atoms(law.dist.xk[possible], law.dist.pk[possible], cost)
    return shift + _of_whole(law.dist(**shapes), cost, name) if cost else float(law.support()[1])


def _frozen(law: Any, name: str) -> Any:
    if not hasattr(law, "dist"):
        law = standard_member(law, name)
    middle = law.median()
    if np.ndim(middle) or not np.isfinite(middle):
        raise ModelError(
            f"{name} is {Distributed(law, name)!r}; it must be one distribution, with its "
            "parameters in range"
        )
    return law


def _of_atoms(values: Floats, weights: Floats, cost: float) -> float:
    """Solve for increasing `values`: between two of them the expected excess is linear."""
    values = values[::-1].astype(np.float64)
    reached = np.cumsum(weights[::-1])
    reached = reached / reached[-1]
    excess = np.append(0.0, np.cumsum(reached[:-1] * (values[:-1] - values[1:])))
    above = int(np.searchsorted(excess, cost, side="right")) - 1
    return float(values[above] - (cost - excess[above]) / reached[above])


def _of_whole(law: Any, cost: float, name: str) -> float:
    """Solve for a distribution on whole numbers, by listing them."""
    low, middle, count = float(law.ppf(1e-18)), float(law.median()), 64
    while True:
        values = low + np.arange(count)
        weights = law.pmf(values)
        if values[-1] > middle and weights[-1] * count**2 <= 1e-16 * min(cost, 1):
            return _of_atoms(values[weights > 0], weights[weights > 0], cost)
        if count >= _MOST_VALUES:
            break
        count *= 4
    # Below a heavy tail only its chance and its mean matter, so one value can stand for it.
    mean = float(law.mean())
    if not math.isfinite(mean):
        raise _too_heavy(law, name)
    rest = max(1 - float(weights.sum()), 1e-300)
    far = max((mean - float((values * weights).sum())) / rest, values[-1])
    found = _of_atoms(np.append(values, far), np.append(weights, rest), cost)
    if found > values[-1] or cost < 1e-9 * abs(mean):
        raise ModelError(
            f"{name} is {Distributed(law, name)!r}, which at this cost spreads over more than "
            f"{_MOST_VALUES:,} values; give a continuous distribution or observations instead"
        )
    return found


def _of_continuous(law: Any, cost: float, name: str) -> float:
    """Solve by Newton's method, which cannot fail on a convex function with slope ``-P(X > z)``."""
    bottom, top = map(float, law.support())
    z = middle = float(law.median())
    spread = float(law.isf(0.25) - law.ppf(0.25)) or math.ulp(middle)
    at_middle = _tail(law.sf, middle, top, spread)
    if at_middle == math.inf:
        raise _too_heavy(law, name)
    for turn in range(_MOST_STEPS):
        chance = float(law.sf(z))
        if not chance > 0:  # the cost is too small to tell from 0
            return z
        if z <= middle:
            excess = at_middle + (middle - z) - _tail(law.cdf, middle, max(z, bottom), spread)
        else:
            excess = _tail(law.sf, z, top, max(spread, z - middle))
        step = (excess - cost) / chance
        if not math.isfinite(step):
            raise _too_heavy(law, name)
        if turn > 0 and step <= 1e-13 * spread + 4 * math.ulp(z):  # after one step it only rises
            return z
        z += step
    raise ConvergenceError(f"the reservation value of {name} did not settle; give observations")


def _tail(chance: Callable[[float], float], start: float, end: float, spread: float) -> float:
    """Integrate a chance that falls from `start` to `end`; infinite if it does not converge.

    The variable is the logarithm of the distance, which suits light and heavy tails alike.
    """
    from scipy.integrate import quad

    unit = math.copysign(spread, end - start)
    last = math.log1p((end - start) / unit)

    def height(u: float) -> float:
        return float(chance(start + unit * math.expm1(u))) * math.exp(u)

    total = 0.0
    for u in range(0, _FARTHEST, 2):
        piece = quad(height, u, min(u + 2, last), epsabs=1e-13 * total, epsrel=1e-12, full_output=1)
        total += piece[0]
        if u + 2 >= last or not height(u + 2) > 1e-15 * total:
            return total * spread
    return math.inf


def _too_heavy(law: Any, name: str) -> ModelError:
    return ModelError(
        f"{name} is {Distributed(law, name)!r}, whose mean is infinite or nearly so; "
        "give it a lighter tail or an upper bound"
    )
