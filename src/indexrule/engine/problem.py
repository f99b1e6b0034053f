"""What the engine is given, what it keeps for each state, and what it returns."""

from dataclasses import dataclass

import numpy as np

from indexrule.runtime.arrays import Floats, Matrix
from indexrule.runtime.jit import inline_kernel

REWARD, TIME, EXIT, RATIO = range(4)
"""The four figures in a state's account: ``R``, ``T``, ``E`` and ``R / T``."""


@dataclass(frozen=True, eq=False)
class Reduced:
    """An arm as the engine sees it.

    One operation in state ``i`` earns ``reward[i]`` in ``time[i]``, both discounted, and moves to
    ``j != i`` with discounted probability ``Q[i, j] = scale[i] * matrix[i, j]``. The mass
    ``exit[i]`` leaves the chain. What remains stays at ``i``, so the diagonal is never read. Every
    state must lead to some exit.

    ``ratio`` is ``reward / time``, for a caller who knows it without rounding.
    """

    matrix: Matrix
    scale: Floats
    reward: Floats
    time: Floats
    exit: Floats
    ratio: Floats | None = None

    def accounts(self, observers: int) -> Floats:
        """Return a row of `REWARD`, `TIME`, `EXIT`, `RATIO` for each observer, then each state."""
        accounts = np.zeros((observers + len(self.time), 4))
        own = accounts[observers:]
        own[:, REWARD], own[:, TIME], own[:, EXIT] = self.reward, self.time, self.exit
        own[:, RATIO] = self.first_ratio()
        return accounts

    def first_ratio(self) -> Floats:
        """Return each state's ratio before any is removed."""
        return ratio_of(self.reward, self.time) if self.ratio is None else self.ratio


@dataclass(frozen=True, eq=False)
class Elimination:
    """The engine's result.

    Attributes
    ----------
    index
        Each state's ratio when it was removed.
    spent
        For each requested start, and each state ``k``: by how much removing ``k`` lengthened the
        expected discounted time from the start to a state not yet removed.
    """

    index: Floats
    spent: Floats


class TooLargeError(Exception):
    """The work would take more bytes than allowed; `what` names the part that would."""

    def __init__(self, needed: float, what: str) -> None:
        super().__init__(needed, what)
        self.needed, self.what = needed, what


def ratio_of(reward: Floats, time: Floats) -> Floats:
    """Return ``reward / time``.

    A state that takes no time goes first if it gains. If not, it waits for what follows it.
    """
    instant = np.where(reward > 0, np.inf, -np.inf)
    ratio: Floats = np.divide(reward, time, out=instant, where=time > 0)
    return ratio


@inline_kernel
def raised_ratio(reward: float, time: float, before: float, pivot: float) -> float:
    """Return a state's ratio after it has taken in a share of the pivot.

    That is a mean of the two ratios, so it lies between them. Holding it there against rounding
    keeps exact ties exact and the indices in order, and it settles 0 / 0.
    """
    ratio = reward / time
    ratio = ratio if ratio > before else before
    return ratio if ratio < pivot else pivot
