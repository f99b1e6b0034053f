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
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from indexrule.bandits.restless.records import RETURNED, SOLVED, UNSURE, Outcome
from indexrule.engine.blas import add_product
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import borrowing_kernel, borrowing_vector_kernel

PANEL = 96


class Sweep(NamedTuple):
    """The working arrays. Each ``*_terms`` is the size of all that was added up to make a value."""

    columns: Floats  # row j is the column of X for state order[j]
    panel: Floats  # the w of each state that turned since the columns were brought up to date
    order: Ints  # the passive states as they turned, then the active ones
    charges: Floats  # the charge at which each state turned
    advantage: Floats
    advantage_terms: Floats
    work: Floats
    work_terms: Floats
    pivot_terms: Floats
    growth: Floats  # one number: roughly the factor by which rounding errors were magnified
    rounding: float  # a sum is taken for 0 when it is less than this times its terms
    undiscounted: bool


def new_sweep(size: int, rounding: float, *, undiscounted: bool) -> Sweep:
    """Return the arrays for sweeping arms of one size."""
    charges, advantage, advantage_terms, work, work_terms, pivot_terms = np.empty((6, size))
    return Sweep(
        np.empty((size, size)),
        np.empty((min(PANEL, size), size)),
        np.empty(size, np.int64),
        charges,
        advantage,
        advantage_terms,
        work,
        work_terms,
        pivot_terms,
        np.empty(1),
        rounding,
        undiscounted,
    )


def raise_charge(arm: Sweep, rewards: Floats) -> Outcome:
    """Raise the charge from minus infinity, where all states are active, until none is.

    ``arm.columns`` must hold the transpose of that policy's X. `rewards` is ``[action, state]``,
    and they differ by about 1.
    """
    begin(arm, rewards)
    for first in range(0, len(arm.order), PANEL):
        if first:
            _catch_up(arm.columns[first:], arm.panel, arm.order[first - PANEL : first])
        outcome = turn_panel(arm, first)
        if outcome[0] != SOLVED:
            break
    return outcome


def _catch_up(columns: Floats, panel: Floats, turned: Ints) -> None:
    """Apply a panel's updates all at once: a triangular solve folds each into the later ones."""
    triangle, entries = panel.take(turned, axis=1).T, columns.take(turned, axis=1).T
    weights = blas.dtrsm(-1.0, triangle, entries, lower=True, diag=True, overwrite_b=True)
    add_product(columns, weights.T, panel)


@borrowing_vector_kernel
def begin(arm: Sweep, rewards: Floats) -> None:
    """Find the advantages at no charge when all states are active."""
    size, advantage, terms = len(arm.order), arm.advantage, arm.advantage_terms
    for state in range(size):
        advantage[state], terms[state] = rewards[1, state] - rewards[0, state], 1.0
    for other in range(size):
        reward = rewards[1, other] - rewards[1, 0]
        for state in range(size):
            advantage[state] += reward * arm.columns[other, state]
            terms[state] += abs(arm.columns[other, state])
    for state in range(size):
        arm.order[state], arm.work[state] = state, 1.0
        arm.work_terms[state] = arm.pivot_terms[state] = terms[state]
    arm.growth[0] = 0.0


@borrowing_kernel
def turn_panel(arm: Sweep, first: int) -> Outcome:
    """Turn up to a panel of states passive, when `first` states already are.

    At discount 1 the outcome is UNSURE wherever the limit may differ from these equations: at a
    policy with two closed classes, and at a tie that a higher charge does not break.
    """
    for done in range(first, min(first + len(arm.panel), len(arm.order))):
        charge = arm.charges[arm.order[done - 1]] if done else 0.0
        if done and arm.undiscounted and _has_lasting_tie(arm):
            return UNSURE, -1, charge
        place, rise, blur = _next_to_turn(arm, done)
        state, sooner = _first_to_return(arm, done, rise - blur)
        if state >= 0:
            growth = arm.advantage_terms[state] / -arm.work[state] / (1 + abs(charge + sooner))
            arm.growth[0] = max(arm.growth[0], growth)
            return RETURNED, state, charge + sooner
        if place < 0:
            return UNSURE, -1, charge
        state = arm.order[place]
        arm.charges[state] = charge + rise
        growth = max(blur / arm.rounding, arm.advantage_terms[state]) / (1 + abs(charge + rise))
        arm.growth[0] = max(arm.growth[0], growth)
        _add_to_charge(arm, rise)
        _swap(arm, done, place)
        if not _make_passive(arm, first, done):
            return UNSURE, -1, charge
    return SOLVED, -1, 0.0


@borrowing_kernel
def _has_lasting_tie(arm: Sweep) -> bool:
    """Tell whether some state has no advantage, and will not lose any as the charge rises."""
    found = False
    for state in range(len(arm.order)):
        tied = abs(arm.advantage[state]) <= arm.rounding * arm.advantage_terms[state]
        found |= tied & (arm.work[state] <= arm.rounding * arm.work_terms[state])
    return found


@borrowing_kernel
def _next_to_turn(arm: Sweep, done: int) -> tuple[int, float, float]:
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


@borrowing_kernel
def _first_to_return(arm: Sweep, done: int, rise: float) -> tuple[int, float]:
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


@borrowing_vector_kernel
def _add_to_charge(arm: Sweep, rise: float) -> None:
    for state in range(len(arm.order)):
        arm.advantage[state] -= rise * arm.work[state]
        arm.advantage_terms[state] += abs(rise) * arm.work_terms[state]


@borrowing_kernel
def _swap(arm: Sweep, one: int, other: int) -> None:
    arm.order[one], arm.order[other] = arm.order[other], arm.order[one]
    these, those = arm.columns[one], arm.columns[other]
    for state in range(len(these)):
        these[state], those[state] = those[state], these[state]


@borrowing_vector_kernel
def _make_passive(arm: Sweep, first: int, done: int) -> bool:
    """Add ``w`` for ``order[done]`` to the panel and update the work, unless the pivot is 0."""
    column, turning, panel = arm.columns[done], arm.order[done], arm.panel
    _apply_panel(column, panel, arm.order[first:done])
    pivot = 1 + column[turning]
    if not pivot > arm.rounding * arm.pivot_terms[turning]:
        return False
    arm.growth[0] = max(arm.growth[0], arm.pivot_terms[turning] / pivot)
    work, update = arm.work[turning], panel[done - first]
    for state in range(len(column)):
        update[state] = column[state] / pivot
        arm.work[state] -= update[state] * work
        arm.work_terms[state] += abs(update[state] * work)
    arm.advantage[turning] = 0.0
    return True


@borrowing_vector_kernel
def _apply_panel(column: Floats, panel: Floats, turned: Ints) -> None:
    """Bring one column up to date, with four updates in each pass over it."""
    fours = len(turned) - len(turned) % 4
    for k in range(0, fours, 4):
        i, j, m, n = turned[k], turned[k + 1], turned[k + 2], turned[k + 3]
        a = column[i]
        b = column[j] - a * panel[k, j]
        c = column[m] - a * panel[k, m] - b * panel[k + 1, m]
        d = column[n] - a * panel[k, n] - b * panel[k + 1, n] - c * panel[k + 2, n]
        for state in range(len(column)):
            pair = a * panel[k, state] + b * panel[k + 1, state]
            column[state] -= pair + c * panel[k + 2, state] + d * panel[k + 3, state]
    for k in range(fours, len(turned)):
        weight = column[turned[k]]
        for state in range(len(column)):
            column[state] -= weight * panel[k, state]
