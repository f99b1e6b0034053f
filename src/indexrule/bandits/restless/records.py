"""What the kernels for Whittle's index take and return."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from indexrule.runtime.arrays import Floats

Outcome: TypeAlias = tuple[int, int, float]
"""One of the codes below, the state that shows it or -1, and a number that goes with it."""

SOLVED = 0
RETURNED = 1  # a passive state turns active again, at this charge
UNSURE = 2  # rounding would decide
INFINITE = 3  # a state's index grows without bound, with the sign of this number
TOO_SLOW = 4  # the limit on the number of steps was reached


class Stack(NamedTuple):
    """Arms with the same number of states. The matrices are read-only."""

    passive: Floats  # [arm, from, to]
    active: Floats
    rewards: Floats  # [arm, action, state], from `scale_rewards`


def scale_rewards(passive: Floats, active: Floats) -> tuple[Floats, NDArray[np.intc]]:
    """Divide each arm's rewards by the power of 2 that brings their differences to about 1.

    Both arguments are ``[arm, state]``. Return the rewards of a `Stack`, and the exponents.
    """
    rewards = np.ascontiguousarray(np.stack([passive, active], axis=1))
    halves = np.divide(rewards.reshape(len(rewards), -1), 2, order="F")  # faster to reduce
    exponents = np.frexp(halves.max(axis=1) - halves.min(axis=1))[1] + 1
    return np.ldexp(rewards, -exponents[:, None, None]), exponents
