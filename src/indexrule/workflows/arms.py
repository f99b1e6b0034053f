"""Which of the library's solvers ``indexrule index`` calls for a model, and what they found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from indexrule.bandits.gittins import index_of
from indexrule.bandits.scheduler import Scheduler
from indexrule.bandits.value import optimal_value
from indexrule.io.documents.reading import within
from indexrule.models.arms.classical import MarkovArm
from indexrule.models.arms.controlled import ControlledArm
from indexrule.models.arms.ensembles import check_alike, join_arms
from indexrule.models.arms.exploration import ExploredArm
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.discount import Discount, as_discount
from indexrule.models.errors import ModelError
from indexrule.models.indices import Indices
from indexrule.models.model import Model, all_states


@dataclass(frozen=True)
class Question:
    """A model that has a discount, and the options of the command."""

    model: Model
    operated_pays: bool = False
    max_memory: float | None = None
    max_states: int | None = None

    @cached_property
    def arms(self) -> Mapping[Any, Any]:
        """The arms by name; a lone arm's is None."""
        return self.model.arms or {None: self.model.arm}

    @cached_property
    def machines(self) -> tuple[list[Any], list[Any]]:
        """Each machine's arm, and its state in that arm."""
        pairs = self.model.start if self.model.arms else [(None, x) for x in self.model.start]
        return [self.arms[name] for name, _ in pairs], [state for _, state in pairs]

    @cached_property
    def discount(self) -> Discount:
        """The discount in all its forms."""
        return as_discount(self.model.discount, self.model.discount_rate)

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments that every solver takes."""
        return {
            "discount": self.model.discount,
            "discount_rate": self.model.discount_rate,
            "max_memory": self.max_memory,
        }

    @property
    def tax(self) -> bool:
        """Whether the arms have costs."""
        return any(getattr(arm, "costs", None) is not None for arm in self.arms.values())

    @property
    def controlled(self) -> bool:
        """Whether any arm has actions."""
        return any(isinstance(arm, ControlledArm) for arm in self.arms.values())

    @property
    def restless(self) -> bool:
        """Whether any arm moves while it is idle."""
        return any(isinstance(arm, RestlessArm) for arm in self.arms.values())


@dataclass(frozen=True)
class Solution:
    """What was found. Machines are counted from 0, in the order of the model's start.

    Attributes
    ----------
    rule
        Why the ranking is optimal or is not: ``"index"``, ``"truncated"``, ``"whittle"``,
        ``"domination"`` or ``"no_domination"``.
    optimal
        Whether the advice is proven optimal: the next step if there is one, or else the ranking.
    actions
        For each state, the action that attains its index.
    ranges
        Without domination, for each state its actions and the highest charge at which each is best.
    lower, upper
        Bounds on the optimal value, which are equal where it is known.
    """

    indices: Indices
    rule: str
    optimal: bool
    actions: Sequence[Any] | None = None
    ranges: Sequence[Sequence[tuple[Any, float]]] = ()
    machine: int | None = None
    action: Any = None
    method: str | None = None
    lower: float | None = None
    upper: float | None = None
    notes: list[str] = field(default_factory=list)


def solve(question: Question) -> Solution:
    """Return the indices, and if the model has a start, the next machine and the value."""
    if question.operated_pays and not question.tax:
        raise ModelError("operated_pays= is for a model with costs, and this one has rewards")
    if question.restless:
        return _restless(question)
    return _controlled(question) if question.controlled else _ordinary(question)


def _each_arm(question: Question, function: Any) -> list[Any]:
    if question.model.arms is None:
        return [function(question.model.arm)]
    results = []
    for name, arm in question.arms.items():
        with within(f"arm {name!r}"):
            results.append(function(arm))
    return results


def _joined(question: Question, parts: Sequence[Indices]) -> Indices:
    bounds = [np.zeros(len(x)) if x.error_bound is None else x.error_bound for x in parts]
    return Indices(
        np.concatenate([part.values for part in parts]),
        all_states(question.model.arm, question.model.arms),
        tiebreak=np.concatenate([part.tiebreak for part in parts]),
        error_bound=None if all(x.error_bound is None for x in parts) else np.concatenate(bounds),
    )


def _best_machine(question: Question, indices: Indices) -> int | None:
    scheduler = Scheduler(indices)
    for machine, state in enumerate(question.model.start):
        scheduler.add(machine, state)
    return scheduler.next() if len(scheduler) else None


def _is_cut(arm: object) -> bool:
    return isinstance(arm, ExploredArm) and bool(arm.frontier.any())


def _ordinary(question: Question) -> Solution:
    model = question.model
    check_alike(question.arms)

    def indices_of(arm: Any) -> Indices:
        return index_of(
            arm,
            question.discount,
            model.arrivals,
            operated_pays=question.operated_pays,
            max_memory=question.max_memory,
        )

    if model.arms and model.arrivals is not None:  # what arrives in one arm delays all the others
        indices = indices_of(join_arms(question.arms))
    else:
        indices = _joined(question, _each_arm(question, indices_of))
    cut = any(map(_is_cut, question.arms.values()))
    rule = "truncated" if cut else "index"
    solution = Solution(indices, rule, not cut, machine=_best_machine(question, indices))
    if not model.start:
        return solution
    if model.arrivals is not None or question.operated_pays:
        reason = "with operated_pays=True" if model.arrivals is None else "with arrivals"
        return replace(solution, notes=[f"The optimal value is not computed {reason}."])
    try:
        value = optimal_value(*question.machines, **question.options)
    except ModelError as error:  # the ranking stands even where the value is infinite
        return replace(solution, notes=[f"No value is given: {error}."])
    return replace(solution, lower=value, upper=value)


def _restless(question: Question) -> Solution:
    from indexrule.bandits.restless.whittle import whittle_index

    _refuse_others(question, RestlessArm, "restless arms compete only with restless arms")
    parts = _each_arm(question, lambda arm: whittle_index(arm, **question.options))
    indices = _joined(question, parts)
    return Solution(indices, "whittle", False, machine=_best_machine(question, indices))


def _refuse_others(question: Question, allowed: Any, rule: str) -> None:
    for name, arm in question.arms.items():
        if not isinstance(arm, allowed):
            raise ModelError(f"arm {name!r} is a {type(arm).__name__}, but {rule}; change its kind")


def _controlled(question: Question) -> Solution:
    from indexrule.bandits.controlled.superprocesses import solve_superprocesses

    rule = "controlled arms compete only with controlled and Markov arms"
    _refuse_others(question, ControlledArm | MarkovArm, rule)
    if question.operated_pays:
        raise ModelError("operated_pays= is not offered for controlled arms; leave it out")
    if question.tax and any(arm.costs is None for arm in question.arms.values()):
        raise ModelError("some arms have rewards and others costs; give them all the same")
    if any(_is_cut(arm) for arm in question.arms.values()):
        raise ModelError(
            "an arm that is explored only to a depth cannot compete with controlled arms, since "
            "the bounds would not hold; leave it out"
        )
    parts = _each_arm(question, lambda arm: _steered(question, arm))
    dominated = all(part.optimal for part in parts)
    solution = Solution(
        _joined(question, [part.indices for part in parts]),
        "domination" if dominated else "no_domination",
        dominated,
        actions=[action for part in parts for action in part.actions or ()],
        ranges=() if dominated else [ranges for part in parts for ranges in part.ranges],
    )
    if not question.model.start:
        return solution
    found = solve_superprocesses(
        *question.machines, **question.options, max_states=question.max_states
    )
    return replace(
        solution,
        optimal=found.optimal,
        machine=found.arm,
        action=found.action,
        method=found.method,
        lower=found.lower,
        upper=found.upper,
    )


def _steered(question: Question, arm: ControlledArm | MarkovArm) -> Solution:
    """Return one arm's indices: under its dominating policy, or else the best that each can be."""
    from indexrule.bandits.controlled.domination import charge_ranges, dominating_policy

    actions: Sequence[Any] | None = [None] * len(arm.states)
    if isinstance(arm, ControlledArm):
        if (actions := dominating_policy(arm, **question.options)) is None:
            ranges = charge_ranges(arm, **question.options)
            actions, charges = zip(*(best for best, *_ in ranges), strict=True)
            return Solution(Indices(charges, arm.states), "no_domination", False, actions, ranges)
        arm = arm.with_policy(actions)
    indices = index_of(arm, question.discount, max_memory=question.max_memory)
    ranges = [[pair] for pair in zip(actions or (), indices.values.tolist(), strict=True)]
    return Solution(indices, "domination", True, actions, ranges)
