"""The value of the index rule, from the time that each arm spends above each charge.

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

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from indexrule.bandits.ranking import run_engine
from indexrule.bandits.reduction import exact_traps, leak_rate, reduce_arm
from indexrule.engine.problem import Reduced
from indexrule.models.arms.classical import Arm
from indexrule.models.discount import Discount
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel

_MOST_SPENT = 2**22  # figures that one elimination records for its starts


class Profile(NamedTuple):
    """An arm from one start: ``w`` rises by ``times[k]`` as the charge passes ``levels[k]``."""

    levels: Floats
    times: Floats


class Eliminated(NamedTuple):
    """One arm's problem, the engine's index of every state, and the profiles from its starts."""

    reduced: Reduced
    indices: Floats
    starts: Sequence[int]
    profiles: list[Profile]
    instant: float = 0.0  # with arrivals, what the starts earn in operations that take no time


def profiles(
    arm: Arm, positions: Sequence[int], discount: Discount, max_memory: float | None = None
) -> list[Profile]:
    """Return the arm's profile from each of these states."""
    return eliminate_arm(arm, positions, discount, max_memory).profiles


def eliminate_arm(
    arm: Arm,
    positions: Sequence[int],
    discount: Discount,
    max_memory: float | None,
    *,
    operated_pays: bool = False,
) -> Eliminated:
    """Run an arm's elimination, and record its profile from each of these states."""
    reduced, rate = reduce_arm(arm, discount, operated_pays=operated_pays), leak_rate(arm, discount)
    costs = None if operated_pays else arm.costs
    if costs is not None:
        reduced = exact_traps(reduced, costs, rate)
    found = {}
    for position, (levels, times) in spent_from(reduced, positions, max_memory):
        reached = times > 0
        # Never stopping attains rate * cost, so a tax index below that is rounding.
        least = -np.inf if costs is None else rate * costs[reached]
        found[position] = Profile(np.maximum(levels[reached], least), times[reached])
    return Eliminated(reduced, levels, positions, [found[position] for position in positions])


def spent_from(
    reduced: Reduced, positions: Sequence[int], max_memory: float | None
) -> Iterator[tuple[int, Profile]]:
    """Yield each distinct start, with every state's index and the time that it adds."""
    distinct = list(dict.fromkeys(positions))
    batch = max(1, _MOST_SPENT // len(reduced.time))
    for first in range(0, len(distinct), batch):
        result = run_engine(reduced, distinct[first : first + batch], max_memory)
        for position, times in zip(distinct[first:], result.spent, strict=False):
            yield position, Profile(result.index, times)


def index_rule_value(arms: Sequence[Profile], rate: float, *, tax: bool = False) -> float:
    """Return the reward, or the tax, of serving these profiles from the highest level down."""
    with np.errstate(over="ignore", invalid="ignore"):
        return float(value_terms(arms, rate, tax=tax).sum())


def value_terms(arms: Sequence[Profile], rate: float, *, tax: bool) -> Floats:
    """Return the terms of the sum in the module's docstring."""
    levels = np.concatenate([arm.levels for arm in arms])
    times = np.concatenate([arm.times for arm in arms])
    owners = np.repeat(np.arange(len(arms)), [len(arm.levels) for arm in arms])
    order = np.argsort(-levels)
    steps = _delayed_steps(owners[order], times[order], len(arms), rate, tax)
    with np.errstate(over="ignore", invalid="ignore"):
        return levels[order] * steps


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
