"""What ``indexrule jobs`` says: the advice, the replay behind it, and the policy."""

import math
import shlex
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import PurePath

from indexrule.fitting.comparison import BASELINE, LONGER_TAIL, NEGLIGIBLE, text_of
from indexrule.fitting.traces.comparing import TraceComparison, source_of, study_of
from indexrule.fitting.traces.settings import PAUSING, options_of
from indexrule.fitting.traces.study import listed
from indexrule.fitting.traces.unpaused.capacity import TOO_LARGE
from indexrule.models.notes import Caveat
from indexrule.models.policies.by_age import AgePolicy, priority_columns
from indexrule.models.records.trace import NOT_FINISHED
from indexrule.models.text.units import counted, durations, time_unit
from indexrule.report.answer import Answer, Cell, OutputTable, Section
from indexrule.report.answers import held_out
from indexrule.report.answers.traces.policies import show_policy
from indexrule.report.plots.patience import patience_plot, shares_of_fifo

_CAME_FROM = {"workers": "a pool of workers", "cluster": "a batch cluster", "llm": "an LLM server"}
_LOST_JOBS = (NOT_FINISHED, "no size", "size 0", "no arrival time", "no width", "no prompt")
_MANY_LOST = 0.05  # the share of the jobs from which a short answer mentions them
_FAR_APART = 1.5  # the ratio of two mean waits from which the replay is said to differ
_VISIBLE = 0.01  # a difference in waits of less than this share of the time in system is none


def answer(result: TraceComparison) -> Answer:
    """Return the answer for a trace."""
    study, trace, policy = study_of(result), result.trace, show_policy(result)
    path, features = source_of(result).path, list(trace.features)
    unused = {"width", "limit", "prompt"}.difference(options_of(result.system))
    comparison = held_out.comparison_section(
        result,
        in_seconds=study.in_seconds,
        unit=study.unit,
        title="Time in system of the held-out jobs",
        wait=_wait(result),
    )
    return Answer(
        title=f"Which job should go first{f' in {PurePath(path).name}' if path else ''}?",
        advice=_advice(result),
        sections=[
            comparison,
            *_observed_section(result),
            *_payer_section(result),
            *_patience_section(result),
            *policy.sections,
        ],
        notes=sorted(
            [*_notes(result), *policy.notes, *held_out.set_aside_notes(trace.set_aside)],
            key=lambda note: not isinstance(note, Caveat),
        ),
        data={
            **held_out.comparison_json(result),
            "system": result.system,
            "capacity": dict(study.capacity),
            "patience": result.patience,
            "who_pays": result.who_pays and asdict(result.who_pays),
            **({"observed": asdict(result.observed)} if result.observed else {}),
            "size": trace.size_column,
            "arrival": trace.arrival_column,
            "by": _by(result, features),
            "unit": "seconds" if study.in_seconds else None,
            "size_unit": "seconds" if trace.sizes_in_seconds else None,
            "set_aside": trace.set_aside,
            **policy.data,
        },
        csv=policy.table,
        columns={role: x for role, x in trace.columns.items() if role not in unused},
    )


def _by(result: TraceComparison, features: list[str]) -> str | list[str] | None:
    if len(features) > 1:
        return features
    return result.policy.by if isinstance(result.policy, AgePolicy) else next(iter(features), None)


def _wait(result: TraceComparison) -> str:
    return "first token" if result.system == "llm" else "wait"


def _advice(result: TraceComparison) -> str:
    study = study_of(result)
    load = f" at load {result.load:.2g}" * math.isfinite(result.load)
    system = study.title + load
    if result.system == PAUSING and load:
        system = f"{study.title},{load}"
    advice = held_out.comparison_advice(
        result, system=system, in_seconds=study.in_seconds, unit=study.unit
    )
    more = (say(result) for say in (_nothing_known, _cost_of_levels, _other_system))
    return " ".join(filter(None, [advice, *more]))


def _nothing_known(result: TraceComparison) -> str:
    """Return why workers gain nothing where no column is given: that is no fact about the jobs."""
    fifo = result.outcomes[BASELINE]
    if result.system != "workers" or result.trace.features or result.verdict != "keep":
        return ""
    if (fifo.wait or 0) <= NEGLIGIBLE * fifo.mean:
        return ""
    return (
        "But all the jobs looked alike, as no column that is known on arrival was named; a worker "
        "cannot pause a job, so only such a column can help."
    )


def _cost_of_levels(result: TraceComparison) -> str:
    if (levels := study_of(result).settings.levels) is None:
        return ""
    means = {key: each.mean for key, each in result.outcomes.items()}
    extra = means["index"] / means["full_index" if result.system == PAUSING else "unguarded"] - 1
    cost = f"adds {extra:.1%} to" if extra >= 0.0005 else "adds nothing to"
    sentence = f"Keeping to {counted(levels, 'level')} {cost} the index rule's mean"
    if result.system == PAUSING:
        return f"{sentence}."
    if _levels_used(result) == 1:
        return f"{sentence}: with all jobs on one level, it is first-come-first-served."
    longer = result.outcomes["index"].p99 / result.outcomes["full_index"].p99
    tail = "the same as" if abs(longer - 1) < 0.005 else f"{longer:.3g} times"
    return (
        f"{sentence}, and leaves no guard: a long job can wait without limit, and the 99th "
        f"percentile was {tail} that of the guarded rule."
    )


def _other_system(result: TraceComparison) -> str:
    """Return the command for the system that the columns point to, if that was not replayed."""
    system, source = result.trace.system, source_of(result)
    if result.system != PAUSING or system not in _CAME_FROM:
        return ""
    words = ["indexrule", "jobs", source.path or "TRACE", "--system", system]
    for name, given in source.options.items():
        for value in [given] if isinstance(given, str | int | float) else given or ():
            words += [f"--{name.replace('_', '-')}", str(value)]
    if system != "llm" and result.trace.source != "table" and "--by" not in words:
        words += ["--by", "auto"]
    return (
        f"But the columns point to {_CAME_FROM[system]}, where the result will differ; to replay "
        f"that, run: {shlex.join(words)}"
    )


def _waits_table(
    result: TraceComparison, title: str, waits: dict[str, float], **others: Cell
) -> OutputTable:
    study = study_of(result)
    unit, length = time_unit(max(waits.values()), study.in_seconds, study.unit)
    row = {name: wait / length for name, wait in waits.items()} | others
    return OutputTable(f"{title}, in {unit}", list(row), [list(row.values())], digits=3)


def _observed_section(result: TraceComparison) -> Iterator[Section]:
    if observed := result.observed:
        waits = {"recorded": observed.wait, "replayed": observed.replayed_wait}
        title = "Mean wait in the trace, and replayed first-come-first-served"
        caption = "The two should be close if the replay is a good model of the real system."
        yield Section(
            _waits_table(result, title, waits, jobs=observed.jobs),
            caption=caption,
            detail=not study_of(result).at_own_pace,
        )


def _payer_section(result: TraceComparison) -> Iterator[Section]:
    if payer := result.who_pays:
        until = " for the first token" * (result.system == "llm")
        waits = {"before": payer.fifo_wait, "after": payer.wait}
        title = f"Who pays for the index rule: the class whose mean wait{until} grows most"
        yield Section(
            _waits_table(result, title, waits, jobs=payer.jobs, rule=payer.rule),
            caption="Before is first-come-first-served, and after is the index rule. The class is "
            "one of the rule that was tested, which was fitted on the earlier jobs only.",
            detail=True,
        )


def _patience_section(result: TraceComparison) -> Iterator[Section]:
    if shares := shares_of_fifo(result):
        rows: list[list[Cell]] = [
            [text_of(result, key).title, *shares[key]]
            for key in sorted(shares, key=shares.__getitem__)
        ]
        title = f"The {result.measure} as a share of that under first-come-first-served"
        caption = (
            "With little patience the index rule is first-come-first-served, and with much it "
            "serves only the mean. The line is replayed on the held-out jobs, so a patience that "
            "is picked from it needs a new test on new jobs."
        )
        table = OutputTable(title, ["policy", "mean", "99%"], rows, digits=3)
        yield Section(table, patience_plot(result), caption, detail=True)


def _notes(result: TraceComparison) -> Iterator[str]:
    """Yield the notes on the replay and the data, those that matter most first."""
    trace, study = result.trace, study_of(result)
    overloaded = int(1 <= result.load < math.inf)
    yield from result.notes[:overloaded]
    yield from trace.notes
    if too_large := trace.set_aside.get(TOO_LARGE):
        yield Caveat(
            f"Set aside, as too large ever to run on {study.title}: {counted(too_large, 'job')}."
        )
    yield from _left_out_notes(result)
    yield from _observed_notes(result)
    yield from _first_token_notes(result)
    yield from _payer_notes(result)
    if helpful := source_of(result).helpful:
        flags = " ".join(f"by={name!r}" for name in helpful)
        yield Caveat(
            f"Much of the spread of the sizes is explained by {listed(helpful)}. If that is known "
            f"when a job arrives, try {flags}."
        )
    elif not trace.features and result.recommended == BASELINE:
        yield (Caveat if _nothing_known(result) else str)(
            "If a column that is known on arrival says something about the size, try it as by=."
        )
    yield from result.notes[overloaded:]
    yield from held_out.few_items_notes(result, "job")
    if trace.features:
        yield f"Taken to be known when a job arrives: {listed(list(trace.features))}."
    if trace.unfinished is not None:
        yield (
            "Unfinished jobs enter the fit by the Kaplan-Meier estimate, and are not replayed: "
            f"{len(trace.unfinished.sizes):,}."
        )
    if (levels := study.settings.levels) and (used := _levels_used(result)) < levels:
        yield f"The policy uses {used} of the {levels:,} levels; more would save nothing."


def _left_out_notes(result: TraceComparison) -> Iterator[str]:
    counts = {why: jobs for why, jobs in result.trace.set_aside.items() if why in _LOST_JOBS}
    lost = sum(counts.values())
    if lost >= _MANY_LOST * (total := lost + len(result.trace.sizes)):
        reasons = "; ".join(f"{why}: {jobs:,}" for why, jobs in counts.items())
        yield Caveat(
            f"The replay leaves out {lost:,} of the {total:,} jobs ({reasons}), so the real system "
            "may be busier."
        )


def _first_token_notes(result: TraceComparison) -> Iterator[str]:
    before, after = (result.outcomes[key].wait_p99 or 0 for key in (BASELINE, result.recommended))
    if result.system == "llm" and after > LONGER_TAIL * before:
        old, new = durations(before, after)
        yield Caveat(
            f"The 99th percentile of the time to the first token rose from {old} to {new}. The "
            "guard protects the time in system; a shorter patience= protects the first token more."
        )


def _payer_notes(result: TraceComparison) -> Iterator[str]:
    if payer := result.who_pays:
        study, wait = (
            study_of(result),
            "time to the first token" if result.system == "llm" else "wait",
        )
        old, new = durations(
            payer.fifo_wait, payer.wait, in_seconds=study.in_seconds, unit=study.unit
        )
        note = (
            f"Who pays for the index rule: the mean {wait} rose from {old} to {new} for "
            f"{counted(payer.jobs, 'held-out job')} with {payer.rule!r}."
        )
        yield Caveat(note) if result.recommended == "index" else note


def _levels_used(result: TraceComparison) -> int:
    if isinstance(result.policy, AgePolicy):
        return int(priority_columns(result.policy)["level"].max())
    return result.policy.levels or 1


def _observed_notes(result: TraceComparison) -> Iterator[str]:
    if not (observed := result.observed):
        return
    study, waits = study_of(result), (observed.wait, observed.replayed_wait)
    recorded, replayed = durations(*waits, in_seconds=study.in_seconds, unit=study.unit)
    both = f"a mean of {recorded} in the trace, and {replayed} replayed first-come-first-served"
    gap = (max(waits) - min(waits)) / result.outcomes[BASELINE].mean
    if not study.at_own_pace:
        yield f"The waits cannot be compared, as the replay is not at the real pace: {both}."
    elif max(waits) > _FAR_APART * min(waits) and gap > _VISIBLE:
        cause = "has outages, reservations or limits per user, or is smaller than the model"
        if observed.wait < observed.replayed_wait:
            cause = "is larger than the model, or already uses a better order"
        yield Caveat(
            f"The recorded and the replayed waits are far apart: {both}. The real system may "
            f"differ, for example if it {cause}, so the saving there may differ too."
        )
    else:
        yield f"The recorded and the replayed waits are close: {both}."
