"""Problems with arrivals, solved by value iteration on the number of arms in each state.

A state holds at most `cap` arms; any more are lost. Nothing here knows of indices or of the fixed
point that the library solves.
"""

import math

import numpy as np
from scipy import sparse, stats

import indexrule as ir

NUMBERS = np.arange(40)[:, None]  # of arrivals during one operation


class Populations:
    """Operating state ``i`` lasts ``time[i]``, discounted, and then leads on by ``steps[i]``."""

    def __init__(self, arm, discount, arrivals, cap, laws=None):
        """For a semi-Markov arm, ``laws[i]`` holds the values of a duration and their weights."""
        self.arm, self.cap, size = arm, cap, len(arm.states)
        self.shape = (cap + 1,) * size
        self.counts = np.indices(self.shape).reshape(size, -1).T
        self.unit = np.eye(size, dtype=int)
        if isinstance(arm, ir.ContinuousArm):
            self._until_any_event(-math.log(discount), arrivals)
        elif isinstance(arm, ir.SemiMarkovArm):
            total, one = self._one_arrival(arrivals)
            weights = [stats.poisson.pmf(NUMBERS, total * s) @ (w * discount**s) for s, w in laws]
            left = np.array([w @ discount**s for s, w in laws])
            time = (left - 1) / math.log(discount)
            self._whole_operations([_series(one, w) for w in weights], left, time)
        else:
            joined = discount * self._one_period(arrivals)
            self._whole_operations([joined] * size, np.full(size, discount), np.ones(size))

    def place(self, counts):
        return np.ravel_multi_index(np.clip(counts, 0, self.cap).T, self.shape)

    def _shift(self, change):
        rows = np.arange(len(self.counts) + 1)
        entries = np.ones(len(self.counts)), self.place(self.counts + change), rows
        return sparse.csr_array(entries, (len(self.counts),) * 2)

    def _moved(self, state, weights):
        return sum(w * self._shift(self.unit[j] - self.unit[state]) for j, w in enumerate(weights))

    def _one_arrival(self, arrivals):
        total, where = arrivals.rates.sum(), map(self.arm.states.index, arrivals.states)
        shifts = (self._shift(self.unit[j]) for j in where)
        return total, sum(r / total * s for r, s in zip(arrivals.rates, shifts, strict=True))

    def _one_period(self, arrivals):
        if isinstance(arrivals, ir.PoissonArrivals):
            total, one = self._one_arrival(arrivals)
            return _series(one, stats.poisson.pmf(NUMBERS[:, 0], total))
        return sum(
            chance * self._shift(np.array([batch.get(state, 0) for state in self.arm.states]))
            for chance, batch in arrivals.batches
        )

    def _whole_operations(self, joined, left, time):
        chain = sparse.csr_array(self.arm.transitions).toarray()
        self.steps = [(self._moved(i, row), joined[i]) for i, row in enumerate(chain)]
        self.time, self.earned = time, self._earned(time, left[:, None] * chain)

    def _until_any_event(self, rate, arrivals):
        total, one = self._one_arrival(arrivals)
        speeds = -self.arm.generator.diagonal()
        jumps, self.time = self.arm.generator + np.diag(speeds), 1 / (speeds + total + rate)
        same = sparse.eye_array(len(self.counts), format="csr")
        self.steps = [
            ((self._moved(i, row) + total * one) * self.time[i], same)
            for i, row in enumerate(jumps)
        ]
        own = (jumps + total * np.eye(len(jumps))) * self.time[:, None]
        self.earned = self._earned(self.time, own)

    def _earned(self, time, own_moves):
        """The reward of an operation; for a tax, the ``Z`` of (3.21)."""
        costs = self.arm.costs
        return self.arm.rewards * time if costs is None else costs - own_moves @ costs

    def _iterate(self, payoffs, allowed, floor):
        values = np.zeros(len(self.counts))
        while True:
            ahead = np.column_stack([first @ (then @ values) for first, then in self.steps])
            options = np.where(allowed, payoffs + ahead, -np.inf)
            before, values = values, np.maximum(options.max(axis=1), floor)
            if abs(values - before).max() < 1e-10:
                return values, options

    def index_errors(self, indices):
        """Bound each index's distance from the root of ``N(v)`` in (3.16).

        ``N`` falls at least as fast as the time of the first operation.
        """
        errors = []
        for state, charge in enumerate(indices.values):
            options = self._iterate(self.earned - charge * self.time, self.counts > 0, 0)[1]
            errors.append(abs(options[self.place(self.unit[state]), state]) / self.time[state])
        return np.array(errors)

    def values(self, order=None):
        """The most reward, or minus the least tax, in discrete time; or that of a priority order.

        The empty population, which no other leads to, gets a large loss.
        """
        allowed = self.counts > 0
        if order is not None:
            ranks = np.array([list(order).index(state) for state in self.arm.states])
            allowed &= ranks == np.where(allowed, ranks, len(ranks)).min(axis=1, keepdims=True)
        costs = self.arm.costs
        payoffs = self.arm.rewards if costs is None else costs - (self.counts @ costs)[:, None]
        return self._iterate(payoffs, allowed, -1e9)[0]


def _series(one, weights):
    power, total = sparse.eye_array(one.shape[0], format="csr"), 0
    for weight in weights[: np.flatnonzero(weights > 1e-14)[-1] + 1]:
        total, power = total + weight * power, power @ one
    return total
