"""The time to clear a growing set of states, arrivals included (§3.4).

Operate an arm once from state ``i``, and then every arm in the set ``C``, old or new, until none is
left there. If that takes ``tau``, the *delay* ``u[i] = 1 - E a^tau`` does not depend on the order
of service. With ``e`` and ``x`` as in `indexrule.bandits.arrivals.inflow`::

    u = e(x) + (1 - e(x)) P[:, C] u[C],        x = x(u[C])

An overloaded system may never be cleared. Its equations then have a second solution, but outside
``0 <= u <= 1``; the one inside is the least fixed point for ``E a^tau``.

``x`` differs from set to set, so no one factorisation solves them all. We keep LU factors for a
nearby ``e0``, and iterate on ``h = P u``::

    u = e + (e0 - e) h + (1 - e0) P u

A sweep solves this for ``u`` with the last ``h``, and then takes a Newton step in ``x``.
The next states to join are predicted, so that one sweep serves a whole run of nested sets.
"""

from typing import NamedTuple

import numpy as np

from indexrule.bandits.arrivals.inflow import Inflow
from indexrule.engine.blas import add_product
from indexrule.engine.nested import NestedSets, solve_nested
from indexrule.models.errors import ConvergenceError
from indexrule.runtime.arrays import Bools, Floats, Ints

_MOST_STEPS = 5000  # a Newton step, of some sweeps, at worst halves a leak of at least 2**-332
_ROUNDING = 2.0**-48
_SLOW = 1 / 5  # a sweep may leave this share of the error, and no more
_RENEW = 1 / 10  # past this share, new factors cost less than the sweeps that they save
_SLOPE_ERROR = 1 / 64  # the share of the error that a Newton step may leave
_MOST_LOST = 31 / 32  # the greatest e0, since a sweep divides by 1 - e0
_TINY = np.finfo(np.float64).tiny


class Run(NamedTuple):
    """States that may join in turn, with the leak and every state's delay after each has joined."""

    states: Ints
    leaks: Floats
    delays: Floats


class Clearing:
    """The set ``C``, and the delays for it and for the sets that may follow it."""

    def __init__(self, moves: Floats, inflow: Inflow) -> None:
        """Start from an empty set. `moves` is ``P``, and is reordered in place."""
        self._sets, self._inflow = NestedSets(moves), inflow
        self._leak, self._rise = inflow.least, 0.0  # x, and its recent rise for each new member
        self._highest = float(inflow.leak(np.ones((1, len(inflow.states))))[0][0])
        self._ahead = np.zeros((2, len(moves)))  # by state: h, and its derivative in x
        self._contraction = 0.0  # the share of the error that a sweep left, for the last set
        self._factor_at(self._leak)

    def propose(self, accounts: Floats, count: int) -> Run:
        """Return up to `count` states that are likely to join next. The first is sure to.

        They are those that the engine would take if the leak stayed as it is, given each state's
        account. Call `admit` next.
        """
        sets = self._sets
        waiting = sets.order[sets.size :]
        count = min(count, len(waiting))
        # A change of x by this much adds at most half of `_SLOW` to the contraction.
        reach = _SLOW / 2 * self._leak / max(self._ahead[0].max(), self._leak)
        rise = min(count * self._rise, reach, max(self._highest - self._leak, 0))
        if self._contraction > _RENEW:
            self._factor_at(self._leak + rise)
        sets.line_up(sets.next_pivots(accounts[waiting], count))
        self._leaks, solved = self._solve(np.linspace(0, rise, count))
        lost = self._inflow.loss(self._leaks, waiting)[0]
        delays = np.empty((len(solved), len(sets.order)))
        delays[:, sets.order[: sets.size]] = solved[:, : sets.size]
        delays[:, waiting] = lost + (1 - lost) * self._after_move(solved, sets.size)
        return Run(waiting[: len(solved)].copy(), self._leaks, delays)

    def admit(self, count: int) -> None:
        """Put the first `count` states of the last run in the set."""
        self._sets.admit(count)
        leak = float(self._leaks[count - 1])
        self._leak, self._rise = leak, (leak - self._leak) / count
        self._contraction = float(self._contractions[count - 1])
        self._ahead[:, self._sets.order[: self._found.shape[2]]] = self._found[:, count - 1]

    def add_instant(self, state: int, rewards: Floats) -> Floats:
        """Put in a state that takes no time, as all so far do. Return what they add to each reward.

        An operation is followed by those in the set, of its own arm and of each arrival.
        """
        sets, inflow = self._sets, self._inflow
        sets.line_up(np.flatnonzero(sets.order == state))
        sets.admit(1)
        members, gains = sets.order[: sets.size], np.zeros(len(rewards))
        own = solve_nested(sets.factors_with(0), rewards[None, members], np.ones((1, 1), np.bool_))
        gains[members] = own[0]
        (rates,) = inflow.leak(np.zeros((1, len(inflow.states))))[1]
        (lost,), (slope,) = inflow.loss(np.array([self._leak]), sets.order)
        arriving = float(rates @ gains[inflow.states])
        gains[sets.order] = (1 - lost) * self._after_move(own, 0)[0] + slope * arriving
        return gains

    def _after_move(self, values: Floats, first: int) -> Floats:
        """Return ``P values`` for each row of values, in the places from `first` on."""
        moves = self._sets.moves[first:, : values.shape[1]]
        expected = np.zeros((len(values), len(moves)))
        add_product(expected, values, moves.T)
        return expected

    def _factor_at(self, leak: float) -> None:
        self._factored_at, self._contraction = leak, 0.0
        self._sets.factor(self._factored_loss(self._sets.order))

    def _factored_loss(self, states: Ints) -> Floats:
        """Return ``e0``."""
        lost = self._inflow.loss(np.array([self._factored_at]), states)[0]
        return np.minimum(lost, _MOST_LOST).ravel()

    def _solve(self, rises: Floats) -> tuple[Floats, Floats]:
        """Return the leaks and the members' delays for the next sets, given guesses at their rise.

        The map from ``x`` to ``x`` is concave and starts above 0, so it has one fixed point.
        Newton's method lands above that point from anywhere that the slope is below 1, and then
        descends to it. The run ends before a set whose leak is too far from that of the factors.
        """
        sets, inflow, count = self._sets, self._inflow, len(rises)
        members = sets.order[: sets.size + count]
        places = np.argsort(sets.order)[inflow.states]
        inside = np.arange(len(members)) <= sets.size + np.arange(count)[:, None]
        ahead, rising = self._ahead[:, None, members] * inside
        ahead = np.minimum(ahead + rises[:, None] * rising, 1)
        leaks, slopes = self._leak + rises, np.zeros(inside.shape)
        slope_error, spare = np.ones((2, count))
        factors, base = sets.factors_with(count), self._factored_loss(members)
        for _ in range(_MOST_STEPS):
            lost, slope = inflow.loss(leaks, members)
            shift = base - lost
            weight = shift / (lost + _TINY)
            delays, after = _sweep(factors, base, inside, lost + shift * ahead)
            contraction = _largest(weight * np.maximum(ahead, after))
            error = _rescale(delays, after, weight * (after - ahead), inside)
            ahead = np.minimum(after, 1)
            if contraction[0] > _SLOW:
                self._factor_at(float(leaks[0]))
                factors, base = sets.factors_with(count), self._factored_loss(members)
                continue
            if (slope_error > _SLOPE_ERROR * np.abs(spare)).any():
                slopes, after = _sweep(factors, base, inside, slope * (1 - ahead) + shift * rising)
                slope_error, rising = _largest(weight * (after - rising)) * leaks + error, after
            target, gradient = inflow.leak(np.clip(_at(delays, places), 0, 1))
            spare = 1 - (gradient * _at(slopes, places)).sum(axis=1)
            step, settled = self._newton_step(leaks, target - leaks, spare, error, slope_error)
            slope_error += np.abs(step) / leaks
            leaks = np.maximum(leaks + step, self._leak)
            ahead = np.clip(ahead + step[:, None] * rising, 0, 1)
            near = slice(np.argmax(np.append(contraction > _SLOW, True)))
            if settled[near].all():
                self._found, self._contractions = np.array([ahead, rising]), contraction
                return leaks[near], np.clip(delays + step[:, None] * slopes, 0, 1)[near]
            leaks, spare, slope_error = leaks[near], spare[near], slope_error[near]
            inside, ahead, rising, slopes = inside[near], ahead[near], rising[near], slopes[near]
        raise ConvergenceError(
            f"the time to clear the arrivals did not settle in {_MOST_STEPS} steps, with "
            f"{sets.size + 1:,} states ranked; try a discount further from 1"
        )

    def _newton_step(
        self, leaks: Floats, excess: Floats, spare: Floats, error: Floats, slope_error: Floats
    ) -> tuple[Floats, Bools]:
        """Return the step in each leak, and whether it is the last.

        `excess` is ``x(u) - x``, and `spare` is minus its derivative. No step is taken while the
        error of either could change its sign.
        """
        step = np.divide(excess, spare, out=np.full(len(leaks), np.inf), where=spare > 0)
        step = np.clip(step, self._leak - leaks, self._highest - leaks)
        exact, size = error <= _ROUNDING, np.minimum(np.abs(step) / leaks, 1)
        trusted = exact | (2 * error * leaks <= np.abs(excess))
        trusted &= slope_error <= np.maximum(np.abs(spare) / 2, 4 * _ROUNDING)
        last = trusted & (size * (slope_error + size * np.abs(spare)) < _ROUNDING / 16 * spare)
        # At a critical load, further steps would only follow the rounding.
        stalled = ~last & (np.abs(excess) <= 2 * _ROUNDING * leaks)
        return np.where(trusted & ~stalled, step, 0.0), exact & (last | stalled)


def _sweep(factors: Floats, base: Floats, inside: Bools, source: Floats) -> tuple[Floats, Floats]:
    """Return the ``y`` with ``y = source + (1 - e0) P y`` on each set, and ``P y``."""
    values = solve_nested(factors, source, inside)
    return values, np.maximum(values - source, 0) * (inside / (1 - base))


def _rescale(delays: Floats, ahead: Floats, residual: Floats, inside: Bools) -> Floats:
    """Scale ``u`` and ``h`` in place so that the mean residual is 0. Return a bound on the error.

    If the chain mixes quickly, this removes the part of the error that sweeps reduce most slowly.
    The residual is given as a share of ``e``. The inverse has no negative entry, so the largest
    share bounds the relative error of every delay.
    """
    mean = (residual.sum(axis=1) / inside.sum(axis=1))[:, None].clip(-_SLOW, _SLOW)
    delays /= 1 - mean
    ahead /= 1 - mean
    error: Floats = _largest((residual - mean) * inside) / (1 - mean[:, 0])
    return error


def _largest(rows: Floats) -> Floats:
    largest: Floats = np.abs(rows).max(axis=1)
    return largest


def _at(values: Floats, places: Ints) -> Floats:
    """Return these columns, which are 0 past the last."""
    return np.where(places < values.shape[1], values.take(places, axis=1, mode="clip"), 0.0)
