"""Klimov's network (§5), fitted to the cases of an event log by counting."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from indexrule.models.checks import as_vector
from indexrule.models.durations.duration import MOMENT_DIGITS, gamma_parameters
from indexrule.models.errors import ModelError, some
from indexrule.models.network import QueueNetwork
from indexrule.models.records.event_log import EventLog
from indexrule.runtime.arrays import Floats, Ints

_MOST_DENSE = 2000  # kinds of step for which the routing is stored densely
_LEAST_VARIANCE = 1e-12  # relative to the square of the mean; below it, a time is fixed


def case_bounds(log: EventLog) -> Ints:
    """Return where each case's steps begin, and then where the last one's end."""
    return np.concatenate([[0], np.cumsum(np.bincount(log.case))])


def service_times(log: EventLog) -> Floats:
    """Return the time that each step took, and refuse a log that does not say."""
    if log.service is None:
        raise ModelError(
            "the log has one timestamp a step, so it does not say how long the work takes; give "
            f"service_times= a table of step and mean time, for {some(log.steps)}; or name "
            "its two columns of times with start= and end="
        )
    if not log.service.any():
        raise ModelError(
            "no step of the log takes any time, so no order is better than another; give "
            "service_times= a table of step and mean time"
        )
    return log.service


def step_costs(log: EventLog, costs: Mapping[str, float] | None) -> Floats:
    """Return each step's cost: 1, unless it is listed.

    A name that the log lacks is harmless if every step is listed, and else is likely a slip.
    """
    costs, steps = costs or {}, set(log.steps)
    unknown = [name for name in costs if name not in steps]
    unlisted = [step for step in log.steps if step not in costs]
    if unknown and unlisted:
        raise ModelError(
            f"the costs name {some(unknown)}, which the log does not have, and leave out "
            f"{some(unlisted)}; mend the names, or list every step"
        )
    values = as_vector([costs.get(step, 1) for step in log.steps], "costs", log.steps, at_least=0)
    if not values.any():
        raise ModelError("every step costs 0, so no order is better than another; raise a cost")
    return values


def network_of(
    log: EventLog, costs: Floats, *, cases: int | None = None, compact: bool = False
) -> QueueNetwork:
    """Return the network of the first `cases` cases, whose classes are the steps that they have.

    ::

        routing[i][j]    = (times that j came next after i) / (times that i was done)
        arrival_rates[i] = (share of cases that begin with i) / (mean gap between cases)

    Every case ends, so every class of the fitted network has a way out.
    """
    bounds = case_bounds(log)[: None if cases is None else cases + 1]
    firsts, size = bounds[:-1], bounds[-1]
    done = np.bincount(log.step[:size])
    seen = np.flatnonzero(done)
    step, done = (np.cumsum(done > 0) - 1)[log.step[:size]], done[seen]

    onward = np.flatnonzero(log.case[1:size] == log.case[: size - 1])
    moves = (np.ones(len(onward)), (step[onward], step[onward + 1]))
    routing = sparse.coo_array(moves, shape=(len(seen), len(seen))).tocsr()
    routing.data /= np.repeat(done, np.diff(routing.indptr))

    span = log.start[firsts[-1]] - log.start[0]
    rate = (len(firsts) - 1) / span if span else 0.0
    by_step = np.argsort(step.astype(np.min_scalar_type(len(seen))), kind="stable")
    observed = np.split(service_times(log)[by_step], np.cumsum(done)[:-1])
    return QueueNetwork(
        np.bincount(step[firsts], minlength=len(seen)) * (rate / len(firsts)),
        [_service(times, compact) for times in observed],
        routing.toarray() if len(seen) <= _MOST_DENSE else routing,
        costs[seen],
        names=[log.steps[kind] for kind in seen.tolist()],
    )


def _service(times: Floats, compact: bool) -> Any:
    if times.min() == times.max():
        return float(times[0])
    if not compact:
        return times
    from scipy import stats

    mean, variance = float(times.mean()), float(times.var())
    if variance <= _LEAST_VARIANCE * mean**2:
        return mean
    mean, sd = (float(f"{x:.{MOMENT_DIGITS}g}") for x in (mean, variance**0.5))
    return stats.gamma(**gamma_parameters(mean, sd))
