"""What ``indexrule jobs`` says: the advice, the priority table and its test."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from indexrule.cli import held_out
from indexrule.fitting.comparison import LOAD, Comparison
from indexrule.fitting.traces.classes import FEWEST_JOBS
from indexrule.fitting.traces.pausing import curves_of
from indexrule.models.policies.by_age import AgePolicy, every_curve, priority_columns
from indexrule.models.records.trace import Trace
from indexrule.queues.jobs.performance import JobPerformance, job_performance
from indexrule.report.answer import Answer, Cell, OutputTable, Section
from indexrule.report.plots.curves import OTHERS, curve_plot, gives_way, shown_curves
from indexrule.runtime.arrays import Floats, Ints

_SAMPLED_ROWS = 12


def answer_for(
    name: str,
    trace: Trace,
    policy: AgePolicy,
    comparison: Comparison,
    load: float | None,
    own_pace: bool,
) -> Answer:
    """Return the answer for a policy that was fitted on the whole trace."""
    curves = curves_of(trace, policy)
    counts = np.bincount(curves, minlength=len(every_curve(policy)))
    unit = "seconds" if policy.in_seconds else f"units of {policy.size}"
    timed, clock = policy.in_seconds, unit
    if own_pace:
        timed, clock = trace.arrivals_in_seconds, f"units of {trace.arrival_column}"
    table = OutputTable.from_columns("Priority table", priority_columns(policy))
    work = np.bincount(curves, trace.sizes, len(counts)).astype(float)
    classes = _classes(policy, counts, work, unit)
    sections = [
        *_policy_sections(policy, classes, counts, unit, comparison.recommended == "index"),
        held_out.comparison_section(comparison, in_seconds=timed, unit=clock),
    ]
    data: dict[str, Any] = {
        **held_out.comparison_json(comparison),
        "size": trace.size_column,
        "arrival": trace.arrival_column,
        "by": policy.by,
        "edges": None if policy.edges is None else policy.edges.tolist(),
        "quantum": policy.quantum,
        "levels": policy.levels,
        "unit": "seconds" if timed else None,
        "size_unit": "seconds" if policy.in_seconds else None,
        "set_aside": trace.set_aside,
        "curve": table,
    }
    if trace.arrivals is None:
        known = curves if policy.curves else None
        poisson = job_performance(trace.sizes, load=load or LOAD, classes=known)
        shown = held_out.time_unit(comparison.outcomes["fifo"].mean, policy.in_seconds, unit)
        sections.append(_poisson_section(poisson, *shown))
        data["poisson"] = asdict(poisson)
    return Answer(
        title=f"Which job should go first in {name}?",
        advice=_advice(policy, comparison),
        sections=sections,
        notes=[
            _columns_note(trace, policy),
            *comparison.notes,
            *_policy_notes(trace, policy, comparison, int(counts[-1])),
            *trace.notes,
            *held_out.set_aside_notes(trace.set_aside),
        ],
        data=data,
        csv=table,
    )


def _advice(policy: AgePolicy, comparison: Comparison) -> str:
    known = f" and its {policy.by!r}" if policy.curves else ""
    first = "on the top level" if policy.levels else "of highest index"
    how = {"index": f"Serve the job {first}, given the service it has had{known}"}
    if policy.quantum is not None:
        how["processor_sharing"] = "Serve the jobs in turn, a quantum each"
    advice = held_out.comparison_advice(comparison, how, "jobs")
    if policy.levels is not None:
        limit = f"{policy.levels:,} level{'s' * (policy.levels > 1)}"
        extra = comparison.share("index") / comparison.share("full_index") - 1
        cost = f"adds {extra:.1%} to" if extra >= 0.0005 else "adds nothing to"
        advice += f" Keeping to {limit} {cost} the index rule's mean."
    return advice


def _policy_sections(
    policy: AgePolicy, classes: OutputTable, counts: Ints, unit: str, recommended: bool
) -> Iterator[Section]:
    """Yield the plot with a short table. Only a table of levels is short enough to show whole."""
    plot = curve_plot(policy, counts, unit)
    caption = "A job's age is the service that it has had so far. " + (
        "Level 1 goes first, and within a level the earliest arrival."
        if policy.levels
        else "The index is the best rate at which more work on it is expected to finish jobs. "
        "The job of highest index goes first."
    )
    if policy.levels:
        table = _levels(policy, unit)
    else:
        table = classes if policy.curves else _sampled(policy, unit)
    title = table.title + " (not the recommended policy)" * (not recommended)
    yield Section(replace(table, title=title), plot, caption)
    if policy.levels and policy.curves:
        yield Section(classes)


def _levels(policy: AgePolicy, unit: str) -> OutputTable:
    columns = priority_columns(policy)
    shown = {"class": [name or OTHERS for name in columns["class"]]} if policy.curves else {}
    shown |= {"from age": columns["age"], "level": columns["level"]}
    return OutputTable.from_columns(f"Level by age in {unit}", shown, digits=4)


def _sampled(policy: AgePolicy, unit: str) -> OutputTable:
    curve, total = policy.default, len(policy.default.ages)
    rows = np.unique(np.linspace(0, total - 1, _SAMPLED_ROWS).round().astype(int))
    part = f", {len(rows)} of {total} rows" * (len(rows) < total)
    columns = {"age": curve.ages[rows], "index": curve.values[rows]}
    return OutputTable.from_columns(f"Index by age in {unit}{part}", columns, digits=4)


def _classes(policy: AgePolicy, counts: Ints, work: Floats, unit: str) -> OutputTable:
    names, curves = [*policy.curves, OTHERS], every_curve(policy)
    rows: list[list[Cell]] = []
    for at in shown_curves(policy, counts):
        curve = curves[at]
        first = int(policy.level(curve.values[0])) if policy.levels else float(curve.values[0])
        rows.append([names[at], int(counts[at]), work[at] / counts[at], first, gives_way(curve)])
    rank = "first level" if policy.levels else "first index"
    columns = [str(policy.by), "jobs", "mean size", rank, "falls at age"]
    return OutputTable(f"Classes, with sizes in {unit}", columns, rows, digits=4)


def _poisson_section(poisson: JobPerformance, unit: str, length: float) -> Section:
    means = {key: getattr(poisson, key) for key in ("index", "fifo", "processor_sharing")}
    columns = {
        "policy": [held_out.POLICY_NAMES[key] for key in means],
        "mean": [mean / length for mean in means.values()],
        "share": [mean / poisson.fifo for mean in means.values()],
    }
    title = f"Exact means for Poisson arrivals at load {poisson.load:g}, in {unit}"
    return Section(OutputTable.from_columns(title, columns, digits=4))


def _columns_note(trace: Trace, policy: AgePolicy) -> str:
    arrivals = f", and arrivals from {trace.arrival_column!r}" if trace.arrival_column else ""
    note = f"Sizes come from {trace.size_column!r}{', in seconds' * policy.in_seconds}{arrivals}."
    return note + f" {policy.by!r} is taken to be known when a job arrives." * bool(policy.curves)


def _policy_notes(
    trace: Trace, policy: AgePolicy, comparison: Comparison, pooled: int
) -> Iterator[str]:
    yield (
        f"The priority table is refitted on all {len(trace.sizes):,} jobs; --csv prints it whole, "
        "and --save stores it."
    )
    if policy.curves:
        yield (
            "A job's age is the service that it has had. It 'falls' at the age where it first "
            "ranks below a new job of its class."
        )
    if trace.arrivals is None:
        yield (
            "The exact means take the sizes in the trace to be the only ones possible, and set no "
            "limit on pauses or levels, so they flatter the index rule."
        )
    if trace.by is None and comparison.recommended == "fifo" and comparison.conclusive:
        yield "If a column that is known on arrival hints at the size, try it as by=."
    elif trace.by is not None and not policy.curves:
        yield f"All jobs share one curve: {trace.by_column!r} gave no classes to tell apart."
    elif policy.curves and pooled:
        yield (
            f"Pooled as {OTHERS!r}: {pooled:,} of the jobs, whose class is blank, has fewer than "
            f"{FEWEST_JOBS} jobs or is past the limit that classes= sets."
        )
    if policy.levels and (used := int(priority_columns(policy)["level"].max())) < policy.levels:
        yield f"The table uses {used} of the {policy.levels:,} levels; more would save nothing."
