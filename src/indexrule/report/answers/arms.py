"""What is said about a solved model of arms."""

from dataclasses import replace
from typing import Any

import numpy as np

from indexrule.models.arms.classical import ContinuousArm, SemiMarkovArm
from indexrule.models.arms.hidden import HiddenMarkovArm
from indexrule.models.indices import Indices
from indexrule.models.notes import Caveat
from indexrule.models.text.spelt_labels import spell, spelt
from indexrule.report.answer import Answer, OutputTable, Section
from indexrule.report.answers.ranking import ranking_json, ranking_section
from indexrule.workflows.arms.solution import ArmProblem, ArmSolution

_STANDING = {
    "index": "This rule is optimal.",
    "truncated": "This rule is approximate, since it looks only so far ahead.",
    "whittle": "This is Whittle's rule, a heuristic: it is not proven optimal.",
    "lp": "This is the linear program's rule, a heuristic: it is not proven optimal.",
    "domination": "This rule is optimal, since the best action never depends on what else waits.",
    "no_domination": "No ranking is proven optimal: the best action depends on what else waits.",
}
_METHODS = {
    "domination": _STANDING["domination"],
    "dynamic_programming": "This is optimal, by dynamic programming over all the machines.",
    "bounds": "This is optimal, since the bounds on the value meet.",
}


def answer(solution: ArmSolution) -> Answer:
    """Return the rule, or the machines that go next, with the tables and the JSON."""
    if solution.simulation is None or solution.bound is None:
        return _ranking_answer(solution)
    from indexrule.report.answers.budget import with_budget

    return with_budget(_ranking_answer(solution), solution, solution.simulation, solution.bound)


def _ranking_answer(solution: ArmSolution) -> Answer:
    problem = ArmProblem(solution.model, solution.operated_pays)
    found = solution.indices
    shown = Indices(found.values, spelt(found.states), tiebreak=found.tiebreak)
    extra: dict[str, Any] = {}
    if found.error_bound is not None and solution.rule == "truncated":
        extra["error_bound"] = found.error_bound
    if solution.actions is not None:
        extra["action"] = [_action(action) for action in solution.actions]
    ranking = ranking_section(shown, unit=f"per {_unit(problem)}", extra=extra)
    if solution.rule == "no_domination":
        ranking = replace(ranking, caption="The order is a guide only, since the actions can vary.")
    sections = [ranking]
    data: dict[str, Any] = {
        "problem": "tax" if problem.tax else "bandit",
        "discount": problem.discount.factor,
        "discount_rate": problem.discount.rate,
        "optimal": solution.optimal,
    }
    if solution.machine is not None:
        machines = _machines(problem, solution)
        sections.append(Section(machines))
        data |= _decision(problem, solution) | {"machines": machines}
    if solution.ranges:
        ranges = _ranges(shown, solution)
        sections.append(Section(ranges))
        data["actions"] = ranges
    return Answer(
        title=f"Which machine of {solution.name} goes next?",
        advice=_rule(shown, solution) if solution.machine is None else _next(problem, solution),
        sections=sections,
        notes=[
            _meaning(problem, solution),
            *_assumptions(problem, solution),
            *_caveats(problem, solution),
        ],
        data=data | {"indices": ranking_json(shown, extra=extra)},
    )


def _action(action: object) -> str | None:
    return None if action is None else spell(action)


def _rule(indices: Indices, solution: ArmSolution) -> str:
    if solution.rule == "no_domination":
        return f"{_STANDING[solution.rule]} Give each machine's state with --at to see what to do."
    first = ", then ".join(repr(indices.states[position]) for position in indices.ranking[:3])
    acting = "" if solution.actions is None else " Take the action beside that state."
    return (
        f"Always work on the machine whose state ranks highest: first {first}"
        f"{', and so on' * (len(indices) > 3)}.{acting} {_STANDING[solution.rule]}"
    )


def _next(problem: ArmProblem, solution: ArmSolution) -> str:
    machine = solution.machine or 0
    acting = "" if solution.action is None else f", with action {spell(solution.action)!r}"
    standing = _STANDING[solution.rule]
    if solution.method is not None:
        standing = _METHODS[solution.method] if solution.optimal else "This is not proven optimal."
    state = spell(problem.model.start[machine])
    advice = f"Work on machine {machine + 1} next, in state {state!r}{acting}. {standing}"
    if solution.lower is None or solution.upper is None:
        return advice
    total = "discounted" if problem.discount.complement else "total"
    value = f"least expected {total} cost" if problem.tax else f"best expected {total} reward"
    if solution.rule == "truncated":
        return f"{advice} For the part explored, the {value} is {solution.lower:,.6g}."
    if solution.optimal:
        return f"{advice} The {value} is {solution.lower:,.6g}."
    return f"{advice} The {value} lies between {solution.lower:,.6g} and {solution.upper:,.6g}."


def _machines(problem: ArmProblem, solution: ArmSolution) -> OutputTable:
    rows = [
        (machine, spell(state), solution.indices[state])
        for machine, state in enumerate(problem.model.start, start=1)
    ]
    return OutputTable("Machines", ("machine", "state", "index"), rows)


def _decision(problem: ArmProblem, solution: ArmSolution) -> dict[str, Any]:
    machine = solution.machine or 0
    state = problem.model.start[machine]
    chosen = {"machine": machine + 1, "state": spell(state), "index": solution.indices[state]}
    if solution.method is None:
        return {"next": chosen, "value": solution.value}
    return {
        "next": chosen | {"action": _action(solution.action)},
        "value": solution.value,
        "lower": solution.lower,
        "upper": solution.upper,
        "method": solution.method,
    }


def _ranges(indices: Indices, solution: ArmSolution) -> OutputTable:
    rows = [
        (state, _action(action), charge)
        for state, ranges in zip(indices.states, solution.ranges, strict=True)
        if len(ranges) > 1
        for action, charge in ranges
    ]
    return OutputTable(
        "Where the best action depends on the rest", ("state", "action", "up_to"), rows
    )


def _has(problem: ArmProblem, kind: Any) -> bool:
    return any(isinstance(arm, kind) for arm in problem.arms.values())


def _unit(problem: ArmProblem) -> str:
    return "unit of time" if _has(problem, SemiMarkovArm | ContinuousArm) else "period"


def _setting(problem: ArmProblem, solution: ArmSolution) -> str:
    """Return the conditions on which the advice rests."""
    if solution.budget is not None:
        how_many = f"{'at most' if solution.allow_fewer else 'exactly'} {solution.budget:,}"
        return f"In each period, {how_many} of the machines are active, and the others are passive."
    if problem.restless:
        return "One machine is worked on in each period, and the others move by the passive rule."
    setting = "Exactly one machine is worked on at a time, and the others stay as they are."
    setting += " Switching costs nothing"
    if _has(problem, SemiMarkovArm):
        return f"{setting}, but a step that has a duration is never interrupted."
    return setting + (", at any moment." if _has(problem, ContinuousArm) else ".")


def _meaning(problem: ArmProblem, solution: ArmSolution) -> str:
    unit, model = _unit(problem), problem.model
    if solution.rule == "lp":
        return "An index is what one active period adds in the long run, by the linear program."
    if problem.restless:
        what = "the subsidy for resting at which working and resting are equally good"
    else:
        gain = "fall in cost" if problem.tax else "reward"
        what = f"the best average {gain} per {unit} that continued work from that state can give"
    if not problem.discount.complement:
        return f"An index is {what}, in the limit as the discount rises to 1."
    if model.discount is None:
        return f"An index is {what}, at a discount rate of {model.discount_rate:.15g}."
    return f"An index is {what}, at a discount of {model.discount:.15g}."


def _assumptions(problem: ArmProblem, solution: ArmSolution) -> list[str]:
    notes, model = [_setting(problem, solution)], problem.model
    if problem.tax:
        payers = "Each machine" if problem.operated_pays else "Each idle machine"
        notes.append(f"{payers} pays the cost of the state that it is in.")
    if model.arrivals is not None:
        notes.append(
            "The indices allow for the machines that will arrive."
            if problem.discount.complement
            else "The indices leave out the arrivals, which do not change the order at discount 1."
        )
    if _has(problem, HiddenMarkovArm):
        notes.append(
            "A state is a belief about the hidden one, named by the first run of observations that "
            "leads to it."
        )
    return notes


def _caveats(problem: ArmProblem, solution: ArmSolution) -> list[str]:
    notes = [*problem.model.notes, *solution.notes]
    if problem.model.copies is not None and solution.budget is None:
        notes.append("To work on several machines in each period, say how many with budget=.")
    if solution.rule == "no_domination":
        notes.append(
            "Each index is the most that its state can have, and needs the action beside it. The "
            "better the other work, the higher the row to use: up_to is the most that the other "
            "work can be worth, per period, for that action to be best."
        )
    if solution.rule == "truncated":
        notes.append(_truncation(problem, solution))
    return [Caveat(note) for note in notes]


def _truncation(problem: ArmProblem, solution: ArmSolution) -> str:
    indices, cut = solution.indices, "The arm is explored only to a depth"
    if indices.error_bound is None:
        return f"{cut}, and with arrivals the error of that is not bounded."
    if solution.machine is None:
        return f"{cut}; each index is within its error_bound of the true one."
    positions = np.array([indices.states.position(state) for state in problem.model.start])
    chosen = positions[solution.machine]
    rivals = positions[positions != chosen]
    highest = (indices.values + indices.error_bound)[rivals].max(initial=-np.inf)
    sure = indices.values[chosen] - indices.error_bound[chosen] >= highest
    verdict = "cannot change" if sure else "could change"
    return (
        f"{cut}, and the value is that of the explored part. A greater depth {verdict} the choice."
    )
