"""Follow the policy that is best for all discounts near 1, as the charge for being active rises.

At each charge one policy is best for every discount that is near enough to 1 (Blackwell, 1962).
Policy iteration finds it, if advantages are compared by their Laurent series. It stays the best
until the advantage of some state changes sign. Policy iteration just above that charge then gives
the next policy, however many states change together. The charge at which a state turns passive is
the limit of its Whittle index.

Every policy is solved afresh, so rounding errors do not build up from one to the next.
"""

import math
import sys

import numpy as np

from indexrule.bandits.restless.limit.elimination import Chain, new_chain
from indexrule.bandits.restless.limit.laurent import (
    Crossings,
    Moves,
    factorize,
    find_crossings,
    list_moves,
)
from indexrule.bandits.restless.limit.wide_numbers import ROUNDING
from indexrule.bandits.restless.records import (
    INFINITE,
    RETURNED,
    SOLVED,
    TOO_SLOW,
    UNSURE,
    Outcome,
    Stack,
)
from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.jit import kernel

_HIGHEST = sys.float_info.max
_SHARP = 1e-9  # crossings that are this sharp and that overlap are taken as one
_MOST_BLUR = 3e-6  # a blur is some 30 times the likely error
_ENDS = 30  # the policies that are allowed for in testing that the limit is finite


@kernel
def follow_limits(
    arms: Stack, chosen: Ints, charges: Floats, max_steps: float, halt: Bools
) -> tuple[int, Outcome]:
    """Fill in ``charges[arm]`` for the chosen arms, up to the first that has no indices.

    Return that arm, or -1, and its outcome.
    """
    chain = new_chain(charges.shape[1])
    for arm in chosen:
        moves = list_moves(arms.passive[arm], arms.active[arm], arms.rewards[arm])
        outcome = _follow(moves, chain, charges[arm], max_steps, halt)
        if outcome[0] != SOLVED:
            return arm, outcome
    return -1, (SOLVED, -1, 0.0)


@kernel
def _follow(moves: Moves, chain: Chain, charges: Floats, max_steps: float, halt: Bools) -> Outcome:
    """Fill in the charge at which each state of one arm turns passive."""
    size = len(charges)
    policy, before = np.zeros(size, np.int64), np.zeros(size, np.int64)
    found = Crossings(np.zeros(size), np.zeros(size), np.zeros(size, np.int64))
    # Every state must be passive at the highest charge, and active at the lowest.
    for action in range(2):
        probe = -_HIGHEST if action else _HIGHEST
        policy.fill(action)
        outcome, _ = _improve(moves, chain, policy, found, probe, max_steps / _ENDS, halt)
        if outcome != SOLVED:
            return outcome, -1, 0.0
        if _first_with(policy, 1 - action) >= 0:
            return INFINITE, _first_with(policy, 1 - action), probe
    charge = -math.inf
    first = _first_to_change(policy, found)
    while first >= 0:
        crossing, blur = found.charges[first], found.blurs[first]
        if blur > _MOST_BLUR * (1 + abs(crossing)):
            return UNSURE, first, crossing
        charge = max(charge, crossing)
        probe = _past_ties(found, max(probe, crossing + 2 * blur))
        for state in range(size):
            before[state] = policy[state]
        _switch(policy, found, probe)
        outcome, probe = _improve(moves, chain, policy, found, probe, max_steps / size, halt)
        if outcome != SOLVED:
            return outcome, -1, charge
        for state in range(size):
            if policy[state] > before[state]:
                return RETURNED, state, charge
            if policy[state] < before[state]:
                charges[state] = charge
        first = _first_to_change(policy, found)
    still_active = _first_with(policy, 1)
    return UNSURE if still_active >= 0 else SOLVED, still_active, charge


@kernel
def _first_with(policy: Ints, action: int) -> int:
    for state in range(len(policy)):
        if policy[state] == action:
            return state
    return -1


@kernel
def _improve(
    moves: Moves,
    chain: Chain,
    policy: Ints,
    found: Crossings,
    charge: float,
    most_steps: float,
    halt: Bools,
) -> tuple[int, float]:
    """Improve a policy until it is the best just above a charge, and leave its crossings.

    Return the outcome, and the charge that was used.
    """
    for _ in range(4 * len(policy) + 16):  # only rounding can make it go round in a circle
        if halt[0] or not factorize(moves, policy, chain, most_steps):
            return TOO_SLOW, charge
        find_crossings(moves, policy, chain, found)
        charge = _past_ties(found, charge)
        if not _switch(policy, found, charge):
            return UNSURE if _is_unknown(found) else SOLVED, charge
    return UNSURE, charge


@kernel
def _past_ties(found: Crossings, charge: float) -> float:
    """Raise a charge until it is clear of every sharp crossing that rounding could put there."""
    cleared = False
    while not cleared:
        cleared = True
        for state in range(len(found.charges)):
            crossing, blur = found.charges[state], found.blurs[state]
            if crossing - blur <= charge <= crossing + blur and blur < _SHARP * (1 + abs(charge)):
                charge, cleared = crossing + 2 * blur + ROUNDING * (1 + abs(crossing)), False
    return charge


@kernel
def _is_unknown(found: Crossings) -> bool:
    unknown = False
    for blur in found.blurs:
        unknown |= blur == math.inf
    return unknown


@kernel
def _switch(policy: Ints, found: Crossings, charge: float) -> bool:
    """Give each state the action that is clearly better at a charge. Tell whether any changed."""
    changed = False
    for state in range(len(policy)):
        crossing, blur = found.charges[state], found.blurs[state]
        if charge > crossing + blur or charge < crossing - blur:
            action = found.falling[state] if charge < crossing else 1 - found.falling[state]
            changed |= action != policy[state]
            policy[state] = action
    return changed


@kernel
def _first_to_change(policy: Ints, found: Crossings) -> int:
    """Return the state that is first sure to want its other action as the charge rises, or -1."""
    first, least = -1, math.inf
    for state in range(len(policy)):
        surely = found.charges[state] + found.blurs[state]
        if policy[state] == found.falling[state] and surely < least:
            first, least = state, surely
    return first
