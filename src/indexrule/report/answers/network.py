"""What is said about a solved network: the advice, the tables and the JSON."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from indexrule.models.errors import some
from indexrule.models.indices import Indices
from indexrule.models.model import TIME_UNITS
from indexrule.models.notes import Caveat
from indexrule.models.text.spelt_labels import spell
from indexrule.models.text.units import durations, percent, percent_range, rounded, time_unit
from indexrule.report.answer import Answer, Cell, OutputTable, Section
from indexrule.report.answers.ranking import ranking_json, ranking_section
from indexrule.report.plots.queues import cost_plot, waits_plot
from indexrule.runtime.arrays import Floats
from indexrule.simulation.networks.policy_costs import NEGLIGIBLE, POLICIES, PolicyCosts
from indexrule.workflows.network import NetworkSolution, policy_costs

_NAMED_STEPS = 6
_NAMES = {
    "index": "index rule",
    "c_mu": "c-mu rule",
    "fifo": "first-come-first-served",
    "oldest_case": "oldest case first",
}


class _Clock(NamedTuple):
    """The unit in which times are shown, and how many of the model's units it holds."""

    unit: str
    length: float

    @property
    def suffix(self) -> str:
        return f", in {self.unit}" if self.unit else ""


def answer(solution: NetworkSolution) -> Answer:
    """Return the order, its cost beside that of other policies, and who waits longer for it."""
    shown = _order_only(solution) if solution.refused else _compared(solution)
    data = {**shown.data, "unit": solution.time_unit and f"{solution.time_unit}s"}
    notes = [*shown.notes, *solution.notes]
    if solution.time_unit is not None:
        notes.append(
            f"The model's unit of time, used by CSV and JSON, is one {solution.time_unit}."
        )
    if not (costs := solution.backlog_cost):
        return replace(shown, notes=notes, data=data)
    rows: list[list[Cell]] = [[_NAMES[policy], cost] for policy, cost in costs.items()]
    title, columns = "Clearing the backlog, with no arrivals", ("policy", "total waiting cost")
    return replace(
        shown,
        advice=f"{shown.advice} With no more arrivals, this order clears the backlog for an "
        f"expected waiting cost of {rounded(costs['index'], 4)}, the least possible.",
        sections=[*shown.sections, Section(OutputTable(title, columns, rows))],
        notes=notes,
        data=data | {"backlog_cost": dict(costs)},
    )


def _order_only(solution: NetworkSolution) -> Answer:
    """Return the order alone, for a network that has no steady state."""
    indices, extra = solution.indices, _traffic(solution)
    advice = f"{_order(indices)} There are no long-run costs or waits to give: {solution.refused}."
    if 1 <= solution.load < math.inf:
        enough = math.floor(solution.load * solution.servers) + 1
        advice += f" With --servers {enough} or more, the load is below 1."
    elif not solution.network.arrival_rates.any() and not solution.backlog_cost:
        advice += " For the cost of clearing jobs that wait now, give --backlog STEP=N."
    data = {
        "indices": ranking_json(indices, extra=extra),
        "optimal": False,
        "servers": solution.servers,
        "load": solution.load,
        "refused": solution.refused,
    }
    notes = [Caveat(f"With {_heuristic(solution)}.")] * (solution.servers > 1)
    whole = ranking_section(indices, what="step", extra=extra).table
    return Answer(_title(solution), advice, [_ranking(solution)], notes, data, csv=whole)


def _compared(solution: NetworkSolution) -> Answer:
    indices, costs = solution.indices, policy_costs(solution)
    ours, run, slowed = costs.best_known("index"), costs.simulated["index"], costs.slowed()
    standing = f"With {_heuristic(solution)}."
    if solution.servers == 1:
        standing = f"That is optimal for one server, at a waiting cost of {rounded(ours.cost, 4)} "
        standing += f"{_per(solution)}."
    of_steps = _traffic(solution) | {
        "waiting": _cells(ours.waiting),
        "wait": _cells(ours.waits),
        "fifo_wait": _cells(costs.simulated["fifo"].waits),
    }
    data = {
        "indices": ranking_json(indices, extra=of_steps),
        "optimal": solution.optimal,
        "servers": solution.servers,
        "load": ours.load,
        "cost": ours.cost,
        "policies": {policy: _policy_json(costs, policy) for policy in POLICIES},
        "saving": asdict(costs.saving("index", "fifo")),
        "waits_longer": [spell(solution.network.names[k]) for k in slowed],
        "simulation": {
            "services": run.services,
            "services_needed": run.services_needed,
            "replications": len(run.cost_samples),
            "seed": solution.seed,
        },
    }
    notes = [*_doubts(costs), _against_others(costs), _who_waits(solution, slowed)]
    return Answer(
        _title(solution),
        f"{_order(indices)} {standing} {_against_fifo(costs)}",
        [_ranking(solution), _costs_section(solution), _waits_section(solution, slowed)],
        [*filter(None, notes), *_assumptions(costs, solution.seed)],
        data,
        csv=ranking_section(indices, what="step", extra=of_steps).table,
    )


def _title(solution: NetworkSolution) -> str:
    return f"In what order should the steps of {solution.name} be served?"


def _heuristic(solution: NetworkSolution) -> str:
    return (
        f"{solution.servers:,} servers this order is a heuristic: it is proven optimal only for one"
    )


def _traffic(solution: NetworkSolution) -> dict[str, Any]:
    loads = solution.flows * solution.network.mean_services / solution.servers
    return {"flow": solution.flows, "load": loads}


def _per(solution: NetworkSolution) -> str:
    return f"per {solution.time_unit or 'unit of time'}"


def _seconds(solution: NetworkSolution) -> float | None:
    """Return the length of the model's unit of time, if it has one."""
    return next((x for x, name in TIME_UNITS.items() if name == solution.time_unit), None)


def _clock(solution: NetworkSolution, typical: float) -> _Clock:
    if (seconds := _seconds(solution)) is None:
        return _Clock("", 1.0)
    unit, length = time_unit(typical * seconds)
    return _Clock(unit, length / seconds)


def _listed(steps: Sequence[Any]) -> str:
    rest = len(steps) - _NAMED_STEPS
    return some(map(spell, steps[:_NAMED_STEPS])) + (f" and {rest:,} more" if rest > 0 else "")


def _order(indices: Indices) -> str:
    if len(indices) == 1:
        return f"There is only the step {spell(indices.order[0])!r} to serve."
    return f"Serve the steps in this order of priority: {_listed(indices.order)}."


def _ranking(solution: NetworkSolution) -> Section:
    indices, extra = solution.indices, _traffic(solution)
    # A rate is easiest to read in a unit that holds several services.
    clock = _clock(solution, 30 * float(np.median(solution.network.mean_services)))
    per = f"per {clock.unit.removesuffix('s') if clock.unit == 'days' else clock.unit}"
    section = ranking_section(
        Indices(indices.values * clock.length, indices.states, tiebreak=-indices.ranking.argsort()),
        title=f"Order, with index and flow {per}" if clock.unit else "Order",
        what="step",
        unit=f"fall in waiting cost {per if clock.unit else 'per unit'} of service",
        extra=extra | {"flow": extra["flow"] * clock.length},
    )
    caption = (
        f"{section.caption} Flow is the rate of services, rework included, and load is the share "
        "of a server's time that they take."
    )
    return replace(section, table=replace(section.table, digits=4), caption=caption)


def _cells(values: Floats) -> list[float | None]:
    """Leave blank what a simulation never saw, and show as 0 what rounding left of no wait."""
    values = np.where(values < 1e-14 * np.nanmax(values), 0.0, values)
    return [None if math.isnan(value) else value for value in values.tolist()]


def _against_fifo(costs: PolicyCosts) -> str:
    saving = costs.saving("index", "fifo")
    interval = percent_range(saving.low, saving.high)
    if saving.low > -NEGLIGIBLE and saving.high < NEGLIGIBLE:
        return f"First-come-first-served is as good here, to within {NEGLIGIBLE:.0%}."
    if saving.low > 0:
        return (
            f"It costs {percent(saving.share)} less than first-come-first-served "
            f"(95% interval {interval})."
        )
    if saving.high < 0 and not costs.exact:
        return "First-come-first-served costs less here, so keep to that."
    return (
        f"The simulation cannot tell it from first-come-first-served (a saving of {interval})"
        "; a larger --services would narrow that."
    )


def _against_others(costs: PolicyCosts) -> str:
    if costs.exact:
        share = costs.saving("index", "c_mu").share
        if share < NEGLIGIBLE / 10:
            return Caveat(
                "The c-mu rule is as good, and simpler: it ignores where a job goes next."
            )
        return f"This order costs {percent(share)} less than the c-mu rule."
    savings = {policy: costs.saving(policy, "index") for policy in ("c_mu", "oldest_case")}
    best = max(savings, key=lambda policy: savings[policy].low)
    if savings[best].low > 0 and savings[best].share > NEGLIGIBLE:
        saved = percent(savings[best].share)
        return Caveat(f"Another policy costs {saved} less than this order: {_NAMES[best]}.")
    return ""


def _who_waits(solution: NetworkSolution, slowed: list[int]) -> str:
    if not slowed:
        return ""
    names, costs, seconds = solution.network.names, policy_costs(solution), _seconds(solution)
    waits = (costs.best_known(key).waits[slowed[0]] * (seconds or 1) for key in ("index", "fifo"))
    now, before = durations(*waits, in_seconds=seconds is not None)
    others = f", and so do those at {_listed([names[k] for k in slowed[1:]])}" * (len(slowed) > 1)
    return Caveat(
        f"Jobs at {spell(names[slowed[0]])!r} wait longer than under first-come-first-served "
        f"({now} against {before}){others}."
    )


def _policy_json(costs: PolicyCosts, policy: str) -> dict[str, Any]:
    (cost, interval), run = costs.cost(policy), costs.simulated[policy]
    return {
        "cost": cost,
        "exact": interval is None,
        "cost_interval": interval,
        "time_in_system": costs.time_in_system(policy),
        "median": run.median,
        "p95": run.p95,
        "p99": run.p99,
    }


def _costs_section(solution: NetworkSolution) -> Section:
    costs = policy_costs(solution)
    clock = _clock(solution, costs.time_in_system("index"))
    rows: list[list[Cell]] = []
    bars = {}
    for policy in POLICIES:
        (cost, interval), run = costs.cost(policy), costs.simulated[policy]
        spread = "exact" if interval is None else " to ".join(rounded(x, 4) for x in interval)
        times = costs.time_in_system(policy), run.median, run.p95, run.p99
        rows.append([_NAMES[policy], cost, spread, *(time / clock.length for time in times)])
        bars[_NAMES[policy]] = cost, interval
    columns = ("policy", "cost", "95% interval", "mean time", "median", "95%", "99%")
    return Section(
        OutputTable(
            f"Waiting cost {_per(solution)}, and time in system{clock.suffix}",
            columns,
            rows,
            digits=4,
        ),
        cost_plot(bars, _NAMES["index"], _per(solution)),
        "The c-mu rule ranks steps by cost over mean service time, and ignores where a job goes "
        "next. Time in system runs from a job's arrival to its leaving; its percentiles are "
        "simulated.",
    )


def _waits_section(solution: NetworkSolution, slowed: list[int]) -> Section:
    indices, costs = solution.indices, policy_costs(solution)
    clock = _clock(solution, float(np.nanmax(costs.best_known("fifo").waits)))
    order, longer = indices.ranking, set(slowed)
    steps = [spell(label) for label in indices.order]
    ours, theirs = (
        costs.best_known(policy).waits[order] / clock.length for policy in ("index", "fifo")
    )
    columns = {
        "step": steps,
        _NAMES["index"]: _cells(ours),
        _NAMES["fifo"]: _cells(theirs),
        "waits longer": ["yes" if k in longer else "" for k in order.tolist()],
    }
    waits = {_NAMES["index"]: ours, _NAMES["fifo"]: theirs}
    return Section(
        OutputTable.from_columns(f"Mean wait before a step{clock.suffix}", columns, digits=4),
        waits_plot(steps, waits, [spell(indices.states[k]) for k in slowed], clock.unit),
        "A priority order moves waiting from some steps to others. A step is marked where the "
        "rise is more than the simulation's noise.",
        detail=True,
    )


def _assumptions(costs: PolicyCosts, seed: int) -> list[str]:
    run = costs.simulated["index"]
    return [
        f"The load is {run.load:.4g}. Arrivals are Poisson, a service is never interrupted, "
        "and a server never rests while jobs wait.",
        f"{'Figures with no formula are' if costs.exact else 'All costs and times are'} from "
        f"{run.services:,} simulated services a policy (seed {seed}). All policies meet the same "
        + (
            "jobs, so a rival's mean is the index rule's exact one times their simulated ratio."
            if costs.exact
            else "jobs, so a saving is known more closely than the costs themselves."
        ),
    ]


def _doubts(costs: PolicyCosts) -> list[str]:
    notes = list(costs.simulated["index"].notes)
    if miss := costs.miss():
        notes.append(
            f"The simulation puts the index rule's cost {percent(abs(miss))} "
            f"{'above' if miss > 0 else 'below'} its exact value, well outside its interval, so "
            "trust the other simulated figures no further. Rare, very long services can do this."
        )
    return [Caveat(note) for note in notes]
