"""What ``indexrule queue`` says about a model: the advice, the tables and the JSON."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from indexrule.cli.held_out import POLICY_NAMES
from indexrule.models.errors import some
from indexrule.models.indices import Indices
from indexrule.models.label_text import spell
from indexrule.models.network import QueueNetwork
from indexrule.report.answer import Answer, Cell, OutputTable, Section
from indexrule.report.answers.ranking import ranking_json, ranking_section
from indexrule.report.plots.queues import cost_plot, rounded, waits_plot
from indexrule.runtime.arrays import Floats
from indexrule.workflows.network import NEGLIGIBLE, POLICIES, PolicyCosts

_NAMED_STEPS = 6
_HEURISTIC = (
    "With {servers:,} servers this order is a heuristic: it is proven optimal only for one."
)


def order_only_answer(
    network: QueueNetwork,
    indices: Indices,
    name: str,
    flows: Floats,
    servers: int,
    reason: str,
    hint: str,
) -> Answer:
    """Return the order alone, for a network that has no steady state for the given `reason`."""
    loads = flows * network.mean_services / servers
    advice = [_order(indices), f"There are no long-run costs or waits to give: {reason}.", hint]
    data = {
        "indices": ranking_json(indices, extra={"flow": flows, "load": loads}),
        "optimal": False,
        "servers": servers,
        "load": math.fsum(loads),
        "refused": reason,
    }
    return Answer(
        _title(name),
        " ".join(filter(None, advice)),
        [_ranking(indices, {"flow": flows, "load": loads})],
        [_HEURISTIC.format(servers=servers)] * (servers > 1),
        data,
    )


def compared_answer(
    network: QueueNetwork,
    indices: Indices,
    name: str,
    comparison: PolicyCosts,
    servers: int,
    seed: int,
    unit: str | None,
) -> Answer:
    """Return the order, its cost beside the other policies', and who waits longer for it."""
    ours, run = comparison.best_known("index"), comparison.simulated["index"]
    waits, before = _cells(ours.waits), _cells(comparison.simulated["fifo"].waits)
    extra = {"flow": ours.flows, "load": ours.flows * network.mean_services / servers}
    slowed = comparison.slowed()
    advice = [
        _order(indices),
        _HEURISTIC.format(servers=servers)
        if servers > 1
        else "That is optimal for one server, at a waiting cost of "
        f"{rounded(ours.cost)} {_per(unit)}.",
        _against_fifo(comparison),
        _against_others(comparison),
        _who_waits(network, comparison, slowed, unit),
    ]
    of_steps = extra | {"waiting": _cells(ours.waiting), "wait": waits, "fifo_wait": before}
    data = {
        "indices": ranking_json(indices, extra=of_steps),
        "optimal": ours.optimal,
        "servers": servers,
        "load": ours.load,
        "cost": ours.cost,
        "policies": {policy: _policy_json(comparison, policy) for policy in POLICIES},
        "saving": asdict(comparison.saving("index", "fifo")),
        "waits_longer": [spell(network.names[k]) for k in slowed],
        "simulation": {
            "services": run.services,
            "services_needed": run.services_needed,
            "replications": len(run.cost_samples),
            "seed": seed,
        },
    }
    sections = [
        _ranking(indices, extra),
        _costs_section(comparison, unit),
        _waits_section(indices, comparison, slowed, unit),
    ]
    return Answer(
        _title(name),
        " ".join(filter(None, advice)),
        sections,
        _notes(comparison, seed),
        data,
        csv=_ranking(indices, of_steps).table,
    )


def backlog_part(answer: Answer, costs: Mapping[str, float]) -> Answer:
    """Add what each priority order pays to clear a backlog."""
    rows: list[list[Cell]] = [[POLICY_NAMES[policy], cost] for policy, cost in costs.items()]
    table = OutputTable(
        "Clearing the backlog, with no arrivals", ("policy", "total waiting cost"), rows
    )
    sentence = (
        f"With no more arrivals, this order clears the backlog for an expected waiting cost of "
        f"{rounded(costs['index'])}, the least possible."
    )
    return replace(
        answer,
        advice=f"{answer.advice} {sentence}",
        sections=[*answer.sections, Section(table)],
        data={**answer.data, "backlog_cost": dict(costs)},
    )


def _title(name: str) -> str:
    return f"In what order should the steps of {name} be served?"


def _per(unit: str | None) -> str:
    return f"per {unit or 'unit of time'}"


def _in(unit: str | None) -> str:
    return f", in {unit}s" if unit else ""


def _listed(steps: Sequence[Any]) -> str:
    rest = len(steps) - _NAMED_STEPS
    return some(map(spell, steps[:_NAMED_STEPS])) + (f" and {rest:,} more" if rest > 0 else "")


def _order(indices: Indices) -> str:
    if len(indices) == 1:
        return f"There is only the step {spell(indices.order[0])!r} to serve."
    return f"Serve the steps in this order of priority: {_listed(indices.order)}."


def _ranking(indices: Indices, extra: Mapping[str, Any]) -> Section:
    unit = "waiting cost shed per unit of service time"
    section = ranking_section(indices, title="Order", what="step", unit=unit, extra=extra)
    caption = (
        f"{section.caption} Flow is services per unit of time, rework included, and load is the "
        "share of a server's time that they take."
    )
    return replace(section, table=replace(section.table, digits=4), caption=caption)


def _cells(values: Floats) -> list[float | None]:
    """Leave blank what a simulation never saw, and show as 0 what rounding left of no wait."""
    values = np.where(values < 1e-14 * np.nanmax(values), 0.0, values)
    return [None if math.isnan(value) else value for value in values.tolist()]


def _percent(share: float) -> str:
    return f"{round(share, 3) + 0.0:.1%}"


def _against_fifo(comparison: PolicyCosts) -> str:
    saving = comparison.saving("index", "fifo")
    low, high = _percent(saving.low), _percent(saving.high)
    if saving.low > -NEGLIGIBLE and saving.high < NEGLIGIBLE:
        return f"First-come-first-served is as good here, to within {NEGLIGIBLE:.0%}."
    if saving.low > 0:
        return (
            f"It costs {_percent(saving.share)} less than first-come-first-served "
            f"(95% interval {low} to {high})."
        )
    if saving.high < 0 and not comparison.exact:
        return "First-come-first-served costs less here, so keep to that."
    return (
        f"The simulation cannot tell it from first-come-first-served (a saving of {low} to "
        f"{high}); a larger --services would narrow that."
    )


def _against_others(comparison: PolicyCosts) -> str:
    if comparison.exact:
        share = comparison.saving("index", "c_mu").share
        if share < NEGLIGIBLE / 10:
            return "The c-mu rule is as good."
        return f"It costs {_percent(share)} less than the c-mu rule."
    savings = {policy: comparison.saving(policy, "index") for policy in ("c_mu", "oldest_case")}
    best = max(savings, key=lambda policy: savings[policy].low)
    if savings[best].low > 0 and savings[best].share > NEGLIGIBLE:
        return f"Cheaper than it by {_percent(savings[best].share)}: {POLICY_NAMES[best]}."
    return ""


def _who_waits(
    network: QueueNetwork, comparison: PolicyCosts, slowed: list[int], unit: str | None
) -> str:
    if not slowed:
        return ""
    worst = slowed[0]
    now, before = (comparison.best_known(policy).waits[worst] for policy in ("index", "fifo"))
    units = f" {unit}s" if unit else ""
    others = f", and so do those at {_listed([network.names[k] for k in slowed[1:]])}"
    return (
        f"Jobs at {spell(network.names[worst])!r} wait longer than under first-come-first-served "
        f"({rounded(now)}{units} against {rounded(before)}){others if slowed[1:] else ''}."
    )


def _policy_json(comparison: PolicyCosts, policy: str) -> dict[str, Any]:
    (cost, interval), run = comparison.cost(policy), comparison.simulated[policy]
    return {
        "cost": cost,
        "exact": interval is None,
        "cost_interval": interval,
        "time_in_system": comparison.time_in_system(policy),
        "median": run.median,
        "p95": run.p95,
        "p99": run.p99,
    }


def _costs_section(comparison: PolicyCosts, unit: str | None) -> Section:
    rows: list[list[Cell]] = []
    costs = {}
    for policy in POLICIES:
        (cost, interval), run = comparison.cost(policy), comparison.simulated[policy]
        spread = "exact" if interval is None else " to ".join(map(rounded, interval))
        times = comparison.time_in_system(policy), run.median, run.p95, run.p99
        rows.append([POLICY_NAMES[policy], cost, spread, *times])
        costs[POLICY_NAMES[policy]] = cost, interval
    columns = ("policy", "cost", "95% interval", "mean time", "median", "95%", "99%")
    return Section(
        OutputTable(
            f"Waiting cost {_per(unit)}, and time in system{_in(unit)}", columns, rows, digits=4
        ),
        cost_plot(costs, POLICY_NAMES["index"], _per(unit)),
        "The c-mu rule ranks steps by cost over mean service time, and ignores where a job goes "
        "next. Time in system runs from a job's arrival to its leaving; its percentiles are "
        "simulated.",
    )


def _waits_section(
    indices: Indices, comparison: PolicyCosts, slowed: list[int], unit: str | None
) -> Section:
    order, longer = indices.ranking, set(slowed)
    steps = [spell(label) for label in indices.order]
    ours, theirs = (comparison.best_known(policy).waits[order] for policy in ("index", "fifo"))
    columns = {
        "step": steps,
        POLICY_NAMES["index"]: _cells(ours),
        POLICY_NAMES["fifo"]: _cells(theirs),
        "waits longer": ["yes" if k in longer else "" for k in order.tolist()],
    }
    waits = {POLICY_NAMES["index"]: ours, POLICY_NAMES["fifo"]: theirs}
    return Section(
        OutputTable.from_columns(f"Mean wait before a step{_in(unit)}", columns, digits=4),
        waits_plot(steps, waits, [spell(indices.states[k]) for k in slowed], unit),
        "A priority order moves waiting from some steps to others. A step is marked where the "
        "rise is more than the simulation's noise.",
    )


def _notes(comparison: PolicyCosts, seed: int) -> list[str]:
    run = comparison.simulated["index"]
    notes = [
        f"The load is {run.load:.4g}. Arrivals are Poisson, a service is never interrupted, "
        "and a server never rests while jobs wait.",
        f"{'Figures with no formula are' if comparison.exact else 'All costs and times are'} from "
        f"{run.services:,} simulated services a policy (seed {seed}). All policies meet the same "
        + (
            "jobs, so a rival's mean is the index rule's exact one times their simulated ratio."
            if comparison.exact
            else "jobs, so a saving is known more closely than the costs themselves."
        ),
    ]
    if run.services < run.services_needed:
        notes.append(
            "The run is too short for these queues to settle, so its figures may be low and its "
            f"intervals too narrow; use services={run.services_needed}."
        )
    if miss := comparison.miss():
        notes.append(
            f"The simulation puts the index rule's cost {_percent(abs(miss))} "
            f"{'above' if miss > 0 else 'below'} its exact value, well outside its interval, so "
            "trust the other simulated figures no further. Rare, very long services can do this."
        )
    return notes
