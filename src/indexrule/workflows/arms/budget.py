"""Restless arms under a budget: which to activate now, and how near that comes to the best."""

from collections import Counter
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from indexrule.bandits.restless.relaxation import lp_priorities, relax
from indexrule.models.arms.population import Population, as_population
from indexrule.models.errors import ConvergenceError, ModelError, some
from indexrule.models.indices import Indices
from indexrule.models.model import Model, all_states
from indexrule.runtime.arrays import Ints
from indexrule.runtime.threads import Progress
from indexrule.simulation.restless.priorities import ranking_of
from indexrule.simulation.restless.simulator import RunPlan, runner_for
from indexrule.workflows.arms.methods import whittle_solution
from indexrule.workflows.arms.solution import ArmProblem, ArmSolution

_FEWEST_PERIODS, _MOST_PERIODS = 2000, 20_000
_MOVES = 2 * 10**8  # of single arms, in a simulation of the default length


def solve_budget(
    problem: ArmProblem,
    budget: int,
    *,
    allow_fewer: bool = False,
    periods: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> ArmSolution:
    """Return the ranking, the machines to activate, the ranking's reward and the bound."""
    problem, notes = _without_unused_arms(problem)
    model = problem.model
    population, cells = _population(problem)
    budget = population.as_budget(budget, allow_fewer=allow_fewer)
    if periods is None:
        periods = min(max(_MOVES // population.size, _FEWEST_PERIODS), _MOST_PERIODS)
    plan = RunPlan.of(seed, periods)
    relaxed = relax(population, budget, allow_fewer=allow_fewer, from_start=True)
    try:
        solution = whittle_solution(problem)
    except (ModelError, ConvergenceError) as error:
        priorities = lp_priorities(population, relaxed)[cells]
        indices = Indices(priorities, all_states(model.arm, model.arms))
        solution = ArmSolution(model=model, indices=indices, rule="lp", optimal=False)
        notes.append(f"The linear program ranks the states, since Whittle's index failed: {error}.")

    values, tiebreak = np.empty((2, len(population.kind_of)))
    values[cells], tiebreak[cells] = solution.indices.values, solution.indices.tiebreak
    ranking = ranking_of(values, tiebreak, allow_fewer=allow_fewer)
    runner = runner_for(population, ranking, budget, problem.max_memory)
    simulation = plan.run(runner, executor, progress)
    ranks = ranking.ranks[cells[[solution.indices.states.position(x) for x in model.start]]]
    best = np.argsort(ranks, kind="stable")[:budget]
    active = tuple(best[ranks[best] < ranking.wanted].tolist())
    return replace(
        solution,
        machine=active[0] if active else None,
        budget=budget,
        allow_fewer=allow_fewer,
        active=active,
        simulation=simulation,
        bound=relaxed.bound,
        notes=(*simulation.notes, *notes),
    )


def _without_unused_arms(problem: ArmProblem) -> tuple[ArmProblem, list[str]]:
    model = problem.model
    if model.arms is None or not model.start:
        return problem, []
    used = {name for name, _ in model.start}
    if not (unused := [name for name in model.arms if name not in used]):
        return problem, []
    arms = {name: arm for name, arm in model.arms.items() if name in used}
    note = f"No machine of the start is a copy of arm {some(unused)}, so that is left out."
    return replace(problem, model=replace(model, arms=arms)), [note]


def _population(problem: ArmProblem) -> tuple[Population, Ints]:
    """Return the machines, arm by arm, and the cell of each of the model's states."""
    model, arms = problem.model, problem.arms
    states: dict[Any, list[Any]] = {name: [] for name in arms}
    for name, state in model.start if model.arms else ((None, x) for x in model.start):
        states[name].append(state)
    copies = machine_counts(model)
    start = [state for each in states.values() for state in each] or None
    population = as_population(arms if model.arms else [model.arm], copies, start)
    entries = np.cumsum([0, *copies[:-1]]) if start else np.arange(len(arms))
    firsts = population.first_cells[population.kind_of[population.starts[entries]]]
    pairs = zip(firsts, arms.values(), strict=True)
    return population, np.concatenate([first + np.arange(len(arm.states)) for first, arm in pairs])


def machine_counts(model: Model) -> list[int]:
    """Return how many machines are copies of each arm of a model."""
    if model.arms is None:
        return [len(model.start) or model.declared_copies.get(None, 1)]
    listed = Counter(name for name, _ in model.start)
    return [listed[name] or model.declared_copies.get(name, 1) for name in model.arms]
