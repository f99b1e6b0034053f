"""The advice for an event log. It follows the replay that the result is based on."""

import math
from collections.abc import Sequence

from indexrule.fitting.comparison import BASELINE, NEGLIGIBLE, Comparison
from indexrule.fitting.logs.decision import LogComparison, team_order
from indexrule.fitting.logs.guesses import MOST_CHECKED
from indexrule.fitting.logs.process import ProcessSummary
from indexrule.fitting.logs.recorded import RecordedComparison
from indexrule.models.text.units import counted, duration, durations, percent, rounded
from indexrule.report.answers.held_out import comparison_advice, policy_name
from indexrule.report.answers.logs.process import named, service_share, what_matters
from indexrule.simulation.replay.cases.policies import POLICIES, orders_steps

WHAT_IF = "if anyone could do any step and nothing else delayed a case"

_NAMED = 3
_KEEP = "keep to first-come-first-served"
_TIES = "and within a step the oldest case first"


def log_advice(result: LogComparison) -> str:
    """Return the decision and its evidence. If no order helps, say what takes the time."""
    if result.basis == "guessed":
        return _guessed_advice(result)
    if result.basis == "untested":
        return (
            "The log has only one case, so no order of work could be tested; give more data. "
            f"By that case alone, the steps rank by index as {_first_few(result.indices.order)}."
        )
    if result.basis == "light":
        return (
            f"The order of work does not matter here, so {_KEEP}: at the log's own pace, cases "
            f"would queue for under {NEGLIGIBLE:.0%} of their time even if one person did all the "
            "work. The log names no workers, so other work that they do is not seen. "
            + what_matters(result.process)
        ).rstrip()
    if result.basis == "pooled" or result.recorded is None:
        return _pooled_advice(result)
    recorded, process = result.recorded, result.process
    if not recorded.trusted:
        return f"{_distrust(recorded, process)} {_worth_a_trial(recorded, process)}".rstrip()
    if recorded.verdict in ("keep", "negligible"):
        if sharing := gain_from_sharing(recorded):
            return f"While each step keeps its recorded worker, no order of work helps. {sharing}"
        return f"{_no_gain(recorded)} {what_matters(process)}".rstrip()
    return comparison_advice(
        recorded,
        system=f"their {counted(recorded.servers, 'recorded worker')}",
        item="case",
        in_seconds=process.in_seconds,
        instructions={recorded.candidate: _by_team(recorded) if team_order(result) else ""},
    )


def replay_error(recorded: RecordedComparison) -> float:
    """Return the share by which the replay of first-come-first-served exceeds the observed mean."""
    replayed = recorded.outcomes[BASELINE].mean
    return replayed / recorded.observed - 1 if recorded.observed else math.inf if replayed else 0.0


def gain_from_sharing(recorded: RecordedComparison) -> str:
    """Return a sentence if the teams may share their queues, and order would then save more."""
    shared = recorded.shared
    if shared is None or shared.verdict != "switch":
        return ""
    if shared.saving.share < recorded.saving.share + NEGLIGIBLE:
        return ""
    return (
        "The log also fits teams in which any free member takes the next step; if they work so, "
        f"{policy_name(shared, shared.candidate)} would save {percent(shared.saving.share)}."
    )


def _first_few(names: Sequence[str]) -> str:
    shown = list(map(named, names[: _NAMED + 1]))
    return ", ".join(shown if len(names) == len(shown) else [*shown[:_NAMED], "..."])


def _by_team(recorded: RecordedComparison) -> str:
    """Return the instruction, with the order of the team whose choices matter most."""
    team = next((each for each in recorded.teams if len(each.order) > 1), recorded.teams[0])
    order = f"{POLICIES[recorded.candidate].text.instruction} ({_first_few(team.order)})"
    if len(recorded.teams) == 1:
        return f"{order}, {_TIES}"
    return (
        f"Give each team its own order: at the main queue ({_first_few(team.workers)}), "
        f"{order[0].lower()}{order[1:]}, {_TIES}"
    )


def _no_gain(recorded: RecordedComparison) -> str:
    replay = (
        f"in a replay of {counted(recorded.replayed, 'held-out case')} with their recorded workers"
    )
    largest = max(abs(recorded.share(key) - 1) for key in recorded.outcomes)
    if largest < NEGLIGIBLE:
        change = (
            f"by more than {percent(math.ceil(1000 * largest) / 1000)}" if largest else "at all"
        )
        return (
            f"The order of work does not matter here, so {_KEEP}: {replay}, "
            f"no order changed the mean {recorded.measure} {change}."
        )
    best = "no order did better"
    if recorded.saving.share >= 5e-4:
        best = f"the best saved only {percent(recorded.saving.share)}"
    return f"Another order of work would not help, so {_KEEP}: {replay}, {best}."


def _distrust(recorded: RecordedComparison, process: ProcessSummary) -> str:
    replayed, observed = durations(
        recorded.outcomes[BASELINE].mean, recorded.observed, in_seconds=process.in_seconds
    )
    return (
        "Keep the present order of work for now, because the replay of this log cannot be trusted: "
        f"under first-come-first-served the held-out cases take {replayed} in it, against the "
        f"{observed} observed."
    )


def _worth_a_trial(recorded: RecordedComparison, process: ProcessSummary) -> str:
    """Name a clear gain in a replay that is too quick. A hidden delay hardly changes that gain."""
    usual, best = (recorded.outcomes[key].mean for key in (BASELINE, recorded.candidate))
    large = usual - best >= NEGLIGIBLE * recorded.observed
    if replay_error(recorded) > 0 or recorded.saving.low <= 0 or not large:
        return what_matters(process)
    return (
        f"In that replay {policy_name(recorded, recorded.candidate)} saved "
        f"{duration(usual - best, process.in_seconds)} a case, which is a reason to try it and "
        "measure the result, but not a promise."
    )


def _pooled_advice(result: LogComparison) -> str:
    pooled, process = result.pooled, result.process
    instructions = {}
    if orders_steps(pooled.candidate):
        policy, order = POLICIES[pooled.candidate], result.indices.order
        if pooled.candidate != "index":
            order = policy.order(result.network, None)
        instructions[pooled.candidate] = f"{policy.text.instruction} ({_first_few(order)}), {_TIES}"
    advice = comparison_advice(
        pooled,
        system=_pool(pooled),
        item="case",
        in_seconds=process.in_seconds,
        instructions=instructions,
    )
    if (recorded := result.recorded) is None:
        caveat = f"The log names no workers, so this shows only what would happen {WHAT_IF}"
        if pooled.verdict != "switch" or service_share(process) > 0.99:
            return f"{advice} {caveat}."
        return f"{advice} {caveat}; the real saving may be much smaller, or none."
    real = f"the best saving is {percent(max(recorded.saving.share, 0))}"
    real = real if recorded.trusted else "the replay cannot be trusted"
    return f"{advice} That is what would happen {WHAT_IF}; with the recorded workers, {real}."


def _pool(pooled: Comparison) -> str:
    servers = "one server" if pooled.servers == 1 else f"{pooled.servers:,} servers"
    return f"{servers} at load {rounded(pooled.load)}" if math.isfinite(pooled.load) else servers


def _guessed_advice(result: LogComparison) -> str:
    sensitive, kinds = result.sensitive_steps, len(result.indices)
    check = "That order survives halving or doubling the time of any one step"
    if kinds > MOST_CHECKED:
        check += f" among the {MOST_CHECKED} commonest"
    if sensitive:
        steps = _first_few(sensitive)
        steps = steps if len(sensitive) == 1 else f"any of {len(sensitive):,} steps ({steps})"
        check = (
            f"That order does not survive halving or doubling the time of {steps}, so measure "
            f"{'that time' if len(sensitive) == 1 else 'those times'} first"
        )
    return (
        "No saving can be promised, because the service times are given and not measured. If they "
        "are right and cases queue for the same workers, serve the steps by index "
        f"({_first_few(result.indices.order)}). {check}."
    )
