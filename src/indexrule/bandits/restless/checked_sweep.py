"""Run the sweep of `rising_charge`, and decide whether its rounding errors leave it reliable."""

import math
from typing import Any, NamedTuple

import numpy as np

from indexrule.bandits.restless.first_policy import (
    ULP,
    dense_rows,
    solve_large,
    solve_small,
    write_equations,
)
from indexrule.bandits.restless.records import RETURNED, SOLVED, UNSURE, Outcome, Stack
from indexrule.bandits.restless.rising_charge import (
    Sweep,
    begin,
    new_sweep,
    raise_charge,
    turn_panel,
)
from indexrule.engine.reach import best_trap, first_reached
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.discount import Discount
from indexrule.runtime.arrays import Floats, Matrix
from indexrule.runtime.cores import map_on_cores
from indexrule.runtime.jit import borrowing_kernel

SMALL = 48
"""The most states of an arm that is swept wholly in compiled code. They fit in one panel."""

TRUSTED_GROWTH = 1e4
"""Rounding errors that were magnified by less than this need no second run."""

_ARMS_A_TASK = 4096
_ROUNDING = 256 * ULP
_AGREEMENT = 1e-7
_NEAR_ONE = 5e-7  # nearer to discount 1, a rounding over (1 - a)^2 is more than 1e-3
_HOPELESS_GROWTH = 1e10  # at discount 1, this may be a pivot that should have been 0
_LEAST_PIVOT = 1e-6  # at discount 1, a smaller one may come from two closed classes


class Swept(NamedTuple):
    """How the sweep of one arm ended."""

    outcome: Outcome
    charges: Floats
    growth: float


def checked_sweep(arm: RestlessArm, discount: Discount, rewards: Floats) -> Swept:
    """Sweep an arm. If rounding may have grown, do it again with other roundings, and compare.

    The outcome is UNSURE unless it can be relied on. `rewards` are those of a `Stack` of one.
    """
    first = _first_sweep(arm, discount, rewards)
    if first.outcome[0] == UNSURE or first.growth <= TRUSTED_GROWTH:
        return first
    if not _is_hopeless(first.growth, discount):
        strict = min(8 * ULP, _AGREEMENT / first.growth)  # so that no false 0 decides both runs
        if _agree(first, _sweep_large(arm, discount, rewards, strict, shaken=True)):
            return first
    return first._replace(outcome=(UNSURE, -1, 0.0))


def sweep_small(arms: Stack, discount: Discount, charges: Floats) -> tuple[Floats, Floats]:
    """Sweep small arms once each, and fill in `charges`. Return their outcomes and growths."""
    count, size = charges.shape
    outcomes, growths = np.empty((count, 3)), np.empty(count)
    factors = discount.factor, discount.complement

    def sweep_from(first: int) -> None:
        part = slice(first, first + _ARMS_A_TASK)
        sweep = new_sweep(size, _ROUNDING, undiscounted=not discount.complement)
        some, equations = Stack(*(each[part] for each in arms)), np.empty((size, size))
        _sweep_each(some, factors, sweep, equations, charges[part], outcomes[part], growths[part])

    map_on_cores(sweep_from, range(0, count, _ARMS_A_TASK), charges.size)
    return outcomes, growths


def as_stack(arm: RestlessArm, rewards: Floats) -> Stack:
    """Return one arm as a stack, with dense matrices."""
    matrices = arm.passive_transitions, arm.active_transitions
    passive, active = (dense_rows(matrix, 0, len(arm.states))[None] for matrix in matrices)
    return Stack(passive, active, rewards)


def _first_sweep(arm: RestlessArm, discount: Discount, rewards: Floats) -> Swept:
    charges = np.zeros((1, len(arm.states)))
    if len(arm.states) <= SMALL:
        outcomes, growths = sweep_small(as_stack(arm, rewards), discount, charges)
        code, state, charge = outcomes[0].tolist()
        return Swept((int(code), int(state), charge), charges[0], growths[0])
    if not discount.complement and _is_multichain(arm.active_transitions):
        return Swept((UNSURE, -1, 0.0), charges[0], math.inf)
    return _sweep_large(arm, discount, rewards, _ROUNDING, shaken=False)


def _sweep_large(
    arm: RestlessArm, discount: Discount, rewards: Floats, rounding: float, *, shaken: bool
) -> Swept:
    sweep = new_sweep(len(arm.states), rounding, undiscounted=not discount.complement)
    solve_large(arm, discount, sweep.columns, shaken=shaken)
    outcome = raise_charge(sweep, rewards[0])
    return Swept(outcome, sweep.charges, sweep.growth[0])


@borrowing_kernel
def _sweep_each(
    arms: Stack,
    discount: tuple[float, float],
    sweep: Sweep,
    equations: Floats,
    charges: Floats,
    outcomes: Floats,
    growths: Floats,
) -> None:
    zero: Any = np.int64(0)  # not a literal, for which Numba would compile each kernel again
    for arm in range(len(charges)):
        passive, active = arms.passive[arm], arms.active[arm]
        write_equations(passive, active, zero, discount, zero, equations, sweep.columns)
        if solve_small(equations, sweep.columns) <= (_LEAST_PIVOT if sweep.undiscounted else 0):
            outcomes[arm, 0], outcomes[arm, 1], outcomes[arm, 2] = UNSURE, -1, 0.0
            growths[arm] = math.inf
            continue
        begin(sweep, arms.rewards[arm])
        outcomes[arm, 0], outcomes[arm, 1], outcomes[arm, 2] = turn_panel(sweep, zero)
        growths[arm] = sweep.growth[0]
        for state in range(len(equations)):
            charges[arm, state] = sweep.charges[state]


def _is_multichain(transitions: Matrix) -> bool:
    traps = best_trap(transitions, np.arange(transitions.shape[0]))
    return bool((first_reached(transitions, traps[:1]) < 0).any())


def _is_hopeless(growth: float, discount: Discount) -> bool:
    """Tell whether the growth marks a policy with two closed classes, near discount 1.

    Terms of order ``1 - a`` then decide which state turns first, and a second run may lose them
    just as the first did.
    """
    if not discount.complement:
        return not growth < _HOPELESS_GROWTH
    return discount.complement < _NEAR_ONE and growth * discount.complement > 1e-2


def _agree(one: Swept, other: Swept) -> bool:
    if one.outcome[0] == other.outcome[0] == RETURNED:  # for a verdict, three digits will do
        return math.isclose(one.outcome[2], other.outcome[2], rel_tol=1e-3, abs_tol=_AGREEMENT)
    return one.outcome[0] == other.outcome[0] == SOLVED and np.allclose(
        one.charges, other.charges, rtol=_AGREEMENT, atol=_AGREEMENT
    )
