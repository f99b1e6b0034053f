"""The two conversions between bandit and tax problems (§2.3)."""

from typing import Any

import numpy as np
from scipy import sparse

from indexrule.bandits.reduction import reduce_arm
from indexrule.engine.problem import Reduced
from indexrule.models.arms.classical import Arm, as_arm, moves_of, rebuilt
from indexrule.models.discount import as_discount
from indexrule.models.errors import ModelError
from indexrule.models.matrices import without_diagonal
from indexrule.runtime.arrays import Floats


def to_bandit(
    arm: Arm, discount: float | None = None, *, discount_rate: float | None = None
) -> Arm:
    """Return the arm with rewards ``c - a P c``, whose Gittins indices are this one's tax indices.

    At this discount the same policies are optimal for both, and the tax is the costs at the start
    less the reward, divided by ``1 - a``. In continuous time the reward is per unit of time, and
    the divisor is the discount rate.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), §2.3.

    Examples
    --------
    >>> job = ir.MarkovArm([[0.5, 0.5], [0, 1]], costs=[2, 0])
    >>> ir.to_bandit(job, 0.8).rewards.round(6).tolist()
    [1.2, 0.0]
    """
    if as_arm(arm).costs is None:
        raise ModelError("this arm has rewards already")
    reduced = reduce_arm(arm, as_discount(discount, discount_rate))
    sudden = (reduced.time == 0) & (reduced.reward != 0)
    if sudden.any():
        raise ModelError(
            f"state {arm.states[sudden.argmax()]!r} changes the cost in no time, which no reward "
            "per unit of time can express; use tax_index on the arm as it is"
        )
    return _with(arm, rewards=np.where(reduced.time > 0, reduced.first_ratio(), 0.0))


def to_tax(arm: Arm, discount: float | None = None, *, discount_rate: float | None = None) -> Arm:
    """Return the arm with costs whose tax indices are this one's Gittins indices.

    A state's cost is the present value of operating from it for ever, ``(I - a P)^-1 r``, so the
    discount must be below 1. The costs grow as ``1 / (1 - a)``, and their differences lose that
    many digits.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), §2.3.

    Examples
    --------
    >>> mine = ir.MarkovArm([[0.5, 0.5], [0, 1]], rewards=[1.2, 0])
    >>> ir.to_tax(mine, 0.8).costs.round(6).tolist()
    [2.0, 0.0]
    """
    if as_arm(arm).rewards is None:
        raise ModelError("this arm has costs already")
    checked = as_discount(discount, discount_rate)
    if not checked.complement:
        raise ModelError(
            "at discount 1 a bandit has no equivalent tax problem (§2.6); use a discount below 1"
        )
    return _with(arm, costs=_present_values(reduce_arm(arm, checked)))


def _present_values(reduced: Reduced) -> Floats:
    """Solve ``(I - Q) y = R``, with the diagonal formed as the mass that leaves."""
    from scipy.sparse.linalg import spsolve

    moves: Any = sparse.diags_array(reduced.scale) @ without_diagonal(reduced.matrix)
    system = sparse.diags_array(reduced.exit + moves.sum(axis=1)) - moves
    if isinstance(system, np.ndarray):
        return np.asarray(np.linalg.solve(system, reduced.reward), np.float64)
    return np.atleast_1d(spsolve(sparse.csc_array(system), reduced.reward))


def _with(arm: Arm, **payoffs: Floats) -> Arm:
    return rebuilt(arm, moves_of(arm), payoffs, arm.states, getattr(arm, "durations", None))
