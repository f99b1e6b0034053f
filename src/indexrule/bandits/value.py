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

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from indexrule.bandits.ranking import run_engine
from indexrule.bandits.reduction import ENDLESS, exact_traps, leak_rate, reduce_arm
from indexrule.engine.problem import Reduced
from indexrule.engine.reach import best_trap, first_reached
from indexrule.models.arms.classical import Arm, payoffs_of
from indexrule.models.arms.ensembles import check_alike, named, start_positions
from indexrule.models.discount import Discount, as_discount
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel

_MOST_SPENT = 2**22  # figures that one elimination records for its starts
_FAIR = 2.0**-48  # a mean this small beside the rewards is 0 to rounding
_LONGEST_WANDER = 4e12  # times the largest cost; a tax then keeps about three digits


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
    work is one elimination for each distinct arm, two for a tax at discount 1, and a sort. For an
    explored arm it is the value of the explored part.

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
        If the value is infinite, or is a sum that never settles or that rounding would decide.
    """
    checked = as_discount(discount, discount_rate)
    return value_of(eliminate_arms(arms, start, checked, max_memory), checked, max_memory)


def eliminate_arms(
    arms: Iterable[Arm] | Mapping[Any, Arm],
    start: Any,
    discount: Discount,
    max_memory: float | None,
) -> dict[Arm, Eliminated]:
    """Run the elimination of each distinct arm, recording what its starts need for the value."""
    by_name = named(arms)
    check_alike(by_name)
    starts: dict[Arm, list[int]] = {}
    for arm, position in zip(by_name.values(), start_positions(by_name, start), strict=True):
        starts.setdefault(arm, []).append(position)
    return {arm: _eliminated(arm, each, discount, max_memory) for arm, each in starts.items()}


def value_of(arms: Mapping[Arm, Eliminated], discount: Discount, max_memory: float | None) -> float:
    """Return `optimal_value`, given what `eliminate_arms` found."""
    seen = [profile for each in arms.values() for profile in each.profiles]
    first = next(iter(arms))
    rate, tax = leak_rate(first, discount), first.costs is not None
    for arm, each in arms.items():
        if tax and len(seen) > 1:
            _refuse_long_wander(arm, each, discount, max_memory)
        elif not (tax or discount.rate):
            _refuse_fair_game(arm, each)
    terms = _terms(seen, rate, tax=tax)
    with np.errstate(over="ignore", invalid="ignore"):
        value, gross = float(terms.sum()), np.abs(terms).sum()
    if 0 < discount.rate < np.inf:
        if not np.isfinite(value):
            raise ModelError("the value is too large for double precision; rescale the payoffs")
        return value
    magnitude = max(np.abs(payoffs_of(arm)).max() for arm in arms)
    if not abs(value) <= ENDLESS * magnitude:
        raise ModelError(_why_endless(value, tax=tax))
    if gross > ENDLESS * magnitude:
        raise ModelError(
            "the total at discount 1 is not defined, because an infinite gain and an infinite "
            "loss cancel; use a discount below 1"
        )
    return value if abs(value) > magnitude / ENDLESS else 0.0


def _refuse_long_wander(
    arm: Arm, found: Eliminated, discount: Discount, max_memory: float | None
) -> None:
    """Refuse a start from which the cost falls and rises so often that rounding hides the net fall.

    The engine adds up the moves' sizes as times. With no rewards it keeps to the order given, which
    is that of the indices, so that the chain fills in no more than it did for them.
    """
    costs, reduced = payoffs_of(arm), found.reduced
    if reduced.exit.min() * _LONGEST_WANDER > 2:  # the discount cuts it short
        return
    order = found.indices.argsort().argsort().astype(np.float64)
    moves = replace(reduced, reward=np.zeros(len(costs)), time=np.abs(reduced.reward), ratio=order)
    for position, sizes in _spent_from(moves, found.starts, max_memory):
        if sizes.times.sum() > _LONGEST_WANDER * np.abs(costs).max():
            raise ModelError(
                f"rounding would decide the least tax: from state {arm.states[position]!r} the "
                f"cost falls and rises more than {_LONGEST_WANDER:.0e} times before it is at its "
                "lowest; use a discount further from 1"
            )


def _refuse_fair_game(arm: Arm, found: Eliminated) -> None:
    """Refuse a start that can reach a recurrent class whose gains and losses cancel.

    The rewards then have no total (assumption (iii) of §2.2), and rounding would decide the limit.
    """
    reduced, index, positions = found.reduced, found.indices, list(found.starts)
    matrix, states = reduced.matrix, np.arange(len(arm.states))
    earning = first_reached(matrix, np.flatnonzero(reduced.reward > 0)) >= 0
    last = best_trap(matrix, index.argsort()) == states  # so its index is its class's mean
    fair = last & earning & (np.abs(index) <= _FAIR * np.abs(payoffs_of(arm)).max())
    if (reached := first_reached(matrix, np.flatnonzero(fair))[positions].max()) >= 0:
        raise ModelError(
            f"the total reward at discount 1 never settles, because from state "
            f"{arm.states[reached]!r} gains and losses go on for ever and average 0; "
            "use a discount below 1"
        )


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
    return _eliminated(arm, positions, discount, max_memory).profiles


def _eliminated(
    arm: Arm, positions: Sequence[int], discount: Discount, max_memory: float | None
) -> Eliminated:
    reduced, rate = reduce_arm(arm, discount), leak_rate(arm, discount)
    if arm.costs is not None:
        reduced = exact_traps(reduced, arm.costs, rate)
    found = {}
    for position, (levels, times) in _spent_from(reduced, positions, max_memory):
        reached = times > 0
        # Never stopping attains rate * cost, so a tax index below that is rounding.
        least = -np.inf if arm.costs is None else rate * arm.costs[reached]
        found[position] = Profile(np.maximum(levels[reached], least), times[reached])
    return Eliminated(reduced, levels, positions, [found[position] for position in positions])


def _spent_from(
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
        return float(_terms(arms, rate, tax=tax).sum())


def _terms(arms: Sequence[Profile], rate: float, *, tax: bool) -> Floats:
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
