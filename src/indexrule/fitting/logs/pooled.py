"""The pooled replay, in which anyone can do any step and nothing else delays a case."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from indexrule.fitting.comparison import NEGLIGIBLE, Comparison
from indexrule.fitting.logs.held_out import Contest
from indexrule.fitting.logs.networks import network_within, service_times
from indexrule.fitting.logs.timeline import rest_of
from indexrule.fitting.pacing import pace
from indexrule.fitting.verdict import summarize_replays
from indexrule.models.records.event_log import EventLog
from indexrule.simulation.replay.cases.policies import ReplayedSteps
from indexrule.simulation.replay.cases.runner import Pool, replay_each, replay_pool


def compare_pooled(contest: Contest, *, load: float | None, servers: int | None) -> Comparison:
    """Fit on the earlier cases, and replay the later ones with their own steps and times."""
    log, bounds = contest.log, contest.bounds
    service = service_times(log)[contest.first :]
    arrivals = log.to_working_time(contest.arrivals)
    paced = pace(arrivals, float(service.sum()), load=load, servers=servers, what="cases")

    network = network_within(log, contest.costs, slice(contest.first or None))
    orders = {
        name: policy.order(network, contest.max_memory) for name, policy in contest.policies.items()
    }
    ends = replay_each(
        partial(replay_pool, Pool(paced.arrivals, bounds, service, paced.servers)),
        contest.keys(ReplayedSteps(log, contest.first, paced.arrivals), orders),
    )
    times = {name: each[bounds[1:] - 1] - paced.arrivals for name, each in ends.items()}
    work = contest.by_case(service)
    comparison = summarize_replays(
        times,
        paced,
        fitted=contest.fitted,
        policies=contest.texts,
        sizes=work,
        waits={name: rest_of(each, work) for name, each in times.items()},
        costs=contest.paid(paced.arrivals, ends),
        notes=(*contest.notes(orders["index"]), *_assumptions(log)),
    )
    return replace(comparison, tested_order=orders["index"])


def is_light(contest: Contest) -> bool:
    """Say whether one server, at the log's own pace, would hardly make the held-out cases queue.

    However many people really do the work, they then have next to no order to choose.
    """
    log, bounds = contest.log, contest.bounds
    service = service_times(log)[contest.first :]
    arrivals = log.to_working_time(contest.arrivals)
    if (work := service.sum()) >= arrivals[-1] - arrivals[0]:
        return False
    ends = replay_pool(Pool(arrivals, bounds, service, 1), np.zeros(len(service)))
    return bool(work > (1 - NEGLIGIBLE) * (ends[bounds[1:] - 1] - arrivals).sum())


def _assumptions(log: EventLog) -> Iterator[str]:
    yield (
        "In the pooled replay any server can do any step, a step is not interrupted, and a case "
        "waits for nothing but a server. Delays of other kinds, such as nights or a customer's "
        "reply, are left out."
    )
    if log.working_hours is not None:
        yield "The pooled replay and the fitted network count working time only."
    if not log.measured:
        yield "Each step with a given service time was taken to last exactly that long."
    same_case = log.case[1:] == log.case[:-1]
    if overlaps := np.count_nonzero(same_case & (log.start[1:] < log.end[:-1])):
        yield (
            f"Steps that began before the previous one of their case had ended ({overlaps:,}) "
            "were taken one after another in the pooled replay, in order of start."
        )
