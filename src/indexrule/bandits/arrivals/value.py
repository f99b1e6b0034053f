"""The optimal value of a problem that new arms keep joining (§3.4, §3.5).

Clearing every state above a charge, arrivals included, discounts what follows by a product with one
factor for each arm of the start. So the sum of `indexrule.bandits.profiles` gives the greatest
reward here too. For a tax, let ``V`` be that reward for the equivalent bandit (§2.3). Then::

    tax = (cost of the start + discounted cost of all arrivals as they join - V) / rate
"""

import math
from collections.abc import Sequence

import numpy as np

from indexrule.bandits.arrivals.index import descend
from indexrule.bandits.profiles import Eliminated, Profile, index_rule_value
from indexrule.bandits.reduction import leak_rate, reduce_arm
from indexrule.models.arms.arrivals import Arrivals, mean_arrivals
from indexrule.models.arms.classical import Arm, MarkovArm
from indexrule.models.discount import Discount
from indexrule.models.errors import ModelError

_MOST_CANCELLED = 1e10  # a tax then keeps about five digits


def descend_from(
    arm: Arm,
    positions: Sequence[int],
    discount: Discount,
    arrivals: Arrivals,
    max_memory: float | None,
    *,
    operated_pays: bool,
) -> Eliminated:
    """Rank an arm's states under arrivals, and record its profile from each of these states."""
    reduced = reduce_arm(arm, discount, operated_pays=operated_pays)
    distinct, which = np.unique(positions, return_inverse=True)
    found = descend(arm, reduced, discount, arrivals, distinct.tolist(), max_memory)
    finite = np.isfinite(found.indices)
    profiles = [Profile(found.indices[finite], spent[finite]) for spent in found.spent]
    instant = float(found.instant[which].sum())
    return Eliminated(reduced, found.indices, positions, [profiles[k] for k in which], instant)


def value_with_arrivals(
    arm: Arm, found: Eliminated, discount: Discount, arrivals: Arrivals
) -> float:
    """Return the greatest reward, or the least tax, given what `descend_from` found."""
    rate = leak_rate(arm, discount)
    value = found.instant + index_rule_value(found.profiles, rate)
    if arm.costs is not None:
        joining = mean_arrivals(arrivals, arm.states) / rate
        if isinstance(arm, MarkovArm):  # an arrival pays from the next period
            joining *= discount.factor
        joining += np.bincount(found.starts, minlength=len(arm.states))
        gross, value = (
            joining @ np.abs(arm.costs) / rate,
            (float(joining @ arm.costs) - value) / rate,
        )
        if gross > _MOST_CANCELLED * max(abs(value), np.abs(arm.costs).max()):
            raise ModelError(
                "with arrivals, rounding would decide the least tax at a discount so near 1; use "
                "a discount further from 1, or queue_performance for the long-run cost"
            )
    if not math.isfinite(value):
        raise ModelError("the value is too large for double precision; rescale the payoffs")
    return float(value)
