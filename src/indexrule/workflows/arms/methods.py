"""The methods for ordinary, controlled and restless arms, and the choice among them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from indexrule.bandits.gittins import index_of
from indexrule.bandits.scheduler import Scheduler
from indexrule.bandits.value import Setting, eliminate_arms, value_of
from indexrule.io.documents.reading import within
from indexrule.models.arms.classical import MarkovArm
from indexrule.models.arms.controlled import ControlledArm
from indexrule.models.arms.ensembles import check_alike, join_arms
from indexrule.models.arms.exploration import ExploredArm
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.errors import ModelError
from indexrule.models.indices import Indices
from indexrule.models.model import all_states
from indexrule.workflows.arms.solution import ArmProblem, ArmSolution


class _Steering(NamedTuple):
    """One arm's indices and actions, and whether one policy is best whatever else waits."""

    indices: Indices
    dominated: bool
    actions: Sequence[Any]
    ranges: Sequence[Sequence[tuple[Any, float]]]


def solve_problem(problem: ArmProblem) -> ArmSolution:
    """Return the solution of a problem that has no budget."""
    if problem.restless:
        return whittle_solution(problem)
    return _controlled(problem) if problem.controlled else _ordinary(problem)


def _each_arm(problem: ArmProblem, function: Any) -> list[Any]:
    if problem.model.arms is None:
        return [function(problem.model.arm)]
    results = []
    for name, arm in problem.arms.items():
        with within(f"arm {name!r}"):
            results.append(function(arm))
    return results


def _joined(problem: ArmProblem, parts: Sequence[Indices]) -> Indices:
    bounds = [np.zeros(len(x)) if x.error_bound is None else x.error_bound for x in parts]
    return Indices(
        np.concatenate([part.values for part in parts]),
        all_states(problem.model.arm, problem.model.arms),
        tiebreak=np.concatenate([part.tiebreak for part in parts]),
        error_bound=None if all(x.error_bound is None for x in parts) else np.concatenate(bounds),
    )


def _best_machine(problem: ArmProblem, indices: Indices) -> int | None:
    scheduler = Scheduler(indices)
    for machine, state in enumerate(problem.model.start):
        scheduler.add(machine, state)
    return scheduler.next() if len(scheduler) else None


def _is_cut(arm: object) -> bool:
    return isinstance(arm, ExploredArm) and bool(arm.frontier.any())


def _ordinary(problem: ArmProblem) -> ArmSolution:
    model = problem.model
    check_alike(problem.arms)
    setting = Setting(problem.discount, model.arrivals, problem.operated_pays, problem.max_memory)
    # What arrives in one arm delays all the others, so they are ranked as one.
    joined = join_arms(problem.arms) if model.arms and model.arrivals is not None else None
    eliminated = {}
    if model.start:  # one elimination gives both an arm's indices and its part in the value
        arms, start = ([joined] * len(model.start), model.start) if joined else problem.machines
        eliminated = eliminate_arms(arms, start, setting)

    def indices_of(arm: Any) -> Indices:
        return index_of(
            arm,
            problem.discount,
            model.arrivals,
            operated_pays=problem.operated_pays,
            max_memory=problem.max_memory,
            eliminated=eliminated[arm].indices if arm in eliminated else None,
        )

    indices = indices_of(joined) if joined else _joined(problem, _each_arm(problem, indices_of))
    cut = any(map(_is_cut, problem.arms.values()))
    rule = "truncated" if cut else "index"
    solution = ArmSolution(
        model=model,
        indices=indices,
        rule=rule,
        optimal=not cut,
        machine=_best_machine(problem, indices),
    )
    if not model.start:
        return solution
    try:
        value = value_of(eliminated, setting)
    except ModelError as error:  # the ranking stands even where the value is infinite
        return replace(solution, notes=(f"No value is given: {error}.",))
    return replace(solution, lower=value, upper=value)


def whittle_solution(problem: ArmProblem) -> ArmSolution:
    """Return the Whittle indices of restless arms, and the machine that ranks highest."""
    from indexrule.bandits.restless.whittle import whittle_index

    refuse_others(problem, RestlessArm, "restless arms compete only with restless arms")
    options = problem.options | {"max_steps": problem.max_steps}
    parts = _each_arm(problem, lambda arm: whittle_index(arm, **options))
    indices = _joined(problem, parts)
    return ArmSolution(
        model=problem.model,
        indices=indices,
        rule="whittle",
        optimal=False,
        machine=_best_machine(problem, indices),
    )


def refuse_others(problem: ArmProblem, allowed: Any, rule: str) -> None:
    """Refuse an arm that is not of an `allowed` class, and state the `rule` that it breaks."""
    for name, arm in problem.arms.items():
        if not isinstance(arm, allowed):
            which = "the arm" if name is None else f"arm {name!r}"
            raise ModelError(f"{which} is a {type(arm).__name__}, but {rule}; change its kind")


def _controlled(problem: ArmProblem) -> ArmSolution:
    from indexrule.bandits.controlled.superprocesses import solve_superprocesses

    rule = "controlled arms compete only with controlled and Markov arms"
    refuse_others(problem, ControlledArm | MarkovArm, rule)
    if problem.operated_pays:
        raise ModelError("operated_pays= is not offered for controlled arms; leave it out")
    if problem.tax and any(arm.costs is None for arm in problem.arms.values()):
        raise ModelError("some arms have rewards and others costs; give them all the same")
    if any(_is_cut(arm) for arm in problem.arms.values()):
        raise ModelError(
            "an arm that is explored only to a depth cannot compete with controlled arms, since "
            "the bounds would not hold; leave it out"
        )
    parts = _each_arm(problem, lambda arm: _steered(problem, arm))
    dominated = all(part.dominated for part in parts)
    solution = ArmSolution(
        model=problem.model,
        indices=_joined(problem, [part.indices for part in parts]),
        rule="domination" if dominated else "no_domination",
        optimal=dominated,
        actions=tuple(action for part in parts for action in part.actions),
        ranges=() if dominated else tuple(tuple(each) for part in parts for each in part.ranges),
    )
    if not problem.model.start:
        return solution
    found = solve_superprocesses(
        *problem.machines, **problem.options, max_states=problem.max_states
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


def _steered(problem: ArmProblem, arm: ControlledArm | MarkovArm) -> _Steering:
    """Return one arm's indices: under its dominating policy, or else the best that each can be."""
    from indexrule.bandits.controlled.domination import charge_ranges, dominating_policy

    actions: Sequence[Any] | None = [None] * len(arm.states)
    if isinstance(arm, ControlledArm):
        if (actions := dominating_policy(arm, **problem.options)) is None:
            ranges = charge_ranges(arm, **problem.options)
            actions, charges = zip(*(best for best, *_ in ranges), strict=True)
            return _Steering(Indices(charges, arm.states), False, actions, ranges)
        arm = arm.with_policy(actions)
    indices = index_of(arm, problem.discount, max_memory=problem.max_memory)
    ranges = [[pair] for pair in zip(actions or (), indices.values.tolist(), strict=True)]
    return _Steering(indices, True, actions or (), ranges)
