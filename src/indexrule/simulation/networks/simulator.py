"""Simulation of Klimov's network, for the policies and figures that have no formula."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from indexrule.models.checks import Immutable, as_count, as_seed, check_memory, frozen
from indexrule.models.durations.transforms import EXPONENTS
from indexrule.models.errors import ModelError
from indexrule.models.labels import Labels
from indexrule.models.network import QueueNetwork, check_network
from indexrule.models.notes import Caveat
from indexrule.queues.network.orders import as_ranking
from indexrule.queues.network.performance import class_frame
from indexrule.queues.network.traffic import check_steady, factorise, load_of, residual_work
from indexrule.runtime.arrays import Floats
from indexrule.runtime.threads import Progress
from indexrule.simulation.intervals import mean_interval
from indexrule.simulation.networks.histogram import Histogram
from indexrule.simulation.networks.random_jobs import JobSource
from indexrule.simulation.networks.replication import Plan, run_once
from indexrule.simulation.replications import replicate

if TYPE_CHECKING:
    import pandas as pd

REPLICATIONS = 16

# In relaxation times: the default warm-up, and the least run whose intervals can be trusted.
_WARMUP, _ENOUGH = 10, 200
_STEP_BYTES = 100
_SELDOM = 3  # a time that a run meets less often than this may well be missing from it
_CHECKED_CLASSES, _MOST_UNSEEN = 20, 0.9


@dataclass(frozen=True, eq=False, repr=False)
class QueueSimulation(Immutable):
    """Estimates of a network's long-run figures. Arrays are in the order of `names`.

    Each ``*_interval`` is a 95% confidence interval, ``(low, high)``, from the spread between
    replications.

    Attributes
    ----------
    names
        The classes.
    optimal
        Whether one server followed Klimov's index. With several that rule is a heuristic.
    load, flows
        The exact share of the time for which a server is busy, and services per unit of time.
    waiting, waiting_interval
        The mean number waiting in each class.
    waits
        The mean wait before one service in each class; NaN for one that no measured job visited.
    cost, cost_interval
        The waiting cost per unit of time.
    cost_samples
        The cost in each replication. Runs from one seed can be subtracted pair by pair.
    time_in_system, time_in_system_interval
        The mean time from a job's arrival to its leaving.
    median, p95, p99
        Percentiles of that time over all measured jobs, to within 0.4%.
    services, jobs
        How many were measured. Jobs are measured whole, so there may be a few more services than
        were asked for.
    services_needed
        About how many services this network needs for the intervals to hold. In a shorter run the
        queues have too little time to settle, and the estimates tend to be low.
    notes
        Why the intervals cannot be fully trusted, a sentence each: the run was too short, or the
        service times have a heavy tail. Empty if there is no such reason.
    """

    names: Labels
    optimal: bool
    load: float
    flows: Floats
    waiting: Floats
    waiting_interval: tuple[Floats, Floats]
    waits: Floats
    cost: float
    cost_interval: tuple[float, float]
    cost_samples: Floats
    time_in_system: float
    time_in_system_interval: tuple[float, float]
    median: float
    p95: float
    p99: float
    services: int
    jobs: int
    services_needed: int
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        low, high = self.cost_interval
        return (
            f"<QueueSimulation of {self.services:,} services: cost {self.cost:.6g} "
            f"({low:.6g} to {high:.6g}), time in system {self.time_in_system:.6g}"
            f"{'; warning: see .notes' * bool(self.notes)}>"
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with the columns ``class``, ``flow``, ``waiting`` and ``wait``."""
        return class_frame(self.names, self.flows, self.waiting, self.waits)


@dataclass(frozen=True, eq=False)
class Scale:
    """A steady network's flows and load, and the services in which it forgets its state."""

    flows: Floats
    load: float
    relaxation: float

    def services_needed(self, replications: int) -> int:
        """Return the least run whose intervals can be trusted."""
        return replications * math.ceil(_ENOUGH * self.relaxation)


def scale_of(network: QueueNetwork, servers: int, max_memory: float | None) -> Scale:
    """Check that a network has a steady state, and find how slowly it gets there.

    Its work behaves like a reflected Brownian motion, which relaxes in the time variance / drift^2.
    In light traffic the time to finish the jobs in hand matters more, so we add that.
    """
    size, means = len(network.names), network.mean_services
    levels = factorise(network, np.arange(size), max_memory)
    flows = levels.flows(network.arrival_rates)
    check_steady(network, flows, servers)
    steps = np.where(flows > 0, levels.totals(np.ones(size)), 0.0)
    check_memory(
        20 * _STEP_BYTES * steps.max(),  # a route may well be many times the mean
        f"jobs from class {network.names[steps.argmax()]!r}, of {steps.max():.3g} steps each,",
        max_memory,
    )
    load = load_of(network, flows, servers)
    later = float((flows * means) @ np.asarray(network.routing @ levels.totals(means)))
    variance = 2 * (residual_work(network, flows) + later)
    time = variance / (servers * (1 - load)) ** 2 + variance / (servers * load) if load else 0.0
    return Scale(frozen(flows), load, float(max(time * flows.sum(), steps.max())))


def simulate_queue(
    network: QueueNetwork,
    order: Any = None,
    *,
    services: int,
    seed: int,
    replications: int = REPLICATIONS,
    executor: Executor | None = None,
    servers: int = 1,
    warmup: int | None = None,
    progress: Progress | None = None,
    max_memory: float | None = None,
) -> QueueSimulation:
    """Simulate a network under a priority order or a first-come rule.

    One seed gives every policy the same jobs, with the same arrivals, routes and service times,
    and gives the same result on any executor. Memory does not grow with the length of the run.

    Parameters
    ----------
    network
        Its load on each server must be below 1, and its services must have finite variances.
    order
        A priority order, as for `queue_performance`, with first come first served in each class;
        Klimov's by default. Or ``"fifo"``, for the job that has waited longest at its present
        step, or ``"oldest_case"``, for the job that entered the network first.
    services
        How many services to measure, all replications together.
    seed
        A whole number that fixes all the randomness.
    replications
        How many independent runs share those services.
    executor
        A `concurrent.futures.Executor` or a Dask client. By default, a thread for each core.
    servers
        How many identical servers share the queues.
    warmup
        The services that each replication runs and discards first. By default, ten times as many
        as the queues take to forget their state, but no more than the replication measures.
    progress
        Called now and then with the services done and their total, warm-up included.
    max_memory
        The bytes that may be allocated.

    Examples
    --------
    >>> network = ir.QueueNetwork([0.2, 0.3], services=[2, 1], names=["slow", "quick"])
    >>> low, high = ir.simulate_queue(network, "fifo", services=100_000, seed=1).cost_interval
    >>> ir.queue_performance(network).cost < low
    True
    """
    check_network(network)
    replications = as_count(replications, "replications", at_least=2)
    services = as_count(services, "services", at_least=1)
    if services < replications:
        raise ModelError(f"services is {services}, fewer than the {replications} replications")
    servers, size = min(as_count(servers, "servers", at_least=1), 2**62), len(network.names)
    check_memory(replications * (4096 + 16 * size), f"{replications:,} replications", max_memory)
    keys, by_index = _policy(network, order, max_memory)
    scale = scale_of(network, servers, max_memory)
    each, spare = divmod(services, replications)
    if warmup is None:
        warmup = min(math.ceil(_WARMUP * scale.relaxation), each)

    plan = Plan(JobSource.of(network), keys, servers, as_count(warmup, "warmup"))
    shares = [each + (number < spare) for number in range(replications)]
    streams = as_seed(seed).spawn(replications)
    tasks = [partial(run_once, plan, *run) for run in zip(shares, streams, strict=True)]
    sizes = [plan.warmup + share for share in shares]

    waiting, spent = np.empty((replications, size)), np.empty(replications)
    waited, visits, times = np.zeros(size), np.zeros(size, np.int64), Histogram.of(np.empty(0))
    for number, tally in enumerate(replicate(tasks, sizes, executor, progress)):
        jobs = tally.times.counts.sum()
        waiting[number] = plan.source.rate * tally.waited / jobs  # Little's law
        spent[number] = tally.times.sums.sum() / jobs
        waited, visits, times = waited + tally.waited, visits + tally.visits, times + tally.times

    costs = (waiting * network.costs).sum(axis=1)
    unseen = _unseen_share(network, scale, services)
    interval = partial(_interval, unseen=unseen)
    lows, highs = np.array([interval(samples) for samples in waiting.T]).T
    return QueueSimulation(
        names=network.names,
        optimal=by_index and servers == 1,
        load=scale.load,
        flows=scale.flows,
        waiting=frozen(waiting.mean(axis=0)),
        waiting_interval=(frozen(lows), frozen(highs)),
        waits=frozen(np.divide(waited, visits, out=np.full(size, np.nan), where=visits > 0)),
        cost=float(costs.mean()),
        cost_interval=interval(costs),
        cost_samples=frozen(costs),
        time_in_system=float(spent.mean()),
        time_in_system_interval=interval(spent),
        median=times.percentile(50),
        p95=times.percentile(95),
        p99=times.percentile(99),
        services=int(visits.sum()),
        jobs=int(times.counts.sum()),
        services_needed=scale.services_needed(replications),
        notes=tuple(_doubts(services, scale.services_needed(replications), unseen)),
    )


def _policy(network: QueueNetwork, order: Any, limit: float | None) -> tuple[Floats | None, bool]:
    """Return each class's key, or None to go by the job's age, and whether it is Klimov's order."""
    if isinstance(order, str) and order == "fifo":
        return np.zeros(len(network.names)), False
    if isinstance(order, str) and order == "oldest_case":
        return None, False
    ranking, by_index = as_ranking(network, order, limit)
    return ranking.argsort().astype(np.float64), by_index


def _unseen_share(network: QueueNetwork, scale: Scale, services: int) -> float:
    """Return the share of the waiting that is due to services too rare for this run to meet.

    Waits grow with ``E S^2``. Under a heavy tail, much of that comes from times which most runs
    never draw, so the replications agree with each other and are all too low. A share that is
    within the usual error of the run counts as 0.
    """
    moments = [each.second_moment for each in network.services]
    parts = scale.flows * np.where(scale.flows > 0, moments, 0.0)
    unseen = 0.0
    for kind in np.argsort(-parts)[: min(_CHECKED_CLASSES, np.count_nonzero(parts))].tolist():
        duration, flow = network.services[kind], scale.flows[kind]
        if getattr(duration, "family", None) not in EXPONENTS:  # those have light tails
            unseen += flow * duration.rare_part(_SELDOM * scale.flows.sum() / (flow * services))
    share = min(unseen / parts.sum(), _MOST_UNSEEN) if unseen else 0.0
    return share if share > math.sqrt(scale.relaxation / services) else 0.0


def _doubts(services: int, needed: int, unseen: float) -> Iterator[str]:
    if services < needed:
        yield Caveat(
            "The run is too short for these queues to settle, so its figures may be low and its "
            f"intervals too narrow; use services={needed}."
        )
    if unseen >= _MOST_UNSEEN:
        yield Caveat(
            "The service times have a heavy tail: nearly all of the waiting comes from services "
            "too rare for this run to meet. Trust neither the estimates nor their intervals."
        )
    elif unseen:
        yield Caveat(
            f"The service times have a heavy tail: about {unseen:.1%} of the waiting comes from "
            "services too rare for this run to meet. The estimates tend to be low, and the upper "
            "ends of the intervals were raised to allow for that."
        )


def _interval(samples: Floats, unseen: float) -> tuple[float, float]:
    low, high = mean_interval(samples)
    return max(low, 0.0), high / (1 - unseen)
