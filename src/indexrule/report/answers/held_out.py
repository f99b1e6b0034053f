"""What is said about any held-out comparison: the table of policies, the advice and the JSON."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from indexrule.fitting.comparison import (
    BASELINE,
    LONGER_TAIL,
    NEGLIGIBLE,
    Comparison,
    Measure,
    Outcome,
    measured,
    tail,
    text_of,
)
from indexrule.models.notes import Caveat
from indexrule.models.text.units import counted, durations, percent, percent_range, time_unit
from indexrule.report.answer import Answer, Cell, OutputTable, Section
from indexrule.report.plots.comparison import comparison_plot

_KEEP = "Keep to first-come-first-served"
_FEW = 30  # held-out items, among which a queue may simply not have formed


def answer(comparison: Comparison) -> Answer:
    """Return the answer for a comparison that does not say what data it came from."""
    return Answer(
        title="Which policy is best?",
        advice=comparison_advice(comparison, system="the model", item="item", in_seconds=False),
        sections=[comparison_section(comparison, in_seconds=False)],
        notes=comparison.notes,
        data=comparison_json(comparison),
    )


def comparison_section(
    comparison: Comparison, *, in_seconds: bool, unit: str = "", title: str = "", wait: str = "wait"
) -> Section:
    """Return the table and plot of the policies.

    `unit` is that of times that are not seconds, and `wait` is what the system calls the wait.
    """
    outcomes, measure = comparison.outcomes, comparison.measure
    unit, length = time_unit(outcomes[BASELINE].mean, in_seconds, unit)
    titles = {key: text_of(comparison, key).title for key in outcomes}
    rows: list[list[Cell]] = []
    for key in sorted(outcomes, key=lambda key: measured(outcomes[key], measure)):
        each = outcomes[key]
        times = (each.mean, each.p99, each.wait, each.wait_p99)
        change = None if key == BASELINE else round(-100 * _saved(comparison, key), 1) + 0.0
        scaled = [None if time is None else time / length for time in times]
        rows.append([titles[key], *scaled, change, _remark(comparison, key)])
    changed = {"time in system": "", "wait": f"{wait} ", "cost": "cost "}[measure]
    table = OutputTable(
        f"{title or 'Time in system on the held-out part'}{f', in {unit}' if unit else ''}",
        ["policy", "mean", "99%", wait, f"{wait} 99%", f"{changed}change (%)", ""],
        rows,
        digits=3,
    )
    plot = comparison_plot(
        {titles[k]: [x / length for x in _plotted(o, measure)] for k, o in outcomes.items()},
        what=wait if measure == "wait" else "time in system",
        recommended=titles[comparison.recommended],
        unit=unit,
        bounds=[titles[key] for key, each in outcomes.items() if not each.runnable],
    )
    caption = (
        "Every policy met the same work, none of which was used in the fit. 99% is the time that "
        f"only one in a hundred exceeded. The change is in the mean {measure}, against "
        "first-come-first-served."
    )
    return Section(table, plot, caption)


def _plotted(outcome: Outcome, measure: Measure) -> tuple[float, ...]:
    if measure == "wait":
        return measured(outcome, measure), tail(outcome, measure)
    return outcome.mean, outcome.p95, outcome.p99


def _saved(comparison: Comparison, key: str) -> float:
    """Return a policy's saving in the measure by which it is judged."""
    ours, theirs = (measured(comparison.outcomes[k], comparison.measure) for k in (key, BASELINE))
    return 1 - ours / theirs if theirs else -math.inf if ours else 0.0


def _remark(comparison: Comparison, key: str) -> str:
    if key == comparison.recommended:
        return "recommended"
    if needs := text_of(comparison, key).needs:
        return f"needs {needs}"
    if key == BASELINE:
        return ""
    if (saved := _saved(comparison, key)) < NEGLIGIBLE:
        return "negligible" if saved >= 5e-4 else "no better"
    return "better" if comparison.outcomes[key].clear else "unclear"


def comparison_advice(
    comparison: Comparison,
    *,
    system: str,
    item: str = "job",
    in_seconds: bool,
    unit: str = "",
    instructions: Mapping[str, str] | None = None,
) -> str:
    """Return the decision, the evidence for it, what it costs, and how it did against rivals.

    Parameters
    ----------
    system
        What the work was replayed on: ``"4 workers at load 0.8"``.
    item
        What was replayed, in the singular.
    in_seconds, unit
        As for `comparison_section`.
    instructions
        Words for some policies that take the place of their own instruction.
    """
    key, saving, measure = comparison.candidate, comparison.saving, comparison.measure
    overloaded = "an overloaded" if 1 <= comparison.load < math.inf else "a"
    replay = f"In {overloaded} replay of {counted(comparison.replayed, f'held-out {item}')}"
    replay += f" on {system}"
    name, interval = policy_name(comparison, key), percent_range(saving.low, saving.high)
    if comparison.verdict == "switch":
        means = (measured(comparison.outcomes[k], measure) for k in (BASELINE, key))
        times = ", from {} to {}".format(*durations(*means, in_seconds=in_seconds, unit=unit))
        decision = (
            f"{(instructions or {}).get(key) or text_of(comparison, key).instruction}. {replay}, "
            f"this cut the mean {measure} by {percent(saving.share)} (95% interval {interval}) "
            f"against first-come-first-served{times * (measure != 'cost')}."
        )
        return " ".join(filter(None, [decision, _price(comparison), _rival(comparison)]))
    if comparison.verdict == "unclear":
        return (
            f"{_KEEP} for now. {replay}, {name} cut the mean {measure} by {percent(saving.share)}, "
            f"but that could be luck (95% interval {interval}). {_what_settles(comparison, item)}"
        )
    if all(abs(_saved(comparison, each)) < 5e-4 for each in comparison.outcomes):
        return f"{_KEEP}. {replay}, the order of work made no difference."
    if comparison.verdict == "negligible" and saving.share >= 5e-4:
        return (
            f"{_KEEP}. {replay}, the best saving in the mean {measure} was only "
            f"{percent(saving.share)}, by {name}, which is not worth a change."
        )
    return f"{_KEEP}. {replay}, no other policy did better."


def policy_name(comparison: Comparison, key: str) -> str:
    """Return how a sentence refers to a policy."""
    title = text_of(comparison, key).title
    return f"the {title}" if title.partition(",")[0].endswith(" rule") else title


def _price(comparison: Comparison) -> str:
    """Return a sentence if the policy to switch to has a longer tail."""
    key, outcomes, measure = comparison.candidate, comparison.outcomes, comparison.measure
    usual = tail(outcomes[BASELINE], measure)
    if tail(outcomes[key], measure) > LONGER_TAIL * usual > 0:
        longer = tail(outcomes[key], measure) / usual
        return f"The price: the 99th percentile was {longer:.3g} times as long."
    return ""


def _rival(comparison: Comparison) -> str:
    """Return a sentence if a rival has a lower mean, or is itself the policy to switch to."""
    key, outcomes, measure = comparison.candidate, comparison.outcomes, comparison.measure
    rivals = (k for k in outcomes if outcomes[k].runnable and text_of(comparison, k).eligible)
    best = max(rivals, key=lambda each: _saved(comparison, each))
    if _saved(comparison, best) >= comparison.saving.share + 0.005:
        name, ours = policy_name(comparison, best), tail(outcomes[key], measure)
        reason = "but not clearly more"
        if tail(outcomes[best], measure) > LONGER_TAIL * ours > 0:
            longer = tail(outcomes[best], measure) / ours
            reason = f"but its 99th percentile was {longer:.3g} times as long as this rule's"
        return f"{name[0].upper()}{name[1:]} saved {percent(_saved(comparison, best))}, {reason}."
    if key != "index" and "index" in outcomes:
        saved = _saved(comparison, "index")
        result = f"saved {percent(saved)}" if saved > 0 else "saved nothing"
        return f"That beats {policy_name(comparison, 'index')}, which {result}."
    return ""


def _what_settles(comparison: Comparison, item: str) -> str:
    if comparison.needed is not None:
        have = comparison.fitted + comparison.replayed
        return f"About {counted(comparison.needed, item)} would settle it; there are {have:,}."
    if math.isinf(comparison.load):
        return f"It would take more {item}s, arriving at different times, to settle it."
    return "It would take a replay at a load below 1 to settle it."


def few_items_notes(comparison: Comparison, item: str) -> list[str]:
    """Return a warning if no saving was found, but there was too little data to expect one."""
    if comparison.verdict not in ("keep", "negligible") or comparison.replayed >= _FEW:
        return []
    return [
        Caveat(
            f"With only {counted(comparison.replayed, f'held-out {item}')}, a real saving could "
            "easily be missed. Give more data, with several busy periods."
        )
    ]


def comparison_json(comparison: Comparison) -> dict[str, Any]:
    """Return the keys that ``--json`` prints for a comparison, with times in the data's unit."""
    outcomes = comparison.outcomes
    return {
        "verdict": comparison.verdict,
        "recommended": comparison.recommended,
        "saving": {
            "policy": comparison.candidate,
            "measure": comparison.measure,
            **asdict(comparison.saving),
            "needed": comparison.needed,
        },
        "replay": {key: each.mean for key, each in outcomes.items()},
        "cases": comparison.fitted + comparison.replayed,
        "policies": {
            key: {"share": comparison.share(key), **asdict(each)} for key, each in outcomes.items()
        },
        "overloaded": 1 <= comparison.load < math.inf,
        **{
            name: getattr(comparison, name)
            for name in ("fitted", "replayed", "load", "servers", "batches", "conclusive")
        },
    }


def saved_rule_warning(comparison: Comparison) -> str | None:
    """Return what to say after the index rule was saved, if another policy is recommended."""
    if comparison.recommended == "index":
        return None
    better = policy_name(comparison, comparison.recommended)
    return f"That is the index rule, though the replay recommends {better}."


def set_aside_notes(set_aside: Mapping[str, int]) -> list[str]:
    """Return the sentence that counts the rows that were not used, by reason."""
    if not (total := sum(set_aside.values())):
        return ["No row was set aside."]
    reasons = "; ".join(f"{reason} ({count:,})" for reason, count in set_aside.items() if count)
    return [f"{total:,} {'row was' if total == 1 else 'rows were'} set aside: {reasons}."]
