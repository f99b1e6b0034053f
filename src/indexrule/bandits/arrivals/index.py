"""The indices (3.20) and (3.21), for a problem that new arms keep joining (§3.4, §3.5).

The paper gives no algorithm (Remark 3.1). Ours lowers a charge ``v`` on time from above. The most
surplus that an arm in state ``i`` and the arrivals can earn, ``N(i, v)`` of (3.16), is piecewise
linear: ``earned[i] - v * time[i]``, where ``time`` is the discounted time to operate it once and
then clear every state whose index is above ``v``. The first line to reach 0 gives the next index.
That state joins the set to be cleared, every ``time`` grows, and each line bends where it stands.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from indexrule.bandits.arrivals.clearing import Clearing
from indexrule.bandits.arrivals.inflow import inflow_of
from indexrule.engine.problem import Reduced, ratio_of
from indexrule.models.arms.arrivals import Arrivals
from indexrule.models.arms.classical import Arm, ContinuousArm, moves_of
from indexrule.models.checks import check_memory
from indexrule.models.discount import Discount
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats, Ints

_MATRICES = 6  # the moves, their inverse, and the work space of a fresh inverse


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
    time = inflow.loss(inflow.least)[0] / inflow.least
    earned, ratio = reduced.reward.copy(), reduced.first_ratio().copy()
    index = np.full(len(time), np.nan)
    spent, instant, cleared = np.zeros((len(starts), len(time))), *np.zeros((2, len(starts)))
    while (waiting := np.isnan(index)).any():
        state = int(np.flatnonzero(waiting)[ratio[waiting].argmax()])
        index[state] = charge = ratio[state]
        clearing.add(state)
        if charge == math.inf:
            earned = reduced.reward + clearing.instant_gains(reduced.reward)
            ratio = ratio_of(earned, time)
            instant = np.where(index[starts] == math.inf, earned[starts], 0.0)
            continue
        before, time = time, clearing.delays() / inflow.least
        so_far, cleared = cleared, np.where(np.isnan(index[starts]), 0.0, time[starts])
        spent[:, state] = cleared - so_far
        if isinstance(arm, ContinuousArm):
            # An arrival interrupts this arm, so its forced first operation is one instant and not
            # a whole stay. Per instant it adds (q + x) times the delay; `reduced` is per 1/(q + d).
            time *= 1 + (clearing.leak - inflow.least) * reduced.time
        earned += charge * (time - before)
        # The new ratio is a mean of the old and the charge. Holding it there keeps ties exact.
        grown = time > before
        ratio[grown] = np.clip(earned[grown] / time[grown], ratio[grown], charge)
    return Descent(index, spent, instant)


def _jumps(arm: Arm) -> Floats:
    """Return a dense copy of the probabilities of the next state."""
    matrix = moves_of(arm)
    moves = np.array(matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), order="C")
    if isinstance(arm, ContinuousArm):
        speeds = -moves.diagonal()
        np.fill_diagonal(moves, 0)
        moves /= np.where(speeds > 0, speeds, 1)[:, None]
    return moves
