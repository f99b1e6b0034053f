"""What is said about an event log: whether the order of work matters, and what does."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from indexrule.fitting.comparison import BASELINE, NEGLIGIBLE, text_of
from indexrule.fitting.logs.decision import LogComparison, team_order
from indexrule.fitting.logs.recorded import TRUSTED_ERROR, RecordedComparison
from indexrule.models.errors import some
from indexrule.models.indices import Indices
from indexrule.models.notes import Caveat
from indexrule.models.text.units import duration, durations, percent, time_unit
from indexrule.queues.network.orders import shortest_step_order
from indexrule.report.answer import Answer, Cell, OutputTable, Section
from indexrule.report.answers.held_out import (
    comparison_json,
    comparison_section,
    few_items_notes,
    saved_rule_warning,
)
from indexrule.report.answers.logs.advice import (
    WHAT_IF,
    gain_from_sharing,
    log_advice,
    replay_error,
)
from indexrule.report.answers.logs.process import (
    cause_sections,
    opening_sections,
    process_json,
    process_notes,
)
from indexrule.report.answers.ranking import ranking_json, ranking_section
from indexrule.runtime.arrays import Ints
from indexrule.simulation.replay.cases.policies import orders_steps

_FEW = 10  # observations of a step
_FAR_SHORTER = 3  # times
_MANY = 5000  # kinds of step


def answer(result: LogComparison) -> Answer:
    """Return where the time goes, the replays, and the order of the steps."""
    process, network = result.process, result.network
    done = {step.step: step.done for step in process.steps}
    counts = np.array([done[name] for name in network.names])
    facts = {"count": counts, "mean_service": network.mean_services, "cost": network.costs}
    pooled = result.basis == "pooled"
    return Answer(
        title=f"Does the order of work matter in {process.name or 'the log'}?",
        advice=log_advice(result),
        sections=[
            *opening_sections(process, detail=pooled),
            *_recorded_sections(result),
            *cause_sections(process, detail=pooled or result.verdict == "switch"),
            _ranking_section(result, counts),
            *([_pooled_section(result)] if result.fitted else []),
        ],
        notes=_notes(result, counts),
        data={
            "indices": ranking_json(result.indices, extra=facts),
            **comparison_json(result),
            **({"saving": None} if result.basis in ("guessed", "untested") else {}),
            "tested_order": list(result.tested_order),
            "basis": result.basis,
            "recorded": result.recorded and _recorded_json(result.recorded),
            "sensitive_steps": list(result.sensitive_steps) if result.basis == "guessed" else None,
            **process_json(process),
        },
        csv=ranking_section(result.indices, what="step", extra=facts).table,
        columns=process.columns,
    )


def saved_policy_remark(result: LogComparison) -> str:
    """Return what to say after the result's policy was saved."""
    how = "List the oldest case first for 'indexrule next'."
    if team_order(result):
        return (
            f"It is the recommended order: each worker takes their own step that is highest. {how}"
        )
    if result.basis in ("guessed", "untested"):
        return f"That is the index rule, which this log could not test. {how}"
    return f"{saved_rule_warning(result) or ''} {how}".lstrip()


def _recorded_sections(result: LogComparison) -> Iterator[Section]:
    if (recorded := result.recorded) is None:
        return
    in_seconds, followed = result.process.in_seconds, result.basis == "recorded"
    if recorded.teams:
        yield _team_section(recorded, detail=not followed or not _is_promising(recorded))
    observed = duration(recorded.observed, in_seconds)
    section = comparison_section(
        recorded,
        in_seconds=in_seconds,
        title=f"Replay with the recorded workers (observed mean {observed})",
        wait="queue",
    )
    if not (followed and recorded.trusted):
        section = _without_remarks(section)
    caption = f"Each step keeps its worker and its outside delay. {section.caption}"
    yield replace(section, caption=caption, detail=not followed)


def _is_promising(recorded: RecordedComparison) -> bool:
    """Say whether the advice speaks of an order of the steps, so that it should be shown."""
    return orders_steps(recorded.candidate) and recorded.saving.share >= NEGLIGIBLE


def _team_section(recorded: RecordedComparison, *, detail: bool) -> Section:
    rows: list[list[Cell]] = []
    for team in recorded.teams:
        heading: list[Cell] = [_members(team.workers), round(100 * team.queue_share, 1)]
        for rank, step in enumerate(team.order, 1):
            rows.append([*(heading if rank == 1 else (None, None)), rank, step])
    key = recorded.candidate if orders_steps(recorded.candidate) else "index"
    title = f"Each team's order ({text_of(recorded, key).title})"
    caption = (
        "A team is the workers who do the same steps. Each takes their waiting step that is "
        "highest in the team's list. The orders were fitted on the earlier cases only."
    )
    table = OutputTable(title, ["team", "queue (% of time)", "rank", "step"], rows)
    return Section(table, None, caption, detail)


def _members(workers: Sequence[str]) -> str:
    if len(workers) <= 3:
        return ", ".join(workers)
    return f"{', '.join(workers[:2])} and {len(workers) - 2:,} others"


def _without_remarks(section: Section) -> Section:
    """Drop the words that judge each policy, and the plot, for a replay that decides nothing."""
    table = section.table
    plain = replace(table, columns=table.columns[:-1], rows=[row[:-1] for row in table.rows])
    return replace(section, table=plain, plot=None)


def _pooled_section(result: LogComparison) -> Section:
    section = comparison_section(
        result.pooled, in_seconds=result.process.in_seconds, title=f"Time in system {WHAT_IF}"
    )
    if result.basis == "pooled":
        return section
    caption = f"This is not a forecast for the real process. {section.caption}"
    return replace(_without_remarks(section), caption=caption, detail=True)


def _ranking_section(result: LogComparison, counts: Ints) -> Section:
    network, indices, in_seconds = result.network, result.indices, result.process.in_seconds
    typical = float(network.mean_services @ counts / counts.sum())
    unit, length = time_unit(typical, in_seconds)
    extra = {
        f"mean time{f' ({unit})' * in_seconds}": network.mean_services / length,
        "done": counts,
    }
    if (network.costs != 1).any():
        extra["cost"] = network.costs
    if result.basis == "pooled" and result.recommended == "shortest_step":
        extra["rank by time"] = shortest_step_order(network).argsort() + 1
    per, period = time_unit(60 * typical, in_seconds)  # so that most indices are above 1
    per = f"per {per.replace('days', 'day') or 'unit of time'}"
    shown = Indices(indices.values * period, indices.states, tiebreak=indices.tiebreak)
    rejected = result.basis in ("pooled", "light") and result.recommended != "index"
    title = f"Steps by index, {per} of work" + " (not the recommended order)" * rejected
    if result.basis == "recorded":
        title = f"Steps by index for one shared queue, {per} of work"
    section = ranking_section(shown, title=title, what="step", unit=per, extra=extra)
    caption = (
        "A step's index is the highest rate at which work from that step on finishes cases, or "
        "makes them less costly. The index rule takes the waiting step that is highest here."
    )
    return Section(
        replace(section.table, digits=3),
        None if result.basis == "recorded" else section.plot,
        caption,
        detail=result.basis in ("recorded", "light"),
    )


def _recorded_json(recorded: RecordedComparison) -> dict[str, Any]:
    common = comparison_json(recorded)
    return {
        "observed": recorded.observed,
        "trusted": recorded.trusted,
        **{key: common[key] for key in ("replay", "policies", "verdict", "recommended", "saving")},
        "if_shared": recorded.if_shared,
        "shared": recorded.shared and comparison_json(recorded.shared)["replay"],
        "order": list(recorded.order),
        "teams": [
            {
                "workers": list(team.workers),
                "order": list(team.order),
                "queue_share": team.queue_share,
            }
            for team in recorded.teams
        ],
    }


def _notes(result: LogComparison, counts: Ints) -> list[str]:
    return [
        *result.process.notes,
        *_trust_notes(result),
        *_sharing_notes(result),
        *result.notes,
        *(few_items_notes(result, "case") if result.basis in ("recorded", "pooled") else ()),
        *_shorter_queue_notes(result),
        *_ranking_notes(result, counts),
        *process_notes(result.process),
    ]


def _trust_notes(result: LogComparison) -> Iterator[str]:
    if (recorded := result.recorded) is None:
        return
    error, mark = replay_error(recorded), Caveat if result.basis == "recorded" else str
    if recorded.trusted:
        yield (
            f"The recorded replay of first-come-first-served is within {percent(abs(error))} of "
            "the observed mean; up to 10% is trusted."
        )
        if recorded.verdict == "switch" and error > recorded.saving.share / 2:
            yield mark(
                f"The observed mean is already {percent(error / (1 + error))} below that of "
                "first-come-first-served, so today's order may have much of the saving."
            )
    elif error > 0:
        yield mark(
            "The replay is slower than the log. The workers may already use a better order than "
            "first-come-first-served, or do more steps at once than the replay allows."
        )
    else:
        yield mark(
            "The replay is quicker than the log. Part of what counts as queue may be an outside "
            "delay during which the worker was busy, or the workers may use a worse order than "
            "first-come-first-served. If they keep fixed hours, give working_hours=."
        )


def _shorter_queue_notes(result: LogComparison) -> Iterator[str]:
    """Explain a trusted replay whose queues are far shorter than those in the split of time."""
    recorded, shares = result.recorded, result.process.time_shares
    if recorded is None or not recorded.trusted or not shares:
        return
    usual = recorded.outcomes[BASELINE]
    replayed = (usual.wait or 0) / usual.mean if usual.mean else 0.0
    if shares["queue"] > max(_FAR_SHORTER * replayed, NEGLIGIBLE):
        yield (Caveat if shares["queue"] - replayed > TRUSTED_ERROR else str)(
            f"Cases queue for {percent(shares['queue'])} of their time in the log, but for only "
            f"{percent(replayed)} in the replay. Much of that queue is probably an outside delay "
            "during which the worker happened to be busy, which no order would shorten."
        )


def _sharing_notes(result: LogComparison) -> Iterator[str]:
    if (recorded := result.recorded) is None or recorded.if_shared is None:
        return
    if (gain := gain_from_sharing(recorded)) and result.verdict in ("switch", "unclear"):
        yield Caveat(gain) if result.basis == "recorded" else gain
    shared, own = durations(
        recorded.if_shared, recorded.outcomes[BASELINE].mean, in_seconds=result.process.in_seconds
    )
    yield (
        "If any free member of a team could take its next step, the mean under "
        f"first-come-first-served would be {shared}, against {own} with the recorded workers."
    )


def _ranking_notes(result: LogComparison, counts: Ints) -> Iterator[str]:
    steps = list(result.network.names)
    if len(steps) > _MANY:
        yield Caveat(
            f"The log has {len(steps):,} kinds of step. If it should have fewer, name the right "
            "column with activity=."
        )
    if result.basis == "guessed" and result.sensitive_steps:
        yield (
            "Halving or doubling the time of one of these steps changes the order: "
            f"{some(result.sensitive_steps, 30)}."
        )
    if result.fitted:
        yield _refit_note(result.indices.order, result.tested_order)
    yield (
        "The index rule would be optimal for one server that can keep up, if arrivals were Poisson "
        "and the next step depended only on the present one. Real cases differ, so it is tested."
    )
    if result.costs is None:
        yield "Every open case costs the same; costs= gives each step its own cost."
    elif unlisted := [step for step in steps if step not in result.costs]:
        yield f"Steps with no cost given ({some(unlisted)}) cost 1."
    if rare := [step for step, count in zip(steps, counts, strict=True) if count < _FEW]:
        yield f"Steps done fewer than {_FEW} times ({some(rare)}) have uncertain places."


def _refit_note(order: Sequence[str], tested: Sequence[str]) -> str:
    seen = set(tested)
    kept = [step for step in order if step in seen]
    if moved := [step for step, before in zip(kept, tested, strict=True) if step != before]:
        change = f"which moved {len(moved):,} steps ({some(moved)}) from where they were tested"
    elif len(kept) < len(order):
        change = "which adds the new steps to the order that was tested"
    else:
        change = "and is the same as the one that was tested"
    return f"The order of the steps by index is refitted on all the cases, {change}."
