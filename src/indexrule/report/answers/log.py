"""What is said about an event log: the order of its steps, and the test of that order."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from indexrule.models.errors import some
from indexrule.models.indices import Indices
from indexrule.models.network import QueueNetwork
from indexrule.models.records.event_log import EventLog
from indexrule.queues.network.orders import shortest_step_order
from indexrule.report.answer import Answer, Section
from indexrule.report.answers import held_out
from indexrule.report.answers.ranking import ranking_json, ranking_section
from indexrule.report.units import time_unit
from indexrule.runtime.arrays import Ints
from indexrule.workflows.log import LogComparison

_TIES = "and within a step the oldest case first"
_NAMED_STEPS = 3
_LONGEST_NAME = 40
_FEW = 10  # observations of a step


def answer(comparison: LogComparison) -> Answer:
    """Return the order of the steps, and its test on the held-out cases."""
    log, network, indices = comparison.log, comparison.network, comparison.indices
    counts = np.bincount(log.step)
    facts = {"count": counts, "mean_service": network.mean_services, "cost": network.costs}
    listed = ranking_json(indices, extra=facts)
    quickest = [log.steps[kind] for kind in shortest_step_order(network)]
    how = {
        "index": f"Serve the steps by index ({_first_few(indices.order)}), {_TIES}",
        "shortest_step": f"Serve the quickest steps first ({_first_few(quickest)}), {_TIES}",
    }
    sections = [
        _ranking(log, network, indices, counts, comparison.recommended),
        held_out.comparison_section(comparison, in_seconds=log.in_seconds),
    ]
    return Answer(
        title=f"Which step should go first in {comparison.source}?",
        advice=held_out.comparison_advice(
            comparison,
            system="pooled servers",
            item="case",
            in_seconds=log.in_seconds,
            instructions=how,
        ),
        sections=sections,
        notes=[
            *comparison.notes,
            _refit_note(indices.order, comparison.tested_order),
            *_ranking_notes(log, comparison.costs, counts),
            *log.notes,
            *held_out.set_aside_notes(log.set_aside),
        ],
        data={
            "indices": listed,
            **held_out.comparison_json(comparison),
            "tested_order": list(comparison.tested_order),
            "steps": len(log.step),
            "unit": "seconds" if log.in_seconds else None,
            "set_aside": log.set_aside,
        },
        columns=log.columns,
        csv=ranking_section(indices, what="step", extra=facts).table,
    )


def _first_few(order: Sequence[str]) -> str:
    names = [
        repr(name if len(name) <= _LONGEST_NAME else f"{name[:18]}...{name[-18:]}")
        for name in order[: _NAMED_STEPS + 1]
    ]
    return ", ".join(names if len(order) == len(names) else [*names[:_NAMED_STEPS], "..."])


def _ranking(
    log: EventLog, network: QueueNetwork, indices: Indices, counts: Ints, recommended: str
) -> Section:

    typical = float(network.mean_services @ counts) / len(log.step)
    unit, length = time_unit(typical, log.in_seconds)
    extra = {f"mean {unit or 'time'}": network.mean_services / length, "times done": counts}
    if (network.costs != 1).any():
        extra["cost"] = network.costs
    if recommended == "shortest_step":
        extra["rank by time"] = shortest_step_order(network).argsort() + 1
    section = ranking_section(
        indices,
        title="Steps by index" + ("" if recommended == "index" else " (not the recommended order)"),
        what="step",
        unit="cost shed per " + ("second" if log.in_seconds else "unit of time"),
        extra=extra,
    )
    caption = (
        "The index rule takes the waiting step that stands highest in this list. A step stands "
        "high if a little work from there on is likely to finish the case, or to make it cheaper."
    )
    return replace(section, table=replace(section.table, digits=4), caption=caption)


def _refit_note(order: Sequence[str], tested: Sequence[str]) -> str:
    seen = set(tested)
    kept = [step for step in order if step in seen]
    if moved := [step for step, before in zip(kept, tested, strict=True) if step != before]:
        change = f"which moved {len(moved):,} steps ({some(moved)}) from where they were tested"
    elif len(kept) < len(order):
        change = "which adds the new steps to the order that was tested"
    else:
        change = "and is the same as the one that was tested"
    return f"The order shown is refitted on all the cases, {change}."


def _ranking_notes(log: EventLog, costs: Mapping[str, float] | None, counts: Ints) -> Iterator[str]:
    yield (
        "That order would be optimal for one server that can keep up, if arrivals were Poisson "
        "and the next step depended only on the present one; real cases depart from that, hence "
        "the test."
    )
    if costs is None:
        yield "Every open case costs the same; costs= gives each step its own cost."
    elif unlisted := [step for step in log.steps if step not in costs]:
        yield f"Steps with no cost given ({some(unlisted)}) cost 1."
    if rare := [step for step, count in zip(log.steps, counts, strict=True) if count < _FEW]:
        yield f"Steps done fewer than {_FEW} times ({some(rare)}) have uncertain places."
