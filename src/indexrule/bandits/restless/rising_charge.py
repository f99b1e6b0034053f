"""Follow a restless arm's best policy as the charge for being active rises.

Under one policy, a state's *advantage* is what one active period there is worth over one passive
period, and its *work* is how fast that falls as the charge rises. A state turns passive when its
advantage reaches 0, which changes one row of the policy's matrix. With

    X = a (P1 - P0) (I - a P)^-1,    P the policy's transitions,

turning state k is the rank-one update ``X -= w X[k]``, ``work -= w work[k]``, where
``w = X[:, k] / (1 + X[k, k])`` (Gast, Gaujal and Khun, 2023). A panel of these updates touches only
the columns that it needs, and one matrix product then brings the other columns up to date.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from indexrule.engine.blas import add_product
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel, vector_kernel

PANEL = 96

_GOING, _RETURNED, _STUCK = 0, 1, 2


class _Arm(NamedTuple):
    """The working arrays. Each ``*_terms`` is the size of all that was added up to make a value."""

    columns: Floats  # row j is the column of X for state order[j]
    order: Ints  # the passive states as they turned, then the active ones
    charges: Floats  # the charge at which order[j] turned
    advantage: Floats
    advantage_terms: Floats
    work: Floats
    work_terms: Floats
    pivot_terms: Floats
    growth: Floats  # of rounding errors, in each of the charges
    rounding: float


@dataclass(frozen=True, eq=False)
class Sweep:
    """How far a sweep came.

    Attributes
    ----------
    order, charges
        The states that turned passive, and the charge at which each did.
    returned
        A passive state that turns active again, and the charge at which it does.
    stuck
        Whether it ended at a policy whose equations are singular, as far as doubles can tell.
    growth
        Roughly the factor by which rounding errors were magnified.
    """

    order: Ints
    charges: Floats
    returned: tuple[int, float] | None
    stuck: bool
    growth: float


def sweep(columns: Floats, advantage: Floats, sizes: Floats, rounding: float) -> Sweep:
    """Raise the charge from minus infinity, where all states are active, until none is.

    `columns` is the transpose of that policy's X, and is overwritten. `advantage` is that at
    charge 0, for rewards of about 1, and `sizes` holds the absolute sums of the rows of X. A sum
    is taken for 0 when it is less than `rounding` times the terms that went into it.
    """
    size = len(columns)
    arm = _Arm(
        columns=columns,
        order=np.arange(size),
        charges=np.zeros(size),
        advantage=advantage.copy(),
        advantage_terms=1 + sizes,
        work=np.ones(size),
        work_terms=1 + sizes,
        pivot_terms=1 + sizes,
        growth=np.zeros(size),
        rounding=rounding,
    )
    panel = np.empty((min(PANEL, size), size))
    done, outcome = 0, _GOING
    while done < size and outcome == _GOING:
        if done:
            _catch_up(columns[done:], panel, arm.order[done - PANEL : done])
        done, outcome, state, charge = _turn_panel(arm, panel, done)
    returned = (state, charge) if outcome == _RETURNED else None
    return Sweep(
        arm.order[:done], arm.charges[:done], returned, outcome == _STUCK, float(arm.growth.max())
    )


def _catch_up(columns: Floats, panel: Floats, turned: Ints) -> None:
    """Apply a panel's updates all at once: a triangular solve folds each into the later ones."""
    weights = solve_triangular(
        panel[:, turned], columns[:, turned].T, trans="T", unit_diagonal=True, check_finite=False
    )
    add_product(columns, -weights.T, panel)


@kernel
def _turn_panel(arm: _Arm, panel: Floats, first: int) -> tuple[int, int, int, float]:
    """Turn up to a panel of states. Return how many are passive, the outcome and its witness."""
    last = min(first + len(panel), len(arm.order))
    for done in range(first, last):
        charge = arm.charges[done - 1] if done else 0.0
        place, rise, blur = _next_to_turn(arm, done)
        state, sooner = _first_to_return(arm, done, rise - blur)
        if state >= 0:
            arm.growth[done] = (
                arm.advantage_terms[state] / -arm.work[state] / (1 + abs(charge + sooner))
            )
            return done, _RETURNED, state, charge + sooner
        if place < 0:
            return done, _STUCK, -1, charge
        arm.charges[done] = charge + rise
        arm.growth[done] = max(blur / arm.rounding, arm.advantage_terms[arm.order[place]]) / (
            1 + abs(charge + rise)
        )
        _raise_charge(arm, rise)
        _swap(arm, done, place)
        if not _make_passive(arm, panel, first, done):
            return done + 1, _STUCK, -1, charge
    return last, _GOING, -1, 0.0


@kernel
def _next_to_turn(arm: _Arm, done: int) -> tuple[int, float, float]:
    """Return where the next active state stands, the rise in charge, and that rise's rounding."""
    place, least, blur = -1, math.inf, 0.0
    for candidate in range(done, len(arm.order)):
        state = arm.order[candidate]
        advantage, work = arm.advantage[state], arm.work[state]
        rounding = arm.rounding * arm.advantage_terms[state]
        if work > arm.rounding * arm.work_terms[state]:
            if advantage < least * work:
                place, least, blur = candidate, advantage / work, rounding / work
        elif done and advantage <= rounding:  # passive is as good here, so it must stay so
            return candidate, 0.0, 0.0
    return place, max(least, 0.0) if done else least, blur


@kernel
def _first_to_return(arm: _Arm, done: int, rise: float) -> tuple[int, float]:
    """Return the passive state whose advantage first climbs past 0 within a rise, and when."""
    first, least = -1, math.inf
    for state in arm.order[:done]:
        advantage = arm.advantage[state]
        climb = -arm.work[state] - arm.rounding * arm.work_terms[state]
        if climb > 0 and advantage + rise * climb > arm.rounding * arm.advantage_terms[state]:
            when = max(advantage / arm.work[state], 0.0)
            if when < least:
                first, least = state, when
    return first, least


@vector_kernel
def _raise_charge(arm: _Arm, rise: float) -> None:
    for state in range(len(arm.order)):
        arm.advantage[state] -= rise * arm.work[state]
        arm.advantage_terms[state] += abs(rise) * arm.work_terms[state]


@kernel
def _swap(arm: _Arm, one: int, other: int) -> None:
    arm.order[one], arm.order[other] = arm.order[other], arm.order[one]
    these, those = arm.columns[one], arm.columns[other]
    for state in range(len(these)):
        these[state], those[state] = those[state], these[state]


@vector_kernel
def _make_passive(arm: _Arm, panel: Floats, first: int, done: int) -> bool:
    """Add ``w`` for ``order[done]`` to the panel and update the work, unless the pivot is 0."""
    column, turning = arm.columns[done], arm.order[done]
    for earlier in range(first, done):
        weight, update = column[arm.order[earlier]], panel[earlier - first]
        for state in range(len(column)):
            column[state] -= weight * update[state]
    pivot = 1 + column[turning]
    if not pivot > arm.rounding * arm.pivot_terms[turning]:
        return False
    arm.growth[done] = max(arm.growth[done], arm.pivot_terms[turning] / pivot)
    work, update = arm.work[turning], panel[done - first]
    for state in range(len(column)):
        update[state] = column[state] / pivot
        arm.work[state] -= update[state] * work
        arm.work_terms[state] += abs(update[state] * work)
    arm.advantage[turning] = 0.0
    return True
