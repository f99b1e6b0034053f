"""The held-out comparison of a trace: what is replayed, and what is read from the replays."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from indexrule.fitting.comparison import BASELINE, Comparison, fields_of
from indexrule.fitting.traces.classes.column import RANGES, quantile_edges
from indexrule.fitting.traces.classes.rules import range_rules
from indexrule.fitting.traces.pausing.study import PausingStudy
from indexrule.fitting.traces.settings import PAUSING, Settings
from indexrule.fitting.traces.study import JobPolicy, Study
from indexrule.fitting.traces.unpaused.study import UnpausedStudy
from indexrule.fitting.verdict import summarize_replays
from indexrule.models.errors import some
from indexrule.models.notes import Caveat
from indexrule.models.policies.by_age import class_positions
from indexrule.models.records.trace import Trace
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.cores import together
from indexrule.runtime.threads import Progress
from indexrule.simulation.replay.job_policies import POLICIES
from indexrule.simulation.replay.rivals import Rival, ranks_by, rival_texts
from indexrule.simulation.replay.runner import run_replays

_FEWEST_PAYERS = 10  # the mean wait of fewer jobs says little about their class
_OTHER_STEPS = 2  # for the progress, besides the replays: the fit, and the verdict


@dataclass(frozen=True)
class Source:
    """A trace's file, the options that it was read with, and its helpful but unused columns."""

    path: str | None
    options: dict[str, Any]
    helpful: list[str]


@dataclass(frozen=True)
class Observed:
    """The waits that the trace records for `jobs` of the held-out jobs; see `TraceComparison`."""

    jobs: int
    wait: float
    wait_p99: float
    replayed_wait: float


@dataclass(frozen=True)
class Payer:
    """The held-out jobs whose mean wait grows most under the index rule; see `TraceComparison`."""

    rule: str
    jobs: int
    fifo_wait: float
    wait: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TraceComparison(Comparison):
    """A `Comparison` of policies on a trace, with the policy to deploy.

    Attributes
    ----------
    policy
        The index rule, fitted again on all the jobs: a `HeadStartPolicy`, or an `AgePolicy` on the
        system ``"pausing"``.
    system
        The name of the system that the jobs were replayed on.
    patience
        That of the index rule, in the unit of the times; None if it has no guard.
    who_pays
        The class whose mean wait grows most under the index rule: its ``rule``, its held-out
        ``jobs``, their ``fifo_wait`` and their ``wait``. None if no class waits longer.
    observed
        If the trace records waits: their mean ``wait`` and ``wait_p99`` over so many held-out
        ``jobs``, and the ``replayed_wait`` of the same jobs under first-come-first-served.
    trace
        The jobs that were used. Its ``set_aside`` also counts those that could never fit.

    Examples
    --------
    >>> result = ir.compare_on_trace("ci_jobs.csv", system="workers", load=0.9, by="kind")
    >>> result.verdict, result.policy
    ('switch', <HeadStartPolicy for workers: 3 classes by 'kind'>)
    """

    policy: JobPolicy
    system: str
    patience: float | None
    who_pays: Payer | None
    observed: Observed | None
    trace: Trace
    _study: Study
    _source: Source


def study_of(result: TraceComparison) -> Study:
    """Return the study that gave a result, which can replay more policies."""
    return result._study


def source_of(result: TraceComparison) -> Source:
    """Return where the trace of a result came from."""
    return result._source


def begin_study(trace: Trace, settings: Settings) -> Study:
    """Return the study of a trace on the system that the settings name."""
    return (PausingStudy if settings.system == PAUSING else UnpausedStudy)(trace, settings)


def compare(
    study: Study, source: Source, rivals: Mapping[str, Rival] | None, progress: Progress | None
) -> TraceComparison:
    """Replay the later jobs under the index rule and its rivals, and fit the rule on all."""
    own = rival_texts(rivals, {key: each.text for key, each in POLICIES.items()}, "job")
    pace, patience, late = study.pace(), study.patience, study.parts.late
    policy, replays = together(study.policy, study.replays, rows=len(study.trace.sizes))
    for name, rule in (rivals or {}).items():
        replays[name] = study.by_keys(ranks_by(name, rule, _as_they_arrive(late, pace.arrivals)))
    steps = itertools.count(1)

    def advance(*_: int) -> None:
        if progress is not None:
            progress(next(steps), len(replays) + _OTHER_STEPS)

    advance()
    timings = run_replays(replays, advance)
    waits = {key: each.waits for key, each in timings.items()}

    def summarize() -> Comparison:
        return summarize_replays(
            {key: each.times for key, each in timings.items()},
            pace,
            fitted=len(study.parts.early.jobs.sizes),
            policies={
                key: text for key, text in {**study.texts(), **own}.items() if key in replays
            },
            sizes=study.later_work(),
            waits=waits,
            by_wait=study.judged_by_wait,
            guarded=None if study.patience is None else "index",
            notes=[*_unused_features(study), *study.notes(), _split_note(study)],
        )

    def who_pays() -> Payer | None:
        return _who_pays(study, waits[BASELINE], waits["index"])

    comparison, payer = together(summarize, who_pays, rows=len(late.sizes))
    advance()
    return TraceComparison(
        **fields_of(comparison),
        policy=policy,
        system=study.settings.system,
        patience=patience,
        who_pays=payer,
        observed=_observed(study, waits[BASELINE]),
        trace=study.trace,
        _study=study,
        _source=source,
    )


def _as_they_arrive(trace: Trace, arrivals: Floats) -> Iterator[Mapping[str, Any]]:
    """Yield what is known of each job on arrival: by column, and also by role."""
    columns: dict[str, Any] = {name: each.plain() for name, each in trace.features.items()}
    for role, values in _demands(trace).items():
        columns = {str(trace.columns.get(role, role)): values, role: values} | columns
    columns["arrival"] = arrivals
    lists = [each if isinstance(each, tuple) else each.tolist() for each in columns.values()]
    for job in zip(*lists, strict=True):
        yield MappingProxyType(dict(zip(columns, job, strict=True)))


def _demands(trace: Trace) -> dict[str, Floats]:
    roles = {"width": trace.widths, "prompt": trace.prompts, "limit": trace.limits}
    return {role: values for role, values in roles.items() if values is not None}


def _split_note(study: Study) -> str:
    fitted, total = len(study.parts.early.jobs.sizes), len(study.trace.sizes)
    if study.trace.arrivals is None:
        return f"For the test, {fitted:,} of the jobs, drawn at random, were used to fit the rule."
    return (
        f"For the test, the rule was fitted on the first {fitted:,} of the {total:,} jobs, by "
        "arrival."
    )


def _unused_features(study: Study) -> list[str]:
    if not study.trace.features or study.columns_tested():
        return []
    return [
        Caveat(
            f"The test could not use {some(study.trace.features)}: the earlier jobs do not split "
            "into classes that are large enough and differ in size."
        )
    ]


def _groups(study: Study) -> tuple[Ints, list[str]]:
    """Return the later jobs' classes. If there is only one, cut it by width, prompt or size."""
    classes, names = study.later_classes()
    if len(names) > 1:
        return classes, names
    late, role = study.parts.late, study.demand
    name, values = late.size_column, late.sizes
    if role is not None:
        name, values = str(late.columns.get(role, role)), _demands(late)[role]
    edges = quantile_edges(values, RANGES)
    ranges = range_rules(name, edges, in_seconds=role is None and late.sizes_in_seconds)
    return class_positions(values, ranges, edges), ranges


def _who_pays(study: Study, before: Floats, after: Floats) -> Payer | None:
    groups, names = _groups(study)
    jobs = np.bincount(groups, minlength=len(names))
    old, new = (np.bincount(groups, x, len(names)) / np.maximum(jobs, 1) for x in (before, after))
    growth = np.where(jobs >= min(_FEWEST_PAYERS, jobs.max()), new - old, 0.0)
    worst = int(growth.argmax())
    if growth[worst] <= 1e-9 * old[worst]:
        return None
    return Payer(names[worst], int(jobs[worst]), float(old[worst]), float(new[worst]))


def _observed(study: Study, replayed: Floats) -> Observed | None:
    late = study.parts.late
    if late.waits is None or not (known := ~np.isnan(late.waits)).any():
        return None
    waits = late.waits[known] * study.tick
    mean, p99 = float(waits.mean()), float(np.percentile(waits, 99))
    return Observed(len(waits), mean, p99, float(replayed[known].mean()))


def patience_curve(result: TraceComparison) -> tuple[Floats, Floats, Floats]:
    """Return a range of patiences, and the mean and the 99th percentile that each one gives."""
    study = result._study
    patiences = study.automatic_patience * np.exp2(np.arange(-6.0, 7))
    points = []
    for pair in np.array_split(patiences, len(patiences) // 2):  # a few at a time, to save memory
        timings = run_replays({str(each): study.with_patience(float(each)) for each in pair})
        judged = (each.waits if study.judged_by_wait else each.times for each in timings.values())
        points += [(each.mean(), np.percentile(each, 99)) for each in judged]
    means, tails = np.transpose(points)
    return patiences, means, tails
