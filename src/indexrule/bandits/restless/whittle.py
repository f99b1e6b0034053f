"""Whittle's index for restless arms, with the test of indexability."""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from indexrule.bandits.gittins import gittins_index
from indexrule.bandits.restless.rising_charge import PANEL, Sweep, sweep
from indexrule.engine.reach import best_trap, first_reached
from indexrule.models.arms.classical import MarkovArm
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.checks import check_memory
from indexrule.models.discount import Discount, as_discount
from indexrule.models.errors import ConvergenceError, ModelError
from indexrule.models.indices import Indices
from indexrule.runtime.arrays import Floats, Ints, Matrix

_ROWS_A_SOLVE = 512
_TRUSTED_GROWTH = 1e4  # rounding errors magnified by less than this need no second opinion
_AGREEMENT = 1e-7
_NEAR_ONE = 5e-7  # nearer to discount 1, a rounding over (1 - a)^2 is more than 1e-3
_ULP = 2.0**-52
_FLOOR = 1e-100  # added to the solve, whose entries would decay into slow subnormal numbers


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
) -> Indices:
    """Return Whittle's index of every state of a restless arm, having tested that it exists.

    Charge ``v`` for each active period. With ``V`` the value of the best policy at that charge,
    state ``i`` is passive when ::

        r0[i] + a P0[i] V  >=  r1[i] - v + a P1[i] V

    The arm is *indexable* if no state stops being passive as ``v`` rises, and a state's index is
    the least ``v`` at which it is passive. Choosing the arms of largest index is a **heuristic**:
    the paper's theorems need arms that stand still when passive, which get their Gittins index.

    Parameters
    ----------
    arm
        The arm.
    discount, discount_rate
        Give one. Discount 1 means the long-run average reward, with ``V`` the relative values.
    max_memory
        The bytes that may be allocated. K states take about 16 K² bytes, sparse or not.

    Raises
    ------
    NotIndexableError
        If the arm is not indexable. It names a state that shows it.
    ModelError
        At discount 1, if the arm is multichain: when always passive, when always active, or under
        the best policy for some charge, it has more than one closed class.
    ConvergenceError
        If the arm is so nearly multichain that rounding would decide the answer.

    Examples
    --------
    >>> import indexrule as ir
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
    if given.complement and _is_rested(arm):  # elimination keeps every digit, however near 1
        rested = MarkovArm(arm.active_transitions, arm.active_rewards, states=arm.states)
        return gittins_index(rested, discount, discount_rate=discount_rate, max_memory=max_memory)
    needed = 8 * size * (2 * size + 3 * min(size, _ROWS_A_SOLVE + PANEL))
    check_memory(needed, f"Whittle's index for {size:,} states", max_memory)
    if not given.complement:
        _refuse_multichain(arm, arm.active_transitions, "when always active")
        _refuse_multichain(arm, arm.passive_transitions, "when always passive")

    exponent = _reward_exponent(arm)
    result = _trusted_sweep(arm, given, exponent)
    charges = np.empty(size)
    charges[result.order] = result.charges
    if result.returned:
        state, charge = result.returned
        raise _not_indexable(arm.states[state], *np.ldexp([charges[state], charge], exponent))
    with np.errstate(over="ignore"):
        values = np.ldexp(charges, exponent)
    if not np.isfinite(values).all():
        raise ModelError("the indices are too large for a double; scale the rewards down")
    return Indices(values, arm.states)


def _is_rested(arm: RestlessArm) -> bool:
    passive = arm.passive_transitions
    if arm.passive_rewards.any() or (passive.diagonal() != 1).any():
        return False
    return bool(sparse.csr_array(passive).nnz == len(arm.states))


def _reward_exponent(arm: RestlessArm) -> int:
    """Return the power of 2 that brings the differences between rewards to about 1."""
    halves = np.concatenate([arm.passive_rewards, arm.active_rewards]) / 2
    return math.frexp(np.ptp(halves))[1] + 1


def _trusted_sweep(arm: RestlessArm, discount: Discount, exponent: int) -> Sweep:
    """Sweep the arm. If rounding may have grown, do it again with other roundings, and compare."""
    first = _sweep_from(arm, discount, exponent, rounding=256 * _ULP)
    if not first.stuck and first.growth <= _TRUSTED_GROWTH:
        return first
    # Growth like 1 / (1 - a) marks a multichain policy. Terms of order 1 - a then decide which
    # state turns first, and a second run may lose them just as the first did.
    hopeless = discount.complement < _NEAR_ONE and first.growth * discount.complement > 1e-2
    if not (first.stuck or hopeless):
        strict = min(8 * _ULP, _AGREEMENT / first.growth)  # lest what we took for 0 decide both
        if _agree(first, _sweep_from(arm, discount, exponent, rounding=strict, shaken=True)):
            return first
    if not discount.complement:
        count = len(first.order)
        when = f"when passive in only its {count:,} lowest state{'s' * (count != 1)}"
        _refuse_multichain(arm, _transitions_if_passive(arm, first.order), when)
    raise ConvergenceError(
        "rounding would decide these Whittle indices: under some policy, part of the arm is "
        "almost cut off from the rest; use a discount further from 1"
    )


def _agree(one: Sweep, other: Sweep) -> bool:
    if other.stuck or bool(one.returned) != bool(other.returned):
        return False
    if one.returned and other.returned:  # only the verdict is at stake, so three digits will do
        return math.isclose(one.returned[1], other.returned[1], rel_tol=1e-3, abs_tol=_AGREEMENT)
    these, those = (x.charges[np.argsort(x.order)] for x in (one, other))
    return np.allclose(these, those, rtol=_AGREEMENT, atol=_AGREEMENT)


def _sweep_from(
    arm: RestlessArm, discount: Discount, exponent: int, *, rounding: float, shaken: bool = False
) -> Sweep:
    """Solve the always-active policy and sweep; if `shaken`, with other rounding errors.

    Only differences of values matter. Pinning one value frees its column for the mean reward, so
    that the same equations hold at discount 1 and stay well conditioned on the way there.
    """
    size = len(arm.states)
    pinned = -1 if shaken else 0
    equations = _dense_rows(arm.active_transitions, 0, size)
    _scale_as_flows(equations, 0, -discount.factor)
    equations.flat[:: size + 1] += discount.complement
    if shaken:
        equations.flat[:: size + 1] *= 1 + _ULP * np.random.default_rng(0).choice(
            [-3, -2, 2, 3], size
        )
    equations[:, pinned] = 1
    # The transpose is factorised: pivoting the other way, the column of ones can double each step.
    factors, pivots, _ = lapack.dgetrf(equations.T, overwrite_a=True)

    columns, sizes = np.empty((size, size)), np.empty(size)
    passive, active = (np.ldexp(x, -exponent) for x in (arm.passive_rewards, arm.active_rewards))
    with np.errstate(all="ignore"):  # a singular system leaves the sweep stuck, which is reported
        for first in range(0, size, _ROWS_A_SOLVE):
            last = min(first + _ROWS_A_SOLVE, size)
            change = _dense_rows(arm.active_transitions, first, last)
            change -= _dense_rows(arm.passive_transitions, first, last)
            _scale_as_flows(change, first, discount.factor)
            change[:, pinned] = 0
            change += _FLOOR
            solved, _ = lapack.dgetrs(factors, pivots, change.T, overwrite_b=True)
            columns[:, first:last] = solved
            sizes[first:last] = np.abs(solved, out=solved).sum(axis=0)
        advantage = active - passive + np.einsum("i,ij", active - active[0], columns)
        return sweep(columns, advantage, sizes, rounding)


def _dense_rows(matrix: Matrix, first: int, last: int) -> Floats:
    rows = matrix[first:last]
    return rows.copy() if isinstance(rows, np.ndarray) else rows.toarray()


def _scale_as_flows(rows: Floats, first: int, factor: float) -> None:
    """Scale some rows and make each sum to 0, without reading a diagonal that may be nearly 1."""
    rows *= factor
    np.fill_diagonal(rows[:, first:], 0)
    np.fill_diagonal(rows[:, first:], -rows.sum(axis=1))


def _transitions_if_passive(arm: RestlessArm, passive: Ints) -> Floats:
    transitions = _dense_rows(arm.active_transitions, 0, len(arm.states))
    for state in passive.tolist():
        transitions[state] = _dense_rows(arm.passive_transitions, state, state + 1)
    return transitions


def _refuse_multichain(arm: RestlessArm, transitions: Matrix, when: str) -> None:
    traps = best_trap(transitions, np.arange(len(arm.states)))
    apart = first_reached(transitions, traps[:1]) < 0
    if apart.any():
        one, other = (arm.states[k] for k in sorted([traps[0], traps[apart.argmax()]]))
        raise ModelError(
            f"the arm is multichain: {when}, it never gets from state {one!r} to {other!r} or "
            "back, so its long-run average depends on where it starts; use a discount below 1, "
            "such as discount=0.9999"
        )


def _not_indexable(state: object, passive_at: float, active_at: float) -> NotIndexableError:
    error = NotIndexableError(
        f"the arm is not indexable, so it has no Whittle index: as the charge for being active "
        f"rises, state {state!r} turns passive at {passive_at:.6g} but active again at "
        f"{active_at:.6g}; try a lower discount (at 0.5 or less every arm is indexable)"
    )
    error.state, error.charges = state, (float(passive_at), float(active_at))
    return error
