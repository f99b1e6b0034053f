"""The held-out comparison as ``queue`` and ``jobs`` show it: options, table, advice and JSON."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from indexrule.cli.progress import notice
from indexrule.report.answer import Cell, OutputTable, Section

if TYPE_CHECKING:
    from indexrule.fitting.comparison import Comparison

Holdout = Annotated[
    float | None,
    typer.Option(
        "--holdout",
        metavar="SHARE",
        help="The share of the data to test on, the latest. [default: 0.5]",
    ),
]
Load = Annotated[
    float | None,
    typer.Option("--load", metavar="L", help="Replay on one server at this load. [default: 0.8]"),
]
Servers = Annotated[
    int | None,
    typer.Option("--servers", metavar="N", help="Replay at the real pace, on this many servers."),
]

POLICY_NAMES = {
    "index": "index rule",
    "full_index": "index rule, unlimited levels",
    "fifo": "first-come-first-served",
    "oldest_case": "oldest case first",
    "shortest_step": "shortest step first",
    "c_mu": "c-mu rule",
    "least_attained": "least attained service",
    "processor_sharing": "processor sharing",
    "shortest_remaining": "shortest remaining",
}
_HOW = {
    "index": "Follow the index rule",
    "oldest_case": "Always take the case that has been open longest",
    "shortest_step": "Always take the step that is quickest on average",
    "least_attained": "Always serve the job that has had the least service",
    "processor_sharing": "Share the server equally among the jobs",
}
_UNITS = (("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0), ("seconds", 1.0))
_STARVED = 1.1  # how much longer the 99th percentile must be for the advice to mention it


def time_unit(typical: float, in_seconds: bool, unit: str = "") -> tuple[str, float]:
    """Return the unit in which to show times of about this size, and its length."""
    if not in_seconds:
        return unit, 1.0
    return next((each for each in _UNITS if typical >= 3 * each[1]), _UNITS[-1])


def comparison_section(comparison: "Comparison", *, in_seconds: bool, unit: str = "") -> Section:
    """Return the table and plot of the policies. `unit` is that of times that are not seconds."""
    from indexrule.report.plots.comparison import comparison_plot

    outcomes = comparison.outcomes
    unit, length = time_unit(outcomes["fifo"].mean, in_seconds, unit)
    times = {
        key: [time / length for time in (each.mean, each.p95, each.p99)]
        for key, each in outcomes.items()
    }
    weighted = _weighted(comparison)
    rows: list[list[Cell]] = [
        [POLICY_NAMES[key], *times[key], _change(comparison, key), _verdict(comparison, key)]
        for key in sorted(outcomes, key=comparison.share)
    ]
    table = OutputTable(
        f"Time in system on the held-out part{f', in {unit}' if unit else ''}",
        ["policy", "mean", "95%", "99%", f"{'cost ' * weighted}change (%)", "verdict"],
        rows,
        digits=4,
    )
    plot = comparison_plot(
        {POLICY_NAMES[key]: each for key, each in times.items()},
        recommended=POLICY_NAMES[comparison.recommended],
        unit=unit,
        bounds=[POLICY_NAMES[key] for key, each in outcomes.items() if not each.runnable],
    )
    caption = (
        "Every policy met the same work, none of which was used in the fit. 95% and 99% are the "
        "times within which that share was finished. The change is in the mean "
        f"{'cost' if weighted else 'time'}, against first-come-first-served."
    )
    return Section(table, plot, caption)


def _weighted(comparison: "Comparison") -> bool:
    return any(each.cost != each.mean for each in comparison.outcomes.values())


def _change(comparison: "Comparison", key: str) -> float | None:
    return None if key == "fifo" else round(100 * (comparison.share(key) - 1), 1)


def _verdict(comparison: "Comparison", key: str) -> str:
    outcome = comparison.outcomes[key]
    if key == comparison.recommended:
        return "recommended"
    if not outcome.runnable:
        return "needs known sizes" if key == "shortest_remaining" else "needs more levels"
    if key == "fifo":
        return ""
    if outcome.clear:
        return "better"
    if comparison.share(key) >= 1:
        return "no better"
    return "within the noise" if comparison.conclusive else "cannot tell"


def comparison_advice(
    comparison: "Comparison", how: Mapping[str, str] | None = None, what: str = "jobs"
) -> str:
    """Return what to do and why. `how` words policies as commands, with no full stop."""
    outcomes, key = comparison.outcomes, comparison.recommended
    measure = "cost" if _weighted(comparison) else "time in system"
    tested = f"On {comparison.replayed:,} held-out {what if comparison.replayed > 1 else what[:-1]}"
    if key != "fifo":
        advice = (
            f"{(_HOW | dict(how or {}))[key]}. {tested} this cut the mean {measure} by "
            f"{_saving(comparison, key)} against first-come-first-served."
        )
        if outcomes[key].p99 > _STARVED * outcomes["fifo"].p99 > 0:
            longer = outcomes[key].p99 / outcomes["fifo"].p99
            advice += f" The price: the 99th percentile of the time was {longer:.1f} times as long."
        return advice
    best = min((key for key in outcomes if outcomes[key].runnable), key=comparison.share)
    if all(abs(comparison.share(key) - 1) < 5e-4 for key in outcomes):
        return f"Keep to first-come-first-served. {tested} the order of work made no difference."
    if comparison.share(best) > 0.9995:
        return f"Keep to first-come-first-served. {tested} no other policy did better."
    if comparison.conclusive:
        doubt = "that is within the noise"
    elif math.isinf(comparison.load):
        doubt = "they all arrive at once, so it cannot be told from luck"
    elif comparison.load >= 1:
        doubt = f"at a load of {comparison.load:.3g} the queue only grows, so it cannot be tested"
    else:
        doubt = "there is too little data to tell that from noise"
    verdict = "Keep to first-come-first-served" + " for now" * (not comparison.conclusive)
    name = f"the {POLICY_NAMES[best]}" if best == "index" else POLICY_NAMES[best]
    return (
        f"{verdict}. {tested} {name} cut the mean {measure} by {_saving(comparison, best)}, "
        f"but {doubt}."
    )


def _saving(comparison: "Comparison", key: str) -> str:
    saving = 1 - comparison.share(key)
    return f"{saving:.0%}" if 0.095 <= saving < 0.99 else f"{saving:.1%}"


def comparison_json(comparison: "Comparison") -> dict[str, Any]:
    """Return the keys that ``--json`` prints for a comparison, with times in the data's unit."""
    outcomes = comparison.outcomes
    return {
        "replay": {key: each.mean for key, each in outcomes.items()},
        "recommended": comparison.recommended,
        "cases": comparison.fitted + comparison.replayed,
        "policies": {
            key: {"share": comparison.share(key), **asdict(each)} for key, each in outcomes.items()
        },
        **{
            name: getattr(comparison, name)
            for name in ("fitted", "replayed", "load", "servers", "batches", "conclusive")
        },
    }


def warn_of_better_policy(comparison: "Comparison") -> None:
    """Say, after the index rule has been saved, if the replay recommends another policy."""
    if comparison.recommended != "index":
        better = POLICY_NAMES[comparison.recommended]
        notice(f"That is the index rule, though the replay recommends {better}.")


def set_aside_notes(set_aside: Mapping[str, int]) -> list[str]:
    """Return the sentence that counts the rows that were not used, by reason."""
    if not (total := sum(set_aside.values())):
        return ["No row was set aside."]
    reasons = "; ".join(f"{reason} ({count:,})" for reason, count in set_aside.items() if count)
    return [f"{total:,} {'row was' if total == 1 else 'rows were'} set aside: {reasons}."]
