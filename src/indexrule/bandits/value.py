"""The optimal value of many arms, without their product space; see `profiles` for the sum."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from indexrule.bandits.arrivals.value import descend_from, value_with_arrivals
from indexrule.bandits.profiles import Eliminated, eliminate_arm, spent_from, value_terms
from indexrule.bandits.reduction import ENDLESS, leak_rate
from indexrule.engine.reach import best_trap, first_reached
from indexrule.models.arms.arrivals import Arrivals, check_arrivals
from indexrule.models.arms.classical import Arm, MarkovArm, moves_of, payoffs_of, rebuilt
from indexrule.models.arms.ensembles import check_alike, named, start_positions
from indexrule.models.discount import Discount, as_discount
from indexrule.models.errors import ModelError

_FAIR = 2.0**-48  # a mean this small beside the rewards is 0 to rounding
_LONGEST_WANDER = 4e12  # times the largest cost; a tax then keeps about three digits


def optimal_value(
    arms: Iterable[Arm] | Mapping[Any, Arm],
    start: Any,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    arrivals: Arrivals | None = None,
    operated_pays: bool = False,
    max_memory: float | None = None,
) -> float:
    """Return the greatest expected reward of a set of arms, or the least tax if they have costs.

    The index rule attains it (Theorems 2.1, 2.2 and 3.1). The first period is not discounted. The
    work is one elimination for each distinct arm, two for a tax at discount 1, and a sort. For an
    explored arm it is the value of the explored part.

    Parameters
    ----------
    arms
        A list of arms, or a mapping from names to arms. The same arm may appear many times.
    start
        Each arm's present state, as a list or as a mapping by name.
    discount, discount_rate, max_memory
        As for `gittins_index`. At discount 1 the result is the limit of the discounted values,
        such as the total waiting cost of jobs that all finish (Theorem 5.2).
    arrivals
        New machines, at a discount below 1. All the arms must then be one and the same;
        `join_arms` makes one of several.
    operated_pays
        In a tax problem, the machine that is operated pays its cost too, as in `tax_index`.

    Raises
    ------
    ModelError
        If the value is infinite, or is a sum that never settles or that rounding would decide.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), §2.5, §2.6 and §3.4.

    Examples
    --------
    Two jobs each cost 1 a period until they finish, which takes two periods on average.

    >>> job = ir.MarkovArm([[0.5, 0.5], [0, 1]], costs=[1, 0], states=["open", "done"])
    >>> round(ir.optimal_value([job, job], ["open", "open"], 1), 9)
    2.0
    >>> round(ir.optimal_value([job, job], ["open", "open"], 1, operated_pays=True), 9)
    6.0
    """
    setting = Setting(as_discount(discount, discount_rate), arrivals, operated_pays, max_memory)
    return value_of(eliminate_arms(arms, start, setting), setting)


@dataclass(frozen=True)
class Setting:
    """What a value depends on, besides the arms and their start."""

    discount: Discount
    arrivals: Arrivals | None = None
    operated_pays: bool = False
    max_memory: float | None = None

    @property
    def joining(self) -> Arrivals | None:
        """The arrivals, at a discount where they change the indices."""
        return self.arrivals if 0 < self.discount.rate < math.inf else None


def eliminate_arms(
    arms: Iterable[Arm] | Mapping[Any, Arm], start: Any, setting: Setting
) -> dict[Arm, Eliminated]:
    """Rank the states of each distinct arm, recording what its starts need for the value."""
    by_name = named(arms)
    check_alike(by_name)
    starts: dict[Arm, list[int]] = {}
    for arm, position in zip(by_name.values(), start_positions(by_name, start), strict=True):
        starts.setdefault(arm, []).append(position)
    if setting.operated_pays and arm.costs is None:
        raise ModelError("operated_pays= is for arms with costs, and these have rewards")
    if setting.arrivals is not None:
        if len(starts) > 1:
            raise ModelError(
                "with arrivals all machines must be copies of one arm; make one with join_arms"
            )
        check_arrivals(setting.arrivals, arm.states, discrete=isinstance(arm, MarkovArm))
    discount, limit = setting.discount, setting.max_memory
    # At discount 1, a machine's own cost while it is operated is the same in any order.
    pays = setting.operated_pays and bool(discount.rate)
    if joining := setting.joining:
        return {arm: descend_from(arm, starts[arm], discount, joining, limit, operated_pays=pays)}
    return {
        arm: eliminate_arm(arm, each, discount, limit, operated_pays=pays)
        for arm, each in starts.items()
    }


def value_of(arms: Mapping[Arm, Eliminated], setting: Setting) -> float:
    """Return `optimal_value`, given what `eliminate_arms` found."""
    if setting.arrivals is not None and not setting.discount.rate:
        raise ModelError(
            "the total at discount 1 is infinite, because machines keep arriving; use a discount "
            "below 1"
        )
    if joining := setting.joining:
        return value_with_arrivals(*next(iter(arms.items())), setting.discount, joining)
    own = 0.0
    if setting.operated_pays:
        own = math.fsum(_own_cost(arm, each.starts, setting) for arm, each in arms.items())
    return own + _closed_value(arms, setting.discount, setting.max_memory)


def _own_cost(arm: Arm, starts: Sequence[int], setting: Setting) -> float:
    """Return what machines would pay in all, if each were operated from now on without a break."""
    costs, moves, discount = payoffs_of(arm), moves_of(arm), setting.discount
    if not discount.rate:
        revived = first_reached(moves, np.flatnonzero(costs)) >= 0
        if (costs < 0).any() or (revived & (costs == 0)).any():
            raise ModelError(
                "with operated_pays=True, the total at discount 1 is computed only if no cost is "
                "negative and a machine stays at cost 0 once it is there; use a discount below 1"
            )
    alone = rebuilt(arm, moves, {"rewards": costs}, arm.states, getattr(arm, "durations", None))
    found = eliminate_arm(alone, starts, discount, setting.max_memory)
    total = math.fsum(float(each.levels @ each.times) for each in found.profiles)
    if not discount.rate and total > ENDLESS * costs.max():
        raise ModelError(
            "the total cost at discount 1 is infinite, because some machine may never reach a "
            "state of cost 0; use a discount below 1"
        )
    return total


def _closed_value(
    arms: Mapping[Arm, Eliminated], discount: Discount, max_memory: float | None
) -> float:
    """Return the greatest reward, or the least tax of the idle machines, with no arrivals."""
    seen = [profile for each in arms.values() for profile in each.profiles]
    first = next(iter(arms))
    rate, tax = leak_rate(first, discount), first.costs is not None
    for arm, each in arms.items():
        if tax and len(seen) > 1:
            _refuse_long_wander(arm, each, discount, max_memory)
        elif not (tax or discount.rate):
            _refuse_fair_game(arm, each)
    terms = value_terms(seen, rate, tax=tax)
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
    if reduced.exit.min() * _LONGEST_WANDER > 2:  # the discount ends it sooner
        return
    order = found.indices.argsort().argsort().astype(np.float64)
    moves = replace(reduced, reward=np.zeros(len(costs)), time=np.abs(reduced.reward), ratio=order)
    for position, sizes in spent_from(moves, found.starts, max_memory):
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
