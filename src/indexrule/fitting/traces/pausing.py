"""A priority table fitted on a trace, and tried on jobs that played no part in the fit."""

from dataclasses import dataclass, replace

import numpy as np

from indexrule.fitting.comparison import LOAD, Comparison, Pace, pace, split, summarize_replays
from indexrule.fitting.traces.classes import (
    FEWEST_JOBS,
    NAMES,
    RANGES,
    common_names,
    quantile_edges,
)
from indexrule.fitting.traces.curves import fit_curve
from indexrule.fitting.traces.levels import reduce_to_levels
from indexrule.models.checks import as_count, as_number, as_seed
from indexrule.models.errors import ModelError
from indexrule.models.policies.by_age import (
    AgeCurve,
    AgePolicy,
    class_positions,
    classify,
    every_curve,
    range_names,
)
from indexrule.models.records.trace import Trace
from indexrule.queues.jobs.cells import by_class
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.threads import Progress
from indexrule.simulation.replay.runner import as_jobs, finishing_times, under_policy, under_rivals

MAX_TURNS = 10**9
"""The quanta of service that a replay may take, unless ``max_turns`` says otherwise."""

_SIZES = 1e-100, 1e100
_HEAVIEST_LOAD = 0.95  # levels are chosen by steady-state formulas, which need a load below 1
_COARSEST_CLOCK = 1e11  # a typical size must keep a few digits when added to the last arrival


@dataclass(frozen=True)
class Scheduling:
    """What the scheduler can do: the arguments of `fit_job_policy`, checked."""

    classes: int | None = None
    quantum: float | None = None
    levels: int | None = None
    load: float | None = None

    def __post_init__(self) -> None:
        for name in ("classes", "levels"):
            if (count := getattr(self, name)) is not None:
                vars(self)[name] = as_count(count, name, at_least=1)
        for name in ("quantum", "load"):
            if (number := getattr(self, name)) is not None:
                vars(self)[name] = as_number(number, name, above=0)


def fit_policy(trace: Trace, scheduling: Scheduling) -> AgePolicy:
    """Return the priority table for all the jobs of a trace."""
    return _fit(trace, scheduling)[0]


def _fit(trace: Trace, scheduling: Scheduling) -> tuple[AgePolicy, AgePolicy]:
    """Return the policy, and what it would be with no limit on its levels."""
    sizes, quantum, horizon = trace.sizes, scheduling.quantum, float(trace.sizes.max())
    _check_scale(trace, quantum)
    names, edges = _classes(trace, scheduling.classes)
    groups = [sizes]
    if trace.by is not None and names:
        groups = by_class(sizes, class_positions(trace.by, names, edges), len(names) + 1)
    pooled = groups[-1] if len(groups[-1]) >= FEWEST_JOBS else sizes
    curves = [fit_curve(group, quantum, horizon) for group in (*groups[:-1], pooled)]

    def policy(every: list[AgeCurve], levels: int | None) -> AgePolicy:
        return AgePolicy(
            every[-1],
            dict(zip(names, every[:-1], strict=True)),
            by=trace.by_column if names else None,
            edges=edges,
            quantum=quantum,
            levels=levels,
            size=trace.size_column,
            in_seconds=trace.sizes_in_seconds,
        )

    full = policy(curves, None)
    if (levels := scheduling.levels) is None:
        return full, full
    load = min(scheduling.load or LOAD, _HEAVIEST_LOAD)
    return policy(reduce_to_levels(curves, groups, levels, load), levels), full


def _check_scale(trace: Trace, quantum: float | None) -> None:
    least, largest = float(trace.sizes.min()), float(trace.sizes.max())
    if not _SIZES[0] <= least <= largest <= _SIZES[1]:
        raise ModelError(
            f"the sizes in {trace.size_column!r} run from {least:g} to {largest:g}, but must lie "
            f"between {_SIZES[0]:g} and {_SIZES[1]:g}; mend them, or use another unit"
        )
    if quantum is not None and not largest / 1e12 <= quantum <= _SIZES[1]:
        raise ModelError(
            f"quantum is {quantum:g}, out of scale with sizes of up to {largest:g}; give it in "
            f"the unit of {trace.size_column!r}, or leave out quantum="
        )


def _classes(trace: Trace, most: int | None) -> tuple[list[str], Floats | None]:
    if trace.by is None:
        if most is not None:
            raise ModelError("classes= needs a column to take them from; name it with by=")
        return [], None
    if trace.by_column == trace.size_column:
        raise ModelError(
            f"{trace.by_column!r} holds the sizes, which are not known when a job arrives; give "
            "by= a column that is, such as a job's kind or the length of its prompt"
        )
    if isinstance(trace.by, tuple):
        return common_names(trace.by, most or NAMES), None
    edges = quantile_edges(trace.by, most or RANGES)
    return (range_names(edges), edges) if len(edges) else ([], None)


def curves_of(trace: Trace, policy: AgePolicy) -> Ints:
    """Return the position in the policy's ``every_curve`` of each job's curve."""
    return classify(policy, trace.by) if policy.curves else np.zeros(len(trace.sizes), np.int64)


def compare_held_out(
    trace: Trace,
    scheduling: Scheduling,
    *,
    holdout: float,
    servers: int | None = None,
    speed: float | None = None,
    seed: int = 0,
    max_turns: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Fit on the earlier jobs, and replay the later ones under the fit and under its rivals."""
    fitted = split(len(trace.sizes), holdout, "jobs")
    _check_scale(trace, scheduling.quantum)
    rng, drawn = np.random.default_rng(as_seed(seed)), trace.arrivals is None
    if drawn:  # the file may be sorted by size
        trace = _part(trace, rng.permutation(len(trace.sizes)))
    early, late = _part(trace, slice(fitted)), _part(trace, slice(fitted, None))
    paced = _pace(late, scheduling.load, servers, speed, rng)
    _check_replay(late, paced.arrivals, scheduling.quantum, max_turns)

    policy, full = _fit(early, scheduling)
    jobs, curves = as_jobs(paced.arrivals, late.sizes, paced.servers), curves_of(late, policy)
    replays = {"index": under_policy(jobs, policy, curves), **under_rivals(jobs, policy.quantum)}
    bounds = ["shortest_remaining"]
    if policy is not full:
        replays["full_index"] = under_policy(jobs, full, curves)
        bounds += ["full_index", "least_attained"]
    finish = finishing_times(replays, len(late.sizes), progress)
    rate = 1.0 if speed is None else float(speed)  # back from units of size to the trace's clock
    times = {
        key: np.maximum(ends - paced.arrivals, late.sizes) / rate for key, ends in finish.items()
    }
    paced = replace(paced, arrivals=paced.arrivals / rate)
    notes = [_split_note(fitted, len(late.sizes), drawn), _preemption_note(policy)]
    notes += _unseen_notes(policy, late, curves)
    return summarize_replays(times, paced, fitted=fitted, bounds=bounds, notes=notes)


def _part(trace: Trace, jobs: slice | Ints) -> Trace:
    by = trace.by
    if isinstance(by, tuple):
        by = by[jobs] if isinstance(jobs, slice) else tuple(np.array(by, dtype=object)[jobs])
    elif by is not None:
        by = by[jobs]
    arrivals = None if trace.arrivals is None else trace.arrivals[jobs]
    return replace(trace, sizes=trace.sizes[jobs], arrivals=arrivals, by=by)


def _pace(
    late: Trace,
    load: float | None,
    servers: int | None,
    speed: float | None,
    rng: np.random.Generator,
) -> Pace:
    """Return the arrivals on a clock whose unit is the time to do one unit of size."""
    work, size = float(late.sizes.sum()), repr(late.size_column)
    if speed is not None and servers is None:
        raise ModelError("speed= matters only at the trace's own pace; give servers= too")
    if late.arrivals is None:
        if servers is not None:
            raise ModelError(
                "servers= replays the jobs at their own pace, but the trace has no arrival times; "
                "name their column with arrival=, or give load= instead"
            )
        if len(late.sizes) == 1:
            return pace(np.zeros(1), work)
        paced = pace(np.cumsum(rng.exponential(size=len(late.sizes))), work, load=load)
        note = (
            "The trace has no arrival times, so the jobs were replayed on one server with Poisson "
            f"arrivals drawn for a load of {paced.load:g}."
        )
        return replace(paced, note=note)
    rate = 1.0 if speed is None else as_number(speed, "speed", at_least=1e-15, at_most=1e15)
    paced = pace(late.arrivals * rate, work, load=load, servers=servers)
    if not paced.arrivals[-1]:
        if len(late.sizes) == 1:
            return paced
        cure = f"without the column {late.arrival_column!r}, arrivals would be drawn at random"
        return replace(paced, cure=cure)
    if late.sizes_in_seconds and late.arrivals_in_seconds and speed is None:
        return paced
    if servers is None:  # the real load is unknown, since sizes need not be times
        note = (
            "The jobs were replayed on one server, with the gaps between arrivals scaled to make "
            f"the load {paced.load:g}; servers= and speed= replay the real pace."
        )
        unit = f" The unit of time is the time to do 1 of {size}." * (not late.sizes_in_seconds)
        return replace(paced, note=note + unit)
    work_unit = f"s of {size}" if late.sizes_in_seconds else f"of {size}"
    tick = "a second" if late.arrivals_in_seconds else f"per unit of {late.arrival_column!r}"
    note = f"{paced.note} A server does {rate:g} {work_unit} {tick}; speed= sets this."
    return replace(paced, note=note, cure=f"{paced.cure}, or a higher speed=")


def _check_replay(
    late: Trace, arrivals: Floats, quantum: float | None, max_turns: int | None
) -> None:
    limit = MAX_TURNS if max_turns is None else as_count(max_turns, "max_turns", at_least=1)
    if quantum is not None and (turns := np.ceil(late.sizes / quantum).sum()) > limit:
        raise ModelError(
            f"a quantum of {quantum:g} cuts the held-out jobs into {turns:,.0f} turns, past the "
            f"limit of {limit:,}; lengthen quantum=, leave it out, or raise the limit with "
            "max_turns="
        )
    if arrivals[-1] > _COARSEST_CLOCK * (mean := late.sizes.mean()):
        raise ModelError(
            f"the arrivals span {arrivals[-1]:g}, and the mean size is only {mean:g}; mend "
            "speed=, or give load= in place of servers="
        )


def _split_note(fitted: int, replayed: int, drawn: bool) -> str:
    if drawn:
        return f"For the test, {fitted:,} of the jobs, drawn at random, were used to fit the rule."
    return (
        f"For the test, the rule was fitted on the first {fitted:,} of the "
        f"{fitted + replayed:,} jobs, by arrival."
    )


def _preemption_note(policy: AgePolicy) -> str:
    when = "at any moment"
    if policy.quantum is not None:
        unit = "s of service" if policy.in_seconds else f"of {policy.size!r}"
        when = f"after each {policy.quantum:g} {unit}"
    return (
        f"A server works on one job at a time, and a job can be paused {when} and resumed at no "
        "cost. The index rule is proven optimal only for one server, Poisson arrivals and "
        "independent sizes of known distribution; on real data it is a heuristic."
    )


def _unseen_notes(policy: AgePolicy, late: Trace, curves: Ints) -> list[str]:
    notes = []
    largest = np.array([curve.largest for curve in every_curve(policy)])
    if outlived := int((late.sizes > largest[curves]).sum()):
        notes.append(
            f"Held-out jobs that outlived every job fitted{' in their class' * bool(policy.curves)}"
            f": {outlived:,}. Such a job is taken to need as much again as it has had."
        )
    if policy.curves and (strays := int((curves == len(policy.curves)).sum())):
        notes.append(
            "Held-out jobs whose class was thin, new or blank, ranked on the default curve: "
            f"{strays:,}."
        )
    elif late.by is not None and not policy.curves:
        notes.append(
            f"The test could not use {late.by_column!r}: the part fitted on does not split into "
            f"classes of at least {FEWEST_JOBS} jobs."
        )
    return notes
