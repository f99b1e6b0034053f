"""A run that follows only how many arms are in each state, so that copies cost no time."""

from collections.abc import Callable

import numpy as np

from indexrule.models.arms.population import Population
from indexrule.runtime.arrays import Ints
from indexrule.simulation.restless.priorities import Ranking

_ARMS_A_PERIOD = 4000  # moving this many arms one by one takes as long as a period's NumPy calls
_ARMS_A_MOVE = 6  # and this many take as long as one binomial draw


def is_faster_by_count(population: Population) -> bool:
    """Tell whether there are so many like arms that counting them is faster than following each."""
    cells = len(population.kind_of)
    if population.size < _ARMS_A_MOVE * cells:
        return False
    widest = int(np.diff(population.moves.indptr).max())
    return population.size > _ARMS_A_PERIOD + _ARMS_A_MOVE * cells * widest


class ByCount:
    """Makes active the arms of best rank, and moves all those of a row by one multinomial draw."""

    def __init__(self, population: Population, ranking: Ranking, budget: int) -> None:
        moves = population.moves
        lengths = np.diff(moves.indptr)
        # Short rows are padded in front, since NumPy gives the last column what rounding leaves.
        real = np.arange(lengths.max(), 0, -1) <= lengths[:, None]
        self._chances, self._targets = np.zeros(real.shape), np.zeros(real.shape, np.int64)
        self._chances[real], self._targets[real] = moves.data, moves.indices
        self._rewards, self._starts = population.rewards, population.counts
        self._ranking, self._budget = ranking, budget

    def __call__(self, rng: np.random.Generator) -> Callable[[int], float]:
        """Start a run. Return the function that advances it, and gives the reward meanwhile."""
        counts = self._starts.copy()

        def advance(periods: int) -> float:
            total, by_row = 0.0, np.empty(2 * len(counts), np.int64)
            for _ in range(periods):
                by_row[1::2] = self._active(counts, rng)
                by_row[0::2] = counts - by_row[1::2]
                rows = by_row.nonzero()[0]
                total += float((by_row[rows] * self._rewards[rows]).sum())
                moved = rng.multinomial(by_row[rows], self._chances[rows])
                counts[:] = np.bincount(self._targets[rows].ravel(), moved.ravel(), len(counts))
            return total

        return advance

    def _active(self, counts: Ints, rng: np.random.Generator) -> Ints:
        ranks, wanted = self._ranking
        filled = np.bincount(ranks, counts)[:wanted].cumsum()
        cut = filled.searchsorted(self._budget, side="right")
        active: Ints = counts * (ranks < cut)
        if cut < wanted:
            tied, left = (ranks == cut).nonzero()[0], self._budget - active.sum()
            one = len(tied) == 1
            active[tied] = left if one else rng.multivariate_hypergeometric(counts[tied], left)
        return active
