"""The curves ``N(X, v)`` of (3.7) and ``Gamma(X, v)``: what a machine earns above a charge."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from indexrule.bandits.controlled.envelope import operation_rewards, payoffs_too_large, trace
from indexrule.bandits.profiles import Profile
from indexrule.bandits.ranking import run_engine
from indexrule.bandits.reduction import ENDLESS, reduce_arm
from indexrule.engine.problem import Reduced
from indexrule.models.arms.classical import MarkovArm
from indexrule.models.arms.controlled import ControlledArm, DiscreteArm, as_discrete_arm
from indexrule.models.checks import Immutable, as_floats, frozen
from indexrule.models.discount import Discount, as_discount
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class SurplusCurve(Immutable):
    """A falling, convex, piecewise-linear function of the charge. Call it on a number or an array.

    Attributes
    ----------
    charges
        The corners, in rising order. There is always at least one entry.
    values
        The surplus at each.
    times
        Minus the slope below the first corner, between corners, and above the last: the discounted
        time for which the machine is operated. At discount 1 the first is infinite, and so is the
        surplus there.
    """

    charges: Floats
    values: Floats
    times: Floats

    def __call__(self, charge: Any) -> Any:
        """Return the surplus at each charge."""
        charges = as_floats(charge, "charge")
        if np.isnan(charges).any():
            raise ModelError("charge holds nan; it must be a number")
        piece = np.searchsorted(self.charges, charges, "right")
        corner = np.minimum(piece, len(self.charges) - 1)
        with np.errstate(over="ignore"):
            surplus = self.values[corner] + self.times[piece] * (self.charges[corner] - charges)
        return surplus if surplus.ndim else float(surplus)

    @property
    def index(self) -> float:
        """The charge at which the surplus falls to 0: the machine's index."""
        piece = int((self.values > 0).sum())
        corner = min(piece, len(self.charges) - 1)
        return float(self.charges[corner] + self.values[corner] / self.times[piece])


def surplus_curve(
    arm: DiscreteArm,
    state: Any,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    max_memory: float | None = None,
) -> SurplusCurve:
    """Return ``N(X, v)`` for an arm with rewards, or ``Gamma(X, v)`` for one with costs (§3.3).

    The machine pays the charge ``v`` in each period, is operated at least once, and then stops when
    it likes. The first period is not discounted, so the paper's curves are ``a`` times these::

        N(v)     = max over tau > 0 of  E[sum over t < tau of a^t (r(x_t) - v)]
        Gamma(v) = max over tau > 0 of  E[c(x_0) - a^tau c(x_tau) - v sum over t < tau of a^t]

    Parameters
    ----------
    arm
        A `MarkovArm`; or a `ControlledArm`, whose actions are then the best for each charge, as in
        (3.16).
    state
        Its present state.
    discount, discount_rate, max_memory
        As for `gittins_index`.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), (3.7).

    Examples
    --------
    This machine pays 2 for ever, so at a charge of 1 it earns 1 in each of 10 discounted periods.

    >>> curve = ir.surplus_curve(ir.MarkovArm.from_sequence([2]), 0, 0.9)
    >>> round(curve(1), 6), round(curve.index, 6)
    (10.0, 2.0)
    """
    position = as_discrete_arm(arm).states.position(state)
    return curve_of(arm, position, as_discount(discount, discount_rate), max_memory)


def curve_of(
    arm: DiscreteArm, position: int, discount: Discount, max_memory: float | None
) -> SurplusCurve:
    """Return the curve from the state at this position.

    A copy of that state, with a bonus that lifts it above all others, never retires before they
    do. So its profile is that of a forced first operation.
    """
    lifted = _lift_controlled if isinstance(arm, ControlledArm) else _lift_plain
    first, (levels, times) = lifted(arm, position, discount, max_memory)  # type: ignore[arg-type]
    order = np.argsort(-levels, kind="stable")[1:]  # the highest is the copy's own operation
    levels, times = levels[order], times[order]
    if not len(levels):
        levels, times = np.array([first]), np.zeros(1)
    slopes = 1 + np.cumsum(times)
    if not discount.complement:
        last = int((slopes > ENDLESS).argmax())
        levels, slopes = levels[: last + 1], np.append(slopes[:last], math.inf)
        if arm.costs is not None:  # falls in cost cannot go on for ever, nor can rises
            levels = np.append(np.maximum(levels[:-1], 0), 0.0)
    distinct = np.append(levels[1:] < levels[:-1], True)
    levels, slopes = levels[distinct], slopes[distinct]
    with np.errstate(over="ignore", invalid="ignore"):
        values = first - levels[0] + np.cumsum(np.append(0, slopes[:-1] * -np.diff(levels)))
    if not np.isfinite(values).all():
        raise payoffs_too_large()
    return SurplusCurve(
        *(frozen(part[::-1].copy()) for part in (levels, values, np.append(1, slopes)))
    )


def _above(rewards: Floats) -> float:
    """Return a figure clearly above every reward, and of their size."""
    largest = float(np.abs(rewards).max())
    if math.isinf(8 * largest):  # the bonus is up to three of these, and is added to a fourth
        raise payoffs_too_large()
    return 2 * largest or 1.0


def _lift_plain(
    arm: MarkovArm, position: int, discount: Discount, max_memory: float | None
) -> tuple[float, Profile]:
    """Return the first reward, and the profile of the lifted copy."""
    reduced, size = reduce_arm(arm, discount), len(arm.states)
    rows = np.append(np.arange(size), position)
    if isinstance(moves := reduced.matrix[rows], np.ndarray):
        moves = np.pad(moves, ((0, 0), (0, 1)))
    else:
        moves = sparse.csr_array((moves.data, moves.indices, moves.indptr), (size + 1, size + 1))
    rewards = np.append(reduced.reward, _above(reduced.reward))
    lifted = Reduced(moves, reduced.scale[rows], rewards, reduced.time[rows], reduced.exit[rows])
    result = run_engine(lifted, [size], max_memory)
    bends = result.spent[0] > 0
    return float(reduced.reward[position]), Profile(result.index[bends], result.spent[0, bends])


def _lift_controlled(
    arm: ControlledArm, position: int, discount: Discount, max_memory: float | None
) -> tuple[float, Profile]:
    """Return the best first reward, and the profile of the lifted copy."""
    size = len(arm.states)
    rows = np.append(np.arange(size), position)
    rewards = operation_rewards(arm, discount)
    first = float(rewards[arm.available[:, position], position].max())
    bonus = _above(rewards[arm.available]) - first
    if arm.costs is None:
        payoffs = {"rewards": np.column_stack([rewards, rewards[:, position] + bonus])}
    else:
        payoffs = {"costs": np.append(arm.costs, arm.costs[position] + bonus)}
    lifted = ControlledArm(
        np.pad(arm.transitions[:, rows], ((0, 0), (0, 0), (0, 1))),
        **payoffs,  # type: ignore[arg-type]
        available=arm.available[:, rows],
        max_memory=max_memory,
    )
    return first, trace(lifted, discount, max_memory).profile(size)
