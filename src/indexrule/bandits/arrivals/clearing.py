"""The time to clear a growing set of states, arrivals included (§3.4).

Operate an arm once from state ``i``, and then every arm in the set ``C``, old or new, until none is
left there. If that takes ``tau``, the *delay* ``u[i] = 1 - E a^tau`` does not depend on the order
of service. With ``e`` and ``x`` as in `indexrule.bandits.arrivals.inflow`::

    u = e(x) + (1 - e(x)) P[:, C] u[C],        x = x(u[C])

An overloaded system may never be cleared. Its equations then have a second solution, but outside
``0 <= u <= 1``; the one inside is the least fixed point for ``E a^tau``.
"""

import math

import numpy as np

from indexrule.bandits.arrivals.inflow import Inflow
from indexrule.engine.visits import add_state, expected_visits
from indexrule.models.errors import ConvergenceError
from indexrule.runtime.arrays import Floats

_MOST_STEPS = 500  # Newton's method at worst halves the leak, which is at least about 2**-332
_SETTLED = 2.0**-26  # a Newton step this small leaves an error of its square
_ROUNDING = 2.0**-47
_ROUGH = 2.0**-16  # the accuracy of the first step, which only comes near
_SLOW = 1 / 16  # a sweep that leaves more than this of the error calls for a fresh inverse
_TINY = np.finfo(np.float64).tiny


class Clearing:
    """The set ``C``, and the delays for it.

    The inverse of the linear part is kept for one leak, and extended as ``C`` grows. For a nearby
    leak it serves as a preconditioner, so that adding a state takes ``O(K^2)`` work, not ``K^3``.

    Attributes
    ----------
    leak
        The present ``x``.
    """

    def __init__(self, moves: Floats, inflow: Inflow) -> None:
        """Start from an empty set. `moves` is ``P``, and is reordered in place."""
        count = len(moves)
        self.leak = inflow.least
        self._moves, self._inflow = moves, inflow
        self._order, self._size = np.arange(count), 0  # the members of C come first
        self._visits = np.empty((count, count))
        self._inverted_at = inflow.loss(self.leak)[0]
        self._delays, self._slopes = np.zeros(count), np.zeros(count)

    def add(self, state: int) -> None:
        """Put a state in the set."""
        new, moves = self._size, self._moves
        pair = np.array([new, int((self._order == state).argmax())])
        self._order[pair] = self._order[pair[::-1]]
        moves[pair] = moves[pair[::-1]]
        moves[:, pair] = moves[:, pair[::-1]]
        self._size += 1
        kept, exit_ = self._kept_and_exit()
        add_state(self._visits, kept[:new] * moves[:new, new], kept[new] * moves[new, :new], exit_)

    def delays(self) -> Floats:
        """Solve for the leak, and return the delay of every state, in the set or not.

        The map from ``x`` to ``x`` is concave and starts above 0, so it has one fixed point.
        Newton's method lands above that point from anywhere that the slope is below 1, and then
        descends to it.
        """
        inflow, members = self._inflow, self._order[: self._size]
        lowest, highest = self.leak, inflow.leak(np.ones(len(self._order)))[0]
        delays, slopes = self._delays, self._slopes
        for taken in range(_MOST_STEPS):
            self._solve_at_leak(_ROUNDING if taken else _ROUGH)
            target, gradient = inflow.leak(delays)
            excess, spare = target - self.leak, 1 - float(gradient @ slopes)
            step = excess / spare if spare > 0 else math.inf
            step = min(max(step, lowest - self.leak), highest - self.leak)
            settled = abs(step) <= _SETTLED * self.leak
            if not settled and abs(excess) <= _ROUNDING * self.leak:
                settled, step = True, 0.0  # at a critical load, steps would only chase rounding
            self.leak = max(self.leak + step, lowest)
            delays[members] = np.clip(delays[members] + step * slopes[members], 0, 1)
            if settled and taken:
                lost = inflow.loss(self.leak)[0]
                return lost + (1 - lost) * self._after_move(delays)
        raise ConvergenceError(
            f"the time to clear the arrivals did not settle in {_MOST_STEPS} steps, with "
            f"{self._size:,} states ranked; try a discount further from 1"
        )

    def instant_gains(self, rewards: Floats) -> Floats:
        """Return what the set adds to each state's reward, while its own operations take no time.

        An operation is followed by those in the set, of its own arm and of each arrival.
        """
        members, gains = self._order[: self._size], np.zeros(len(rewards))
        gains[members] = self._visits[: self._size, : self._size] @ rewards[members]
        lost, slope = self._inflow.loss(self.leak)
        rates = self._inflow.leak(self._delays)[1]
        return (1 - lost) * self._after_move(gains) + slope * float(rates @ gains)

    def _after_move(self, values: Floats) -> Floats:
        """Return ``P[:, C] values[C]``."""
        expected = np.empty(len(values))
        expected[self._order] = self._moves[:, : self._size] @ values[self._order[: self._size]]
        return expected

    def _kept_and_exit(self) -> tuple[Floats, Floats]:
        size = self._size
        lost = self._inverted_at[self._order[:size]]
        outside = self._moves[:size, size:] @ np.ones(len(self._order) - size)
        return 1 - lost, lost + (1 - lost) * outside

    def _solve_at_leak(self, accuracy: float) -> None:
        """Set the members' delays, and their derivatives in the leak."""
        members = self._order[: self._size]
        lost, slope = self._inflow.loss(self.leak)
        delays = self._solve(lost, lost[members], self._delays[members], 0.0, accuracy)
        ahead = self._moves[: self._size, : self._size] @ delays
        self._delays[members] = delays
        self._slopes[members] = self._solve(
            lost,
            slope[members] * np.maximum(1 - ahead, 0),
            self._slopes[members],
            delays / self.leak,
            math.sqrt(accuracy),
        )

    def _solve(
        self, lost: Floats, source: Floats, guess: Floats, scale: Floats | float, accuracy: float
    ) -> Floats:
        """Return the ``y`` with ``y = source + (1 - lost) P y`` on the set.

        Each entry is within `accuracy` of the truth, relative to itself plus `scale`.
        """
        size = self._size
        visits, moves = self._visits[:size, :size], self._moves[:size, :size]
        shift = (self._inverted_at - lost)[self._order[:size]]
        last = math.inf
        while shift.any():
            better: Floats = visits @ (source + shift * (moves @ guess))
            change = float((np.abs(better - guess) / (np.abs(better) + scale + _TINY)).max())
            if change <= accuracy:
                return better
            if not change < _SLOW * last:
                self._inverted_at = lost
                kept, exit_ = self._kept_and_exit()
                visits[:] = expected_visits(kept[:, None] * moves, exit_)
                break
            guess, last = better, change
        return visits @ source
