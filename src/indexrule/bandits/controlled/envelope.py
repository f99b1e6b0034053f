"""The best use of one controlled arm at every charge at once (§3.3).

Let the arm pay a charge ``v`` for each operation, and be free to retire. Its best surplus from a
state is convex and piecewise linear in ``v``, with slope minus the discounted time that it
operates. Parametric policy iteration traces it: from a charge at which every state retires, lower
``v`` until some action ties with a state's present choice while using more time, switch to that
action, and repeat. Each such *pivot* adds time, so no policy recurs.
"""

from dataclasses import dataclass

import numpy as np

from indexrule.bandits.profiles import Profile
from indexrule.bandits.reduction import FAINT, tax_rewards
from indexrule.engine.visits import add_state, expected_visits
from indexrule.models.arms.controlled import ControlledArm
from indexrule.models.checks import check_memory
from indexrule.models.discount import Discount
from indexrule.models.errors import ConvergenceError, ModelError
from indexrule.runtime.arrays import Bools, Floats, Ints

TIE = 2.0**-44
"""Two figures tie if they differ by less than this share of the terms that they were made from."""

_PIVOTS_PER_PAIR = 50  # of a state and an action; random arms need less than one


@dataclass(frozen=True, eq=False)
class Envelope:
    """The pivots, from the highest charge down.

    Attributes
    ----------
    charges
        The charge at each pivot.
    added
        The discounted time that each pivot adds from each state, indexed ``[pivot, state]``.
    best
        Whether to operate with an action is optimal, indexed ``[pivot, action, state]``. An action
        that is optimal at two pivots in a row is optimal between them, and below the last pivot
        nothing changes.
    """

    charges: Floats
    added: Floats
    best: Bools

    def profile(self, state: int) -> Profile:
        """Return the drops in slope of the state's surplus."""
        bends = self.added[:, state] > 0
        return Profile(self.charges[bends], self.added[bends, state])

    def ranges(self, state: int) -> list[tuple[int, float]]:
        """Return the fewest actions that cover all charges at which the state operates.

        Each comes with the charge from which down it takes over. Ties go to the first action.
        """
        best = self.best[:, :, state]
        pivot = int(best.any(axis=1).argmax())
        ranges = []
        while True:
            lasting = np.logical_and.accumulate(best[pivot:]).sum(axis=0)
            ranges.append((int(lasting.argmax()), float(self.charges[pivot])))
            if pivot + lasting.max() == len(best):
                return ranges
            pivot += max(int(lasting.max()) - 1, 1)


def payoffs_too_large() -> ModelError:
    """Return the refusal of payoffs whose sums would overflow."""
    return ModelError("the payoffs are too large for double precision; rescale them")


def leak_of(discount: Discount) -> float:
    """Return ``1 - a``, or at discount 1 the faint leak that stands for it."""
    return max(discount.complement, FAINT)


def operation_rewards(arm: ControlledArm, discount: Discount) -> Floats:
    """Return the rewards, or those of the bandit that a tax problem is equivalent to (§2.3)."""
    if arm.costs is None:
        return np.asarray(arm.rewards)
    size = len(arm.states)
    scale, exit_ = np.full(size, discount.factor), np.full(size, leak_of(discount))
    return np.array([tax_rewards(moves, scale, exit_, arm.costs) for moves in arm.transitions])


def trace(arm: ControlledArm, discount: Discount, max_memory: float | None = None) -> Envelope:
    """Return the arm's envelope."""
    actions, size = arm.available.shape
    what = f"tracing an arm with {size:,} states and {actions:,} actions"
    pivots: list[tuple[float, Floats, Bools]] = []
    check_memory(8 * (actions + 6) * size**2 + 2 * (8 + actions) * size**2, what, max_memory)
    try:
        with np.errstate(over="raise", invalid="raise", under="ignore"):
            descent = _Descent(arm, discount)
            while (pivot := descent.next_pivot()) is not None:
                pivots.append(pivot)
                check_memory(2 * len(pivots) * (8 + actions) * size, what, max_memory)
                if len(pivots) > _PIVOTS_PER_PAIR * actions * size:
                    raise ConvergenceError(f"{what} did not end in {len(pivots):,} pivots")
    except FloatingPointError:
        raise payoffs_too_large() from None
    return Envelope(*map(np.array, zip(*pivots, strict=True)))


class _Descent:
    """A policy that is optimal at the present charge.

    Arrays indexed ``[action, state]`` describe taking that action once, and following the policy
    from then on. ``gap`` is the surplus that this loses, ``more`` the time that it adds, and so the
    rate at which the gap closes as the charge falls. ``*_terms`` bound what each was made from.
    """

    def __init__(self, arm: ControlledArm, discount: Discount) -> None:
        size = len(arm.states)
        self.moves, self.leak = discount.factor * arm.transitions, leak_of(discount)
        self.rewards, self.costs = operation_rewards(arm, discount), arm.costs
        self.available = arm.available
        self.policy: Ints = np.full(size, -1)  # -1 retires
        self.operating: list[int] = []  # in the order of the rows of visits
        self.visits = np.empty((size, size))
        self.charge = float(self.rewards[self.available].max())
        self.gap = self.charge - self.rewards
        self.gap_terms = abs(self.charge) + np.abs(self.rewards)
        self._evaluate()

    def next_pivot(self) -> tuple[float, Floats, Bools] | None:
        """Make the next pivot, if any; return its charge, the time added and the best actions."""
        closing = self.available & (self.more > TIE * self.more_terms)
        if not closing.any():
            return None
        open_gap = np.where(self.gap > TIE * self.gap_terms, self.gap, 0.0)
        steps = np.divide(open_gap, self.more, out=np.full(closing.shape, np.inf), where=closing)
        action, state = divmod(int(steps.argmin()), len(self.policy))
        step = float(steps[action, state])
        self.charge -= step
        self.gap -= step * self.more
        self.gap_terms += step * self.more_terms

        time, earned, remaining, _ = self.totals[state]
        self._switch(state, action)
        self._evaluate()
        new_time, new_earned, new_remaining, _ = self.totals[state]
        gained = new_time - time if time < remaining else remaining - new_remaining
        if gained > time:  # then the two lines cross at a clear angle, which is more exact
            self.charge = (new_earned - earned) / gained
        if self.costs is not None:
            self._renew_tax_gaps()
        self.gap -= self._chosen(self.gap)

        column = self.visits[: len(self.operating), self.operating.index(state)]
        added = np.zeros(len(self.policy))
        added[self.operating] = max(gained, 0) * (column / column[self.operating.index(state)])
        best = self.available & (self.gap <= TIE * self.gap_terms) & (self.policy >= 0)
        return self.charge, added, best

    def _switch(self, state: int, action: int) -> None:
        joins = self.policy[state] < 0
        self.policy[state] = action
        if joins:
            self.operating.append(state)
        self.rows = self.moves[self.policy[self.operating], self.operating]
        exit_ = self.leak + self.rows @ (self.policy < 0)
        if joins:
            into, out_of = self.rows[:-1, state].copy(), self.rows[-1, self.operating[:-1]]
            add_state(self.visits, into, out_of, exit_)
        else:
            size = len(exit_)
            self.visits[:size, :size] = expected_visits(self.rows[:, self.operating], exit_)

    def _evaluate(self) -> None:
        """Find the policy's `totals` from each state, and the time that each action would add.

        The totals are the time until it retires, the reward until then, the time after that, and
        the discounted tax of the state in which it retires. The two times sum to ``1 / (1 - a)``,
        and the smaller keeps more digits.
        """
        retired, operating = self.policy < 0, self.operating
        totals = np.zeros((len(retired), 4))
        totals[retired, 2] = 1 / self.leak
        if self.costs is not None:
            totals[retired, 3] = self.costs[retired]
        if operating:
            once = self.rows @ totals
            once[:, 0], once[:, 1] = 1, self.rewards[self.policy[operating], operating]
            totals[operating] = self.visits[: len(operating), : len(operating)] @ once
        if self.costs is not None:  # the rewards telescope, so we need not add up their rounding
            totals[:, 1] = self.costs - totals[:, 3]
        self.totals, self.ahead = totals, self.moves @ totals

        time, remaining = 1 + self.ahead[..., 0], self.ahead[..., 2]
        early, late = time + totals[:, 0], remaining + totals[:, 2]
        by_time = (early <= late) | retired
        self.more = np.where(by_time, time - totals[:, 0], totals[:, 2] - remaining)
        self.more_terms = np.where(by_time, early, late)
        self.more -= self._chosen(self.more)

    def _renew_tax_gaps(self) -> None:
        """Find the gaps afresh. All actions tie in the end, and drift would hide that."""
        tax, own = self.ahead[..., 3], self.totals[:, 3]
        self.gap = tax - own + self.charge * self.more
        scale = np.abs(np.asarray(self.costs)).max()
        self.gap_terms = scale + abs(self.charge) * self.more_terms

    def _chosen(self, table: Floats) -> Floats:
        """Return each state's entry for its present action, or 0 if it retires."""
        return np.where(self.policy >= 0, table[self.policy, np.arange(len(self.policy))], 0.0)
