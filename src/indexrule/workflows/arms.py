"""A model of arms, solved by whichever method its arms call for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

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
from indexrule.models.model import Model, all_states, find_states, repeated_states
from indexrule.models.text.spelt_labels import spelt
from indexrule.workflows.arm_solution import ArmProblem, ArmSolution

if TYPE_CHECKING:
    from indexrule.runtime.threads import Progress

_COUNTED = re.compile(r"(.+)=(\d{1,12})", re.DOTALL)


class _Steering(NamedTuple):
    """One arm's indices and actions, and whether one policy is best whatever else waits."""

    indices: Indices
    dominated: bool
    actions: Sequence[Any]
    ranges: Sequence[Sequence[tuple[Any, float]]]


def solve_arms(
    model: Model,
    source: str,
    *,
    discount: float | None = None,
    discount_rate: float | None = None,
    at: Iterable[Any] | None = None,
    operated_pays: bool = False,
    budget: int | None = None,
    copies: int | Mapping[str, int] | None = None,
    allow_fewer: bool = False,
    periods: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    progress: "Progress | None" = None,
    max_memory: float | None = None,
    max_states: int | None = None,
    max_steps: float | None = None,
) -> ArmSolution:
    """Return the indices, and if there is a start, the next machine and the value; see `solve`."""
    if discount is not None or discount_rate is not None:
        model = replace(model, discount=discount, discount_rate=discount_rate)
    elif model.discount is None and model.discount_rate is None:
        if budget is None:
            raise ModelError(
                f"{source} gives no discount; add discount= (from 0 to 1, such as 0.9; 1 means no "
                "discounting) or discount_rate="
            )
        model = replace(model, discount=1)
    model = _with_machines(model, at, copies, keep_copies=budget is not None)
    problem = ArmProblem(model, operated_pays, max_memory, max_states, max_steps)
    if operated_pays and not problem.tax:
        raise ModelError("operated_pays= is for a model with costs, and this one has rewards")
    options = {
        "allow_fewer": allow_fewer or None,
        "periods": periods,
        "seed": seed,
        "executor": executor,
    }
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if budget is not None:
        from indexrule.workflows.budget import solve_budget

        _refuse_others(problem, RestlessArm, "budget= is only for restless arms")
        solution = solve_budget(problem, budget, progress=progress, **given)
    elif unused := [*given, *["copies"] * (copies is not None)]:
        raise ModelError(f"{source} holds arms, and no budget= is given; leave out {unused[0]}=")
    else:
        solution = _solve(problem)
    return replace(solution, operated_pays=operated_pays, name=PurePath(source).name)


def _with_machines(model: Model, at: Any, copies: Any, *, keep_copies: bool) -> Model:
    """Return the model with these states and copies. A state may be written ``STATE=COUNT``."""
    if isinstance(at, str | Mapping) or not isinstance(at, Iterable | None):
        raise ModelError(f"at is {at!r:.60}; it must be a list with a state for each machine")
    changes: dict[str, Any] = {}
    if at is not None and (at := list(at)):
        matches = [_COUNTED.fullmatch(x) if isinstance(x, str) else None for x in at]
        texts = spelt(all_states(model.arm, model.arms)) if any(matches) else ()
        counts = (
            (match[1], int(match[2])) if match and state not in texts else (state, 1)
            for state, match in zip(at, matches, strict=True)
        )
        changes["start"] = find_states(model, repeated_states(counts), "at=")
        changes["copies"] = model.copies if keep_copies else None
    if copies is not None and keep_copies:
        changes["copies"] = copies
    return replace(model, **changes) if changes else model


def _solve(problem: ArmProblem) -> ArmSolution:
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

    _refuse_others(problem, RestlessArm, "restless arms compete only with restless arms")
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


def _refuse_others(problem: ArmProblem, allowed: Any, rule: str) -> None:
    for name, arm in problem.arms.items():
        if not isinstance(arm, allowed):
            which = "the arm" if name is None else f"arm {name!r}"
            raise ModelError(f"{which} is a {type(arm).__name__}, but {rule}; change its kind")


def _controlled(problem: ArmProblem) -> ArmSolution:
    from indexrule.bandits.controlled.superprocesses import solve_superprocesses

    rule = "controlled arms compete only with controlled and Markov arms"
    _refuse_others(problem, ControlledArm | MarkovArm, rule)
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
