"""The options of `solve` for a model of arms, checked and applied."""

import re
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from indexrule.models.arms.restless import RestlessArm
from indexrule.models.errors import ModelError
from indexrule.models.model import Model, all_states, find_states, repeated_states
from indexrule.models.text.spelt_labels import spelt
from indexrule.runtime.threads import Progress
from indexrule.workflows.arms.methods import refuse_others, solve_problem
from indexrule.workflows.arms.solution import ArmProblem, ArmSolution

_COUNTED = re.compile(r"(.+)=(\d{1,12})", re.DOTALL)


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
    progress: Progress | None = None,
    max_memory: float | None = None,
    max_states: int | None = None,
    max_steps: float | None = None,
) -> ArmSolution:
    """Return the indices, and if there is a start, the next machine and the value; see `solve`."""
    if discount is not None or discount_rate is not None:
        model = replace(model, discount=discount, discount_rate=discount_rate)
    elif model.discount is None and model.discount_rate is None:
        if budget is None:
            arms = model.arms.values() if model.arms else [model.arm]
            restless = all(isinstance(arm, RestlessArm) for arm in arms)
            raise ModelError(
                f"{source} gives no discount; add discount= (from 0 to 1, such as 0.9; 1 means no "
                "discounting) or discount_rate="
                + "; or, to choose M of the arms in each period, budget= M"
                * restless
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
        from indexrule.workflows.arms.budget import solve_budget

        refuse_others(problem, RestlessArm, "budget= is only for restless arms")
        solution = solve_budget(problem, budget, progress=progress, **given)
    elif unused := [*given, *["copies"] * (copies is not None)]:
        raise ModelError(f"{source} holds arms, and no budget= is given; leave out {unused[0]}=")
    else:
        solution = solve_problem(problem)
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
