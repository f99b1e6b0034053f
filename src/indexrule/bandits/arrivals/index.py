"""The indices (3.20) and (3.21), for a problem that new arms keep joining (§3.4, §3.5).

The paper gives no algorithm (Remark 3.1). Ours lowers a charge ``v`` on time from above. The most
surplus that an arm in state ``i`` and the arrivals can earn, ``N(i, v)`` of (3.16), is piecewise
linear: ``earned[i] - v * time[i]``, where ``time`` is the discounted time to operate it once and
then clear every state whose index is above ``v``. The first line to reach 0 gives the next index.
That state joins the set to be cleared, every ``time`` grows, and each line turns about ``v``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from indexrule.bandits.arrivals.clearing import Clearing
from indexrule.bandits.arrivals.inflow import inflow_of
from indexrule.engine.problem import RATIO, REWARD, TIME, Reduced, ratio_of
from indexrule.models.arms.arrivals import Arrivals
from indexrule.models.arms.classical import Arm, ContinuousArm, moves_of
from indexrule.models.checks import check_memory
from indexrule.models.discount import Discount
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Bools, Floats, Ints

_MATRICES = 4  # the moves, their factors, and two copies of the factors while these are renewed
_LONGEST_RUN = 48  # states; a longer run is seldom predicted correctly


class Descent(NamedTuple):
    """What lowering the charge finds: each state's index, and what it takes to clear some starts.

    ``spent[s, k]`` is the discounted time that clearing start ``s`` gains when state ``k`` joins
    the set. ``instant[s]`` is what that start earns from operations that take no time.
    """

    indices: Floats
    spent: Floats
    instant: Floats


def descend(
    arm: Arm,
    reduced: Reduced,
    discount: Discount,
    arrivals: Arrivals,
    starts: Sequence[int],
    max_memory: float | None,
) -> Descent:
    """Return the bandit or tax indices at a discount between 0 and 1, for arrivals that suit."""
    size = len(arm.states)
    check_memory(8 * _MATRICES * size**2, f"ranking {size:,} states with arrivals", max_memory)
    try:
        with np.errstate(over="raise", invalid="raise", under="ignore"):
            return _lower_the_charge(arm, reduced, discount, arrivals, np.array(starts, np.int64))
    except FloatingPointError:
        raise ModelError(
            "the payoffs or the arrival rates are too large for double precision; rescale them"
        ) from None


def _lower_the_charge(
    arm: Arm, reduced: Reduced, discount: Discount, arrivals: Arrivals, starts: Ints
) -> Descent:
    inflow = inflow_of(arm, discount, arrivals)
    clearing = Clearing(_jumps(arm), inflow)

    # Taken from the same source as all later times, so that an unchanged time adds exactly 0.
    size = len(reduced.time)
    time = inflow.loss(np.array([inflow.least]), np.arange(size))[0][0] / inflow.least
    lines = _Lines(reduced.reward.copy(), time * np.ones(size), reduced.first_ratio().copy())
    index = np.full(size, np.nan)
    spent, instant, cleared = np.zeros((len(starts), size)), *np.zeros((2, len(starts)))
    while lines.ratio.max() == math.inf:
        index[state := int(lines.ratio.argmax())] = math.inf
        lines.earned = reduced.reward + clearing.add_instant(state, reduced.reward)
        lines.ratio = np.where(np.isnan(index), ratio_of(lines.earned, lines.time), -np.inf)
        instant = np.where(index[starts] == math.inf, lines.earned[starts], 0.0)

    # An arrival interrupts a continuous arm, so its forced first operation is one instant and not
    # a whole stay. Per instant it adds (q + x) times the delay; `reduced` is per 1/(q + d).
    interrupted = reduced.time if isinstance(arm, ContinuousArm) else 0.0
    stretch, count = np.ones(1), _LONGEST_RUN
    while np.isnan(index).any():
        run, taken = clearing.propose(lines.accounts(stretch), count), 0
        for state, leak, delays in zip(*run, strict=True):
            charge = lines.ratio[state]
            if taken and charge < lines.ratio.max():
                break
            index[state], lines.ratio[state], time = charge, -np.inf, delays / inflow.least
            so_far, cleared = cleared, np.where(np.isnan(index[starts]), 0.0, time[starts])
            spent[:, state] = cleared - so_far
            stretch = 1 + (leak - inflow.least) * interrupted
            lines.bend(charge, time * stretch, np.isnan(index))
            taken += 1
        clearing.admit(taken)
        count = min(_LONGEST_RUN, max(2 * taken, count // 2))
    return Descent(index, spent, instant)


@dataclass
class _Lines:
    """Each state's line ``earned - v * time``, and its root: `ratio`, or -inf once it is ranked."""

    earned: Floats
    time: Floats
    ratio: Floats

    def accounts(self, stretch: Floats) -> Floats:
        """Return the lines as the engine's accounts, with each divided by its `stretch`."""
        accounts = np.zeros((len(self.time), 4))
        accounts[:, REWARD], accounts[:, TIME] = self.earned / stretch, self.time / stretch
        accounts[:, RATIO] = self.ratio
        return accounts

    def bend(self, charge: float, time: Floats, waiting: Bools) -> None:
        """Give the lines new slopes, keeping their heights at this charge."""
        self.earned += charge * (time - self.time)
        # The new ratio is a mean of the old and the charge. Holding it there keeps ties exact.
        mean = np.divide(
            self.earned, time, out=self.ratio.copy(), where=waiting & (time > self.time)
        )
        self.time, self.ratio = time, np.minimum(np.maximum(mean, self.ratio), charge)


def _jumps(arm: Arm) -> Floats:
    """Return a dense copy of the probabilities of the next state."""
    matrix = moves_of(arm)
    moves = np.array(matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), order="C")
    if isinstance(arm, ContinuousArm):
        speeds = -moves.diagonal()
        np.fill_diagonal(moves, 0)
        moves /= np.where(speeds > 0, speeds, 1)[:, None]
    return moves
