"""The held-out comparison for an event log: its later cases, served again under each policy."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from indexrule.fitting.comparison import Comparison, pace, split, summarize_replays
from indexrule.fitting.logs.networks import case_bounds, network_of, service_times
from indexrule.models.errors import some
from indexrule.models.network import QueueNetwork
from indexrule.models.records.event_log import EventLog
from indexrule.queues.network.klimov import klimov_index
from indexrule.queues.network.orders import shortest_step_order
from indexrule.runtime.arrays import Floats, Ints
from indexrule.simulation.replay.runner import finishing_times, under_keys


def compare_cases(
    log: EventLog,
    costs: Floats,
    *,
    holdout: float,
    load: float | None,
    servers: int | None,
    max_memory: float | None,
) -> Comparison:
    """Fit on the earlier cases, and replay the later ones with their own steps and times."""
    service, fitted = service_times(log), split(len(log.cases), holdout, "cases")
    bounds = case_bounds(log)[fitted:]
    late = slice(bounds[0], None)
    step, case, service = log.step[late], log.case[late], service[late]
    paced = pace(
        log.start[bounds[:-1]], float(service.sum()), load=load, servers=servers, what="cases"
    )
    bounds = bounds - bounds[0]

    network = network_of(log, costs, cases=fitted)
    indices = klimov_index(network, max_memory=max_memory)
    by_index = _places(log, network, indices.ranking)
    by_length = _places(log, network, shortest_step_order(network))
    # The model is indifferent between cases at one step. The oldest goes first, so that a case
    # which repeats a step does not go to the back of that step's queue each time.
    keys = {
        "index": by_index[step] * len(log.cases) + case,
        "fifo": np.zeros(len(step)),
        "oldest_case": case.astype(np.float64),
        "shortest_step": by_length[step] * len(log.cases) + case,
    }
    replays = {
        policy: under_keys(paced.arrivals, bounds, service, each, paced.servers)
        for policy, each in keys.items()
    }
    ends = finishing_times(replays, len(step))
    paid = None
    if (costs != 1).any():
        rates = costs[step]
        paid = {key: _paid(paced.arrivals, bounds, each, rates) for key, each in ends.items()}
    comparison = summarize_replays(
        {policy: each[bounds[1:] - 1] - paced.arrivals for policy, each in ends.items()},
        paced,
        fitted=fitted,
        costs=paid,
        notes=_assumptions(log, fitted, step[by_index[step] == len(network.names)]),
    )
    return replace(comparison, tested_order=tuple(indices.order))


def _places(log: EventLog, network: QueueNetwork, ranking: Ints) -> Floats:
    """Return the place of each of the log's steps in an order; those that it lacks come last."""
    place = {network.names[kind]: place for place, kind in enumerate(ranking.tolist())}
    return np.array([place.get(step, len(place)) for step in log.steps], np.float64)


def _paid(arrivals: Floats, bounds: Ints, ends: Floats, rates: Floats) -> Floats:
    """Return what each case cost: it pays a step's rate from joining its queue until its end."""
    joined = np.roll(ends, 1)
    joined[bounds[:-1]] = arrivals
    return np.add.reduceat(rates * (ends - joined), bounds[:-1])


def _assumptions(log: EventLog, fitted: int, unseen: Ints) -> Iterator[str]:
    yield (
        f"The rule was fitted on the first {fitted:,} of {len(log.cases):,} cases and tested on "
        "the rest. Each arrives at its first step, and counts as finished at its last."
    )
    yield (
        "Any server can do any step, a step is not interrupted, and a case waits for nothing but "
        "a server: delays of other kinds, such as nights or a customer's reply, are left out."
    )
    yield (
        "First-come-first-served takes the case that has waited longest at its present step. The "
        "rules that order the steps take the oldest case among those at one step."
    )
    if not log.measured:
        yield "Each step with a given service time was taken to last exactly that long."
    same_case = log.case[1:] == log.case[:-1]
    if overlaps := np.count_nonzero(same_case & (log.start[1:] < log.end[:-1])):
        yield (
            f"Steps that began before the previous one of their case had ended ({overlaps:,}) "
            "were taken one after another, in order of start."
        )
    if len(unseen):
        names = some(log.steps[kind] for kind in np.unique(unseen))
        yield (
            f"Held-out steps of a kind that the fit never saw ({len(unseen):,}: {names}) went "
            "last under the index rule and shortest step first."
        )
