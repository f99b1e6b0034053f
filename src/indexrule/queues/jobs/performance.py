"""The mean response time of one server with Poisson arrivals and jobs of unknown size.

Give a chord of slope v the rank ``r = 1/v``. Let ``rho(r)`` be the load that new jobs bring
before their rank first exceeds r, and define the slowdown

    phi(r) = r * integral from r to infinity of ds / (s^2 (1 - rho(s))),

which is piecewise linear, from 1 up to ``1 / (1 - load)``. The index rule's mean response time is
the integral over ages x of the sum of ``finished * phi(rank)`` along the concave hull from x.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from indexrule.models.checks import as_number
from indexrule.models.durations.duration import Distributed, Duration, Observed, as_duration
from indexrule.models.errors import ModelError
from indexrule.queues.jobs.cells import by_class
from indexrule.queues.jobs.chords import Chords, hull
from indexrule.queues.jobs.index import size_chords
from indexrule.runtime.arrays import Floats
from indexrule.runtime.jit import kernel


@dataclass(frozen=True)
class JobPerformance:
    """Mean response times, waiting and service together, in the unit of the sizes.

    Attributes
    ----------
    index
        Under the index rule: the least of any rule that does not know sizes in advance.
    fifo
        First come, first served; infinite if the size has no finite second moment.
    processor_sharing
        All jobs served at once, at equal rates.
    load, arrival_rate
        The share of its time that the server works, and the arrivals per unit of time.
    """

    index: float
    fifo: float
    processor_sharing: float
    load: float
    arrival_rate: float


def job_performance(
    sizes: Any,
    *,
    load: float | None = None,
    arrival_rate: float | None = None,
    classes: Any = None,
) -> JobPerformance:
    """Return the mean response time under `job_index`, beside two rules that ignore it.

    There is one server, arrivals are Poisson, and jobs are interrupted at no cost (§3.2, §3.5).
    The figures are exact for observed sizes and discrete distributions, and good to about five
    digits for continuous ones. Observed sizes are taken to be the only ones possible, which
    flatters the index rule on a small sample; `compare_on_trace` tries it on jobs it has not seen.

    Parameters
    ----------
    sizes
        As for `job_index`.
    load, arrival_rate
        Give one: the load is the arrival rate times the mean size, and must be below 1.
    classes
        A label for each observed size, known when the job arrives. Each class has its own index.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), §3.2 and §3.5.

    Examples
    --------
    >>> round(job_performance([2, 14], arrival_rate=0.1).index, 6)
    25.25
    """
    size = as_duration(sizes, "sizes")
    chords = [size_chords(size)] if classes is None else _class_chords(size, classes)
    mean = size.mean
    if (load is None) == (arrival_rate is None):
        raise ModelError("give either load= or arrival_rate=, and not both")
    if load is None:
        load = as_number(arrival_rate, "arrival_rate", at_least=0) * mean
    if (load := as_number(load, "load", at_least=0)) >= 1:
        raise ModelError(
            f"the load is {load:.4g}, so the queue grows without end; bring it below 1, which is "
            f"an arrival rate below {1 / mean:.4g}"
        )
    jobs = 1 if isinstance(size, Distributed) else np.size(size.given)
    rate = load / mean
    wait = rate * size.second_moment / (2 * (1 - load)) if load else 0.0
    return JobPerformance(_total(chords, load) / jobs, mean + wait, mean / (1 - load), load, rate)


def _class_chords(size: Duration, classes: Any) -> list[Chords]:
    if not isinstance(size, Observed) or np.shape(classes) != size.given.shape:
        raise ModelError("classes needs sizes that were observed, and one label for each of them")
    numbers: dict[object, int] = {}
    codes = np.array([numbers.setdefault(x if x == x else None, len(numbers)) for x in classes])
    groups = [group for group in by_class(size.given, codes, len(numbers)) if group.any()]
    return [size_chords(Observed(group)) for group in groups or [size.given]]


def _total(classes: Sequence[Chords], load: float) -> float:
    """Return the sum of the response times of the jobs that the chords count."""
    slowdown = _slowdown(classes, load)
    total = 0.0
    for chords in classes:
        tails = _hull_sums(chords, slowdown)
        if math.isinf(chords.ages[-1]):
            total += _integrate_smooth(chords, tails)
        else:
            total += _integrate_atoms(chords, tails, slowdown)
    return total


class _Slowdown(NamedTuple):
    """At each knot: its rank, ``phi``, the slope of ``phi`` after it, and ``phi``'s integral."""

    ranks: Floats
    values: Floats
    slopes: Floats
    areas: Floats


def _slowdown(classes: Sequence[Chords], load: float) -> _Slowdown:
    hulls = [(chords, hull(chords)) for chords in classes]
    work = np.concatenate([chords.work[cells] for chords, cells in hulls])
    ranks = work / np.concatenate([chords.finished[cells] for chords, cells in hulls])
    order = np.argsort(ranks)
    ranks, work = ranks[order], work[order]
    idle = 1 - load * np.cumsum(work) / work.sum()
    pieces = -np.diff(1 / ranks, append=0) / idle
    values = np.append(1.0, ranks * np.cumsum(pieces[::-1])[::-1])
    ranks = np.append(0.0, ranks)
    slopes = np.append((values[1:] - 1 / np.append(1.0, idle[:-1])) / ranks[1:], 0.0)
    areas = np.append(0.0, np.cumsum(np.diff(ranks) * (values[1:] + values[:-1]) / 2))
    return _Slowdown(ranks, values, slopes, areas)


@kernel
def _evaluate(slowdown: _Slowdown, rank: float) -> tuple[float, float]:
    """Return ``phi`` at a rank, and its integral from 0."""
    knot, above = 0, len(slowdown.ranks)
    while above - knot > 1:
        middle = (knot + above) // 2
        knot, above = (middle, above) if slowdown.ranks[middle] <= rank else (knot, middle)
    step = rank - slowdown.ranks[knot]
    value = slowdown.values[knot] + slowdown.slopes[knot] * step
    return value, slowdown.areas[knot] + step * (slowdown.values[knot] + value) / 2


@kernel
def _hull_sums(chords: Chords, slowdown: _Slowdown) -> Floats:
    """Return, for the start of each cell, the sum of ``finished * phi`` along the hull from it."""
    tails = np.zeros(len(chords.ages))
    for cell in range(len(chords.ends) - 1, -1, -1):
        value, _ = _evaluate(slowdown, chords.work[cell] / chords.finished[cell])
        tails[cell] = chords.finished[cell] * value + tails[chords.ends[cell]]
    return tails


@kernel
def _integrate_atoms(chords: Chords, tails: Floats, slowdown: _Slowdown) -> float:
    """Integrate exactly over ages, where jobs end only at the ends of cells.

    Going back from a cell's end, the first chord takes in more and more of the cell's `own` work,
    flattens, and swallows the chords after it one at a time.
    """
    total = 0.0
    for cell in range(len(chords.ends)):
        finished, later, own, end = chords.cell_finished[cell], 0.0, 0.0, cell + 1
        integral = 0.0
        while True:
            until = chords.cell_work[cell]
            if end < chords.ends[cell]:
                until = min(until, finished * chords.work[end] / chords.finished[end] - later)
            _, low = _evaluate(slowdown, (later + own) / finished)
            _, high = _evaluate(slowdown, (later + until) / finished)
            integral += finished**2 * (high - low) + (until - own) * tails[end]
            if end >= chords.ends[cell]:
                break
            finished, later, own = finished + chords.finished[end], later + chords.work[end], until
            end = chords.ends[end]
        total += integral * ((chords.ages[cell + 1] - chords.ages[cell]) / chords.cell_work[cell])
    return total


def _integrate_smooth(chords: Chords, tails: Floats) -> float:
    """Integrate by the trapezium rule in ``W``, in which the slowdown per job varies mildly."""
    per_job = tails[:-1] / np.cumsum(chords.cell_finished[::-1])[::-1]
    return float(chords.cell_work @ (per_job + np.append(per_job[1:], per_job[-1])) / 2)
