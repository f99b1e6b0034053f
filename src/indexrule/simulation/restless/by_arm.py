"""A run that follows every arm, in compiled code."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexrule.models.arms.population import Population
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats
from indexrule.runtime.jit import kernel
from indexrule.simulation.restless.priorities import Ranking

Words = NDArray[np.uint32]

_DRAWS = 2**17  # random numbers that are drawn at a time, so that they stay in the cache
_BUCKET_BITS = 11
_ONE = np.uint64(1)  # an unsigned index needs no test for a negative one


class Table(NamedTuple):
    """The rows of a `Population`, in 32 bits so that more of them fit in the cache."""

    bounds: Words  # row i has the moves from bounds[i] up to bounds[i + 1]
    limits: Words  # the least random number that chooses this move or a later one
    targets: Words
    rewards: Floats
    ranks: Words  # of each cell; they start at 1, and 0 marks an arm that is chosen


def as_table(population: Population, ranks: Any) -> Table:
    """Return the table, with every probability rounded to a multiple of 2^-32."""
    moves = population.moves
    # Whole numbers add up exactly, so one running sum serves all rows, even where it wraps around.
    chances = np.rint(moves.data * 2.0**56).astype(np.uint64)
    before = np.cumsum(chances) - chances
    before -= np.repeat(before[moves.indptr[:-1]], np.diff(moves.indptr))
    limits = np.minimum((before + 2**23) >> 24, 2**32 - 1)
    parts = (x.astype(np.uint32) for x in (moves.indptr, limits, moves.indices))
    return Table(*parts, population.rewards, (ranks + 1).astype(np.uint32))


class ByPriority:
    """Makes active the arms of best rank."""

    def __init__(self, population: Population, ranking: Ranking, budget: int) -> None:
        self._table, self._wanted = as_table(population, ranking.ranks), ranking.wanted
        self._starts = np.repeat(population.starts, population.copies).astype(np.uint32)
        self._budget = budget

    def __call__(self, rng: np.random.Generator) -> Callable[[int], float]:
        """Start a run. Return the function that advances it, and gives the reward meanwhile."""
        cells = self._starts.copy()
        keys, spare = self._table.ranks[cells], np.empty(len(cells) + 1, np.uint32)
        step, bits = max(1, _DRAWS // len(cells)), (self._wanted + 1).bit_length()
        shift = max(bits - _BUCKET_BITS, bits // 2 if bits > 6 else 0)
        tallies = np.empty(2 + max(self._wanted + 1 >> shift, 1 << shift), np.int64)
        choice = _Choice(self._budget, self._wanted, shift, tallies, spare)

        def advance(periods: int) -> float:
            total = 0.0
            for done in range(0, periods, step):
                luck = _draw(rng, min(step, periods - done), len(cells))
                total += _run_periods(self._table, choice, cells, keys, luck, rng)
            return total

        return advance


class ByFunction:
    """Makes active the arms that a user's function names."""

    def __init__(
        self, population: Population, policy: Callable[[Any], Any], budget: int, allow_fewer: bool
    ) -> None:
        self._table = as_table(population, np.zeros(len(population.kind_of), np.int64))
        self._starts = np.repeat(population.starts, population.copies).astype(np.uint32)
        labels = [state for kind in population.kinds for state in kind.states]
        whole = all(type(label) is int and abs(label) < 2**63 for label in labels)
        self._labels = np.fromiter(labels, np.int64 if whole else object, len(labels))
        self._policy, self._budget, self._allow_fewer = policy, budget, allow_fewer

    def __call__(self, rng: np.random.Generator) -> Callable[[int], float]:
        """Start a run. Return the function that advances it, and gives the reward meanwhile."""
        cells = self._starts.copy()

        def advance(periods: int) -> float:
            total = 0.0
            for _ in range(periods):
                keys = self._keys(self._policy(self._labels[cells]))
                total += _move(self._table, cells, keys, 1, _draw(rng, 1, len(cells))[0])
            return total

        return advance

    def _keys(self, chosen: Any) -> Words:
        """Return 0 for each arm that was chosen, and 1 for the others."""
        size = len(self._starts)
        given = np.atleast_1d(list(chosen) if isinstance(chosen, set | frozenset) else chosen)
        if given.dtype.kind == "b" and given.shape == (size,):
            given = np.flatnonzero(given)
        keys = np.ones(size, np.uint32)
        if given.size:
            if given.ndim != 1 or given.dtype.kind not in "iu" or not _within(given, size):
                raise ModelError(
                    f"the policy returned {chosen!r:.60}; it must return the positions of the "
                    f"active arms, from 0 to {size - 1:,}, or True or False for each arm"
                )
            keys[given] = 0
        active = size - np.count_nonzero(keys)
        if active < len(given):
            raise ModelError(f"the policy returned {chosen!r:.60}, which names an arm twice")
        if active > self._budget or (active < self._budget and not self._allow_fewer):
            raise ModelError(
                f"the policy chose {active:,} of the arms, but the budget is {self._budget:,}; "
                + (
                    "choose no more"
                    if active > self._budget
                    else "to allow that, pass allow_fewer=True"
                )
            )
        return keys


def _within(positions: Any, size: int) -> bool:
    return bool(positions.min() >= 0 and positions.max() < size)


def _draw(rng: np.random.Generator, periods: int, size: int) -> Words:
    words = rng.bit_generator.random_raw((periods * size + 1) // 2).view(np.uint32)
    return words[: periods * size].reshape(periods, size)


class _Choice(NamedTuple):
    """What choosing the active arms needs."""

    budget: int
    wanted: int  # the worst key that may be chosen
    shift: int  # keys are counted first without this many of their low bits
    tallies: NDArray[np.int64]
    spare: Words


@kernel
def _run_periods(
    table: Table, choice: _Choice, cells: Words, keys: Words, luck: Words, rng: np.random.Generator
) -> float:
    total = 0.0
    for period in range(len(luck)):
        total += _move(table, cells, keys, _choose(choice, keys, rng), luck[period])
    return total


@kernel
def _choose(choice: _Choice, keys: Words, rng: np.random.Generator) -> int:
    """Return the key below which arms are active, and set to 0 those that win a tie at that key.

    The key is found by counting, first its high bits and then its low bits. Nothing is sorted.
    """
    budget, wanted, shift, tallies, spare = choice
    last = (wanted >> shift) + 1
    tallies[: last + 1] = 0
    for key in keys:
        tallies[min(np.int64(key) >> shift, last)] += 1
    bucket, left = _fill(tallies, last, budget)
    if bucket == last:
        return wanted + 1
    count = 0
    for arm in range(len(keys)):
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
        place = drawn + int(rng.random() * (tied - drawn))
        keys[spare[place]], spare[place] = 0, spare[drawn]
    return cut


@kernel
def _fill(tallies: NDArray[np.int64], end: int, budget: int) -> tuple[int, int]:
    """Return the first tally that does not fit in the budget, or `end`, and what is then left."""
    for place in range(end):
        if tallies[place] > budget:
            return place, budget
        budget -= tallies[place]
    return end, budget


@kernel
def _move(table: Table, cells: Words, keys: Words, cut: int, luck: Words) -> float:
    """Move every arm, those with a key below `cut` as active. Return their reward."""
    bounds, limits, targets, rewards, ranks = table
    total = 0.0
    for arm in range(len(cells)):
        row = np.uint64(2 * cells[arm] + (keys[arm] < cut))
        total += rewards[row]
        move, choices = np.uint64(bounds[row]), np.uint64(bounds[row + _ONE] - bounds[row])
        while choices > _ONE:  # a binary search with no branch that luck decides
            half = choices >> _ONE
            move += half * np.uint64(limits[move + half] <= luck[arm])
            choices -= half
        cells[arm] = targets[move]
        keys[arm] = ranks[cells[arm]]
    return total
