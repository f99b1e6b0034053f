"""One replication of a network: draw a batch of jobs, serve, count those that left, and repeat."""

from dataclasses import dataclass

import numpy as np

from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.jit import kernel
from indexrule.simulation.networks.histogram import Histogram
from indexrule.simulation.networks.non_preemptive import resume
from indexrule.simulation.networks.random_jobs import JobSource, RandomJobs
from indexrule.simulation.replications import Report

BATCH = 2**15
"""Steps drawn at a time: few enough to stay in cache, enough to hide the cost of calls."""


@dataclass(frozen=True, eq=False)
class Plan:
    """What all replications share. `keys` has one for each class, or is None for oldest first."""

    source: JobSource
    keys: Floats | None
    servers: int
    warmup: int


@dataclass(frozen=True, eq=False)
class Tally:
    """The measured jobs' total wait and visits in each class, and their times in the system."""

    waited: Floats
    visits: Ints
    times: Histogram


def run_once(plan: Plan, services: int, seed: np.random.SeedSequence, report: Report) -> Tally:
    """Measure the jobs that bring the `services` steps after the warm-up.

    Jobs go on arriving until the last of those has left. To stop sooner would drop just the jobs
    that wait longest.
    """
    rng, size, end = np.random.default_rng(seed), len(plan.source.kinds), plan.warmup + services
    batch = min(max(BATCH, 256 * len(plan.source.services)), max(end // 8, 256))
    waited, visits, times = np.zeros(size), np.zeros(size, np.int64), Histogram.of(np.empty(0))
    jobs = RandomJobs(np.empty(0), np.zeros(1, np.int64), np.empty(0, np.int64), np.empty(0))
    began, measured, drawn, first = np.empty(0), np.empty(0, np.bool_), 0, None

    while first is None or drawn < first + services or measured.any():
        report(drawn)
        new = plan.source.draw(rng, batch)
        numbers = drawn + new.bounds[:-1]
        if first is None and numbers[-1] >= plan.warmup:
            first = int(numbers[np.searchsorted(numbers, plan.warmup)])
        low, high = (0, 0) if first is None else (first, first + services)
        measured = np.append(measured, (numbers >= low) & (numbers < high))
        drawn += len(new.classes)

        jobs, began = _join(jobs, new), np.append(began, np.full(len(new.classes), np.nan))
        until, keys = float(new.arrivals[-1]), _keys(plan, jobs)
        resume(jobs.arrivals, jobs.bounds, jobs.durations, keys, plan.servers, began, 0.0, until)
        stay, spent = _count_leavers(
            jobs.arrivals, jobs.bounds, jobs.classes, jobs.durations, began, until,
            measured, waited, visits,
        )  # fmt: skip
        times += Histogram.of(spent)
        (jobs, began), measured = _carry(jobs, began, stay, until), measured[stay]
    return Tally(waited, visits, times)


def _keys(plan: Plan, jobs: RandomJobs) -> Floats:
    if plan.keys is None:
        return np.repeat(np.arange(len(jobs.arrivals), dtype=np.float64), np.diff(jobs.bounds))
    return plan.keys[jobs.classes]


def _join(old: RandomJobs, new: RandomJobs) -> RandomJobs:
    return RandomJobs(
        np.append(old.arrivals, new.arrivals),
        np.append(old.bounds[:-1], old.bounds[-1] + new.bounds),
        np.append(old.classes, new.classes),
        np.append(old.durations, new.durations),
    )


def _carry(jobs: RandomJobs, began: Floats, stay: Ints, now: float) -> tuple[RandomJobs, Floats]:
    """Keep the jobs that stay, and set the clock back to 0 so that it never loses digits."""
    lengths = jobs.bounds[stay + 1] - jobs.bounds[stay]
    bounds = np.append(0, lengths.cumsum())
    steps = np.arange(bounds[-1]) + np.repeat(jobs.bounds[stay] - bounds[:-1], lengths)
    kept = RandomJobs(jobs.arrivals[stay] - now, bounds, jobs.classes[steps], jobs.durations[steps])
    return kept, began[steps] - now


@kernel
def _count_leavers(
    arrivals: Floats,
    bounds: Ints,
    classes: Ints,
    durations: Floats,
    began: Floats,
    now: float,
    measured: Bools,
    waited: Floats,
    visits: Ints,
) -> tuple[Ints, Floats]:
    """Add up the measured jobs that have left. Return the jobs that stay, and the others' times."""
    stay, spent = np.empty(len(arrivals), np.int64), np.empty(len(arrivals))
    staying = leaving = 0
    for job in range(len(arrivals)):
        last = bounds[job + 1] - 1
        if not began[last] + durations[last] < now:
            stay[staying] = job
            staying += 1
        elif measured[job]:
            ready, total = arrivals[job], 0.0
            for step in range(bounds[job], last + 1):
                wait = max(began[step] - ready, 0.0)
                waited[classes[step]] += wait
                visits[classes[step]] += 1
                ready, total = began[step] + durations[step], total + wait + durations[step]
            spent[leaving] = total
            leaving += 1
    return stay[:staying], spent[:leaving]
