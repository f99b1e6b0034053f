"""Kernels that choose the active arms and move every arm.

An arm's *key* is 1 more than the rank of its cell. In each period, the arms whose keys are below
some *cut* are active. With many arms the cut stays within a narrow band, and an arm that has no key
in the band acts in the same way wherever the cut falls. Such arms are moved many periods at a time,
while their probabilities are in the cache, and only the others go period by period.

A random number depends only on the seed, the period and the arm. So if the cut leaves the band, the
periods can be done again without one, and the result is the same as if there had never been a band.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexrule.models.arms.population import Population
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import borrowing_kernel, kernel

Words = NDArray[np.uint32]

_TILE = 128  # arms that are moved together for many periods
_ONE, _THREE, _HALF = np.uint64(1), np.uint64(3), np.uint64(32)  # an unsigned index is faster
# The constants of SplitMix64 (Steele, Lea and Flood, 2014).
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


class Table(NamedTuple):
    """The rows of a `Population`, for Walker's alias method, which draws a move with no search.

    A row has one equally likely slot for each of its moves. A slot holds a limit and two cells: it
    gives the first cell if 32 random bits are below the limit, and otherwise the second.
    """

    bounds: Words  # row i has the slots from bounds[i] up to bounds[i + 1]
    slots: Words  # three numbers for each
    rewards: Floats
    keys: Words  # of each cell


class Arms(NamedTuple):
    """Where each arm is."""

    cells: Words
    keys: Words  # 0 for an arm that is active whatever the cut


class Choice(NamedTuple):
    """What choosing the active arms needs."""

    wanted: int  # the worst key that may be chosen
    shift: int  # keys are counted first without this many of their low bits
    tallies: Ints
    spare: Words


def as_table(population: Population, ranks: Ints) -> Table:
    """Return the table. Probabilities are rounded to about 2^-32."""
    moves = population.moves
    bounds, slots = moves.indptr.astype(np.uint32), np.empty((moves.nnz, 3), np.uint32)
    slots[:, 1] = slots[:, 2] = moves.indices
    _pair_slots(bounds, moves.data.copy(), slots)
    return Table(bounds, slots.ravel(), population.rewards, (ranks + 1).astype(np.uint32))


@kernel
def _pair_slots(bounds: Words, shares: Floats, slots: Words) -> None:
    """Fill each slot whose own move has too little probability from a move that has too much."""
    waiting = np.empty(len(shares), np.int64)  # a row's short slots, and from its end the others
    for row in range(len(bounds) - 1):
        first, last = np.int64(bounds[row]), np.int64(bounds[row + 1])
        short, full = first, last
        for slot in range(first, last):
            shares[slot] *= last - first
            waiting[short] = waiting[full - 1] = slot
            short, full = short + (shares[slot] < 1), full - (shares[slot] >= 1)
            slots[slot, 0] = 0
        while short > first and full < last:
            taker, giver = waiting[short - 1], waiting[full]
            slots[taker, 0], slots[taker, 2] = int(shares[taker] * 2.0**32), slots[giver, 1]
            shares[giver] = (shares[giver] + shares[taker]) - 1
            waiting[short - 1] = giver
            short, full = short - (shares[giver] >= 1), full + (shares[giver] < 1)


def new_choice(size: int, wanted: int) -> Choice:
    """Return the room for choosing among `size` arms."""
    bits = (wanted + 1).bit_length()
    shift = bits // 2 if bits > 6 else 0
    tallies = np.empty(2 + max(wanted + 1 >> shift, 1 << shift), np.int64)
    return Choice(wanted, shift, tallies, np.empty(size + 1, np.uint32))


@kernel
def run_apart(table: Table, arms: Arms, some: Words, cut: int, seeds: Ints, left: Ints) -> float:
    """Move some arms with a fixed cut, for a period for each seed. Return their reward.

    Those that are active are taken off the budget that is `left` in each period.
    """
    total = 0.0
    for first in range(0, len(some), _TILE):
        tile = some[first : first + _TILE]
        for period in range(len(seeds)):
            reward, active = move(table, arms, tile, cut, seeds[period])
            total += reward
            left[period] -= active
    return total


@kernel
def run_together(
    table: Table, arms: Arms, some: Words, choice: Choice, seeds: Ints, left: Ints, cuts: Ints
) -> float:
    """Share each period's budget among some arms, and move them. Fill in the cuts."""
    total = 0.0
    for period in range(len(seeds)):
        cuts[period] = _choose(choice, arms.keys, some, left[period], seeds[period])
        total += move(table, arms, some, cuts[period], seeds[period])[0]
    return total


@kernel
def _random(seed: int, number: int | np.int64) -> np.uint64:
    """Return 64 random bits: those at one place in the stream of a seed."""
    bits = np.uint64(seed) + np.uint64(number) * _STRIDE
    bits = (bits ^ bits >> np.uint64(30)) * _MIX_1
    mixed: np.uint64 = (bits ^ bits >> np.uint64(27)) * _MIX_2
    return mixed ^ mixed >> np.uint64(31)


@kernel
def _choose(choice: Choice, keys: Words, some: Words, budget: int, seed: int) -> int:
    """Return the cut, and set to 0 the keys of the arms that win a tie at the cut.

    The cut is found by counting, first its high bits and then its low bits. Nothing is sorted.
    """
    wanted, shift, tallies, spare = choice
    last = (wanted >> shift) + 1
    tallies[: last + 1] = 0
    for arm in some:
        high = np.int64(keys[arm]) >> shift
        tallies[high if high < last else last] += 1
    bucket, left = _fill(tallies, last, budget)
    if bucket == last:
        return wanted + 1
    count = 0
    for arm in some:
        spare[count] = arm
        count += np.int64(keys[arm]) >> shift == bucket
    tallies[: 1 << shift] = 0
    for arm in spare[:count]:
        tallies[np.int64(keys[arm]) - (bucket << shift)] += 1
    low, left = _fill(tallies, 1 << shift, left)
    cut, tied = (bucket << shift) + low, 0
    if cut > wanted:
        return wanted + 1
    for arm in spare[:count]:
        spare[tied] = arm
        tied += keys[arm] == cut
    for drawn in range(left):
        place = drawn + (np.int64(_random(seed, len(keys) + drawn) >> _HALF) * (tied - drawn) >> 32)
        keys[spare[place]], spare[place] = 0, spare[drawn]
    return cut


@kernel
def _fill(tallies: Ints, end: int, budget: int) -> tuple[int, int]:
    """Return the first tally that does not fit in the budget, or `end`, and what is then left."""
    for place in range(end):
        if tallies[place] > budget:
            return place, budget
        budget -= tallies[place]
    return end, budget


@borrowing_kernel
def move(table: Table, arms: Arms, some: Words, cut: int, seed: int) -> tuple[float, int]:
    """Move some arms for one period. Return their reward, and how many were active."""
    (bounds, slots, rewards, cell_keys), (cells, keys) = table, arms
    total, count = 0.0, 0
    for arm in some:
        active, luck = keys[arm] < cut, _random(seed, np.int64(arm))
        row = np.uint64(2 * cells[arm] + active)
        total, count = total + rewards[row], count + active
        width = np.uint64(bounds[row + _ONE] - bounds[row])
        slot = _THREE * (bounds[row] + ((luck >> _HALF) * width >> _HALF))
        cell = slots[slot + _ONE + np.uint64(luck << _HALF >> _HALF >= slots[slot])]
        cells[arm], keys[arm] = cell, cell_keys[cell]
    return total, count
