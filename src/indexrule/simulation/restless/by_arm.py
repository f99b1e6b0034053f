"""Runs that follow every arm."""

from collections.abc import Callable
from typing import Any

import numpy as np

from indexrule.models.arms.population import Population
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Ints
from indexrule.runtime.budget import effort
from indexrule.simulation.restless.periods import (
    Arms,
    Words,
    as_table,
    move,
    new_choice,
    run_apart,
    run_together,
)
from indexrule.simulation.restless.priorities import Ranking

_MOST_CACHED = 2**15  # moves that fit in the cache; with no more than these, a band saves nothing
_SHORT, _LONG = 4, 64  # periods in a block: while the cut is being found, and once it is steady
_MARGIN = 1.5  # of the band on each side, over the range of the recent cuts
_RECENT = 32
_STEPS_A_MOVE = 50
_LEAST_MARGIN = 4  # the same, over the square root of the cut


class ByPriority:
    """Makes active the arms of best rank."""

    def __init__(self, population: Population, ranking: Ranking, budget: int) -> None:
        self.table, self.wanted = as_table(population, ranking.ranks), ranking.wanted
        self.starts = np.repeat(population.starts, population.copies).astype(np.uint32)
        self.budget, self.banded = budget, population.moves.nnz > _MOST_CACHED
        self._kind_of, self._arm_kinds = population.kind_of, population.kind_of[self.starts]

    def __call__(self, rng: np.random.Generator) -> Callable[[int], float]:
        """Start a run. Return the function that advances it, and gives the reward meanwhile."""
        return _PriorityRun(self, rng).advance

    def split(self, low: int, high: int) -> tuple[Words, Words]:
        """Return the arms that have no key from `low` to `high`, and then the others."""
        inside = np.zeros(self._kind_of[-1] + 1, np.bool_)
        inside[self._kind_of[(self.table.keys >= low) & (self.table.keys <= high)]] = True
        inside, arms = inside[self._arm_kinds], np.arange(len(self.starts), dtype=np.uint32)
        return arms[~inside], arms[inside]


class _PriorityRun:
    """One run, in blocks of periods. The cuts of the last periods give the next block its band."""

    def __init__(self, policy: ByPriority, rng: np.random.Generator) -> None:
        self._policy, self._rng, size = policy, rng, len(policy.starts)
        self._arms = Arms(policy.starts.copy(), policy.table.keys[policy.starts])
        self._choice, self._all = new_choice(size, policy.wanted), np.arange(size, dtype=np.uint32)
        self._recent: Ints = np.zeros(0, np.int64)
        self._block = _SHORT

    def advance(self, periods: int) -> float:
        seeds, total = _seeds(self._rng, periods), 0.0
        # Random bits wrap around, which NumPy would report.
        with np.errstate(over="ignore"), effort(_STEPS_A_MOVE * periods * len(self._all)):
            while len(seeds):
                block, seeds = np.split(seeds, [self._block if self._policy.banded else periods])
                reward = self._within_band(block) if len(self._recent) else None
                total += self._without_band(block) if reward is None else reward
        return total

    def _without_band(self, seeds: Ints) -> float:
        table, left = self._policy.table, np.full(len(seeds), self._policy.budget)
        cuts = np.empty_like(left)
        reward = run_together(table, self._arms, self._all, self._choice, seeds, left, cuts)
        if self._policy.banded:
            self._recent, self._block = cuts[len(cuts) // 2 :], _SHORT
        return reward

    def _within_band(self, seeds: Ints) -> float | None:
        """Return the reward; or None, with the arms as they were, if the cut leaves the band."""
        least, most = int(self._recent.min()), int(self._recent.max())
        margin = int(
            _MARGIN * (most - least) + _LEAST_MARGIN * most**0.5 * _RECENT / len(self._recent)
        )
        low, high = max(least - margin, 1), min(most + margin, self._policy.wanted + 1)
        apart, together = self._policy.split(low, high)
        table, left = self._policy.table, np.full(len(seeds), self._policy.budget)
        arms, cuts = Arms(self._arms.cells.copy(), self._arms.keys.copy()), np.empty_like(left)
        reward = run_apart(table, arms, apart, low, seeds, left)
        if left.min() < 0:
            return None
        reward += run_together(table, arms, together, self._choice, seeds, left, cuts)
        if cuts.min() < low or cuts.max() > high:
            return None
        self._arms, self._block = arms, min(2 * self._block, _LONG)
        self._recent = np.append(self._recent, cuts)[-max(len(cuts), _RECENT) :]
        return reward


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
        cells, every = self._starts.copy(), np.arange(len(self._starts), dtype=np.uint32)

        def advance(periods: int) -> float:
            total = 0.0
            for seed in _seeds(rng, periods):
                arms = Arms(cells, self._keys(self._policy(self._labels[cells])))
                with np.errstate(over="ignore"):
                    total += move(self._table, arms, every, 1, seed)[0]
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


def _seeds(rng: np.random.Generator, periods: int) -> Ints:
    return rng.integers(2**63, size=periods)
