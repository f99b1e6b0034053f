"""``indexrule queue LOG``: fit a network to an event log, and test its order on held-out cases."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from indexrule.cli import held_out
from indexrule.cli.held_out import Holdout as Holdout
from indexrule.cli.options import column_option, output_option
from indexrule.cli.progress import notice
from indexrule.models.errors import ModelError, some
from indexrule.report.answer import Answer, Section

if TYPE_CHECKING:
    from indexrule.fitting.comparison import Comparison
    from indexrule.io.reading import ReadOptions
    from indexrule.io.tables.table import Table
    from indexrule.models.indices import Indices
    from indexrule.models.network import QueueNetwork
    from indexrule.models.records.event_log import EventLog
    from indexrule.runtime.arrays import Ints


def _column(flag: str, help: str) -> Any:
    return column_option(flag, f"For a log: the column of {help}.")


Case = Annotated[str | None, _column("--case", "case ids")]
Activity = Annotated[str | None, _column("--activity", "step names")]
Start = Annotated[str | None, _column("--start", "start times")]
End = Annotated[str | None, _column("--end", "end times, or its only times")]
Lifecycle = Annotated[str | None, _column("--lifecycle", "'start' and 'complete'")]
ServiceTimes = Annotated[
    Path | None,
    typer.Option(
        "--service-times",
        metavar="FILE",
        help="For a log with one timestamp a step: a table of step and mean time.",
        readable=False,
    ),
]
SaveModel = Annotated[
    Path | None, output_option("--save-model", "For a log: write the fitted network, to edit.")
]

_COLUMNS = ("case", "activity", "start", "end", "lifecycle")
_TIES = "and within a step the oldest case first"
_NAMED_STEPS = 3
_LONGEST_NAME = 40
_MANY = 5000  # kinds of step
_FEW = 10  # observations of a step


@dataclass(frozen=True, kw_only=True)
class Request:
    """The command's options that bear on a log; None where one was not given."""

    case: str | None = None
    activity: str | None = None
    start: str | None = None
    end: str | None = None
    lifecycle: str | None = None
    service_times: Path | None = None
    costs: Path | None = None
    holdout: float | None = None
    load: float | None = None
    servers: int | None = None
    save: Path | None = None
    save_model: Path | None = None
    max_memory: int | None = None
    reading: "ReadOptions"

    @property
    def columns(self) -> tuple[str | None, ...]:
        """The columns that the user has named."""
        return tuple(getattr(self, role) for role in _COLUMNS)

    def refuse_log_flags(self, name: str) -> None:
        """Refuse an option that only a log has a use for."""
        for option in (*_COLUMNS, "service_times", "costs", "holdout", "save_model"):
            if getattr(self, option) is not None:
                raise ModelError(f"{name} is a model, not an event log; leave out {option}=")


def answer_for(table: "Table", request: Request) -> Answer:
    """Return the order and its test, and write the policy and the model if they are wanted."""
    from indexrule.fitting.comparison import HOLDOUT
    from indexrule.io.documents.reading import within
    from indexrule.io.logs.reader import read_event_log
    from indexrule.io.logs.step_costs import read_step_costs
    from indexrule.queues.network.klimov import klimov_index
    from indexrule.workflows.log import compare_on_log, fit_network

    columns = dict(zip(_COLUMNS, request.columns, strict=True))
    log = read_event_log(table, service_times=request.service_times, **columns, **request.reading)
    costs = None
    if request.costs is not None:
        reading = request.reading.copy()
        reading["sheet"] = None  # that is the log's
        costs = read_step_costs(request.costs, **reading)
    if len(log.steps) > _MANY:
        notice(
            f"The log has {len(log.steps):,} kinds of step, which may take minutes to rank. "
            "If it should have fewer, name the right column with activity=."
        )
    with within(table.name):
        network = fit_network(log, costs=costs)
    comparison = compare_on_log(
        log,
        costs=costs,
        holdout=HOLDOUT if request.holdout is None else request.holdout,
        load=request.load,
        servers=request.servers,
        max_memory=request.max_memory,
    )
    indices = klimov_index(network, max_memory=request.max_memory)
    answer = _answer(Path(table.name).name, log, costs, network, indices, comparison)
    if request.save_model is not None:
        from indexrule.io.documents.model_files import save_model
        from indexrule.models.model import Model

        compact = fit_network(log, costs=costs, compact=True)
        save_model(
            Model(network=compact, time_unit="second" if log.in_seconds else None),
            request.save_model,
        )
        unit = "seconds" if log.in_seconds else "the log's unit"
        notice(f"Wrote the model to {str(request.save_model)!r}, with times in {unit}.")
    if request.save is not None:
        _save_policy(indices, comparison, request.save)
    return answer


def _save_policy(indices: "Indices", comparison: "Comparison", path: Path) -> None:
    from indexrule.io.documents.policy_files import save_policy
    from indexrule.models.policies.by_state import StatePolicy

    save_policy(StatePolicy(indices, "step"), path)
    notice(f"Wrote the policy to {str(path)!r}. List the oldest case first for 'indexrule next'.")
    held_out.warn_of_better_policy(comparison)


def _answer(
    name: str,
    log: "EventLog",
    costs: dict[str, float] | None,
    network: "QueueNetwork",
    indices: "Indices",
    comparison: "Comparison",
) -> Answer:
    import numpy as np

    from indexrule.queues.network.orders import shortest_step_order
    from indexrule.report.answers.ranking import ranking_json, ranking_section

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
        title=f"Which step should go first in {name}?",
        advice=held_out.comparison_advice(comparison, how, "cases"),
        sections=sections,
        notes=[
            *comparison.notes,
            _refit_note(indices.order, comparison.tested_order),
            *_ranking_notes(log, costs, counts),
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
        csv=ranking_section(indices, what="step", extra=facts).table,
    )


def _first_few(order: Sequence[str]) -> str:
    names = [
        repr(name if len(name) <= _LONGEST_NAME else f"{name[:18]}...{name[-18:]}")
        for name in order[: _NAMED_STEPS + 1]
    ]
    return ", ".join(names if len(order) == len(names) else [*names[:_NAMED_STEPS], "..."])


def _ranking(
    log: "EventLog", network: "QueueNetwork", indices: "Indices", counts: "Ints", recommended: str
) -> Section:
    from indexrule.queues.network.orders import shortest_step_order
    from indexrule.report.answers.ranking import ranking_section

    typical = float(network.mean_services @ counts) / len(log.step)
    unit, length = held_out.time_unit(typical, log.in_seconds)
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


def _ranking_notes(
    log: "EventLog", costs: dict[str, float] | None, counts: "Ints"
) -> Iterator[str]:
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
