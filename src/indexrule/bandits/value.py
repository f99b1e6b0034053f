"""The optimal value of many arms, without their product space.

Let a charge ``v`` fall from the largest index to the least. Let ``w_i(v)`` be the expected
discounted time that arm ``i``, from its start, spends before its index is ``v`` or less, and
``phi_i = 1 - rate * w_i`` the discount that this time runs up. The index rule does all work above
``v`` before any below it, so a step ``dw_i`` at level ``v`` earns ``v dw_i``, delayed by the
others' work::

    value = sum of  v * dw_i * (product over j != i of phi_j)

In a tax problem the same step is what the others' work keeps waiting (§2.3)::

    tax = sum of  v * dw_i * (1 - product over j != i of phi_j) / rate

At discount 1 the last factor is the sum of the others' ``w`` (Theorem 5.2). Both factors are kept
in a tree over the arms, which forms them from sums and products alone.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from indexrule.bandits.ranking import run_engine
from indexrule.bandits.reduction import FAINT, exact_traps, leak_rate, reduce_arm
from indexrule.engine.arrays import Floats, Ints
from indexrule.engine.jit import kernel
from indexrule.models.arms import Arm, payoffs_of
from indexrule.models.discount import Discount, as_discount
from indexrule.models.ensembles import check_alike, named, start_positions
from indexrule.models.errors import ModelError

_MOST_SPENT = 2**22  # figures that one elimination records for its starts
_ENDLESS = FAINT**-0.5  # a total this many times the payoffs grows as the faint leak vanishes


class Profile(NamedTuple):
    """An arm from one start: ``w`` rises by ``times[k]`` as the charge passes ``levels[k]``."""

    levels: Floats
    times: Floats


def optimal_value(
    arms: Iterable[Arm] | Mapping[Any, Arm],
    start: Any,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    max_memory: float | None = None,
) -> float:
    """Return the greatest expected reward of a set of arms, or the least tax if they have costs.

    The index rule attains it (Theorems 2.1, 2.2 and 3.1). The first period is not discounted. The
    work is one elimination for each distinct arm, and a sort.

    Parameters
    ----------
    arms
        A list of arms, or a mapping from names to arms. The same arm may stand many times.
    start
        Each arm's present state, as a list or as a mapping by name.
    discount, discount_rate, max_memory
        As for `gittins_index`. At discount 1 the result is the limit of the discounted values,
        such as the total waiting cost of jobs that all finish (Theorem 5.2).

    Raises
    ------
    ModelError
        If the value is infinite.
    """
    by_name = named(arms)
    check_alike(by_name)
    checked = as_discount(discount, discount_rate)
    starts: dict[Arm, list[int]] = {}
    for arm, position in zip(by_name.values(), start_positions(by_name, start), strict=True):
        starts.setdefault(arm, []).append(position)
    seen = [one for arm in starts for one in profiles(arm, starts[arm], checked, max_memory)]
    first = next(iter(starts))
    rate, tax = leak_rate(first, checked), first.costs is not None
    value = index_rule_value(seen, rate, tax=tax)
    if 0 < checked.rate < np.inf:
        if not np.isfinite(value):
            raise ModelError("the value is too large for double precision; rescale the payoffs")
        return value
    magnitude = max(np.abs(payoffs_of(arm)).max() for arm in starts)
    if not abs(value) <= _ENDLESS * magnitude:
        raise ModelError(_why_endless(value, tax=tax))
    return value if abs(value) > magnitude / _ENDLESS else 0.0


def _why_endless(value: float, *, tax: bool) -> str:
    payoff = "cost" if tax else "reward"
    if tax:
        cause = "some machine waits for ever in a state whose cost is not 0"
    elif value > 0:
        cause = "some machine can go on earning for ever"
    else:
        cause = "it may happen that every machine goes on losing for ever"
    return (
        f"the total {payoff} at discount 1 is infinite, because {cause}; "
        f"use a discount below 1, or let every machine end in a state of {payoff} 0"
    )


def profiles(
    arm: Arm, positions: Sequence[int], discount: Discount, max_memory: float | None = None
) -> list[Profile]:
    """Return the arm's profile from each of these states."""
    reduced, rate = reduce_arm(arm, discount), leak_rate(arm, discount)
    if arm.costs is not None:
        reduced = exact_traps(reduced, arm.costs, rate)
    distinct = list(dict.fromkeys(positions))
    batch = max(1, _MOST_SPENT // len(arm.states))
    found = {}
    for first in range(0, len(distinct), batch):
        result = run_engine(reduced, distinct[first : first + batch], max_memory)
        # Never stopping attains rate * cost, so a tax index below that is rounding.
        levels = result.index if arm.costs is None else np.maximum(result.index, rate * arm.costs)
        for position, times in zip(distinct[first:], result.spent, strict=False):
            reached = times > 0
            found[position] = Profile(levels[reached], times[reached])
    return [found[position] for position in positions]


def index_rule_value(arms: Sequence[Profile], rate: float, *, tax: bool = False) -> float:
    """Return the reward, or the tax, of serving these profiles from the highest level down."""
    levels = np.concatenate([arm.levels for arm in arms])
    times = np.concatenate([arm.times for arm in arms])
    owners = np.repeat(np.arange(len(arms)), [len(arm.levels) for arm in arms])
    order = np.argsort(-levels)
    steps = _delayed_steps(owners[order], times[order], len(arms), rate, tax)
    with np.errstate(over="ignore", invalid="ignore"):
        return float((levels[order] * steps).sum())


@kernel
def _delayed_steps(owners: Ints, times: Floats, arms: int, rate: float, tax: bool) -> Floats:
    """Return each step times the others' product of ``phi``, or for a tax their joint ``w``."""
    # phi is rate times the time still to come: added from the end, it reaches 0 exactly.
    after, to_come = np.empty(len(times)), np.zeros(arms)
    for step in range(len(times) - 1, -1, -1):
        after[step] = min(1.0, rate * to_come[owners[step]])
        to_come[owners[step]] += times[step]

    phi, w, steps = np.ones(2 * arms), np.zeros(2 * arms), np.empty(len(times))
    for step in range(len(times)):
        node = arms + owners[step]
        phi[node] = after[step]
        w[node] += times[step]
        others_phi, others_w = 1.0, 0.0
        while node > 1:
            sibling, parent = node ^ 1, node >> 1
            others_w += others_phi * w[sibling]
            others_phi *= phi[sibling]
            phi[parent], w[parent] = phi[node] * phi[sibling], w[node] + phi[node] * w[sibling]
            node = parent
        steps[step] = times[step] * (others_w if tax else others_phi)
    return steps
