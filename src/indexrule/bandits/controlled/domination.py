"""Whether one machine dominates another (3.8), and whether a superprocess has one that does."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from indexrule.bandits.controlled.envelope import TIE, Envelope, operation_rewards, trace
from indexrule.bandits.controlled.surplus import curve_of
from indexrule.bandits.reduction import ENDLESS
from indexrule.models.arms.controlled import ControlledArm, DiscreteArm, as_discrete_arm
from indexrule.models.arms.ensembles import start_positions
from indexrule.models.discount import Discount, as_discount
from indexrule.models.errors import ModelError


@dataclass(frozen=True)
class Domination:
    """The result of `dominates`. It is true if the first machine dominates the second.

    Attributes
    ----------
    charge
        A charge at which the second machine's surplus is the greater, or None if there is none.
    """

    charge: float | None

    def __bool__(self) -> bool:
        return self.charge is None


def dominates(
    first: DiscreteArm,
    second: DiscreteArm,
    start: Any,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    forced_start: bool = True,
    max_memory: float | None = None,
) -> Domination:
    """Test whether ``N(first, v) >= N(second, v)`` at every charge (3.8); for costs, ``Gamma``.

    If so, putting the first machine in the place of the second never does harm, whatever the other
    machines are (Corollary 3.1). The curves are compared at all their corners, so no charge is
    missed. The charge returned is the corner at which the first falls furthest short.

    Parameters
    ----------
    first, second
        Two arms, both with rewards or both with costs. For a `ControlledArm` the curve is that of
        `surplus_curve`, which no one policy need attain.
    start
        The present state of each.
    forced_start
        The paper makes each machine operate at least once, so it compares them even at charges at
        which neither is worth operating. False compares ``max(N, 0)``: Whittle's condition, which
        holds more often and is enough for the corollary.
    discount, discount_rate, max_memory
        As for `gittins_index`.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), (3.8) and Corollary 3.1.

    Examples
    --------
    A machine that pays 3 once is not always better than one that pays 2 for ever.

    >>> once, always = ir.MarkovArm.from_sequence([3, 0]), ir.MarkovArm.from_sequence([2])
    >>> bool(ir.dominates(once, always, [0, 0], 0.9))
    False
    """
    arms = {"first": as_discrete_arm(first, "first"), "second": as_discrete_arm(second, "second")}
    if (first.costs is None) != (second.costs is None):
        raise ModelError("one arm has rewards and the other costs; convert one with to_bandit")
    checked = as_discount(discount, discount_rate)
    ours, theirs = (
        curve_of(arm, position, checked, max_memory)
        for arm, position in zip(arms.values(), start_positions(arms, start), strict=True)
    )
    corners = np.unique([*ours.charges, *theirs.charges, ours.index, theirs.index])
    # At discount 1 only one of the curves may be infinite between two corners.
    charges = np.append(corners, corners[:-1] / 2 + corners[1:] / 2)
    slack = TIE * max(np.abs(corners).max(), abs(ours(corners[-1])), abs(theirs(corners[-1])))
    least = -np.inf if forced_start else 0.0
    # The slopes are -1 or steeper, so a slack in the charge allows for rounding in the values too.
    fails = np.maximum(ours(charges - slack), least) < theirs(charges + slack)
    if not fails.any():
        return Domination(None)
    charges = charges[fails]
    shortfall = theirs(charges) - np.maximum(ours(charges), least)
    return Domination(float(charges[shortfall.argmax()]))


def dominating_policy(
    arm: ControlledArm,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    max_memory: float | None = None,
) -> tuple[Any, ...] | None:
    """Return an action for each state that is right whatever the other arms are, or None.

    This is Whittle's condition: in each state one action is optimal at every charge at which the
    arm is worth operating there. Then ``arm.with_policy(policy)`` can stand for the arm, and the
    index rule is optimal (Whittle, 1980; Theorems 3.4 and 3.5 assume a little more). The condition
    is checked at every corner of the surplus, which settles it for all charges. Of several such
    actions the first is returned.

    Parameters
    ----------
    arm
        A `ControlledArm`, with rewards or costs.
    discount, discount_rate, max_memory
        As for `gittins_index`. At discount 1 the total reward must be finite.

    Returns
    -------
    tuple or None
        The actions' labels, in the order of ``arm.states``.

    References
    ----------
    Whittle (1980), Multi-armed bandits and the Gittins index.

    Varaiya, Walrand and Buyukkoc (1983), §3.3.

    Examples
    --------
    >>> job = ir.ControlledArm(
    ...     {"slow": [[0.9, 0.1], [0, 1]], "fast": [[0.5, 0.5], [0, 1]]}, costs=[1, 0]
    ... )
    >>> ir.dominating_policy(job, 0.9)[0]
    'fast'
    """
    ranges = charge_ranges(arm, discount, discount_rate=discount_rate, max_memory=max_memory)
    if any(len(own) > 1 for own in ranges):
        return None
    return tuple(own[0][0] for own in ranges)


def charge_ranges(
    arm: ControlledArm,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    max_memory: float | None = None,
) -> list[list[tuple[Any, float]]]:
    """Return each state's best actions as the charge falls, with the charge where each begins.

    The first charge is the state's index under the best policy for that state.
    """
    if not isinstance(arm, ControlledArm):
        raise ModelError(
            f"arm is of type {type(arm).__name__}; only a ControlledArm has actions to choose from"
        )
    checked = as_discount(discount, discount_rate)
    envelope = trace(arm, checked, max_memory)
    charges = envelope.charges
    if not checked.complement:
        charges = _in_the_limit(arm, envelope, checked)
    envelope = Envelope(charges, envelope.added, envelope.best)
    return [
        [(arm.actions[action], charge) for action, charge in envelope.ranges(state)]
        for state in range(len(arm.states))
    ]


def _in_the_limit(arm: ControlledArm, envelope: Envelope, discount: Discount) -> Any:
    """Return the charges at discount 1, if every state's total is finite."""
    size = np.abs(operation_rewards(arm, discount)).max()
    charges = np.where(np.abs(envelope.charges) > TIE * size, envelope.charges, 0.0)
    endless = (envelope.added > ENDLESS) & (charges != 0)[:, None]
    if arm.costs is None and endless.any():
        pivot, state = np.argwhere(endless)[0]
        raise ModelError(
            f"at discount 1 the total reward from state {arm.states[state]!r} is infinite: it can "
            f"average {charges[pivot]:g} a period for ever; use a discount below 1"
        )
    return charges
