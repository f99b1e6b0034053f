"""``indexrule queue`` on a model: check what is asked, work it out, and put the answer together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from indexrule.cli.cluster import executor_at
from indexrule.cli.progress import notice, progress_bar
from indexrule.models.checks import as_count
from indexrule.models.errors import ModelError
from indexrule.models.indices import Indices
from indexrule.models.label_text import spelt
from indexrule.models.network import QueueNetwork
from indexrule.queues.network.backlog import backlog_cost
from indexrule.queues.network.klimov import klimov_index
from indexrule.queues.network.traffic import NoSteadyStateError, class_flows, load_of
from indexrule.report.answer import Answer
from indexrule.report.answers.network import backlog_part, compared_answer, order_only_answer
from indexrule.simulation.networks.simulator import REPLICATIONS, scale_of
from indexrule.workflows.network import BY_CLASS, at_load, simulate_policies, usual_services


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options that concern a model. None is an option that was not given."""

    load: float | None
    servers: int | None
    backlog: list[str] | None
    services: float | None
    replications: int | None
    seed: int | None
    scheduler: str | None
    save: Path | None
    max_memory: int | None

    def count(self, name: str, default: int, at_least: int) -> int:
        """Return a whole-number option, checked."""
        given = getattr(self, name)
        return default if given is None else as_count(given, f"{name}=", at_least=at_least)

    def refuse_model_flags(self, source: str) -> None:
        """Refuse the options that an event log has no use for."""
        for name in ("backlog", "services", "replications", "seed", "scheduler"):
            if getattr(self, name) is not None:
                raise ModelError(
                    f"{source} is an event log, which is replayed, and {name}= is for a model; "
                    "leave it out, or write the log's model with save_model= and pass that"
                )


def answer_for(
    network: QueueNetwork, request: Request, name: str, notes: Sequence[str], unit: str | None
) -> Answer:
    """Return the order and what it costs, and store the policy if that is wanted."""
    servers, limit, notes = request.count("servers", 1, 1), request.max_memory, list(notes)
    if request.load is not None:
        network, factor = at_load(network, request.load, servers, limit)
        notes.append(f"Arrival rates were multiplied by {factor:.4g} for the load {request.load}.")
    indices = klimov_index(network, max_memory=limit)
    clearing = _clearing_costs(network, request.backlog, servers, limit)
    answer = _long_run(network, indices, request, servers, name, unit)
    if clearing:
        answer = backlog_part(answer, clearing)
    if request.save is not None:
        from indexrule.io.documents.policy_files import save_policy
        from indexrule.models.policies.by_state import StatePolicy

        save_policy(StatePolicy(indices, "step"), request.save)
        notice(f"Wrote the policy to {str(request.save)!r}.")
    if unit is not None:
        notes.insert(0, f"The unit of time is one {unit}.")
    data = {**answer.data, "unit": unit and f"{unit}s"}
    return replace(answer, notes=[*notes, *answer.notes], data=data)


def _long_run(
    network: QueueNetwork,
    indices: Indices,
    request: Request,
    servers: int,
    name: str,
    unit: str | None,
) -> Answer:
    replications, limit = request.count("replications", REPLICATIONS, 2), request.max_memory
    services, seed = request.count("services", 0, replications), request.count("seed", 0, 0)
    try:
        scale = scale_of(network, servers, limit)
    except NoSteadyStateError as reason:
        flows = class_flows(network, limit)
        work = load_of(network, flows)
        hint = ""
        if work >= servers and math.isfinite(work):
            hint = f"With --servers {math.floor(work) + 1} or more, the load is below 1."
        elif not network.arrival_rates.any() and not request.backlog:
            hint = "For the cost of clearing jobs that wait now, give --backlog STEP=N."
        return order_only_answer(network, indices, name, flows, servers, str(reason), hint)
    with executor_at(request.scheduler) as executor, progress_bar("Simulating") as progress:
        comparison = simulate_policies(
            network,
            services=services or usual_services(scale, replications),
            seed=seed,
            replications=replications,
            executor=executor,
            servers=servers,
            progress=progress,
            max_memory=limit,
        )
    return compared_answer(network, indices, name, comparison, servers, seed, unit)


def _clearing_costs(
    network: QueueNetwork, entries: list[str] | None, servers: int, limit: int | None
) -> dict[str, float]:
    """Return what each priority order pays to clear the jobs given as ``STEP=N``."""
    if entries is None:
        return {}
    if servers > 1:
        raise ModelError("backlog= is worked out for one server; leave out servers=")
    texts, counts = spelt(network.names), [0] * len(network.names)
    for entry in entries:
        step, _, count = (part.strip() for part in entry.rpartition("="))
        if not (step and count.isdecimal() and len(count) < 16):
            raise ModelError(
                f"backlog= is {entry!r}; write a step and a whole number of jobs, "
                f"such as {texts[0] + '=3'!r}"
            )
        counts[texts.position(step, "step")] += int(count)
    return {policy: backlog_cost(network, counts, policy, max_memory=limit) for policy in BY_CLASS}
