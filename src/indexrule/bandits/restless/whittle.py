"""Whittle's index for restless arms, with the test of indexability."""

import math

import numpy as np
from scipy import sparse

from indexrule.bandits.gittins import gittins_index
from indexrule.bandits.restless.checked_sweep import as_stack, checked_sweep
from indexrule.bandits.restless.first_policy import ROWS_A_BLOCK
from indexrule.bandits.restless.limit.blackwell import follow_limits
from indexrule.bandits.restless.records import (
    INFINITE,
    RETURNED,
    SOLVED,
    TOO_SLOW,
    UNSURE,
    Outcome,
    Stack,
    scale_rewards,
)
from indexrule.bandits.restless.rising_charge import PANEL
from indexrule.models.arms.classical import MarkovArm
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.checks import as_number, check_memory
from indexrule.models.discount import Discount, as_discount
from indexrule.models.errors import ConvergenceError, ModelError
from indexrule.models.indices import Indices
from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.threads import run_all

MAX_STEPS = 2e10
"""The multiplications that the limit of one arm may take, unless ``max_steps`` says otherwise."""

_TRY_A_DISCOUNT = "use a discount below 1, such as discount=0.999"


class NotIndexableError(ModelError):
    """A restless arm has no Whittle index.

    Attributes
    ----------
    state
        The label of a state that shows it.
    charges
        The charge for being active at which that state turns passive, and the higher one at which
        it turns active again.
    """

    state: object
    charges: tuple[float, float]


def whittle_index(
    arm: RestlessArm,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    max_memory: float | None = None,
    max_steps: float | None = None,
) -> Indices:
    """Return Whittle's index of every state of a restless arm, having tested that it exists.

    Charge ``v`` for each active period. With ``V`` the value of the best policy at that charge,
    and the discount ``a``, state ``i`` is passive when ::

        r0[i] + a P0[i] V  >=  r1[i] - v + a P1[i] V

    The arm is *indexable* if no state stops being passive as ``v`` rises, and a state's index is
    the least ``v`` at which it is passive. Choosing the arms of largest index is a **heuristic**,
    unless arms stand still when passive. Those get their Gittins index.

    Parameters
    ----------
    arm
        The arm.
    discount, discount_rate
        Give one. Discount 1 is for the long-run average reward. It gives the limit of the indices
        as the discount rises to 1, even if the arm has ties or several closed classes.
    max_memory
        The bytes that may be allocated. K states take about 16 K² bytes, sparse or not.
    max_steps
        At discount 1, an arm with ties or several closed classes needs a slower method. This is
        the limit on its multiplications: 2e10 by default, enough for about 500 dense states.

    Raises
    ------
    NotIndexableError
        If the arm is not indexable. It names a state that shows it.
    ModelError
        At discount 1, if the index of some state has no finite limit.
    ConvergenceError
        If rounding would decide the answer.

    See Also
    --------
    whittle_index_batch, restless_bound, simulate_restless

    References
    ----------
    Whittle (1988), "Restless bandits: activity allocation in a changing world".

    Gast, Gaujal and Khun (2023), "Testing indexability and computing Whittle and Gittins index in
    subcubic time".

    Examples
    --------
    >>> wear, repair = [[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]]
    >>> ir.whittle_index(ir.RestlessArm(wear, repair, [1, 0], [0, 0]), 1).values
    array([-1.,  2.])
    """
    if not isinstance(arm, RestlessArm):
        raise ModelError(
            f"arm is a {type(arm).__name__}, and whittle_index needs a RestlessArm; "
            "for an arm that stands still when passive, use gittins_index"
        )
    given, size = as_discount(discount, discount_rate), len(arm.states)
    most_steps = steps_allowed(max_steps)
    if _is_rested(arm):  # elimination keeps every digit, however near 1 the discount is
        rested = MarkovArm(arm.active_transitions, arm.active_rewards, states=arm.states)
        return gittins_index(rested, discount, discount_rate=discount_rate, max_memory=max_memory)
    what = f"Whittle's index for {size:,} states"
    check_memory(8 * size * (2 * size + 3 * min(size, ROWS_A_BLOCK + PANEL)), what, max_memory)
    rewards, exponents = scale_rewards(arm.passive_rewards[None], arm.active_rewards[None])
    outcome, charges, _ = checked_sweep(arm, given, rewards)
    if outcome[0] == UNSURE and not given.complement:
        check_memory(72 * size**2, f"{what}, as a limit,", max_memory)
        _, outcome = find_limits(as_stack(arm, rewards), np.arange(1), charges[None], most_steps)
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.ldexp(charges, exponents[0])
    if outcome[0] != SOLVED:
        raise _refusal(arm, given, outcome, values, int(exponents[0]))
    if not np.isfinite(values).all():
        raise ModelError("the indices are too large for a double; scale the rewards down")
    return Indices(values, arm.states)


def steps_allowed(max_steps: float | None) -> float:
    """Return the checked limit on the steps of `find_limits`."""
    if max_steps is None or max_steps == math.inf:
        return max_steps or MAX_STEPS
    return as_number(max_steps, "max_steps", above=0)


def find_limits(
    arms: Stack, chosen: Ints, charges: Floats, max_steps: float
) -> tuple[int, Outcome]:
    """Call `follow_limits` in such a way that Ctrl-C stops it."""
    results = []

    def work(_: None, halt: Bools) -> int:
        results.append(follow_limits(arms, chosen, charges, max_steps, halt))
        return 1

    run_all(work, [None], effort=len(chosen) * charges.shape[1] ** 4)
    return results[0]


def _is_rested(arm: RestlessArm) -> bool:
    passive = arm.passive_transitions
    if arm.passive_rewards.any() or (passive.diagonal() != 1).any():
        return False
    return bool(sparse.csr_array(passive).nnz == len(arm.states))


def _refusal(
    arm: RestlessArm, discount: Discount, outcome: Outcome, values: Floats, exponent: int
) -> Exception:
    code, state, number = outcome
    if code == RETURNED:
        with np.errstate(over="ignore"):
            return _not_indexable(arm.states[state], values[state], np.ldexp(number, exponent))
    if code == INFINITE:
        return _infinite(arm.states[state], rising=number > 0)
    if code == TOO_SLOW:
        return ModelError(
            f"at discount 1 this arm has ties or several closed classes, and with {len(values):,} "
            f"states and so many moves its indices would take more steps than the limit; "
            f"{_TRY_A_DISCOUNT}, or raise the limit with max_steps="
        )
    if discount.complement:
        return ConvergenceError(
            "rounding would decide these Whittle indices: under some policy, part of the arm is "
            "almost cut off from the rest; use a discount further from 1, or discount=1 for the "
            "limit"
        )
    which = f"the index of state {arm.states[state]!r}" if state >= 0 else "these Whittle indices"
    return ConvergenceError(
        f"rounding would decide {which} at discount 1: a change in the last digits of the "
        "probabilities would change the answer; use a discount further from 1, such as "
        "discount=0.999"
    )


def _infinite(state: object, *, rising: bool) -> ModelError:
    better, worse = ("active", "passive") if rising else ("passive", "active")
    return ModelError(
        f"the Whittle index of state {state!r} has no finite limit: it "
        f"{'rises' if rising else 'falls'} without bound as the discount rises to 1. The arm is "
        f"multichain: when always {worse}, its long-run average depends on where it starts, and "
        f"being {better} in this state leads to a higher one, which outweighs any charge; "
        f"{_TRY_A_DISCOUNT}"
    )


def _not_indexable(state: object, passive_at: float, active_at: float) -> NotIndexableError:
    error = NotIndexableError(
        f"the arm is not indexable, so it has no Whittle index: as the charge for being active "
        f"rises, state {state!r} turns passive at {passive_at:.6g} but active again at "
        f"{active_at:.6g}; try a lower discount (at 0.5 or less every arm is indexable)"
    )
    error.state, error.charges = state, (float(passive_at), float(active_at))
    return error
