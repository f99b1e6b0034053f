"""Klimov's network (§5), fitted to the cases of an event log by counting."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from indexrule.models.checks import as_vector
from indexrule.models.durations.duration import MOMENT_DIGITS, Duration, gamma_parameters
from indexrule.models.errors import ModelError, some
from indexrule.models.network import QueueNetwork
from indexrule.models.records.event_log import EventLog
from indexrule.runtime.arrays import Floats, Ints, Matrix

_MOST_DENSE = 2000  # kinds of step for which the routing is stored densely
_LEAST_VARIANCE = 1e-12  # relative to the square of the mean; below it, a time is fixed


def case_bounds(log: EventLog) -> Ints:
    """Return where each case's steps begin, and then where the last one's end."""
    return np.flatnonzero(np.concatenate([[True], log.case[1:] != log.case[:-1], [True]]))


def service_times(log: EventLog) -> Floats:
    """Return the time that each step took, and refuse a log that does not say."""
    if log.service is None:
        raise ModelError(
            "the log has one timestamp a step, so it does not say how long the work takes; give "
            f"service_times= a table of step and mean time, for {some(log.steps)}; or name "
            "its two columns of times with start= and end=. Without those, 'indexrule queue' with "
            "no option for a replay, or summarize_log in Python, shows the routing, the rework "
            "and the time between steps"
        )
    if not log.service.any():
        raise ModelError(
            "no step of the log takes any time, so no order is better than another; give "
            "service_times= a table of step and mean time"
        )
    return log.service


def step_costs(log: EventLog, costs: Mapping[str, float] | None) -> Floats:
    """Return each step's cost: 1, unless it is listed.

    A name that the log lacks is harmless if every step is listed. If not, it may be misspelt.
    """
    costs, steps = costs or {}, set(log.steps)
    unknown = [name for name in costs if name not in steps]
    unlisted = [step for step in log.steps if step not in costs]
    if unknown and unlisted:
        raise ModelError(
            f"the costs name {some(unknown)}, which the log does not have, and leave out "
            f"{some(unlisted)}; correct the names, or list every step"
        )
    values = as_vector([costs.get(step, 1) for step in log.steps], "costs", log.steps, at_least=0)
    if not values.any():
        raise ModelError("every step costs 0, so no order is better than another; raise a cost")
    return values


def network_of(log: EventLog, costs: Floats) -> QueueNetwork:
    """Return the network of all the cases, whose classes are the kinds of step.

    ::

        routing[i][j]    = (times that j came next after i) / (times that i was done)
        arrival_rates[i] = (share of cases that begin with i) / (mean gap between cases)

    Every case ends, so every class of the fitted network has a way out. The gaps are in working
    time, as the service is.
    """
    firsts, done = case_bounds(log)[:-1], np.bincount(log.step)
    span = np.ptp(log.to_working_time(log.start[firsts[[0, -1]]]))
    rate = (len(firsts) - 1) / span if span else 0.0
    by_step = np.argsort(log.step.astype(np.min_scalar_type(len(done))), kind="stable")
    observed = np.split(service_times(log)[by_step], np.cumsum(done)[:-1])
    return QueueNetwork(
        np.bincount(log.step[firsts], minlength=len(done)) * (rate / len(firsts)),
        [float(times[0]) if times.min() == times.max() else times for times in observed],
        _routing(log.case, log.step, done),
        costs,
        names=log.steps,
    )


def network_within(log: EventLog, costs: Floats, chosen: Ints | slice) -> QueueNetwork:
    """Return the network that some of the steps form, as if the others took no time.

    It has mean service times and no arrivals, since no order of the steps depends on more.
    """
    kinds, step, done = _renumbered(log.step[chosen])
    return QueueNetwork(
        np.zeros(len(kinds)),
        (np.bincount(step, service_times(log)[chosen]) / done).tolist(),
        _routing(log.case[chosen], step, done),
        costs[kinds],
        names=[log.steps[kind] for kind in kinds.tolist()],
    )


def with_services(network: QueueNetwork, services: Iterable[Any]) -> QueueNetwork:
    """Return the same network with other service times."""
    return QueueNetwork(
        network.arrival_rates, list(services), network.routing, network.costs, names=network.names
    )


def compacted(network: QueueNetwork) -> QueueNetwork:
    """Replace each class's observations with the gamma distribution of their mean and variance."""
    return with_services(network, map(_gamma_like, network.services))


def _renumbered(step: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the kinds that occur, each step's position among those, and how often each occurs."""
    done = np.bincount(step)
    kinds = np.flatnonzero(done)
    return kinds, (np.cumsum(done > 0) - 1)[step], done[kinds]


def _routing(case: Ints, step: Ints, done: Ints) -> Matrix:
    kinds = len(done)
    onward = case[1:] == case[:-1]
    if kinds <= _MOST_DENSE:
        counts = np.bincount(step[:-1] * kinds + step[1:], onward, minlength=kinds**2)
        return counts.reshape(kinds, kinds) / done[:, None]
    source, target = step[:-1][onward], step[1:][onward]
    routing = sparse.coo_array((np.ones(len(source)), (source, target)), (kinds, kinds)).tocsr()
    routing.data /= np.repeat(done, np.diff(routing.indptr))
    return routing


def _gamma_like(service: Duration) -> Any:
    from scipy import stats

    mean, variance = service.mean, service.second_moment - service.mean**2
    if variance <= _LEAST_VARIANCE * mean**2:
        return mean
    mean, sd = (float(f"{x:.{MOMENT_DIGITS}g}") for x in (mean, variance**0.5))
    return stats.gamma(**gamma_parameters(mean, sd))
