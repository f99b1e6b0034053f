"""Where each state's two actions are equally good under one policy, as the discount rises to 1.

With the interest rate ``p = (1 - a) / a``, a policy's discounted values ``V`` have the Laurent
series (Miller and Veinott, 1969) ::

    a V = y[-1] / p + y[0] + y[1] p + ...

``y[-1]`` is the long-run reward per period, ``(I - P) y[0] = r - y[-1]``, and after that
``(I - P) y[n] = -y[n - 1]``. Every term from ``y[0]`` on has the long-run mean 0. The series is
found twice: for the rewards, and for the count of active periods. At the charge ``v``, the
advantage of being active in a state is then a series with the terms ``reward[n] - v work[n]``. Its
sign near discount 1 is that of the first term in which reward or work is not 0.
"""

import math
from typing import NamedTuple

import numpy as np

from indexrule.bandits.restless.limit.elimination import (
    Chain,
    accumulate,
    add_move,
    clear,
    difference,
    eliminate,
    substitute,
)
from indexrule.bandits.restless.limit.wide_numbers import (
    ONE,
    ROUNDING,
    ZERO,
    Wide,
    gap,
    is_zero,
    load,
    minus,
    narrow,
    over,
    plus,
    store,
    times,
    wide,
)
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel

_LAST_TERM = 32  # later terms are differences of such high order that only rounding is left
_FAR = 1e4  # a charge this many times the rewards could make a work near 0 matter
_LOST = 1e-3 / ROUNDING  # terms of the work in whose rounding the present period would be lost


class Moves(NamedTuple):
    """An arm as lists of the moves from each state to others."""

    bounds: Ints  # state i has the moves from bounds[i] up to bounds[i + 1]
    targets: Ints
    chances: Floats  # [action, move]
    rewards: Floats  # [action, state]
    anchors: Ints  # for each state, one to which it may move, to measure values from


class Crossings(NamedTuple):
    """For each state, the charge at which its advantage changes sign."""

    charges: Floats  # infinite if it never does
    blurs: Floats  # how far rounding may have moved that charge; infinite if nothing is known
    falling: Ints  # 1 if the state is better passive above that charge, and 0 if below it


@kernel
def list_moves(passive: Floats, active: Floats, rewards: Floats) -> Moves:
    """Return the moves of an arm with dense matrices."""
    size, count = len(passive), 0
    for state in range(size):
        for target in range(size):
            count += passive[state, target] + active[state, target] > 0
    bounds, targets = np.zeros(size + 1, np.int64), np.zeros(count, np.int64)
    chances, anchors, count = np.zeros((2, count)), np.zeros(size, np.int64), 0
    for state in range(size):
        anchors[state] = state
        stays = passive[state, state] + active[state, state] > 0
        for target in range(size):
            resting, acting = passive[state, target], active[state, target]
            if target != state and resting + acting > 0:
                targets[count], chances[0, count], chances[1, count] = target, resting, acting
                count += 1
                if resting != acting and not stays:
                    anchors[state] = target
        bounds[state + 1] = count
    return Moves(bounds, targets, chances, rewards, anchors)


@kernel
def factorize(moves: Moves, policy: Ints, chain: Chain, most_steps: float) -> bool:
    """Make `chain` that of a policy, and eliminate it. Return False if that takes too long."""
    clear(chain)
    for state in range(len(policy)):
        for move in range(moves.bounds[state], moves.bounds[state + 1]):
            chance, target = moves.chances[policy[state], move], moves.targets[move]
            if chance > 0:
                weight = wide(chance, chance, 0.0)
                add_move(chain.weights, chain.targets, chain.sources, state, target, weight)
    return eliminate(chain, most_steps)


@kernel
def find_crossings(moves: Moves, policy: Ints, chain: Chain, found: Crossings) -> None:
    """Fill in `found` for a factorized policy, with as few terms of the series as will do."""
    size = len(policy)
    # For the rewards and for the work: a term's values and steps, the next right side, spare room.
    series, payoffs = np.zeros((2, 4, size, 3)), np.zeros((2, size))
    for state in range(size):
        payoffs[0, state], payoffs[1, state] = moves.rewards[policy[state], state], policy[state]
        found.charges[state], found.blurs[state] = 0.0, math.inf
    decided, left = np.zeros(size, np.int64), size
    for term in range(-1, _LAST_TERM):
        for part in range(2):
            if term < 0:
                _first_term(chain, payoffs[part], series[part])
            else:
                _next_term(chain, series[part])
        for state in range(size):
            if not decided[state]:
                reward = _effect_of_acting(moves, chain.rank, chain.parent, series[0], state)
                work = _effect_of_acting(moves, chain.rank, chain.parent, series[1], state)
                if term == 0:
                    now = gap(moves.rewards[1, state], moves.rewards[0, state])
                    reward, work = plus(reward, now), plus(work, ONE)
                charge, blur, falling = _crossing(reward, work)
                if blur < math.inf or (term == 0 and narrow(work)[1] > _LOST):
                    found.charges[state], found.blurs[state] = charge, blur
                    found.falling[state], decided[state], left = falling, 1, left - 1
        if not left:
            return


@kernel
def _first_term(chain: Chain, payoffs: Floats, series: Floats) -> None:
    """Find ``y[-1]``, and the right side for ``y[0]``.

    Payoffs are measured from that of a root, so that equal ones cancel with no rounding, however
    long the chain stays among them.
    """
    values, steps, side, totals = series[0], series[1], series[2], series[3]
    size, rank, parent = len(payoffs), chain.rank, chain.parent
    roots, means = np.zeros(size, np.int64), np.zeros((size, 3))
    for place in range(size - 1, -1, -1):
        state = chain.order[place]
        roots[state] = state if parent[state] < 0 else roots[parent[state]]
        store(side, state, gap(payoffs[state], payoffs[roots[state]]))
    accumulate(chain, side, means)
    for state in range(size):
        if parent[state] < 0:
            own = wide(payoffs[state], abs(payoffs[state]), 0.0)
            store(totals, state, plus(own, load(means, state)))
    substitute(chain, totals, values, steps)
    for state in range(size):
        above_root = difference(rank, parent, values, steps, state, roots[state])
        store(side, state, minus(load(side, state), plus(load(means, roots[state]), above_root)))


@kernel
def _next_term(chain: Chain, series: Floats) -> None:
    """Solve for the next term twice: with every root at 0, and then so that the means are 0."""
    values, steps, side, totals = series[0], series[1], series[2], series[3]
    accumulate(chain, side, totals)
    for state in range(len(values)):
        if chain.parent[state] < 0:
            store(totals, state, ZERO)
    substitute(chain, totals, values, steps)
    accumulate(chain, values, side)
    for state in range(len(values)):
        if chain.parent[state] < 0:
            store(totals, state, minus(ZERO, load(side, state)))
    substitute(chain, totals, values, steps)
    for state in range(len(values)):
        store(side, state, minus(ZERO, load(values, state)))


@kernel
def _effect_of_acting(moves: Moves, rank: Ints, parent: Ints, series: Floats, state: int) -> Wide:
    """Return ``(P1 - P0) y`` in one state."""
    total, anchor, values, steps = ZERO, moves.anchors[state], series[0], series[1]
    for move in range(moves.bounds[state], moves.bounds[state + 1]):
        change = gap(moves.chances[1, move], moves.chances[0, move])
        apart = difference(rank, parent, values, steps, moves.targets[move], anchor)
        total = plus(total, times(change, apart))
    return total


@kernel
def _crossing(reward: Wide, work: Wide) -> tuple[float, float, bool]:
    """Return the root of ``reward - v work``, its blur, and whether that falls as ``v`` rises."""
    if not is_zero(work):
        charge, terms = narrow(over(reward, work))
        return charge, ROUNDING * (terms + abs(charge) * work[1] / abs(work[0])), work[0] > 0
    if is_zero(plus(reward, (0.0, _FAR * work[1], work[2]))):
        return 0.0, math.inf, True
    return math.copysign(math.inf, reward[0]), 0.0, True
