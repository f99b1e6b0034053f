"""Solve ``(I - P) y = f`` for a chain with any number of closed classes.

States are removed one at a time, and the moves into a state are sent on to where it leads
(Grassmann, Taksar and Heyman, 1985). Nothing is subtracted, so the smallest probability keeps all
its digits. One state of each closed class is left with no move out: the *root* of that class.

Whittle's index needs differences between values, and those can be far smaller than the values.
So each state also keeps its *step*: its value less that of its *parent*, the state to which it was
most likely to move when it was removed. A difference is then a sum of steps.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexrule.bandits.restless.limit.wide_numbers import (
    ONE,
    ZERO,
    Position,
    Wide,
    fewer_terms,
    is_zero,
    load,
    minus,
    over,
    plus,
    store,
    times,
)
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel

_SLACK = (4.0, 4.0, 0.0)  # a round removes the states whose cost is within this factor of the least


class Chain(NamedTuple):
    """A chain's moves, which become its triangular factors. All real numbers are wide."""

    weights: Floats  # [from, to]; 0 on the diagonal
    targets: NDArray[np.int32]  # row i holds a count, and then each j with a weight from i
    sources: NDArray[np.int32]  # row j holds a count, and then each i with a weight to j
    exits: Floats  # the sum of a state's weights when it was removed; 1 for a root
    periods: Floats  # from a state until the next state that is still there; for a root, a cycle
    order: Ints  # the states as they were removed, and then the roots
    rank: Ints  # a state's place in that order; the number of states while it has none
    parent: Ints  # -1 for a root


@kernel
def new_chain(size: int) -> Chain:
    """Return a chain with no moves."""
    return Chain(
        np.zeros((size, size, 3)),
        np.zeros((size, size + 1), np.int32),
        np.zeros((size, size + 1), np.int32),
        np.zeros((size, 3)),
        np.zeros((size, 3)),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
    )


@kernel
def clear(chain: Chain) -> None:
    """Forget all moves, in time proportional to their number."""
    for state in range(len(chain.rank)):
        for k in range(1, chain.targets[state, 0] + 1):
            store(chain.weights[state], np.int64(chain.targets[state, k]), ZERO)
        chain.targets[state, 0] = chain.sources[state, 0] = 0
        chain.rank[state] = len(chain.rank)
        store(chain.periods, state, ONE)


@kernel
def add_move(
    weights: Floats,
    targets: NDArray[np.int32],
    sources: NDArray[np.int32],
    source: Position,
    target: Position,
    weight: Wide,
) -> None:
    """Add a positive weight to the move between two different states."""
    before = weights[source, target, 0], weights[source, target, 1], weights[source, target, 2]
    if before[0] == 0:
        targets[source, 0] += 1
        sources[target, 0] += 1
        targets[source, targets[source, 0]], sources[target, sources[target, 0]] = target, source
    after = plus(before, weight)
    weights[source, target, 0], weights[source, target, 1], weights[source, target, 2] = after


@kernel
def eliminate(chain: Chain, most_steps: float) -> bool:
    """Remove every state but the roots. Return False if that takes more than `most_steps`.

    A state's cost is the time that the chain stays there, times the moves that removing it can
    add. Removing cheap states first keeps the steps small and the factors sparse. A round leaves
    the parents of the states that it removes, so the path from a state to its root is short.
    """
    size = len(chain.rank)
    done, roots, steps, rounds = np.int64(0), 0, 0, 0
    kept_in = np.zeros(size, np.int64)
    affordable = ZERO
    while done + roots < size:
        rounds, least = rounds + 1, ZERO
        for state in range(size):
            if chain.rank[state] < size or kept_in[state] == rounds:
                continue
            moves = _find_exits(chain, state, done)
            if chain.parent[state] < 0:
                roots += 1
                chain.order[size - roots], chain.rank[state] = state, size - roots
                continue
            stay = over(load(chain.periods, state), load(chain.exits, state))
            cost = times(stay, (1.0 + moves, 1.0 + moves, 0.0))
            if fewer_terms(cost, affordable):
                chain.order[done], chain.rank[state] = state, done
                store(chain.periods, state, stay)
                _bypass(chain, state)
                done, steps, kept_in[chain.parent[state]] = done + 1, steps + moves, rounds
                if steps > most_steps:
                    return False
            elif least[1] == 0 or fewer_terms(cost, least):
                least = cost
        if fewer_terms(affordable, times(least, _SLACK)):
            affordable = times(least, _SLACK)
    return True


@kernel
def _find_exits(chain: Chain, state: int, done: Position) -> int:
    """Set a state's exits and its parent. Return its moves in times its moves out."""
    weights, targets, sources = chain.weights[state], chain.targets[state], chain.sources[state]
    total, largest, parent, entering, leaving = ZERO, ZERO, -1, 0, 0
    for k in range(1, targets[0] + 1):
        target = np.int64(targets[k])
        if chain.rank[target] >= done:
            weight = load(weights, target)
            total, leaving = plus(total, weight), leaving + 1
            if fewer_terms(largest, weight):
                largest, parent = weight, int(target)
    for k in range(1, sources[0] + 1):
        entering += chain.rank[sources[k]] >= done
    chain.parent[state] = parent
    store(chain.exits, state, total if leaving else ONE)
    return entering * leaving


@kernel
def _bypass(chain: Chain, state: int) -> None:
    """Turn a state's weights into probabilities, and send the moves into it on by those."""
    weights, targets, sources, rank = chain.weights, chain.targets, chain.sources, chain.rank
    onward, exits, stay = weights[state], load(chain.exits, state), load(chain.periods, state)
    for k in range(1, targets[state, 0] + 1):
        target = np.int64(targets[state, k])
        if rank[target] > rank[state]:
            store(onward, target, over(load(onward, target), exits))
    for j in range(1, sources[state, 0] + 1):
        source = np.int64(sources[state, j])
        if rank[source] > rank[state]:
            weight = load(weights[source], state)
            store(chain.periods, source, plus(load(chain.periods, source), times(weight, stay)))
            for k in range(1, targets[state, 0] + 1):
                target = np.int64(targets[state, k])
                if rank[target] > rank[state] and target != source:
                    through = times(weight, load(onward, target))
                    add_move(weights, targets, sources, source, target, through)


@kernel
def accumulate(chain: Chain, amounts: Floats, totals: Floats) -> None:
    """Add up an amount for each period, over the stretch that ``chain.periods`` measures.

    A root gets the long-run mean of its class instead.
    """
    weights, targets, rank = chain.weights, chain.targets, chain.rank
    for state in chain.order:
        total, row = load(amounts, state), weights[state]
        for k in range(1, targets[state, 0] + 1):
            target = np.int64(targets[state, k])
            if rank[target] < rank[state]:
                total = plus(total, times(load(row, target), load(totals, target)))
        divisor = chain.periods if chain.parent[state] < 0 else chain.exits
        store(totals, state, over(total, load(divisor, state)))


@kernel
def substitute(chain: Chain, totals: Floats, values: Floats, steps: Floats) -> None:
    """Find the values and steps. `totals` is from `accumulate`, but holds each root's value."""
    weights, targets, rank, parent = chain.weights, chain.targets, chain.rank, chain.parent
    for place in range(len(rank) - 1, -1, -1):
        state = chain.order[place]
        value = step = load(totals, state)
        row = weights[state]
        for k in range(1, targets[state, 0] + 1):
            target = np.int64(targets[state, k])
            if rank[target] > place:
                chance = load(row, target)
                value = plus(value, times(chance, load(values, target)))
                apart = difference(rank, parent, values, steps, target, parent[state])
                step = plus(step, times(chance, apart))
        store(values, state, value)
        store(steps, state, step)


@kernel
def difference(
    rank: Ints, parent: Ints, values: Floats, steps: Floats, one: Position, other: Position
) -> Wide:
    """Return one value less another: by steps or directly, whichever has less rounding."""
    direct, total = minus(load(values, one), load(values, other)), ZERO
    while one != other:
        if parent[one] < 0 and parent[other] < 0:
            between = minus(load(values, one), load(values, other))
            total, one = plus(total, ZERO if is_zero(between) else between), other
        elif rank[one] < rank[other]:
            total, one = plus(total, load(steps, one)), parent[one]
        else:
            total, other = minus(total, load(steps, other)), parent[other]
    return direct if fewer_terms(direct, total) else total
