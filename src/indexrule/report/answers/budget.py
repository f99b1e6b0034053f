"""What is said about restless arms under a budget."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

from indexrule.models.notes import Caveat
from indexrule.models.text.spelt_labels import spell
from indexrule.models.text.units import counted, percent, rounded
from indexrule.report.answer import Answer, OutputTable, Section
from indexrule.simulation.restless.simulator import RestlessSimulation
from indexrule.workflows.arms.budget import machine_counts
from indexrule.workflows.arms.solution import ArmSolution

_RULES = {"whittle": "Whittle's rule", "lp": "The linear program's rule"}
_NAMED = 6  # machines that the advice lists one by one
_NAMED_STATES = 3


def with_budget(
    plain: Answer, solution: ArmSolution, simulation: RestlessSimulation, bound: float
) -> Answer:
    """Return the answer about the ranking, with the machines to activate and the rule's reward."""
    total = sum(machine_counts(solution.model))
    low, high = simulation.interval
    rows = [
        (f"{_RULES[solution.rule]}, simulated", simulation.mean, low, high),
        ("Bound on any rule", bound, None, None),
    ]
    rewards = OutputTable("Long-run reward per period", ("rule", "reward", "low", "high"), rows)
    sections = [plain.sections[0], Section(rewards, caption="Low to high is a 95% interval.")]
    data: dict[str, Any] = {
        "rule": solution.rule,
        "budget": solution.budget,
        "copies": total,
        "reward": simulation.mean,
        "reward_interval": [low, high],
        "bound": bound,
        "gap": max(bound - simulation.mean, 0.0),
        "periods": simulation.periods,
        "settled": simulation.settled,
    }
    active = None
    if solution.model.start:
        data["active"] = active = _active(solution)
        by_state = _has_many_alike(solution)
        sections.insert(0, Section(active, detail=by_state))
        if by_state:
            sections.insert(0, Section(_active_by_state(solution)))
    return replace(
        plain,
        title=f"Which machines of {solution.name} should be active?",
        advice=f"{_decision(solution, total)} {_worth(solution, simulation, bound)}",
        sections=sections,
        notes=[*_warnings(solution), *plain.notes, *_method(solution, simulation)],
        data={**plain.data, **data},
        csv=active or plain.csv,
    )


def _active(solution: ArmSolution) -> OutputTable:
    start = solution.model.start
    rows = [(k + 1, spell(start[k]), solution.indices[start[k]]) for k in solution.active]
    return OutputTable("Activate now", ("machine", "state", "index"), rows)


def _has_many_alike(solution: ArmSolution) -> bool:
    """Say whether a row for each state would be much shorter than a row for each machine."""
    states = {solution.model.start[k] for k in solution.active}
    return len(solution.active) > max(_NAMED, 2 * len(states))


def _active_by_state(solution: ArmSolution) -> OutputTable:
    start = solution.model.start
    chosen, present = Counter(start[k] for k in solution.active), Counter(start)
    rows = [(spell(x), count, present[x], solution.indices[x]) for x, count in chosen.items()]
    return OutputTable("Activate now, by state", ("state", "activate", "out of", "index"), rows)


def _decision(solution: ArmSolution, total: int) -> str:
    start, active = solution.model.start, solution.active
    if not solution.budget:
        return "Activate no machine, as the budget is 0."
    if solution.budget == total and not solution.allow_fewer:
        return "Activate every machine: the budget leaves no choice."
    if not start:
        order = [spell(state) for state in solution.indices.order[: _NAMED_STATES + 1]]
        most = f"{'up to' if solution.allow_fewer else 'the'} {solution.budget:,}"
        return (
            f"In each period, activate {most} of the {counted(total, 'machine')} whose states rank "
            f"highest{', with an index above 0' * solution.allow_fewer}: first "
            f"{', then '.join(map(repr, order[:_NAMED_STATES]))}"
            f"{', and so on' * (len(order) > _NAMED_STATES)}."
        )
    if not active:
        return "Activate no machine now."
    if len(active) <= _NAMED:
        named = _listed([f"{k + 1} ({spell(start[k])!r})" for k in active])
        return f"Activate machine{'s' * (len(active) > 1)} {named} now."
    chosen, present = Counter(start[k] for k in active), Counter(start)
    opening = f"Activate {len(active):,} of the {total:,} machines now"
    if len(chosen) > _NAMED_STATES:
        return f"{opening}, as listed, beginning with those in state {spell(start[active[0]])!r}."
    parts = [
        f"{'any' if count < present[state] else 'the'} {count:,} in state {spell(state)!r}"
        for state, count in chosen.items()
    ]
    return f"{opening}: {_listed(parts)}."


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _worth(solution: ArmSolution, simulation: RestlessSimulation, bound: float) -> str:
    low, high = simulation.interval
    size = max(abs(low), abs(high), abs(bound))
    # Enough digits to tell the ends of the interval apart.
    digits = 2 + math.floor(math.log10(size / (high - low))) if high - low > 1e-6 * size else 6
    mean, least, most, best = (
        rounded(x, max(3, digits)) for x in (simulation.mean, low, high, bound)
    )
    spread = "" if least == most else f" (95% interval {least} to {most})"
    earns = f"{_RULES[solution.rule]} earns {mean} per period in the long run{spread}."
    if not simulation.settled:
        return (
            f"{_RULES[solution.rule]} earned {mean} per period in a simulation that had not "
            f"settled. In the long run no rule can earn more than {best}."
        )
    if bound <= high + 1e-9 * size:
        if simulation.mean > bound and mean != best:
            return (
                f"{earns} No rule can earn more than {best}; the simulation exceeds that only by "
                "chance, and no other rule is measurably better."
            )
        return f"{earns} No rule can earn more than {best}, so no other is measurably better."
    gap = bound - simulation.mean
    share = f" ({percent(gap / abs(simulation.mean))})" if bound * simulation.mean > 0 else ""
    return (
        f"{earns} No rule can earn more than {best}, so a better one could gain at most about "
        f"{rounded(gap, 2)}{share}."
    )


def _warnings(solution: ArmSolution) -> list[str]:
    notes: list[str] = []
    if not solution.model.start:
        notes.append(
            "To name the machines to activate now, give their states with at=. The simulation and "
            "the bound start every machine in its first state."
        )
    elif solution.active and solution.rule == "whittle":
        last = solution.indices[solution.model.start[solution.active[-1]]]
        if last < 0:
            notes.append(
                "Some of these machines have a negative index, and would do better if left "
                "passive. If the budget need not be used up, add allow_fewer=True."
            )
    return [Caveat(note) for note in notes]


def _method(solution: ArmSolution, simulation: RestlessSimulation) -> list[str]:
    return [
        f"{_RULES[solution.rule]} is a heuristic: it is not proven optimal.",
        f"Its reward is the undiscounted mean of {simulation.periods:,} simulated periods, in "
        f"{len(simulation.samples)} runs that each discarded about {simulation.warmup:,} first.",
        "The bound is the most that could be earned if the budget had to hold only on average. "
        "Even the best rule may earn less.",
    ]
