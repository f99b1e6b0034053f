"""How the answer for a trace shows its policy: a priority table, or head starts by class."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from indexrule.fitting.pacing import LOAD
from indexrule.fitting.traces.classes.column import FEWEST_JOBS
from indexrule.fitting.traces.comparing import TraceComparison, study_of
from indexrule.fitting.traces.pausing.study import OTHERS, curves_of
from indexrule.fitting.traces.study import listed
from indexrule.models.policies.by_age import AgePolicy, every_curve, priority_columns
from indexrule.models.policies.head_start import HeadStartPolicy
from indexrule.models.text.units import duration, time_unit
from indexrule.queues.jobs.performance import job_performance
from indexrule.report.answer import Cell, OutputTable, Section
from indexrule.report.plots.curves import curve_plot, gives_way, shown_curves
from indexrule.runtime.arrays import Floats, Ints
from indexrule.simulation.replay.job_policies import POLICIES

_SAMPLED_ROWS = 12
_SHOWN_CLASSES = 8
_SAMPLED_STEPS = 5


class Shown(NamedTuple):
    """A policy's part of the answer. `table` is the whole policy, which ``--csv`` prints."""

    sections: list[Section]
    notes: list[str]
    data: dict[str, Any]
    table: OutputTable


def show_policy(result: TraceComparison) -> Shown:
    """Return what the answer says about the policy that would be saved."""
    if isinstance(result.policy, AgePolicy):
        shown = _by_age(result, result.policy)
    else:
        shown = _head_starts(result, result.policy)
    if result.recommended != "index":
        first = shown.sections[0]
        title = f"{first.table.title} (not the recommended policy)"
        shown.sections[0] = replace(first, table=replace(first.table, title=title))
    shown.notes.insert(
        0,
        f"The policy is fitted again on all {len(result.trace.sizes):,} jobs; --csv prints it, "
        "and --save stores it.",
    )
    return shown


def _head_starts(result: TraceComparison, policy: HeadStartPolicy) -> Shown:
    study = study_of(result)
    numbered = sorted(enumerate(policy.classes, 1), key=lambda each: -each[1].head_start)
    numbers, classes = zip(*numbered, strict=True)
    whole: dict[str, Any] = {"class": numbers}
    for name in ("rule", "jobs", "mean_size", "head_start", *["level"] * bool(policy.levels)):
        whole[name] = [getattr(each, name) for each in classes]
    table = OutputTable.from_columns("Classes", whole)

    size_unit, size = time_unit(float(np.median(whole["mean_size"])), policy.in_seconds)
    columns = {
        "jobs": whole["jobs"],
        f"mean size{f' ({size_unit})' * bool(size_unit)}": np.divide(whole["mean_size"], size),
    }
    notes = []
    if policy.levels:
        columns = {"level": whole["level"], **columns}
        caption = "Level 1 goes first, and within a level the earliest arrival."
    elif policy.patience is None:
        caption = "The classes are listed from the first to be served to the last."
    else:
        unit, length = time_unit(classes[0].head_start, study.in_seconds)
        columns[f"head start{f' ({unit})' * bool(unit)}"] = np.divide(whole["head_start"], length)
        caption = "A job is queued as if it had arrived earlier by its head start."
        patience, lead = (
            duration(each, study.in_seconds, study.unit)
            for each in (policy.patience, policy.longest_lead)
        )
        notes.append(
            f"The patience is {patience}, so no job gets a higher priority than one that arrived "
            f"more than {lead} before it; patience= sets this."
        )
    title = "Classes, first served first"
    if policy.step_feature is not None:
        title += f"; within each, a smaller {policy.step_feature!r} goes sooner"
        notes.append(
            f"A class's head start falls in steps as {policy.step_feature!r} grows. The table "
            "shows that of a typical job, and the saved policy holds every step."
        )
    shown = OutputTable.from_columns(title, {**columns, "rule": whole["rule"]}, digits=3)
    data = {"classes": table, "levels": study.settings.levels, "edges": None, "quantum": None}
    sections = [Section(shown, caption=caption, rows=_SHOWN_CLASSES)]
    return Shown([*sections, *_step_section(policy, study.in_seconds)], notes, data, table)


def _step_section(policy: HeadStartPolicy, in_seconds: bool) -> Iterator[Section]:
    """Yield how the head start falls as a job's width or prompt grows, in the largest class."""
    largest = max(policy.classes, key=lambda each: each.jobs)
    if policy.step_feature is None or policy.patience is None or not largest.edges:
        return
    edges = np.floor([*largest.edges, largest.edges[-1] + 1])  # widths and prompts are whole
    values = np.unique(edges[np.linspace(0, len(edges) - 1, _SAMPLED_STEPS).round().astype(int)])
    head_starts = np.take(largest.head_starts, np.searchsorted(largest.edges, values))
    unit, length = time_unit(head_starts.max(), in_seconds)
    rows: list[list[Cell]] = [
        [int(value), head_start / length]
        for value, head_start in zip(values, head_starts, strict=True)
    ]
    several = len(policy.classes) > 1
    table = OutputTable(
        f"Head start by {policy.step_feature!r}{', in the class with the most jobs' * several}",
        [policy.step_feature, f"head start{f' ({unit})' * bool(unit)}"],
        rows,
        digits=3,
    )
    caption = "Some values, as examples. The last row holds for all larger values too."
    yield Section(table, caption=caption, detail=several)


def _by_age(result: TraceComparison, policy: AgePolicy) -> Shown:
    trace = result.trace
    curves = curves_of(trace, policy)
    counts = np.bincount(curves, minlength=len(every_curve(policy)))
    unit = "seconds" if policy.in_seconds else f"units of {policy.size}"
    table = OutputTable.from_columns("Priority table", priority_columns(policy))
    work = np.bincount(curves, trace.sizes, len(counts)).astype(float)
    data = {
        "edges": None if policy.edges is None else policy.edges.tolist(),
        "quantum": policy.quantum,
        "levels": policy.levels,
        "curve": table,
    }
    sections = list(_curve_sections(policy, _classes(policy, counts, work, unit), counts, unit))
    shown = Shown(sections, list(_curve_notes(result, policy, int(counts[-1]))), data, table)
    if trace.arrivals is None and (load := study_of(result).settings.load or LOAD) < 1:
        _add_exact_means(shown, result, curves if policy.curves else None, load, unit)
    return shown


def _curve_sections(
    policy: AgePolicy, classes: OutputTable, counts: Ints, unit: str
) -> Iterator[Section]:
    """Yield the plot with a short table. Only a table of levels is short enough to show whole."""
    table = classes if policy.curves else _sampled(policy, unit)
    how = (
        "The index is the best rate at which more work on it is expected to finish jobs. The job "
        "of highest index goes first."
    )
    if policy.levels:
        table = _levels(policy, unit)
        how = "Level 1 goes first, and within a level the earliest arrival."
    elif policy.patience is not None:
        how = "The job whose time since arrival plus head start is largest goes first."
    caption = f"A job's age is the service that it has had so far. {how}"
    yield Section(table, curve_plot(policy, counts, unit), caption)
    if policy.levels and policy.curves:
        yield Section(classes, detail=True)


def _value(policy: AgePolicy) -> str:
    return "index" if policy.patience is None else "head start"


def _levels(policy: AgePolicy, unit: str) -> OutputTable:
    columns = priority_columns(policy)
    shown = {"class": [name or OTHERS for name in columns["class"]]} if policy.curves else {}
    shown |= {"from age": columns["age"], "level": columns["level"]}
    return OutputTable.from_columns(f"Level by age in {unit}", shown, digits=4)


def _sampled(policy: AgePolicy, unit: str) -> OutputTable:
    curve, total = policy.default, len(policy.default.ages)
    rows = np.unique(np.linspace(0, total - 1, _SAMPLED_ROWS).round().astype(int))
    part = f", {len(rows)} of {total} rows" * (len(rows) < total)
    columns = {"age": curve.ages[rows], _value(policy): curve.values[rows]}
    return OutputTable.from_columns(
        f"{_value(policy).capitalize()} by age in {unit}{part}", columns, digits=4
    )


def _classes(policy: AgePolicy, counts: Ints, work: Floats, unit: str) -> OutputTable:
    names, curves = [*policy.curves, OTHERS], every_curve(policy)
    rows: list[list[Cell]] = []
    for at in shown_curves(policy, counts):
        curve = curves[at]
        first = int(policy.level(curve.values[0])) if policy.levels else float(curve.values[0])
        rows.append([names[at], int(counts[at]), work[at] / counts[at], first, gives_way(curve)])
    rank = "first level" if policy.levels else f"first {_value(policy)}"
    columns = [policy.by or "class", "jobs", "mean size", rank, "falls at age"]
    return OutputTable(f"Classes, with sizes in {unit}", columns, rows, digits=4)


def _add_exact_means(
    shown: Shown, result: TraceComparison, classes: Ints | None, load: float, unit: str
) -> None:
    poisson = job_performance(result.trace.sizes, load=load, classes=classes)
    unit, length = time_unit(result.outcomes["fifo"].mean, result.trace.sizes_in_seconds, unit)
    means = {key: getattr(poisson, key) for key in ("index", "fifo", "processor_sharing")}
    columns = {
        "policy": [POLICIES[key].text.title for key in means],
        "mean": [mean / length for mean in means.values()],
        "share": [mean / poisson.fifo for mean in means.values()],
    }
    title = f"Exact means for Poisson arrivals at load {poisson.load:g}, in {unit}"
    shown.sections.append(Section(OutputTable.from_columns(title, columns, digits=4)))
    shown.data["poisson"] = asdict(poisson)
    shown.notes.append(
        "The exact means take the sizes in the trace to be the only ones possible, and assume no "
        "guard and no limit on pauses or levels, so they favour the index rule."
    )


def _curve_notes(result: TraceComparison, policy: AgePolicy, pooled: int) -> Iterator[str]:
    if policy.curves:
        yield (
            "A job's age is the service that it has had. It 'falls' at the age where it first "
            "ranks below a new job of its class."
        )
    elif result.trace.features:
        yield f"All jobs share one curve: {listed(list(result.trace.features))} gave no classes."
    if policy.curves and pooled:
        yield (
            f"Pooled as {OTHERS!r}: {pooled:,} of the jobs, whose class is blank, has fewer than "
            f"{FEWEST_JOBS} jobs or is past the limit that classes= sets."
        )
